"""Which earlier samples predict each site of a pattern."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

Pattern: TypeAlias = tuple[tuple[int, ...], ...]
"""The band of each site, row by row."""

TAPS, OWN_TAPS = 30, 12
"""The neighbours that predict a sample, and how many of them are sure to have its band."""
ERROR_TAPS, OWN_ERROR_TAPS = 13, 4
"""The same for the neighbours whose errors predict the size of its error."""


class Neighbors(NamedTuple):
    """Offsets ``(dy, dx)`` for each site, none of which is farther than `reach` on either axis.

    Attributes
    ----------
    taps : (site, TAPS, 2) array
    own : (site, TAPS) bool array
        Whether a tap has the site's band.
    error_taps : (site, ERROR_TAPS, 2) array
    """

    reach: int
    taps: np.ndarray
    own: np.ndarray
    error_taps: np.ndarray


@lru_cache(maxsize=16)
def find_neighbors(pattern: Pattern) -> Neighbors:
    """The nearest earlier samples of each site's own band, and then the nearest of the rest."""
    bands = np.array(pattern)
    height, width = bands.shape
    reach = 3 * max(height, width, 2)
    dy, dx = np.mgrid[-reach:1, -reach : reach + 1].reshape(2, -1)[:, : -reach - 1]
    offsets = np.stack([dy, dx], axis=-1)[np.lexsort((dx, -dy, dy * dy + dx * dx))]
    taps, own, error_taps = [], [], []
    for y, x in np.ndindex(height, width):
        same = bands[(y + offsets[:, 0]) % height, (x + offsets[:, 1]) % width] == bands[y, x]
        chosen = _own_first(same, OWN_TAPS)[:TAPS]
        taps.append(offsets[chosen])
        own.append(same[chosen])
        error_taps.append(offsets[_own_first(same, OWN_ERROR_TAPS)[:ERROR_TAPS]])
    return Neighbors(reach, np.array(taps), np.array(own), np.array(error_taps))


def _own_first(same: np.ndarray, count: int) -> np.ndarray:
    return np.argsort(~(same & (np.cumsum(same) <= count)), kind="stable")
