"""Standing in for samples that are not finite, such as dead pixels marked with NaN."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_l3.sensor.cfa import CFA
from napari_l3.tiling.operation import LocalOperation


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
    # The other samples stay as exact as they are in a tile that has no missing one.
    filled = inside.astype(np.promote_types(inside.dtype, np.float32))
    filled[rows, columns] = total / np.where(weights > 0, weights, np.nan)
    return filled


def with_doubt_of_missing(variances: LocalOperation, cfa: CFA) -> LocalOperation:
    """`variances` of the CFA's bands, raised around stand-ins, which a model takes for samples."""
    halo = max(variances.halo, 3 * cfa.spacing)
    function = partial(_add_doubt, variances, cfa, halo)
    return replace(variances, function=function, halo=halo, takes_out=False)


def _add_doubt(
    variances: LocalOperation, cfa: CFA, halo: int, window: np.ndarray, y: int, x: int
) -> np.ndarray:
    """A stand-in may be off by as much as its donors differ. Its band shares that bilinearly."""
    step, (height, width) = cfa.spacing, window.shape
    inner, near = (
        window[rim : height - rim, rim : width - rim]
        for rim in (halo - variances.halo, halo - 3 * step)
    )
    out = variances.run(inner, y, x)
    if np.isfinite(near).all():
        return out
    mean, squares = (
        fill_missing(near.astype(float) ** power, cfa, (y - 3 * step, x - 3 * step), 2 * step)
        for power in (1, 2)
    )
    doubts = np.fmax(squares - mean**2, 0)
    rows, columns = np.nonzero(doubts)
    bands, doubts = cfa.band_map(doubts.shape, origin=(y - step, x - step)), doubts[rows, columns]
    for down, across in np.indices((2 * step - 1,) * 2).reshape(2, -1).T + 1 - step:
        share = (1 - abs(down) / step) * (1 - abs(across) / step)
        i, j = rows + down - step, columns + across - step
        inside = (i >= 0) & (i < out.shape[0]) & (j >= 0) & (j < out.shape[1])
        out[i[inside], j[inside], bands[rows, columns][inside]] += share**2 * doubts[inside]
    return out
