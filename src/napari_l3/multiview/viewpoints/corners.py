"""Points that two views share, to a small part of a pixel (Yang, Wang and Zhang 2011, 18.3.1.1)."""

import math

import numpy as np
from scipy import ndimage
from skimage.measure import block_reduce

from napari_l3.restoration.neighborhoods import fill_holes

RADIUS = 5
"""Of a patch. A larger one more often holds two depths."""
ALIKE = 0.8
"""The correlation from which two patches may show the same thing."""
FEWEST_MATCHES = 12
_CORNERS = 1000
_SEARCH_SIDE = 800
"""Larger views are searched at a smaller size, where a patch holds more of the scene."""
_STEPS = 6
"""Of Lucas and Kanade's refinement, which starts within a pixel or two."""


def value_levels(values: np.ndarray) -> np.ndarray:
    """Two rows: each band's floor, and its mean above that, which is never 0.

    The floor is 0, unless the values lie below it or are faint detail on a high pedestal.
    """
    levels = np.zeros((2, values.shape[-1]), np.float32)
    for band, plane in enumerate(np.moveaxis(values[::2, ::2], -1, 0)):
        if len(known := plane[np.isfinite(plane)]):
            low, mean = np.percentile(known, 1), known.mean(dtype=float)
            floor = min(low, max(2 * low - mean, 0))
            levels[:, band] = floor, mean - floor
    levels[1, levels[1] <= 0] = 1
    return levels


def compressed(values: np.ndarray, levels: np.ndarray | None = None) -> np.ndarray:
    """Finite bands under a square root, which evens out shot noise and shows dark detail."""
    floor, unit = value_levels(values) if levels is None else levels
    return np.sqrt(np.maximum(fill_holes((values - floor) / unit, 4) + np.float32(0.05), 0))


def grey_of(values: np.ndarray) -> np.ndarray:
    return compressed(values).mean(axis=-1)


def shrink(image: np.ndarray, factor: int) -> np.ndarray:
    """The means of whole blocks of `image` ``(y, x, ...)``."""
    if factor == 1:
        return image
    whole = image[: len(image) // factor * factor, : image.shape[1] // factor * factor]
    return block_reduce(whole, (factor, factor, 1)[: image.ndim], np.mean)


def shrink_factor(shape: tuple[int, ...], side: int) -> int:
    """What brings an image down to about `side` x `side` pixels, and leaves room for patches."""
    return max(min(math.ceil(math.sqrt(shape[0] * shape[1]) / side), min(shape[:2]) // 24), 1)


def smoothed(image: np.ndarray) -> np.ndarray:
    """Blurred just enough for bilinear interpolation to be unbiased."""
    return ndimage.gaussian_filter(image, 0.8, axes=(-2, -1))


def corner_strength(image: np.ndarray) -> np.ndarray:
    """The smaller eigenvalue of the structure tensor."""
    down, right = np.gradient(image)
    a, b, c = (ndimage.gaussian_filter(each, 1.5) for each in (down**2, down * right, right**2))
    return a + c - np.hypot(a - c, 2 * b)


def peaks_of(strength: np.ndarray, count: int, spacing: int = 3) -> np.ndarray:
    """The `count` highest maxima above 0, as ``(point, 2)``, whose patches lie in the image."""
    peak = (strength == ndimage.maximum_filter(strength, spacing)) & (strength > 1e-9)
    rim = RADIUS + 1
    points = np.argwhere(peak[rim:-rim, rim:-rim]) + rim
    return points[np.argsort(-strength[tuple(points.T)], kind="stable")[:count]].astype(float)


def patches_at(images: np.ndarray, points: np.ndarray, frames: np.ndarray | int = 0) -> np.ndarray:
    """``(point, y, x)`` with a mean of 0 and a norm of 1, from an image or a stack of them."""
    images = images.reshape(-1, *images.shape[-2:])
    whole = np.floor(points).astype(int)
    v, u = (points - whole).T[..., None, None].astype(np.float32)
    y, x = (
        np.clip(whole[:, axis, None] + np.arange(-RADIUS, RADIUS + 2), 0, length - 1)
        for axis, length in enumerate(images.shape[1:])
    )
    block = images[np.reshape(frames, (-1, 1, 1)), y[:, :, None], x[:, None]]
    block = block[:, :-1] * (1 - v) + block[:, 1:] * v
    block = block[..., :-1] * (1 - u) + block[..., 1:] * u
    block -= block.mean(axis=(1, 2), keepdims=True)
    return block / (np.linalg.norm(block, axis=(1, 2), keepdims=True) + np.float32(1e-6))


def likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The correlation of each of the patches `first` with each of `second`."""
    size = (2 * RADIUS + 1) ** 2
    return first.reshape(-1, size) @ second.reshape(-1, size).T


def locate(
    patches: np.ndarray, images: np.ndarray, points: np.ndarray, frames: np.ndarray | int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Where `patches` lie near `points`, and their correlation there, which is 0 outside."""
    slopes = np.stack(np.gradient(patches, axis=(1, 2)), axis=1)
    slopes -= slopes.mean(axis=(2, 3), keepdims=True)
    inverse = np.linalg.inv(np.einsum("naij,nbij->nab", slopes, slopes) + 1e-5 * np.eye(2))
    for _ in range(_STEPS):
        pull = np.einsum("naij,nij->na", slopes, patches_at(images, points, frames) - patches)
        points = points - np.clip(np.einsum("nab,nb->na", inverse, pull), -1.5, 1.5)
    inside = (points >= RADIUS) & (points <= np.subtract(images.shape[-2:], RADIUS + 1))
    return points, (patches * patches_at(images, points, frames)).sum((1, 2)) * inside.all(axis=1)


def match_corners(reference: np.ndarray, others: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Corners ``(point, 2)`` of a grey image, and ``(other, point, 2)`` where they are, or NaN."""
    factor = shrink_factor(reference.shape, _SEARCH_SIDE)
    small = smoothed(shrink(reference, factor))
    spacing = max(int(math.sqrt(small.size / _CORNERS) / 2), 1) | 1
    corners = peaks_of(corner_strength(small), _CORNERS, max(spacing, 3))
    patches, centre = patches_at(small, corners), (factor - 1) / 2
    points = corners * factor + centre
    sharp = patches_at(smoothed(reference), points) if factor > 1 else patches
    found = np.full((len(others), *points.shape), np.nan)
    for other, places in zip(others, found, strict=True):
        image = smoothed(shrink(other, factor))
        candidates = peaks_of(corner_strength(image), 6 * _CORNERS)
        if not len(corners) or not len(candidates):
            continue
        scores = likeness(patches, patches_at(image, candidates))
        best = candidates[scores.argmax(axis=1)]
        apart = np.maximum(*(np.abs(best[:, [n]] - candidates[:, n]) for n in (0, 1))) > 3
        rival = np.where(apart, scores, -1).max(axis=1)
        best, score = locate(patches, image, best)
        # A repeated pattern has rivals that are about as good.
        good = (score > ALIKE) & (1 - scores.max(axis=1) < 0.6 * (1 - rival) - 1e-4)
        if factor > 1:
            best = locate(sharp, smoothed(other), best * factor + centre)[0]
        places[good] = best[good]
        places[~_like_neighbours(points, places - points, factor)] = np.nan
    return points, found


def _like_neighbours(points: np.ndarray, shifts: np.ndarray, factor: int) -> np.ndarray:
    """Whether two of a match's nearest ones moved about as it did. A wrong match stands alone."""
    known = np.isfinite(shifts[:, 0])
    points, shifts = points[known], shifts[known]
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    near = np.argsort(distances, axis=1)[:, 1:9]
    allowed = 1.5 * factor + 0.1 * np.take_along_axis(distances, near, axis=1)
    known[known] = (np.linalg.norm(shifts[near] - shifts[:, None], axis=-1) < allowed).sum(1) >= 2
    return known
