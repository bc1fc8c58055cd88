"""A filter bank at work on the windows of one mosaic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l3.pipeline.bank.blend import Blend, Draft, refine
from napari_l3.pipeline.bank.filter_bank import FilterBank
from napari_l3.pipeline.missing import fill_missing
from napari_l3.pipeline.tile import Scale, Tile, expand_pixels
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation

_BLEND_TILE = 240, 540
"""Squarer than usual, since every blend loses a rim."""
_ROUNDING = 2e-6
"""The relative error of a filter's sum in float32, below which no error bar may fall."""


@dataclass(frozen=True, eq=False)
class Runner:
    """Its methods are the functions of local operations: each takes ``(window, y, x)``.

    Attributes
    ----------
    shift : (int, int)
        Where the mosaic starts on the bank's CFA.
    clip_level : float or None
        Stored values from here on count as clipped.
    may_be_missing : bool
        Whether the mosaic's type can hold NaN.
    """

    bank: FilterBank
    blends: tuple[Blend, ...]
    cfa: CFA
    shift: tuple[int, int]
    scale: Scale
    noise: NoiseModel | None
    clip_level: float | None
    may_be_missing: bool

    @property
    def halo(self) -> int:
        return self.bank.halo + self._rim + self._fill_reach

    @property
    def _rim(self) -> int:
        return sum(blend.view.rim for blend in self.blends)

    @property
    def _fill_reach(self) -> int:
        """As far as a NaN spreads, so that none gets out of a hole."""
        geometry = self.bank.geometry
        return (max(geometry.reach, geometry.window_reach) + geometry.block) * self.may_be_missing

    def operation(self, function: Callable, bands: int | None, **options: Any) -> LocalOperation:
        return LocalOperation(
            function,
            halo=self.halo,
            bands=bands,
            pattern=self.cfa.pattern,
            tile=_BLEND_TILE if self.blends else LocalOperation.tile,
            **options,
        )

    def values(
        self, window: np.ndarray, y: int, x: int, out: np.ndarray | None = None
    ) -> np.ndarray:
        tile, classes = self._classify(window, y, x)
        if not self.blends:
            return self.bank.filter(tile, classes, out)
        image = refine(self.blends, self._draft(tile, classes, y, x)).image
        out = np.empty(image.shape, np.float32) if out is None else out
        expand_pixels(image, tile.tone, out)
        return out

    def classes(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        tile, classes = self._classify(window, y, x)
        pixels = tile.to_pixels(classes[..., None].repeat(tile.geometry.block**2, axis=2))
        return self._trim(pixels)[..., 0]

    def error_variance(
        self, left: NoiseModel | None, window: np.ndarray, y: int, x: int
    ) -> np.ndarray:
        tile, classes = self._classify(window, y, x)
        values = self.bank.filter(tile, classes)
        variance = np.add(*self.bank.error_parts(tile, classes))
        slope = self.bank.output_tone(tile).slope(values)
        variance = variance / slope**2 + (_ROUNDING * values) ** 2
        return self._trim(variance if left is None else variance + left.variance(values))

    def first_filter(
        self, window: np.ndarray, y: int, x: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The filter of a window around one pixel: weights, constant and class."""
        tile, classes = self._classify(window, y, x)
        bank, geometry, rim = self.bank, tile.geometry, self._rim
        drafts = [self._draft(tile, classes, y, x)]
        for blend in self.blends:
            drafts.append(blend.refine(drafts[-1]))
        radius = rim + geometry.reach + geometry.block - 1
        square = np.zeros((2 * radius + 1, 2 * radius + 1, bank.outputs))
        on_image = np.eye(bank.outputs)[None, None]
        for blend, draft in zip(self.blends[::-1], drafts[-2::-1], strict=True):
            on_image, on_samples = blend.pull_back(draft, on_image)
            first = radius - len(on_samples) // 2
            square[first : first + len(on_samples), first : first + len(on_samples)] += on_samples
        top, left = (part.start for part in tile.crop)
        constant = np.zeros(bank.outputs, np.float32)
        for i, j in zip(*np.nonzero(on_image.any(axis=(2, 3))), strict=True):
            (row, down), (column, right) = (divmod(n, geometry.block) for n in (top + i, left + j))
            weights, constants = bank.block_filter(tile, classes, row, column)
            values = (down * geometry.block + right) * bank.outputs + np.arange(bank.outputs)
            rows, columns = (geometry.taps + radius - rim + (i - down, j - right)).T
            square[rows, columns] += weights[:, values] @ on_image[i, j]
            constant += constants[values] @ on_image[i, j]

        # From the filters' scale back to the input's units, on both sides.
        start = tile.margin + rim - radius
        samples = tile.samples[start + top :, start + left :][: len(square), : len(square)]
        bands = self.cfa.band_map(samples.shape, origin=(y - radius, x - radius))
        outputs, tone = drafts[-1].image[0, 0], bank.output_tone(tile)
        square = tile.tone.unscaled_filter(square, samples, bands, outputs, tone)
        label = classes[(top + rim) // geometry.block, (left + rim) // geometry.block]
        return square.astype(np.float32), constant, int(label)

    def _draft(self, tile: Tile, classes: np.ndarray, y: int, x: int) -> Draft:
        image = tile.unpack(self.bank.filter_blocks(tile, classes), Tone.plain(self.bank.outputs))
        return Draft.of(tile, image, self._origin(y, x))

    def _origin(self, y: int, x: int) -> tuple[int, int]:
        """Where the bank starts on its CFA: it also fills the rim that the blends use up."""
        return y + self.shift[0] - self._rim, x + self.shift[1] - self._rim

    def _trim(self, image: np.ndarray) -> np.ndarray:
        rim = self._rim
        return image[rim : image.shape[0] - rim, rim : image.shape[1] - rim]

    def _classify(self, window: np.ndarray, y: int, x: int) -> tuple[Tile, np.ndarray]:
        bank, halo = self.bank, self.bank.halo
        if self.may_be_missing:
            window = fill_missing(
                window, self.cfa, (y - self.halo, x - self.halo), self._fill_reach
            )
        origin = self._origin(y, x)
        clipped = None
        if self.clip_level is not None and (hits := window >= self.clip_level).any():
            clipped = Tile.from_window(bank.geometry, hits, halo, origin)
        tile = Tile.from_window(
            bank.geometry, window, halo, origin, scale=self.scale, noise=self.noise
        )
        return tile, bank.classify(tile, clipped)
