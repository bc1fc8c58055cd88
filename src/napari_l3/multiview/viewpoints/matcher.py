"""A disparity map for each view, checked against its neighbours' (Liang and Chen 2011, 17.5.2)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from skimage.measure import label

from napari_l3.core.progress import Progress, silent, stage
from napari_l3.multiview.semi_global import aggregate, best_level
from napari_l3.multiview.viewpoints.matching_cost import cost_volume, guide_of
from napari_l3.multiview.viewpoints.reproject import axes_of, fill_from_behind, look_up, shifts_of

_STEP, _JUMP = 0.4, 1.5
"""The penalties of semi-global matching, in the units of a cost that is at most 1."""
_MOST_COSTS = 2**26
"""In one tile. Its three volumes then take 800 MB."""
_HALO = 24
"""Paths forget where they started within about so many pixels."""
_FAR_PARALLAX = 48
"""In pixels. Views beyond the next are used up to this range; farther ones hide too much."""
_SPECK = 24
"""In pixels. A smaller patch of its own disparity is a mismatch."""
_MEDIAN_REACH, _MEDIAN_COLOR = 6, 0.05
"""Of the weighted median, which moves the edges of a disparity map onto those of the image."""


class Matcher:
    """Matches views with `features`, at `positions`, from the disparity `low` to `high`.

    Each map is computed when it is first asked for.
    """

    def __init__(
        self, features: Sequence[np.ndarray], positions: np.ndarray, low: float, high: float
    ) -> None:
        self.features, self.positions, self.low, self.high = features, positions, low, high
        self._matched: dict[int, np.ndarray] = {}
        self._finished: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def disparity(self, view: int, progress: Progress = silent) -> tuple[np.ndarray, np.ndarray]:
        """The map without holes, and where it was filled in."""
        if view not in self._finished:
            confirmed = self.confirmed(view, progress)
            baselines = self.positions[self.neighbours(view)] - self.positions[view]
            full = fill_from_behind(confirmed, axes_of(baselines), self.low)
            unit = self._step(view)
            filled, guide = np.isnan(confirmed), guide_of(self.features[view])
            self._finished[view] = _smooth(_snap_to_edges(full, filled, guide, unit), unit), filled
        return self._finished[view]

    def confirmed(self, view: int, progress: Progress = silent) -> np.ndarray:
        """The map with NaN where no neighbour's own map agrees."""
        wanted = [view, *self.neighbours(view)]
        own, *others = (
            self._match(each, stage(progress, done / len(wanted), (done + 1) / len(wanted)))
            for done, each in enumerate(wanted)
        )
        agreed, baselines = (
            np.zeros(own.shape, bool),
            self.positions[wanted[1:]] - self.positions[view],
        )
        for other, baseline in zip(others, baselines, strict=True):
            gap = np.abs(look_up(other, shifts_of(own, baseline)) - own)
            agreed |= gap * np.linalg.norm(baseline) <= 1
        agreed &= np.isfinite(self.features[view][0])
        pixels = own * np.linalg.norm(baselines, axis=1).min()
        return np.where(agreed & ~_specks(pixels, agreed), own, np.nan)

    def neighbours(self, view: int) -> list[int]:
        """The next view to the left and right, above and below, where there is one."""
        return [side[0] for side in self._sides(view)]

    def _sides(self, view: int) -> list[list[int]]:
        """In each direction the next view, and the farthest that is still useful."""
        baselines = self.positions - self.positions[view]
        lengths, angles = np.linalg.norm(baselines, axis=1), np.arctan2(*baselines.T) / (np.pi / 2)
        sides = []
        for quarter in range(4):
            members = np.flatnonzero((np.rint(angles) % 4 == quarter) & (lengths > 0))
            if len(members):
                askew = np.abs(angles - np.rint(angles))
                useful = members[lengths[members] * (self.high - self.low) <= _FAR_PARALLAX]
                near = int(members[lengths[members].argmin()])
                far = max([near, *useful], key=lambda n: lengths[n] * (1 - askew[n]))
                sides.append(list(dict.fromkeys([near, int(far)])))
        return sides

    def _step(self, view: int) -> float:
        """Between levels: a pixel in the farthest view, or less where there is little parallax."""
        used = [each for side in self._sides(view) for each in side]
        longest = np.linalg.norm(self.positions[used] - self.positions[view], axis=1).max()
        return float(1 / longest / (2 if (self.high - self.low) * longest < 16 else 1))

    def _match(self, view: int, progress: Progress) -> np.ndarray:
        if view not in self._matched:
            baselines, own = self.positions - self.positions[view], self.features[view]
            sides = [[(self.features[n], baselines[n]) for n in side] for side in self._sides(view)]
            step = self._step(view)
            levels = step * np.arange(np.floor(self.low / step), np.ceil(self.high / step) + 1)
            found, guide = np.empty(own.shape[1:], np.float32), guide_of(own)
            if any(
                np.abs((step * way + 0.5) % 1 - 0.5).max() > 1e-3
                for side in sides
                for _, way in side
            ):
                own, sides = (
                    _soft(own),
                    [[(_soft(each), way) for each, way in side] for side in sides],
                )
            tiles = _tiles(found.shape, max(math.isqrt(_MOST_COSTS // len(levels)), 6 * _HALO))
            for done, (window, core) in enumerate(tiles):
                total = aggregate(
                    cost_volume(own, sides, levels, window), _STEP, _JUMP, guide[window]
                )
                found[window][core] = (levels[0] + step * best_level(total))[core]
                progress((done + 1) / len(tiles))
            self._matched[view] = ndimage.median_filter(found, 3)
        return self._matched[view]


def _soft(features: np.ndarray) -> np.ndarray:
    """Interpolation averages noise away, so sharp noisy views would match best between pixels."""
    return ndimage.gaussian_filter(features, 0.8, radius=1, axes=(1, 2))


def _tiles(shape: tuple[int, ...], side: int) -> list[tuple[tuple[slice, slice], ...]]:
    """Windows of at most `side` pixels each way, and the part of each that is kept."""

    def cuts(length: int) -> list[tuple[slice, slice]]:
        count = 1 if length <= side else math.ceil(length / (side - 2 * _HALO))
        edges = np.linspace(0, length, count + 1).astype(int)
        starts, stops = np.maximum(edges[:-1] - _HALO, 0), np.minimum(edges[1:] + _HALO, length)
        cores = map(slice, edges[:-1] - starts, edges[1:] - starts)
        return list(zip(map(slice, starts, stops), cores, strict=True))

    return [((y[0], x[0]), (y[1], x[1])) for y in cuts(shape[0]) for x in cuts(shape[1])]


def _specks(pixels: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Small islands of a disparity in `pixels`. One of two roundings keeps a surface whole."""
    small = np.ones(pixels.shape, bool)
    for offset in 0, 0.5:
        steps = np.floor((pixels - pixels.min()) / 3 + offset).astype(np.int32) + 1
        islands = label(steps * known, connectivity=1)
        small &= np.bincount(islands.ravel())[islands] < _SPECK
    return small


def _snap_to_edges(
    disparity: np.ndarray, filled: np.ndarray, guide: np.ndarray, unit: float
) -> np.ndarray:
    """Near jumps and where `filled`, the median of the neighbours that have a like colour."""
    jumps = ndimage.morphological_gradient(disparity, 5) > 2 * unit
    places, result = np.argwhere(jumps | filled), disparity.copy()
    offsets = np.indices((_MEDIAN_REACH + 1,) * 2).reshape(2, -1) * 2 - _MEDIAN_REACH
    for y, x in (each.T for each in np.array_split(places, len(places) // 20_000 + 1)):
        around = tuple(
            np.clip(at[:, None] + offset, 0, length - 1)
            for at, offset, length in zip((y, x), offsets, disparity.shape, strict=True)
        )
        unlike = np.abs(guide[around] - guide[y, x, None]).sum(axis=-1)
        weights = np.exp(-unlike / _MEDIAN_COLOR) * np.where(filled[around], 0.2, 1)
        order = (values := disparity[around]).argsort(axis=1)
        sums = np.take_along_axis(weights, order, 1).cumsum(axis=1)
        middle, rows = (sums < sums[:, -1:] / 2).sum(axis=1), np.arange(len(y))
        result[y, x] = values[rows, order[rows, middle]]
    return ndimage.median_filter(result, 3)


def _smooth(disparity: np.ndarray, unit: float) -> np.ndarray:
    """The mean of the neighbours on the same surface, which evens out the steps between levels."""
    padded, (height, width) = np.pad(disparity, 4, "edge"), disparity.shape
    total, count = np.zeros_like(disparity), np.zeros_like(disparity)
    for y, x in np.ndindex(5, 5):
        change = padded[2 * y : 2 * y + height, 2 * x : 2 * x + width] - disparity
        same = np.abs(change) < unit
        total += change * same
        count += same
    return disparity + total / count
