"""Blended filters: the refinement of ``quality="best"``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from napari_l3.core.arrays import round_up
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels.dense import CHUNK, CONTEXT, add_blocks, blend_rows
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.pipeline.kernels.vector import LANES, aligned_empty, aligned_zeros
from napari_l3.pipeline.tile import Tile
from napari_l3.sensor.cfa import CFA

BLOCK = 2
"""A blend corrects 2 x 2 pixels at once, which share the cost of its experts and gate."""


@dataclass(frozen=True, eq=False)
class Draft:
    """A piece of an image on the filters' scale, on its way from the bank through the blends.

    Attributes
    ----------
    image : (y, x, band) array
    samples, variances : (y, x) arrays
        What the sensor measured there, and the local noise variance.
    origin : (int, int)
        Where the first pixel lies on the CFA.
    """

    image: np.ndarray
    samples: np.ndarray
    variances: np.ndarray
    origin: tuple[int, int]

    @classmethod
    def of(cls, tile: Tile, image: np.ndarray, origin: tuple[int, int]) -> Draft:
        samples = tile.samples[tile.margin :, tile.margin :][tile.crop]
        block = tile.geometry.block
        return cls(
            image, samples, tile.variances.repeat(block, 0).repeat(block, 1)[tile.crop], origin
        )


@dataclass(frozen=True, eq=False)
class BlendInputs:
    """What a blend reads around each 2x2 block.

    Attributes
    ----------
    channels : (channel, band) array
        From bands to the few channels that are read. One more channel holds the misfit: the
        sample less the draft's value for it, which is the noise removed so far.
    taps : (tap, 3) array
        Each input's y and x from the block's first pixel, and its channel.
    """

    cfa: CFA
    channels: np.ndarray
    taps: np.ndarray

    def __post_init__(self) -> None:
        count = len(self.channels)
        if (
            self.channels.shape != (count, len(self.cfa.bands))
            or not 1 <= count <= CONTEXT - 2
            or self.taps.shape[1:] != (3,)
            or not 0 <= self.taps[:, 2].min() <= self.taps[:, 2].max() <= count
        ):
            raise L3Error("The inputs of a blend do not fit its CFA.")

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(CFA(np.zeros(self.cfa.period, int)), BLOCK, self.taps[:, :2])

    @property
    def rim(self) -> int:
        """The border that a draft loses."""
        return self.geometry.reach + BLOCK - 1

    def planes(self, draft: Draft) -> np.ndarray:
        """The channels and the misfit, ``(y, x, channel + 1)``."""
        planes = mix_bands(draft.image, np.pad(self.channels, [(0, 1), (0, 0)]))
        height, width = self.cfa.period
        for (y, x), band in np.ndenumerate(self.cfa.band_map(self.cfa.period, origin=draft.origin)):
            sites = slice(y, None, height), slice(x, None, width)
            np.subtract(draft.samples[sites], draft.image[(*sites, band)], planes[(*sites, -1)])
        return planes

    def offsets(self, planes: np.ndarray) -> np.ndarray:
        return self.geometry.offsets(planes.shape[1]) * planes.shape[2] + self.taps[:, 2]

    def grids(self, draft: Draft) -> Iterator[tuple[slice, slice]]:
        """For each phase, the first pixels of the blocks whose inputs lie inside `draft`."""
        reach, lattice = self.geometry.reach, self.geometry.lattice
        for phase in np.ndindex(self.geometry.phases):
            rows, columns = (
                slice(reach + (index * BLOCK - start - reach) % step, length - reach - 1, step)
                for index, start, step, length in zip(
                    phase, draft.origin, lattice, draft.samples.shape, strict=True
                )
            )
            yield rows, columns

    def locate(
        self, draft: Draft, planes: np.ndarray, grid: tuple[slice, slice]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flat starts of a grid's blocks in `planes`, and the context of `gate_inputs`."""
        rows, columns = (np.arange(n)[part] for n, part in zip(planes.shape, grid, strict=False))
        starts = (rows[:, None] * planes.shape[1] + columns) * planes.shape[2]
        count = len(self.channels)
        context = np.empty((2 + count, *starts.shape), np.float32)
        context[0] = np.sqrt(draft.variances[grid])
        for channel in range(count):
            context[2 + channel] = planes[..., channel][grid] + planes[1:, 1:, channel][grid]
        context[1] = sum(np.abs(context[2:])) / count
        context[2:] -= sum(context[2:]) / count
        return starts.ravel(), context.reshape(2 + count, -1).T


@dataclass(frozen=True, eq=False)
class Blend:
    """Adds ``(gains * (inputs @ experts)) @ outputs`` to each block of a draft.

    A small network, the gate, sets the gains from the sizes of the experts' responses. For given
    gains all is linear, so each pixel still has one linear filter. Experts ignore each channel's
    mean, so flat fields stay flat, and the gate sees only ratios, so units do not matter.

    Attributes
    ----------
    experts : (tap, expert) array
    gate_in, gate_middle, gate_out : 2-D arrays
        The gate's layers, with a rectifier after the first two.
    biases : (phase, 2 * hidden + expert) array
    outputs : (phase, expert, value) array
    """

    view: BlendInputs
    experts: np.ndarray
    gate_in: np.ndarray
    gate_middle: np.ndarray
    gate_out: np.ndarray
    biases: np.ndarray
    outputs: np.ndarray

    def __post_init__(self) -> None:
        (hidden, experts), phases = self.gate_out.shape, int(np.prod(self.view.geometry.phases))
        shapes = {
            "experts": (len(self.view.taps), experts),
            "gate_in": (experts + CONTEXT, hidden),
            "gate_middle": (hidden, hidden),
            "biases": (phases, 2 * hidden + experts),
            "outputs": (phases, experts, BLOCK**2 * len(self.view.cfa.bands)),
        }
        fits = all(getattr(self, name).shape == shape for name, shape in shapes.items())
        finite = all(np.isfinite(array).all() for array in self.arrays().values())
        if not (fits and finite and hidden and experts) or hidden % LANES or experts % LANES:
            raise L3Error("The arrays of a blend do not fit each other.")

    def arrays(self) -> dict[str, np.ndarray]:
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "view"}
        return {"channels": self.view.channels, "taps": self.view.taps, **own}

    def refine(self, draft: Draft) -> Draft:
        """A better draft, smaller by the view's rim."""
        planes, image = self.view.planes(draft), draft.image.copy()
        for phase, grid in enumerate(self.view.grids(draft)):
            values, shape = self._run(draft, planes, phase, grid)[0], draft.samples[grid].shape
            add_blocks(
                values, grid[0].start, grid[1].start, self.view.geometry.lattice, shape, image
            )
        rim = self.view.rim
        inside = slice(rim, -rim), slice(rim, -rim)
        origin = draft.origin[0] + rim, draft.origin[1] + rim
        return Draft(image[inside], draft.samples[inside], draft.variances[inside], origin)

    def pull_back(self, draft: Draft, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn `weights` ``(y, x, band, n)`` on ``refine(draft)`` into weights on `draft`.

        Those on its image come first, then those on its samples ``(y, x, n)``.
        """
        view, planes = self.view, self.view.planes(draft)
        weights = np.pad(weights, [(view.rim, view.rim)] * 2 + [(0, 0)] * 2)
        on_planes = np.zeros((planes.size, weights.shape[-1]))
        for phase, grid in enumerate(view.grids(draft)):
            gains = self._run(draft, planes, phase, grid, keep_gains=True)[1]
            for start, gain in zip(view.locate(draft, planes, grid)[0], gains, strict=False):
                y, x = divmod(start // planes.shape[2], planes.shape[1])
                if (block := weights[y : y + BLOCK, x : x + BLOCK]).any():
                    on_experts = self.outputs[phase] @ block.reshape(-1, block.shape[-1])
                    on_planes[start + view.offsets(planes)] += self.experts * gain @ on_experts
        on_planes = on_planes.reshape(*planes.shape, -1)
        bands = view.cfa.band_map(planes.shape, origin=draft.origin)
        own = bands[..., None, None] == np.arange(len(view.cfa.bands))[:, None]
        weights = weights + view.channels.T @ on_planes[:, :, :-1] - own * on_planes[:, :, -1:]
        return weights, on_planes[:, :, -1]

    def _run(
        self,
        draft: Draft,
        planes: np.ndarray,
        phase: int,
        grid: tuple[slice, slice],
        keep_gains: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        starts, context = self.view.locate(draft, planes, grid)
        count, (hidden, experts) = len(starts), self.gate_out.shape
        rows = round_up(count, CHUNK)
        out = aligned_empty((rows, self._width))
        gains = aligned_empty((rows if keep_gains else CHUNK, experts))
        if count:
            starts = np.concatenate([starts, starts[:1].repeat(rows - count)])
            padded = np.zeros((rows, context.shape[1]), np.float32)
            padded[:count] = context
            work = tuple(
                aligned_zeros((CHUNK, n)) for n in (experts, experts + CONTEXT, hidden, hidden)
            )
            flat, offsets = planes.reshape(len(planes), -1), self.view.offsets(planes)
            blend_rows(flat, starts, offsets, padded, *self._packed[phase], work, gains, out)
        return out[:count], gains

    @property
    def _width(self) -> int:
        return round_up(self.outputs.shape[-1], LANES)

    @cached_property
    def _packed(self) -> list[tuple[tuple, tuple]]:
        """For each phase, the matrices and biases that `blend_rows` takes."""
        shared = [_panels(m) for m in (self.experts, self.gate_in, self.gate_middle, self.gate_out)]
        hidden, experts = self.gate_out.shape
        nothing = np.zeros(max(experts, self._width), np.float32)
        biases = np.array(self.biases, np.float32)
        return [
            ((*shared, _panels(outputs)), (nothing, *np.split(bias, [hidden, 2 * hidden]), nothing))
            for outputs, bias in zip(self.outputs, biases, strict=True)
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_packed"}


def refine(blends: Sequence[Blend], draft: Draft) -> Draft:
    for blend in blends:
        draft = blend.refine(draft)
    return draft


def _panels(matrix: np.ndarray) -> np.ndarray:
    padded = np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % LANES)])
    panels = aligned_empty((padded.shape[1] // LANES, len(matrix), LANES))
    panels[...] = padded.reshape(len(matrix), -1, LANES).swapaxes(0, 1)
    return panels
