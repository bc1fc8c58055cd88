"""Finding patches of one band's details in another band."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

SIDE = 21
"""Of a patch, in pixels. Smaller ones match by chance, and larger ones straddle depths."""
_LEAST_SCORE = 0.25
"""Unrelated patches seldom correlate better than this within a few pixels."""
_FAINT = 0.005
"""The mean power of details below which a patch counts as blank."""
_VAGUE = 8.0
"""In pixels, the error along a straight edge, where a match says next to nothing."""
_BATCH = 128


@dataclass(frozen=True, eq=False)
class Found:
    """Where some points lie in another band.

    Attributes
    ----------
    shifts : (..., 2) array
        In pixels, as (y, x).
    covariances : (..., 2, 2) array
        Of those shifts. Along an edge the variance is large.
    valid : (...) bool array
        Whether the point was found at all.
    """

    shifts: np.ndarray
    covariances: np.ndarray
    valid: np.ndarray

    def __getitem__(self, index: Any) -> "Found":
        return Found(self.shifts[index], self.covariances[index], self.valid[index])

    def otherwise(self, other: "Found") -> "Found":
        """These matches where they are valid, and the `other` ones elsewhere."""
        own = self.valid[..., None]
        return Found(
            np.where(own, self.shifts, other.shifts),
            np.where(own[..., None], self.covariances, other.covariances),
            self.valid | other.valid,
        )

    def less(self, shifts: np.ndarray) -> "Found":
        return Found(self.shifts - shifts, self.covariances, self.valid)

    def misses(self, slack: float) -> np.ndarray:
        """The squared size of each shift, in standard errors. 0 where not valid."""
        return squared_sizes(self.shifts, self.weights(slack))

    def scaled(self, factor: float) -> "Found":
        return Found(self.shifts * factor, self.covariances * factor**2, self.valid)

    def weights(self, slack: float) -> np.ndarray:
        """The inverse covariances, with an error of `slack` pixels added. 0 where not valid."""
        return np.linalg.inv(self.covariances + slack**2 * np.eye(2)) * self.valid[..., None, None]

    @property
    def errors(self) -> np.ndarray:
        """The standard error in the worst direction, roughly."""
        return np.where(self.valid, np.sqrt(np.trace(self.covariances, 0, -2, -1)), np.inf)


def squared_sizes(shifts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of `shifts` ``(..., 2)``, in the standard errors that the inverse covariances stand for."""
    return ((weights @ shifts[..., None])[..., 0] * shifts).sum(-1)


def stacked(bands: list[Found]) -> Found:
    """The matches of several bands, as ``(point, band)``."""
    parts = [(each.shifts, each.covariances, each.valid) for each in bands]
    return Found(*(np.stack(part, 1) for part in zip(*parts, strict=True)))


def grid_points(shape: tuple[int, ...], count: int, least_step: float) -> np.ndarray:
    """Up to about `count` whole pixels ``(row, column, 2)``, spread evenly over `shape`."""
    step, rim = max(np.sqrt(shape[0] * shape[1] / count), least_step), SIDE // 3
    lines = [np.linspace(rim, n - 1 - rim, max(round(n / step), 2)).round() for n in shape[:2]]
    return np.stack(np.meshgrid(*lines, indexing="ij"), -1)


def find_patches(
    fixed: np.ndarray, moving: np.ndarray, points: np.ndarray, starts: np.ndarray, reach: int
) -> Found:
    """Find the patches of `fixed` at `points` in `moving`, within `reach` of shifts `starts`."""
    last = np.array(fixed.shape) - 1
    centres = np.clip(points.round().astype(int), 0, last)
    targets = np.clip(centres + starts.round().astype(int), 0, last)
    power = ndimage.uniform_filter(np.pad(np.abs(moving) ** 2, reach), SIDE, mode="constant")
    half, span = SIDE // 2, 2 * reach + 1
    powers = sliding_window_view(power, (span, span))
    patches, areas = (
        sliding_window_view(np.pad(image, rim), (2 * rim + 1,) * 2)
        for image, rim in ((fixed, half), (moving, half + reach))
    )
    size, scores = (fft.next_fast_len(SIDE + 2 * reach),) * 2, []
    for first in range(0, len(points), _BATCH):
        at, to = (tuple(each[first : first + _BATCH].T) for each in (centres, targets))
        patch = patches[at]
        products = fft.ifft2(fft.fft2(areas[to], size) * fft.fft2(patch, size).conj())
        own = (np.abs(patch) ** 2).mean((1, 2), keepdims=True)
        norms = SIDE**2 * np.sqrt((own + _FAINT) * (powers[to] + _FAINT))
        scores.append(products.real[:, :span, :span] / norms)
    peaks = _peaks(np.concatenate(scores))
    return Found(peaks.shifts + targets - centres, peaks.covariances, peaks.valid)


def _peaks(scores: np.ndarray) -> Found:
    """The summit of each square of scores, from its middle, by a quadratic through nine."""
    count, span = scores.shape[:2]
    # Of the equal peaks of a periodic texture or of a straight edge, the nearest wins.
    nearness = 1 - 0.1 * np.hypot(*(np.indices((span, span)) / (span // 2) - 1))
    best = np.divmod((scores * nearness.astype("f4")).reshape(count, -1).argmax(1), span)
    y, x = (np.clip(each, 1, span - 2) for each in best)
    near = sliding_window_view(scores, (3, 3), (1, 2))[np.arange(count), y - 1, x - 1].astype(float)
    top = near[:, 1, 1]
    slope = np.stack([near[:, 2, 1] - near[:, 0, 1], near[:, 1, 2] - near[:, 1, 0]], -1) / 2
    bend = np.empty((count, 2, 2))
    bend[:, 0, 0] = 2 * top - near[:, 0, 1] - near[:, 2, 1]
    bend[:, 1, 1] = 2 * top - near[:, 1, 0] - near[:, 1, 2]
    twist = near[:, 0, 2] + near[:, 2, 0] - near[:, 0, 0] - near[:, 2, 2]
    bend[:, 0, 1] = bend[:, 1, 0] = twist / 4
    sizes, axes = np.linalg.eigh(bend)
    # Sampling makes even a straight edge seem to bend a little along its length.
    sizes = np.maximum(sizes - [0.15, 0] * sizes[:, 1:], 1e-6)
    variances = np.minimum(0.03 * (1.05 - top[:, None]) / sizes, _VAGUE**2)
    move = np.linalg.solve(_along(axes, np.maximum(sizes, 0.2 * sizes[:, 1:])), slope[..., None])
    shifts = np.stack([y, x], -1) - span // 2 + np.clip(move[..., 0], -1, 1)
    valid = (top > _LEAST_SCORE) & (y == best[0]) & (x == best[1])
    return Found(shifts, _along(axes, variances), valid)


def _along(axes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return axes * sizes[:, None] @ axes.swapaxes(1, 2)
