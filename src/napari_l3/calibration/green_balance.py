"""The imbalance between the two greens of a Bayer cell, or any two diagonal sites of one band."""

import numpy as np

from napari_l3.sensor.cfa import CFA

_SQUARE = 6
"""The side, in cells, of the squares that each give one ratio."""
_FEWEST_SQUARES = 20
_SMALLEST, _LARGEST = 0.004, 0.2
"""Less than this shows in no band. More is no imbalance, but a wrong CFA or a test pattern."""
_SIGMAS = 6
_STEP = 0.002
"""The imbalance is rounded to this, so that crops of a frame mostly agree on it exactly."""


def green_gains(crops: np.ndarray, cfa: CFA) -> np.ndarray | None:
    """Gains for the sites of `cfa` that even out its greens in `crops`; None if they are even.

    `crops` ``(crop, y, x)`` start on the first phase and count from the black level.
    """
    if cfa.period != (2, 2) or len(cfa.bands) != 3:
        return None
    first = int(cfa.pattern[0, 1] == cfa.pattern[1, 0])
    rows, columns = ((n // 2 - 2) // _SQUARE * _SQUARE for n in crops.shape[1:])
    if cfa.pattern[0, first] != cfa.pattern[1, 1 - first] or min(rows, columns) <= 0:
        return None
    # A third difference along a diagonal is blind to slopes and curves, and keeps the alternation.
    upper, lower = (
        crops[:, ::2, first::2].astype(float),
        crops[:, 1::2, 1 - first :: 2].astype(float),
    )
    if first:
        upper, lower = (each[..., : crops.shape[2] // 2][..., ::-1] for each in (upper, lower))

    def squares(near: np.ndarray, weights: tuple[int, int]) -> np.ndarray:
        values = (
            weights[0] * near[:, :rows, :columns]
            + weights[1] * near[:, 1 : rows + 1, 1 : columns + 1]
        )
        return values.reshape(len(near), -1, _SQUARE, columns // _SQUARE, _SQUARE).sum(axis=(2, 4))

    with np.errstate(invalid="ignore"):
        a, b = squares(upper, (1, 3)), squares(lower, (3, 1))
        lit = np.isfinite(a + b) & (a > 0) & (b > 0)
    # The brighter half has the least noise. Clipped squares are exactly even, and say nothing.
    ratios = (
        np.log(b[lit] / a[lit])[a[lit] + b[lit] >= np.median(a[lit] + b[lit])]
        if lit.any()
        else a[lit]
    )
    if len(ratios) < _FEWEST_SQUARES:
        return None
    ratios = ratios[ratios != 0] if np.count_nonzero(ratios) >= _FEWEST_SQUARES else ratios
    imbalance = float(np.median(ratios))
    doubt = 1.86 * float(np.median(np.abs(ratios - imbalance))) / len(ratios) ** 0.5
    if not max(_SMALLEST, _SIGMAS * doubt) < abs(imbalance) < _LARGEST:
        return None
    ratio = np.exp(round(imbalance / _STEP) * _STEP)
    gains = np.ones((2, 2), np.float32)
    gains[0, first], gains[1, 1 - first] = (1 + ratio) / 2, (1 + ratio) / 2 / ratio
    return gains
