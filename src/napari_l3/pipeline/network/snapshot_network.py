"""The network for every CFA whose cell holds each band once.

On such a sensor all bands are interchangeable, so the network runs on the mosaic itself, with the
same weights for any period. Its blocks look in turn at a sample's own band and at its neighbours.
For each sample it gives guides g and slopes u, and a band is then
``bilinear(sample - u.g) + bilinear(u).g``, plus a curvature between its samples. What only one
band saw gets no guide, and so stays in that band.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from napari_l3.pipeline.network.engine import Corners, Engine, Planes, square_taps, squash
from napari_l3.pipeline.network.samples import TINY, Samples
from napari_l3.pipeline.network.weights import BARS_HIDDEN, Shapes, gate_shapes

POLARIZERS = 1
"""The two diagonals of a 2x2 cell have equal sums, as those of crossed polarisers do."""
BROAD_COLORS = -1
"""Wide colour filters that overlap, such as RGBW, CMYG or RGB-IR."""
_WIDENING = 1.5
"""Real spectral scenes are harder than generated ones. Without this, bars hold 90% there."""
_GUIDES = 6
_INPUTS = 6
_SLOPES_HIDDEN = 32
# The weights were trained with the following numbers, which only bring ratios into a useful range.
_RATIO_FLOOR = 0.02
_DIMMEST = 0.1
"""Bands are evened out. One below this share of the level is mostly noise, and is raised less."""
_DETAIL_KNEE = 0.3
_NOISE_KNEE = 0.1


class SnapshotResult(NamedTuple):
    """The `bands`, in the order of `spread_planes`, and what error bars and classes come from."""

    bands: Planes
    features: Planes
    context: np.ndarray
    ratio: np.ndarray
    own_level: np.ndarray


@dataclass(frozen=True)
class SnapshotNetwork:
    """`family` is `POLARIZERS`, `BROAD_COLORS`, or 0 where nothing is known about the bands."""

    period: tuple[int, int]
    family: int = 0
    context_rows: ClassVar[int] = 8

    def shapes(self, channels: int) -> Shapes:
        """The matrices outside the blocks."""
        return (
            {"first": (channels, 9 * _INPUTS), "guides": (_GUIDES + 3, channels)}
            | gate_shapes("slopes", channels, _SLOPES_HIDDEN, self.context_rows, _GUIDES + 1)
            | gate_shapes("bars", channels, BARS_HIDDEN, self.context_rows, 3)
        )

    def reach(self, blocks: int) -> int:
        """How far a pixel's value and its error look."""
        period = max(self.period)
        return 4 * period + (blocks + 1) // 2 * period + blocks // 2

    def run(self, engine: Engine, samples: Samples) -> SnapshotResult:
        values, width, (down, across) = samples.values, samples.width, self.period

        def within_band(planes: Planes) -> Planes:
            return _separable(engine, planes, [np.array([1, 2, 1]) / 4] * 2, (down * width, across))

        def over_bands(planes: Planes) -> Planes:
            return _separable(engine, planes, [_tent(down), _tent(across)], (width, 1))

        smooth = within_band(values)
        own_level = engine.plain(within_band(engine.constant(np.abs(engine.plain(values)))))
        level = engine.plain(over_bands(engine.constant(own_level))) + TINY
        # The ends of a plane have no level. No true ratio is larger than the number of bands.
        ratio = (np.minimum(own_level / level, 4 * down * across) + _RATIO_FLOOR) / (
            1 + _RATIO_FLOOR
        )
        even = (1 + _DIMMEST) / (ratio + _DIMMEST)
        detail = values - smooth
        evened = detail * engine.constant(even)
        shared = over_bands(evened)
        steps = np.array([-down * width, down * width, -across, across])
        slopes = engine.product(np.array([[-1, 1, 0, 0], [0, 0, -1, 1]]) / 4, values, steps)
        inputs = [
            detail,
            evened,
            shared,
            shared * engine.constant(ratio),
            slopes * engine.constant(even),
        ]

        context = np.empty((self.context_rows, level.shape[1]), np.float32)
        contrast, own = engine.plain(evened), engine.plain(smooth)
        context[0], context[1] = level, np.sqrt(samples.noise(own)) * even
        context[2] = 3 * (ratio - 1) / (ratio + 1)
        context[3] = 3 * contrast / (np.abs(contrast) + _DETAIL_KNEE * level)
        context[4], context[5:] = samples.clipped, [[2 / down], [2 / across], [self.family]]

        taps = square_taps(width, self.period), square_taps(width)
        features = engine.product(engine.weights["first"], engine.join(inputs), taps[1])
        features = engine.blocks(features, context, taps, (3 * down - 1) * width)
        bands = self._bands(engine, samples, features, context, ratio, evened, over_bands(smooth))
        return SnapshotResult(bands, features, context, ratio, own)

    def variances(self, engine: Engine, samples: Samples, result: SnapshotResult) -> Planes:
        """The expected squared error of each of the result's bands."""
        ratio, corners = result.ratio + _DIMMEST, self._corners(samples.width)
        removed, left = samples.noise(result.own_level), samples.noise_left(result.own_level)
        context = result.context.copy()
        context[1] = np.sqrt(removed + left) / ratio
        features = engine.constant(engine.plain(result.features))
        features = engine.block("errors", features, context, square_taps(samples.width), 0)
        shares, size = engine.gate("bars", features, context)
        shares = (shares * shares + 0.01) ** 2
        scale, size = engine.constant(ratio**2), engine.constant(size**2)
        # Between samples a band is as uncertain as its own samples say, and as all bands here do.
        between = engine.spread(shares[:1] * size * scale, scale, shares[1:2] * size, corners)
        noise = shares[2:3] * engine.constant(removed) + engine.constant(left)
        at_samples = engine.spread(noise, scale[:0], scale[:0], corners)
        passed = np.square(corners.weights[:, :4]).sum(axis=1, keepdims=True)
        return between * engine.constant(_WIDENING * (1 - passed)) + at_samples * engine.constant(
            passed
        )

    @cached_property
    def sites(self) -> np.ndarray:
        """For each band of a result, how far down and to the right its next sample lies."""
        return np.indices(self.period).reshape(2, -1).T

    def _bands(
        self,
        engine: Engine,
        samples: Samples,
        features: Planes,
        context: np.ndarray,
        ratio: np.ndarray,
        evened: Planes,
        coarse: Planes,
    ) -> Planes:
        gains, size = engine.gate("slopes", features, context)
        linear = engine.product(engine.weights["guides"], features)
        trust = 1 + squash(gains[_GUIDES:])
        guides = engine.join(
            [(linear[:1] + evened * 0.5) * trust + coarse, linear[1:_GUIDES] * trust]
        )
        slopes = engine.join(
            [engine.constant(ratio) * (1 + 0.3 * gains[:1]), gains[1:_GUIDES] * 0.5]
        )
        own = linear[_GUIDES:] * engine.constant(ratio + _DIMMEST)
        # Without noise to remove, a sample comes out as it went in.
        noise = context[1:2]
        sample = samples.values + own[:1] * engine.constant(noise / (noise + _NOISE_KNEE * size))
        rest = sample - (guides * slopes).sum(0)[None]
        return engine.spread(
            engine.join([rest, own[1:]]), slopes, guides, self._corners(samples.width)
        )

    def _corners(self, width: int) -> Corners:
        rows, columns = (self.sites[:, axis, None] - [0, self.period[axis]] for axis in (0, 1))
        down, across = 1 - np.abs(rows) / self.period[0], 1 - np.abs(columns) / self.period[1]
        weights = (down[:, :, None] * across[:, None]).reshape(-1, 4)
        offsets = (rows[:, :, None] * width + columns[:, None]).reshape(-1, 4) * (weights > 0)
        curves = np.ones(len(rows)), down.prod(axis=1), across.prod(axis=1)
        return Corners(offsets, np.column_stack([weights, *curves]).astype(np.float32))


def _tent(period: int) -> np.ndarray:
    """Weights under which each phase of `period` counts alike."""
    return (period - np.abs(np.arange(1 - period, period, dtype=np.float32))) / period**2


def _separable(
    engine: Engine, planes: Planes, kernels: list[np.ndarray], steps: tuple[int, int]
) -> Planes:
    for weights, step in zip(kernels, steps, strict=True):
        planes = engine.product(
            weights[None], planes, (np.arange(len(weights)) - len(weights) // 2) * step
        )
    return planes
