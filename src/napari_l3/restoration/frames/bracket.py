"""What a bracket of exposures says about itself: its white level, ratios and noise."""

import logging
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.noise_fit import fit_noise
from napari_l3.core.errors import L3Error
from napari_l3.sensor.noise_model import NoiseModel

_USABLE = 0.02, 0.9
"""The part of the range in which two frames are compared (Llanos 2019, 4.2.3)."""
_FEWEST = 8
"""The fewest samples whose median still withstands an outlier or two."""
_NOISE_BINS = 12
"""Light levels at which noise is measured. More leave fewer samples in each."""
_MAD_TO_SIGMA = 1.4826
"""The standard deviation of a Gaussian over its median absolute deviation."""
_LEAST_TOLERANCE = 0.01
"""Allows for flicker and slight nonlinearity, which would otherwise count as motion."""
_SUSPECT = 0.1
"""A larger error of an exposure suggests a wrong number, and not an inexact shutter."""

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Bracket:
    """`samples` ``(frame, sample)`` are linear, less the black level, and clip at `ceiling`."""

    samples: np.ndarray
    ceiling: float

    def exposures(self, given: ArrayLike | None) -> np.ndarray:
        """`given` with the unknown (None or NaN) estimated. Without any, the shortest is 1."""
        count = len(self.samples)
        try:
            times = np.full(count, np.nan) if given is None else np.array(given, float)
        except (TypeError, ValueError):
            times = np.empty(0)
        known = ~np.isnan(times)
        if times.shape != (count,) or not ((times[known] > 0) & (times[known] < np.inf)).all():
            raise L3Error(
                f"The exposures are {given!r}. Give one number above 0 for each of the {count} "
                "frames, or None for those to be estimated."
            )
        if known.all():
            return times
        order = np.argsort(np.nan_to_num(self.samples, posinf=0, neginf=0).mean(axis=1))
        relative = np.ones(count)
        for short, long in pairwise(order):
            if (ratio := self._ratio(short, long)) is None:
                raise L3Error(
                    f"Frames {short} and {long} share too few well-exposed pixels to compare. "
                    "Give the exposures."
                )
            relative[long] = relative[short] * ratio
        if not known.any():
            return relative
        nearest = np.abs(np.log(relative[:, None] / relative[known])).argmin(axis=1)
        return np.where(known, times, relative * (times / relative)[known][nearest])

    def tolerance(self, times: np.ndarray) -> float:
        """By what share the frames may disagree without motion, as shutters are not exact."""
        errors = [
            abs(ratio * times[short] / times[long] - 1)
            for short, long in pairwise(np.argsort(times))
            if (ratio := self._ratio(short, long)) is not None
        ]
        if max(errors, default=0) > _SUSPECT:
            _logger.warning(
                "The frames differ from their exposures by up to %.0f%%. Check the black level, "
                "or pass exposures=None to estimate them.",
                100 * max(errors),
            )
        return _LEAST_TOLERANCE + math.fsum(errors)

    def noise(self, times: np.ndarray) -> NoiseModel:
        """From the differences between neighbouring exposures, in which the scene cancels."""
        points = []
        for short, long in pairwise(np.argsort(times)):
            ratio = self._ratio(short, long) or times[long] / times[short]
            pair, level = self._pair(short, long, ratio, -np.inf)
            if (bins := min(len(level) // (8 * _FEWEST), _NOISE_BINS)) == 0:
                continue
            steps = (pair[1] - ratio * pair[0]) / math.hypot(1, ratio)
            for members in np.array_split(np.argsort(level), bins):
                # Where hardly a photon arrives, all steps are 0 and say nothing.
                if spread := _spread(steps[members]):
                    mean = level[members].mean() * (1 + ratio) / (1 + ratio**2)
                    points.append((mean, spread**2))
        return fit_noise(*np.array(points).T) if points else NoiseModel()

    def _pair(
        self, short: int, long: int, ratio: float, least: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Two frames where neither clips, and the level of the longer as both tell it.

        Choosing by that level favours the noise of neither frame.
        """
        pair = self.samples[[short, long]].astype(float)
        pair = pair[:, (np.isfinite(pair) & (pair < self.ceiling)).all(axis=0)]
        level = pair.sum(axis=0) * ratio / (1 + ratio)
        top = self.ceiling if self.ceiling < np.inf else level.max(initial=0) / _USABLE[1]
        used = (level <= _USABLE[1] * self.ceiling) & (level > least * max(top, 1e-30))
        return pair[:, used], level[used]

    def _ratio(self, short: int, long: int) -> float | None:
        """The ratio of sums over the samples near the median ratio, which leaves motion out."""
        ratio = 1.0
        for _ in range(2):
            pair, level = self._pair(short, long, ratio, _USABLE[0])
            if len(level) < _FEWEST:
                pair, level = self._pair(short, long, ratio, 0)
            share = np.median(pair[0] / pair.sum(axis=0)) if len(level) >= _FEWEST else 0
            if not 0 < share < 1:
                return None
            ratio = 1 / share - 1
        misfit = np.abs(pair[1] - ratio * pair[0]) / np.sqrt(level)
        sums = pair[:, misfit <= 4 * _MAD_TO_SIGMA * np.median(misfit)].sum(axis=1)
        return float(sums[1] / sums[0]) if sums.min() > 0 else None


def _spread(deviations: np.ndarray) -> float:
    """A standard deviation that ignores outliers, yet is not stepped for whole numbers."""
    sizes = np.abs(deviations)
    return float(np.sqrt(np.mean(sizes[sizes <= 2.5 * np.quantile(sizes, 0.9)] ** 2)))
