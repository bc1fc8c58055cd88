"""The network for one particular CFA, such as Bayer, on a grid of small blocks of pixels.

One linear filter for each phase gives a first image, and features that are blind to flat fields.
The blocks work on those features, and their result is added to that image.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.network.engine import Engine, Planes, plane_length, square_taps
from napari_l3.pipeline.network.samples import TINY, Samples
from napari_l3.pipeline.network.weights import BARS_HIDDEN, Shapes, gate_shapes
from napari_l3.sensor.cfa import CFA

_PATCH = 10
"""Wide enough that even on X-Trans every band has samples on all sides of the block."""
_BARS_CHANNELS = 16
# The weights were trained with these two, which only bring ratios into a useful range.
_NOISE_KNEE = 0.1
_SIZE_CHANNELS = 8
_NOISE_PASSED = 0.5
"""About the share of a sample's noise variance that interpolation passes on to the other sites."""


class CellResult(NamedTuple):
    """`bands` has a plane for each y, x and band of a block, and a pixel for each block."""

    bands: Planes
    features: Planes
    context: np.ndarray
    colors: np.ndarray


@dataclass(frozen=True)
class CellNetwork:
    """Windows start on the first phase of `cfa`, and their sides are multiples of its lattice."""

    cfa: CFA

    @property
    def block(self) -> int:
        """The side of a block. On X-Trans all blocks of 3 are alike, but for red and blue."""
        return 2 if any(side % 3 for side in self.cfa.period) else 3

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.patch(self.cfa, self.block, _PATCH, rounded=False)

    @property
    def context_rows(self) -> int:
        return 4 + len(self.cfa.bands)

    @cached_property
    def measured(self) -> np.ndarray:
        """Whether the sensor measures an output itself, ``(phase, y * x * band)``."""
        (down, across), bands = self.geometry.phases, self.cfa.band_map(self.geometry.lattice)
        sites = bands.reshape(down, self.block, across, self.block).swapaxes(1, 2)
        return (sites[..., None] == np.arange(len(self.cfa.bands))).reshape(down * across, -1)

    def shapes(self, channels: int) -> Shapes:
        """The matrices outside the blocks."""
        phases, outputs = self.measured.shape
        return {
            "first": (phases, outputs + channels, len(self.geometry.taps)),
            "last": (phases, outputs, channels),
            "bars/last": (phases, outputs, _BARS_CHANNELS + 1),
        } | gate_shapes("bars", channels, BARS_HIDDEN, self.context_rows, _BARS_CHANNELS)

    def tied(self, weights: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """`weights`, made equal for the phases that see the same bands, as X-Trans has in pairs.

        A crop does not tell which of them it starts on, so its values must not depend on that.
        """
        bands = self.geometry.tap_bands.reshape(len(self.measured), -1)
        alike, tied = (bands[:, None] == bands).all(axis=-1), dict(weights)
        for name in "first", "last":
            means = [weights[name][each].mean(0, float) for each in alike]
            tied[name] = np.array(means, np.float32)
        # These outputs are squared, so two of them may differ in sign and have no useful mean.
        tied["bars/last"] = weights["bars/last"][alike.argmax(axis=1)]
        return tied

    def reach(self, blocks: int) -> int:
        """How far a pixel's value and its error look."""
        return self.geometry.reach + self.block * (blocks + 2) - 1

    def run(self, engine: Engine, samples: Samples) -> CellResult:
        grid, bands, area = _Grid(samples, self.geometry), len(self.cfa.bands), self.block**2
        offsets = self.geometry.offsets(samples.width)
        starts = grid.starts(offsets, samples.values.shape[1])
        patches = (
            engine.gather(samples.values, starts[members], offsets) for members in grid.members
        )
        first = grid.merge(engine, list(map(engine.product, engine.weights["first"], patches)))
        rough, features = first[: area * bands], first[area * bands :]

        colors = engine.plain(rough).reshape(area, bands, -1).sum(axis=0) / area
        level = np.abs(colors).sum(axis=0) / bands + TINY
        size = np.abs(engine.plain(features)[:_SIZE_CHANNELS]).sum(axis=0) / _SIZE_CHANNELS + TINY
        context = np.empty((self.context_rows, len(level)), np.float32)
        context[0], context[1] = level, np.sqrt(samples.noise(level))
        context[2] = samples.linear
        within = (y * samples.width + x for y, x in np.ndindex(self.block, self.block))
        context[3] = sum(samples.clipped[0, starts + at] for at in within) * (2 / area)
        context[4:] = 2 * (colors - level) / (level + size)

        features = engine.blocks(features, context, [square_taps(grid.columns)], 0)
        # Without noise to remove, a sample comes out as it went in.
        change = grid.product(engine, engine.weights["last"], features)
        kept = self._is_measured(grid) * (_NOISE_KNEE * size / (context[1] + _NOISE_KNEE * size))
        return CellResult(rough + change * engine.constant(1 - kept), features, context, colors)

    def variances(self, engine: Engine, samples: Samples, result: CellResult) -> Planes:
        """The expected squared error of each of the result's bands."""
        grid, context = _Grid(samples, self.geometry), result.context.copy()
        context[1] = np.sqrt(samples.noise(context[0]) + samples.noise_left(context[0]))
        features = engine.constant(engine.plain(result.features))
        features = engine.block("errors", features, context, square_taps(grid.columns), 0)
        hidden, size = engine.gate("bars", features, context)
        shares = grid.product(engine, engine.weights["bars/last"], hidden)
        measured, values = self._is_measured(grid), engine.plain(result.bands)
        scale = measured * samples.noise(values) + (1 - measured) * size**2
        left = samples.noise_left(values) * np.maximum(measured, _NOISE_PASSED)
        return (shares * shares + 0.01) ** 2 * engine.constant(scale) + engine.constant(left)

    def _is_measured(self, grid: "_Grid") -> np.ndarray:
        table = self.measured.T.astype(np.float32)
        return table if len(grid.members) == 1 else table[:, grid.phases]


class _Grid:
    """The blocks of a window, and which of them share a phase."""

    def __init__(self, samples: Samples, geometry: Geometry) -> None:
        self._block, (down, across) = geometry.block, geometry.phases
        self.columns = samples.width // self._block
        blocks = np.arange(plane_length(samples.height // self._block * self.columns))
        self._y, self._x = np.divmod(blocks, self.columns)
        self.phases = self._y % down * across + self._x % across
        members = [np.flatnonzero(self.phases == phase) for phase in range(down * across)]
        # Kernels take whole strips, so each phase repeats some of its blocks.
        self.members = [np.resize(each, plane_length(len(each))) for each in members]
        self._order = np.empty_like(blocks)
        joined = np.concatenate(self.members)
        self._order[joined] = np.arange(len(joined))

    def starts(self, offsets: np.ndarray, length: int) -> np.ndarray:
        """Each block's first sample. Those whose patch would leave the plane are moved in."""
        starts = self._block * (self._block * self._y * self.columns + self._x)
        return np.clip(starts, -offsets.min(), length - 1 - offsets.max())

    def merge(self, engine: Engine, parts: list[Planes]) -> Planes:
        return parts[0] if len(parts) == 1 else engine.pick(engine.join(parts, 1), self._order)

    def product(self, engine: Engine, matrices: Planes, planes: Planes) -> Planes:
        """`planes` times a matrix for each phase."""
        parts = (
            [planes] if len(matrices) == 1 else (engine.pick(planes, each) for each in self.members)
        )
        return self.merge(engine, list(map(engine.product, matrices, parts)))
