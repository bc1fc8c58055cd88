"""Statistics of polarisation angles, for which 0 and 180 degrees are the same.

Each angle is doubled and taken as a unit vector, as in Fisher (1993), Statistical Analysis of
Circular Data. Where the angles lie close together, the results are the ordinary ones.
"""

from typing import NamedTuple

import numpy as np

from napari_l3.processing.regions.labels import LabelTile
from napari_l3.processing.regions.sums import Sums, region_totals

_CANCELLED = 1e-6
"""A mean vector this short is only the rounding of float32 angles, and has no direction."""


class AngleStatistics(NamedTuple):
    """In degrees. `spread` over the root of the count is the standard error of `mean`."""

    mean: np.ndarray
    sd: np.ndarray
    spread: np.ndarray


def angle_sums(tile: LabelTile, degrees: np.ndarray) -> Sums:
    """The sums that `angle_statistics` needs of `degrees` ``(y, x, band)``."""
    doubled = 2 * np.radians(degrees)
    cos, sin = np.cos(doubled), np.sin(doubled)
    terms = {"cos": cos, "sin": sin, "cos twice": cos**2 - sin**2, "sin twice": 2 * cos * sin}
    return {name: region_totals(tile, each) for name, each in terms.items()}


def angle_statistics(sums: Sums, count: np.ndarray) -> AngleStatistics:
    """All are NaN where the angles cancel, as equal shares of 0 and 90 degrees do."""
    first = (sums["cos"] + 1j * sums["sin"]) / np.maximum(count, 1)
    second = (sums["cos twice"] + 1j * sums["sin twice"]) / np.maximum(count, 1)
    length = np.where(abs(first) > _CANCELLED, np.minimum(abs(first), 1), np.nan)
    direction = np.where(np.isnan(length), np.nan, np.angle(first))
    across = np.maximum(1 - (second * np.exp(-2j * np.angle(first))).real, 0) / 2
    unbiased = count / np.where(count > 1, count - 1, np.nan)
    sd, spread = np.sqrt(unbiased * [2 * np.log(1 / length), across / length**2])
    # The remainder of a tiny negative angle rounds to 180, which a second one makes 0.
    mean = np.degrees(direction) / 2 % 180 % 180
    return AngleStatistics(mean, np.degrees(sd) / 2, np.degrees(spread) / 2)
