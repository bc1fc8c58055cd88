"""Standing in for samples that are not finite, such as dead pixels marked with NaN."""

import numpy as np

from napari_l3.sensor.cfa import CFA


def fill_missing(window: np.ndarray, cfa: CFA, origin: tuple[int, int], reach: int) -> np.ndarray:
    """`window` less a rim of `reach`, with each missing sample averaged from its own band.

    `origin` is where the window starts on the CFA. Near samples weigh most, and a sample with
    none within `reach` becomes NaN, so a large hole stays a hole.
    """
    inside = window[reach:-reach, reach:-reach]
    present = np.isfinite(inside)
    if present.all():
        return inside
    known = np.isfinite(window)
    rows, columns = np.nonzero(~present)
    at = (rows + reach) * window.shape[1] + columns + reach
    bands = cfa.band_map(window.shape, origin=origin).ravel()
    own, donors = bands[at], np.where(known.ravel(), bands, -1)
    values = np.where(known, window, 0).ravel()
    total, weights = np.zeros(len(at)), np.zeros(len(at))
    for y, x in np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach:
        if (y or x) and known.any():
            near = at + y * window.shape[1] + x
            weight = (donors[near] == own) / float(y * y + x * x) ** 3
            total += weight * values[near]
            weights += weight
    filled = inside.astype(np.float32)
    filled[rows, columns] = total / np.where(weights > 0, weights, np.nan)
    return filled
