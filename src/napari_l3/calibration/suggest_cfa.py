"""Guessing the period of a mosaic whose CFA nobody named."""

from itertools import product

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Frame, Mosaic, as_mosaic
from napari_l3.tiling.crops import sample_crops

_LONGEST = 8
_ENOUGH = 0.9
"""The shortest period that explains this share of what the best explains is the true one."""
_FAINTEST = 0.02


def suggest_cfa(frame: Mosaic | Array) -> str | None:
    """Guess the CFA from the pattern in the pixels. Periods up to 8 are tried.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.

    Returns
    -------
    str or None
        A CFA such as "4x4", or None if no pattern shows. "RGGB" may as well be BGGR, and "GRBG" may
        be GBRG.

    Examples
    --------
    >>> frame = l3.NoiseModel(1).add_to(np.tile([[50, 90], [90, 30]], (64, 64)))
    >>> l3.suggest_cfa(frame)
    'RGGB'
    """
    data = frame.data if isinstance(frame, Mosaic) else as_image(frame)
    return suggest_from_crops(sample_crops(data, (2, 2)))


def named_mosaic(frame: Mosaic | Array, cfa: CFA | str | None, **facts: object) -> Mosaic:
    """`as_mosaic`, whose complaint about a missing CFA says what the pixels suggest."""
    if cfa is None and (
        not isinstance(frame, Frame) or (isinstance(frame, Mosaic) and not frame.cfa)
    ):
        guess = suggest_cfa(frame)
        try:
            return as_mosaic(frame)
        except L3Error as error:
            raise L3Error(f"{error} The pixels suggest '{guess or 'mono'}'.") from None
    return as_mosaic(frame, cfa, **facts)


def suggest_from_crops(crops: np.ndarray) -> str | None:
    """A name for the CFA of `crops` ``(crop, y, x)``, or None where they show no pattern.

    The crops must start on even rows and columns. Red cannot be told from blue.
    """
    crops = np.nan_to_num(crops, posinf=0, neginf=0).astype(float)
    if min(crops.shape[1:]) < 4 * _LONGEST:
        return None
    # Mixed with plain differences, so that stripes count, while the scene's shading does not.
    detail = 4 * crops[:, 1:, 1:] - 2 * crops[:, :-1, 1:] - crops[:, 1:, :-1] - crops[:, :-1, :-1]
    periods = sorted(product(range(1, _LONGEST + 1), repeat=2), key=np.prod)[1:]
    explained = {period: _explained(detail, period) for period in periods}
    best = max(explained.values())
    if best <= _FAINTEST * detail.var(axis=(1, 2)).mean() or np.ptp(crops) == 0:
        return None
    period = next(period for period in periods if explained[period] >= _ENOUGH * best)
    if max(period) == 2:
        sites = cell_means(crops, CFA.parse("2x2")).mean(axis=(1, 2))
        pairs = [np.abs(sites[:, a] - sites[:, b]).mean() for a, b in ((1, 2), (0, 3))]
        if min(pairs) < 0.1 * np.ptp(sites, axis=1).mean():
            return "RGGB" if pairs[0] <= pairs[1] else "GRBG"
        return "2x2"
    return "{}x{}".format(*period)


def _explained(detail: np.ndarray, period: tuple[int, ...]) -> float:
    """The variance of the pattern with `period`: what two halves of a crop agree on."""
    count, (height, width) = len(detail), period
    rows, columns = detail.shape[1] // (2 * height), detail.shape[2] // width
    cells = detail[:, : 2 * rows * height, : columns * width]
    halves = cells.reshape(count, 2, rows, -1).mean(axis=2)
    halves = halves.reshape(count, 2, height, columns, width).mean(axis=3)
    halves -= halves.mean(axis=(2, 3), keepdims=True)
    return float((halves[:, 0] * halves[:, 1]).mean())
