"""A piece of a mosaic, laid out for the kernels, with its local light levels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from napari_l3.core.arrays import round_up
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels import levels
from napari_l3.pipeline.kernels.block_filters import gather_patches, unpack_blocks
from napari_l3.pipeline.kernels.vector import LANES, aligned_zeros
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.noise_model import NoiseModel

_SPARE = 10 * LANES
"""Samples to the right of a tile, into which whole vectors may read."""


@dataclass(frozen=True, eq=False)
class Scale:
    """From stored values to those that filters see: cut at `ceiling`, less `black`, then `tone`.

    The levels and gains are numbers, or one for each site of `cfa`.
    """

    cfa: CFA
    tone: Tone
    black: np.ndarray | float = 0.0
    ceiling: np.ndarray | float = np.inf
    site_gains: np.ndarray | float = 1.0


@dataclass(frozen=True, eq=False)
class Tile:
    """Float32 samples, on the scale of `tone`, whose first block has the first phase.

    Attributes
    ----------
    samples : 2-D array
        With `margin` pixels above and to the left of the first block, and more on the other sides.
    rows, columns : int
        The number of blocks.
    crop : (slice, slice)
        The pixels that were asked for. The others only fill blocks and vectors.
    noise : NoiseModel or None
        In the input's units.
    """

    geometry: Geometry
    samples: np.ndarray
    margin: int
    rows: int
    columns: int
    crop: tuple[slice, slice]
    tone: Tone
    noise: NoiseModel | None

    @classmethod
    def from_window(
        cls,
        geometry: Geometry,
        window: np.ndarray,
        halo: int,
        origin: tuple[int, int] = (0, 0),
        *,
        scale: Scale | None = None,
        noise: NoiseModel | None = None,
    ) -> Tile:
        """Lay out `window`, whose first pixel inside the `halo` lies at `origin` on the CFA."""
        block = geometry.block
        top, left = origin[0] % geometry.lattice[0], origin[1] % geometry.lattice[1]
        height, width = window.shape[0] - 2 * halo, window.shape[1] - 2 * halo
        rows = round_up(top + height, block) // block
        columns = round_up(left + width, block) // block
        stride = round_up(columns * block + 2 * halo + 4 * geometry.lattice[1], LANES) + _SPARE
        samples = aligned_zeros((rows * block + 2 * halo + 1, stride))
        samples[top : top + window.shape[0], left : left + window.shape[1]] = window
        tone = Tone.plain(len(geometry.cfa.bands)) if scale is None else scale.tone
        if scale is not None:
            levels.compress_samples(samples, _level_rows(scale, halo, stride), tone.bend)
        crop = slice(top, top + height), slice(left, left + width)
        return cls(geometry, samples, halo, rows, columns, crop, tone, noise)

    @property
    def stride(self) -> int:
        return self.samples.shape[1]

    @property
    def plane_shape(self) -> tuple[int, int]:
        """The shape of arrays with one value a block: their rows are whole vectors."""
        return self.rows, round_up(self.columns, LANES)

    def corner(self, reach: int = 0) -> int:
        """The flat index of the sample `reach` above and left of the first block."""
        return (self.margin - reach) * (self.stride + 1)

    @cached_property
    def means(self) -> np.ndarray:
        """Each band's local mean, ``(band, *plane_shape)``."""
        return self.average(self.samples, tuple(self.geometry.window))

    @property
    def brightness(self) -> np.ndarray:
        return sum(self.means[1:], self.means[0]) / len(self.means)

    def average(
        self, values: np.ndarray, window: tuple[float, ...], *, pooled: bool = False
    ) -> np.ndarray:
        """Average `values`, laid out like the samples, under `window`: by band unless `pooled`."""
        geometry = self.geometry.colorless if pooled else self.geometry
        masks, normalisers = _band_masks(geometry, window, self.plane_shape[1])
        out = np.empty((len(masks), *self.plane_shape), np.float32)
        line = np.zeros(masks.shape[-1] + 2 * LANES, np.float32)
        corner = self.corner((len(window) - geometry.block) // 2)
        weights = np.array(window, np.float32)
        levels.band_means(values, corner, geometry.block, weights, masks, normalisers, line, out)
        return out

    @cached_property
    def variances(self) -> np.ndarray:
        """The noise variance of a typical band at the local light level."""
        if self.noise is None:
            return np.zeros(self.plane_shape, np.float32)
        floor, slope = self.tone.pooled_noise(self.noise, self.geometry.cfa)
        if not slope and not self.tone.bend:
            return np.full(self.plane_shape, floor, np.float32)
        out = self.average(self.samples, tuple(self.geometry.window), pooled=True)[0]
        levels.noise_variances(out, floor, slope, self.tone.bend)
        return out

    @cached_property
    def band_variances(self) -> np.ndarray:
        """Each band's local noise variance on the filters' scale, ``(*plane_shape, band)``."""
        if self.noise is None:
            return np.broadcast_to(np.float32(0), (*self.plane_shape, len(self.tone.gains)))
        level = self.tone.expand(np.moveaxis(self.means, 0, -1))
        return self.noise.variance(level) * self.tone.slope(level) ** 2

    @cached_property
    def activity(self) -> np.ndarray:
        """The local variance within bands, as the filters see it. Errors grow with it."""
        squares = self.average(self.samples**2, tuple(self.geometry.window))
        spread = np.maximum(squares - self.means**2, 0)
        return sum(spread[1:], spread[0]) / len(spread)

    def patches(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        means: np.ndarray,
        factors: np.ndarray,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """The patches of blocks that share a phase, less `means` and times `factors`.

        `means` is ``(block, band)``. The result is ``(block, tap)``, or the start of `out`.
        """
        geometry = self.geometry
        if out is None:
            out = np.empty((len(rows), len(geometry.taps)), np.float32)
        bands = geometry.tap_bands[rows[0] % geometry.phases[0], columns[0] % geometry.phases[1]]
        starts = self.corner() + (rows * self.stride + columns) * geometry.block
        means, factors = (np.ascontiguousarray(each, np.float32) for each in (means, factors))
        offsets = geometry.offsets(self.stride)
        gather_patches(self.samples.ravel(), starts, offsets, bands, means, factors, out)
        return out

    def unpack(self, blocks: np.ndarray, tone: Tone, out: np.ndarray | None = None) -> np.ndarray:
        """From blocks of outputs on the scale of `tone` to the pixels asked for, in input units."""
        outputs, block, (rows, columns) = len(tone.gains), self.geometry.block, self.crop
        shape = rows.stop - rows.start, columns.stop - columns.start, outputs
        out = np.empty(shape, np.float32) if out is None else out
        run, length = block * outputs, shape[1] * outputs
        target = out.reshape(-1, length)
        line = aligned_zeros((self.columns * run + LANES,))
        factors = _expansion(tone, round_up(length, LANES))
        unpack_blocks(
            blocks, block, run, rows.start, columns.start * outputs, factors, line, target
        )
        return out

    def to_pixels(self, values: np.ndarray) -> np.ndarray:
        """From ``(row, column, block * block * n)`` to the pixels asked for, ``(y, x, n)``."""
        rows, columns, _ = values.shape
        block = self.geometry.block
        pixels = values.reshape(rows, columns, block, block, -1).swapaxes(1, 2)
        return pixels.reshape(rows * block, columns * block, -1)[self.crop]


def expand_pixels(image: np.ndarray, tone: Tone, out: np.ndarray) -> None:
    """`Tone.expand` into `out`, on whole rows: NumPy is slow along a short last axis."""
    rows = image.reshape(len(image), -1)
    straight, curved = _expansion(tone, rows.shape[1])
    np.multiply(rows, np.maximum(rows, 0) * curved + straight, out.reshape(rows.shape))


@lru_cache(maxsize=16)
def _expansion(tone: Tone, length: int) -> np.ndarray:
    """`Tone.expand` as the table that `unpack_blocks` needs."""
    factors = aligned_zeros((2, length))
    factors[...] = np.resize(1 / tone.gains, length) * [[1], [tone.bend / 4]]
    return factors


@lru_cache(maxsize=16)
def _level_rows(scale: Scale, halo: int, stride: int) -> np.ndarray:
    """The table that `compress_samples` needs."""
    cfa = scale.cfa
    rows = aligned_zeros((cfa.period[0], 3, stride))
    gains = scale.tone.gains[cfa.pattern] * scale.site_gains
    for index, sites in enumerate((scale.ceiling, scale.black, gains)):
        cell = np.broadcast_to(sites, cfa.period)
        rows[:, index] = repeat_pattern(cell, (cfa.period[0], stride), (-halo, -halo))
    return rows


@lru_cache(maxsize=16)
def _band_masks(
    geometry: Geometry, window: tuple[float, ...], columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """The periodic tables that `band_means` needs for rows of `columns` blocks."""
    block, taps, weights = geometry.block, len(window), np.array(window)
    reach, width = (taps - block) // 2, round_up(columns * block + taps, 2 * LANES)
    bands = np.arange(len(geometry.cfa.bands))[:, None, None]
    masks = aligned_zeros((len(bands), geometry.phases[0], taps, width))
    for phase in range(geometry.phases[0]):
        band_map = geometry.cfa.band_map((taps, width), origin=(phase * block - reach, -reach))
        masks[:, phase] = (band_map == bands) * weights[:, None]
    sums = masks.sum(axis=2, dtype=float)
    totals = sum(weights[tap] * sums[..., tap::block][..., :columns] for tap in range(taps))
    return masks, np.ascontiguousarray(1 / totals, np.float32)
