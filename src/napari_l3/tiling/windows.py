"""Cutting a window out of an image, padded so that each sample keeps its band."""

from dataclasses import dataclass

import numpy as np

NO_PATTERN = np.zeros((1, 1), np.int64)


def fold(start: int, stop: int, length: int, period: int) -> np.ndarray:
    """Indices `start`..`stop`, with those outside mirrored in onto the same phase of `period`."""
    indices = np.arange(start, stop)
    if start >= 0 and stop <= length:
        return indices
    length = max(length, period)
    span = max(2 * length - 2, 1)
    mirrored = np.minimum(indices % span, -indices % span)
    folded = mirrored + (indices - mirrored + period // 2) % period - period // 2
    return folded + period * (folded < 0) - period * (folded >= length)


@dataclass(frozen=True, eq=False)
class Window:
    """Where the samples of a window come from. It may reach past the image.

    `rows` and `columns` broadcast against each other, and count from the corner of `bounds`.
    """

    bounds: tuple[slice, slice]
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None

    @classmethod
    def around(
        cls, region: tuple[slice, slice], halo: int, shape: tuple[int, ...], pattern: np.ndarray
    ) -> "Window":
        """The window of `region` and its halo in an image of `shape` behind the CFA `pattern`."""
        top, bottom = region[0].start - halo, region[0].stop + halo
        left, right = region[1].start - halo, region[1].stop + halo
        if top >= 0 and left >= 0 and bottom <= shape[0] and right <= shape[1]:
            return cls((slice(top, bottom), slice(left, right)))
        rows = fold(top, bottom, shape[0], pattern.shape[0])[:, None]
        columns = fold(left, right, shape[1], pattern.shape[1])[None, :]
        if shape[0] < pattern.shape[0] or shape[1] < pattern.shape[1]:
            rows, columns = _borrow_missing_sites(rows, columns, shape, pattern)
        top, left = int(rows.min()), int(columns.min())
        bounds = slice(top, int(rows.max()) + 1), slice(left, int(columns.max()) + 1)
        return cls(bounds, rows - top, columns - left)

    def pad(self, inside: np.ndarray) -> np.ndarray:
        """The whole window, from the part of the image within `bounds`."""
        if self.rows is None or self.columns is None:
            return inside
        if self.rows.shape[1] == 1 and self.columns.shape[0] == 1:
            return inside.take(self.rows[:, 0], axis=0).take(self.columns[0], axis=1)
        return inside[self.rows, self.columns]


def pad_image(image: np.ndarray, halo: int, pattern: np.ndarray = NO_PATTERN) -> np.ndarray:
    """`image` ``(y, x, ...)`` with a border of `halo` pixels."""
    whole = slice(0, image.shape[0]), slice(0, image.shape[1])
    window = Window.around(whole, halo, image.shape, pattern)
    return window.pad(image[window.bounds])


def _borrow_missing_sites(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...], pattern: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In an image smaller than one period, stand the nearest site in for each absent one.

    A site of the same band is preferred, so a flat field stays flat if all its bands occur.
    """
    height, width = pattern.shape
    sites = np.indices(pattern.shape).reshape(2, -1).T
    present = sites[(sites < shape[:2]).all(axis=1)]
    other_band = pattern.reshape(-1, 1) != pattern[tuple(present.T)]
    cost = np.abs(sites[:, None] - present).sum(axis=2) + other_band * (height + width)
    steps = (present[cost.argmin(axis=1)] - sites).reshape(height, width, 2)
    step = steps[rows % height, columns % width]
    rows, columns = rows + step[..., 0], columns + step[..., 1]
    return rows - height * (rows >= shape[0]), columns - width * (columns >= shape[1])
