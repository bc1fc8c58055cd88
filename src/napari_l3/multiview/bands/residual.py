"""The smooth shift that a fitted rig leaves, as from a rolling shutter or an uneven lens."""

import numpy as np
from scipy import ndimage

from napari_l3.multiview.bands.patches import Found, squared_sizes

_WIDTHS = 12.0, 6.0, 3.0, 1.5
"""Of the smoothings to try, in steps of the grid."""
_BETTER = 0.93
"""A rougher field must leave at most this share of a smoother one's loss on held-out matches."""
_PULL = 4.0
"""Towards no shift, as much as a match with an error of half a pixel."""


def smooth_field(found: Found, grid: np.ndarray, roughest: float = 0) -> np.ndarray:
    """The smoothest field ``(row, column, 2)`` that predicts the matches on `grid`. It may be 0."""
    shifts = found.shifts.reshape(grid.shape)
    *rounds, weights = (found.weights(slack).reshape(*grid.shape, 2) for slack in (2, 1, 0.5, 0.25))
    total = np.zeros(grid.shape)
    # Averaging flattens a wave, so what it leaves is averaged again.
    for _ in range(3):
        if not (field := _best_average(shifts - total, rounds, weights, roughest)).any():
            break
        total += field
    return total


def _best_average(
    shifts: np.ndarray, rounds: list[np.ndarray], weights: np.ndarray, roughest: float
) -> np.ndarray:
    """Each of the `rounds` has the weights by which it tells false matches, the laxest first."""
    best = field = np.zeros(shifts.shape)
    least = _loss(shifts, weights)
    for width in (width for width in _WIDTHS if width >= roughest):
        for lenient in rounds:
            trusted = weights * (1 + squared_sizes(shifts - field, lenient))[..., None, None] ** -2
            field = _average(shifts, trusted, width)
        loss = _loss(shifts - _average(shifts, trusted, width, held_out=True), weights)
        if loss < _BETTER * least:
            best, least = field, loss
    return best


def spread_field(field: np.ndarray, grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A field on the points of `grid`, interpolated to ``(2, y, x)``."""
    rows, columns = (
        np.array([np.interp(np.arange(n), line, one) for one in np.eye(len(line))], np.float32)
        for n, line in zip(shape, (grid[:, 0, 0], grid[0, :, 1]), strict=True)
    )
    return rows.T @ np.moveaxis(field, -1, 0).astype(np.float32) @ columns


def _loss(left: np.ndarray, weights: np.ndarray) -> float:
    return float(np.log1p(squared_sizes(left, weights) / 4).sum())


def _average(
    shifts: np.ndarray, weights: np.ndarray, width: float, held_out: bool = False
) -> np.ndarray:
    """The weighted mean around each point, which tends to 0 far from any match."""
    bell = np.exp(-0.5 * (np.arange(-int(3 * width), int(3 * width) + 1) / width) ** 2)

    def summed(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
        for axis in (0, 1):
            values = ndimage.correlate1d(values, taps, axis, mode="constant")
        return values

    def around(values: np.ndarray) -> np.ndarray:
        # Neighbouring patches overlap and share their errors, so they are held out too.
        middle = bell[len(bell) // 2 - 1 :][:3]
        return summed(values, bell) - (summed(values, middle) if held_out else 0)

    moments = around(weights @ shifts[..., None])
    return np.linalg.solve(around(weights) + _PULL * np.eye(2), moments)[..., 0]
