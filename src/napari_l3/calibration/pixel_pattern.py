"""The periodic pattern that a CFA leaves in the pixels, apart from the scene.

A pattern is what diagonally opposite quarters of a crop agree on. They share no row and no column,
so noise and the scene's edges drop out of their product.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_l3.sensor.cfa import CFA

LONGEST = 8
"""The longest period that is tried. Longer ones are rare, and cost more to look for."""
_CROP = 96
"""Small enough that colours change little within it, and a multiple of most periods."""
_ENOUGH = 0.9
"""The shortest period that explains this share of what the best explains is the true one."""
_FAINTEST = 0.02
"""A pattern must make up this share of the differences between neighbours along some axis."""
_FAINTEST_SECOND = 0.001
"""Given that, the other axis needs less: where gains rise band by band, its steps are small."""
_SIGNIFICANT = 5.0
"""Standard deviations above chance. Many periods are tried, so two or three would not do."""

Period = tuple[int, int]


class Agreement(NamedTuple):
    """The variance of a pattern in each crop, and the spread that chance gives its mean."""

    by_crop: np.ndarray
    chance: float

    @property
    def variance(self) -> float:
        return float(self.by_crop.mean())

    @property
    def significant(self) -> bool:
        return self.variance > _SIGNIFICANT * self.chance


@dataclass(frozen=True, eq=False)
class PixelPattern:
    """`crops` is ``(crop, y, x)``. Make one with `pixel_pattern`."""

    crops: np.ndarray

    @cached_property
    def steps(self) -> list[np.ndarray]:
        """The differences between neighbours along y and along x, in which shading is faint."""
        return [np.diff(self.crops, axis=axis) for axis in (1, 2)]

    @cached_property
    def step_variances(self) -> np.ndarray:
        """``(axis, crop)``."""
        return np.array([each.var(axis=(1, 2)) for each in self.steps])

    @cached_property
    def explained(self) -> dict[Period, list[Agreement]]:
        """For each period, shortest first, its pattern in the steps along y and along x."""
        periods, found = range(1, LONGEST + 1), defaultdict(list)
        for steps in self.steps:
            for height in periods:
                rows = _fold(steps.shape[1], height) @ steps
                for width in periods:
                    found[height, width].append(_agreement(_quarters(rows, width)))
        return dict(sorted(found.items(), key=lambda item: item[0][0] * item[0][1]))

    @cached_property
    def period(self) -> Period | None:
        """The shortest period that explains both axes; None if there is no pattern."""
        best = [
            max((each[axis] for each in self.explained.values()), key=lambda a: a.variance)
            for axis in (0, 1)
        ]
        shares = [
            each.significant and total and each.variance / total
            for each, total in zip(best, self.step_variances.mean(axis=1), strict=True)
        ]
        if max(shares) <= _FAINTEST:
            return None
        needed = []
        for each, share in zip(best, shares, strict=True):
            # What a longer period adds may be chance, or a trace such as that of JPEG's blocks.
            slack = max(3 * each.chance, _FAINTEST_SECOND * each.variance / (share or 1))
            needed.append(_ENOUGH * each.variance - slack if share > _FAINTEST_SECOND else -np.inf)
        for period, (down, across) in self.explained.items():
            if down.variance >= needed[0] and across.variance >= needed[1]:
                return period
        return None

    def site_means(self, period: Period) -> np.ndarray:
        """Each site's mean in each quarter, ``(crop, upper or lower, y, left or right, x)``."""
        return _quarters(_fold(self.crops.shape[1], period[0]) @ self.crops, period[1])

    def variance(self, period: Period) -> float:
        """The variance among the sites of `period`."""
        return _agreement(self.site_means(period)).variance

    def misfits(self, cfa: CFA) -> dict[Period, Agreement]:
        """For each shift of `cfa`, the variance among sites that it gives the same band."""
        means, found = self.site_means(cfa.period).swapaxes(2, 3), {}
        sites = means.reshape(*means.shape[:3], -1)
        for y, x in np.ndindex(cfa.period):
            bands = np.roll(cfa.pattern, (-y, -x), (0, 1)).ravel()
            same = bands[:, None] == bands
            left = sites - sites @ (same / same.sum(axis=0))
            found[y, x] = _agreement(left.reshape(means.shape).swapaxes(2, 3))
        return found


def pixel_pattern(crops: np.ndarray, align: Period, most: int) -> PixelPattern | None:
    """The pattern of at most `most` pieces of `crops`, cut on multiples of `align`.

    None if they are too small to show one.
    """
    if min(crops.shape[1:]) < 4 * LONGEST:
        return None
    height, width = (min(n, _CROP // a * a) for n, a in zip(crops.shape[1:], align, strict=True))
    rows, columns = crops.shape[1] // height, crops.shape[2] // width
    places = list(product(range(len(crops)), range(rows), range(columns)))
    chosen = (places[n] for n in np.linspace(0, len(places) - 1, min(most, len(places)), dtype=int))
    pieces = np.array([crops[n, y * height :, x * width :][:height, :width] for n, y, x in chosen])
    return PixelPattern(np.nan_to_num(pieces.astype(float), posinf=0, neginf=0))


@lru_cache(maxsize=8 * LONGEST)
def _fold(length: int, period: int) -> np.ndarray:
    """The matrix that averages each phase of `period` over each half of `length` values."""
    count = length // (2 * period)
    halves = np.kron(np.eye(2), np.tile(np.eye(period), count)) / count
    return np.pad(halves, [(0, 0), (0, length - halves.shape[1])])


def _quarters(folded_rows: np.ndarray, width: int) -> np.ndarray:
    means = folded_rows.reshape(-1, folded_rows.shape[2]) @ _fold(folded_rows.shape[2], width).T
    return means.reshape(len(folded_rows), 2, -1, 2, width)


def _agreement(quarters: np.ndarray) -> Agreement:
    centred = quarters - quarters.mean(axis=(2, 4), keepdims=True)
    upper, lower = centred[:, 0], centred[:, 1, :, ::-1]
    # Sites of a row or a column err together, so only one of the two counts as repeats.
    repeats = 2 * len(upper) * max(upper.shape[1], upper.shape[3])
    chance = np.square(upper - lower).mean() / 2 / repeats**0.5
    return Agreement((upper * lower).mean(axis=(1, 2, 3)), float(chance))
