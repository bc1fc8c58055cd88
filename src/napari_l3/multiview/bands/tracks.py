"""Following a grid of points into each band, from a shrunken image down to full size."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

from napari_l3.core.progress import Progress
from napari_l3.multiview.bands.edges import details_of, halved
from napari_l3.multiview.bands.patches import Found, find_patches

_SEARCH_SIDE = 330
"""The wide search runs on the first level that is no longer than this."""
_POSE_SIDE = 170
"""The same for the search for rotation and scale."""
_REACH = 48
"""Of the wide search, in pixels of its level. A frame that needs no shrinking gets twice that."""
_ANGLES = np.radians([0, -2.5, 2.5, -5, 5, -7.5, 7.5, -10, 10])
_SCALES = 1.04 ** np.array([0, -1, 1, -2, 2])


def track_bands(
    planes: list[np.ndarray],
    seen: list[np.ndarray],
    reference: int,
    order: list[int],
    points: np.ndarray,
    progress: Progress,
) -> dict[int, Found]:
    """The shifts of `points` from the reference to each other band.

    Neighbours in the spectrum's `order` look most alike. So a point that is not found directly is
    handed on from the band before, outwards from the reference.
    """
    fixed, tracks = _posed_details(planes[reference], seen[reference], np.eye(3)), {}
    start = order.index(reference)
    for side in (order[start + 1 :], order[:start][::-1]):
        relay = None
        for band in side:
            pose = _find_pose(planes[reference], planes[band])
            moving = _posed_details(planes[band], seen[band], pose)
            found = _track(fixed, moving, points)
            if relay is not None:
                found = found.otherwise(_relayed(*relay, moving, points, ~found.valid))
            if relay is None or found.valid.sum() > relay[1].valid.sum() / 2:
                relay = moving, found
            tracks[band] = _with_pose(found, points, pose)
            progress(len(tracks) / (len(order) - 1))
    return tracks


def pyramid(plane: np.ndarray, side: int = _SEARCH_SIDE) -> list[np.ndarray]:
    """`plane` and its halvings, down to `side`. A narrow strip keeps room for a patch."""
    levels = [plane]
    while max(levels[-1].shape) > side and min(levels[-1].shape) >= 64:
        levels.append(halved(levels[-1]))
    return levels


def _find_pose(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """The rotation, scale and shift from `fixed` to `moving`, as a 3x3 matrix on (y, x, 1).

    It is only rough: close enough for patches to look alike, and to lie within their search.
    """
    *finer, fixed = pyramid(fixed, _POSE_SIDE)
    moving, shape = pyramid(moving, _POSE_SIDE)[-1], np.array(fixed.shape)
    size = [fft.next_fast_len(int(1.4 * n)) for n in shape]
    wanted, middle = fft.fft2(details_of(fixed), size).conj(), (shape - 1) / 2
    offsets = np.stack(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in size), indexing="ij"), -1)
    allowed = (np.abs(offsets) < 0.35 * shape).all(-1)
    details = details_of(moving)

    @cache
    def attempt(angle: float, scale: float) -> tuple[float, np.ndarray]:
        turn = scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        turned = ndimage.affine_transform(details, turn, middle - turn @ middle, order=1)
        scores = fft.ifft2(fft.fft2(turned, size) * wanted).real * allowed
        shift, pose = offsets.reshape(-1, 2)[scores.argmax()], np.eye(3)
        pose[:2, :2], pose[:2, 2] = turn, (middle + turn @ (shift - middle)) * 2 ** len(finer)
        # Lenses are mounted nearly alike, so a larger difference has to match better.
        likely = 1 - 1.5 * np.hypot(angle, np.log(scale))
        return likely * scores.max() / np.sqrt(np.sum(np.abs(turned) ** 2) + 1e-9), pose

    scale = 1.0
    for _ in range(2):
        angle = _ANGLES[np.argmax([attempt(each, scale)[0] for each in _ANGLES])]
        scale = _SCALES[np.argmax([attempt(angle, each)[0] for each in _SCALES])]
    return attempt(angle, scale)[1]


def _posed_details(plane: np.ndarray, seen: np.ndarray, pose: np.ndarray) -> list[np.ndarray]:
    """The details of each level of a band, once its `pose` is undone."""
    plane = ndimage.affine_transform(plane, pose, order=1, mode="nearest")
    seen = ndimage.affine_transform(seen, pose, order=0)
    return [details_of(level, seen[:: 2**n, :: 2**n]) for n, level in enumerate(pyramid(plane))]


def _track(fixed: list[np.ndarray], moving: list[np.ndarray], points: np.ndarray) -> Found:
    """The shifts of `points` between two pyramids of details.

    A blurred or noisy place keeps the match of the finest level that shows it.
    """
    top = len(fixed) - 1
    reach = min(max(_REACH, 2 * _REACH >> top), max(fixed[top].shape) // 3)
    wide = find_patches(fixed[top], moving[top], points / 2**top, 0 * points, reach)
    there = points / 2**top + wide.shifts
    back = find_patches(moving[top], fixed[top], there, 0 * points, reach)
    mutual = wide.less(-back.shifts).misses(1) < 4
    found = Found(wide.shifts, wide.covariances, wide.valid & mutual).scaled(2**top)
    for level in reversed(range(top)):
        scale = 2**level
        finer = find_patches(fixed[level], moving[level], points / scale, found.shifts / scale, 4)
        finer = Found(finer.shifts, finer.covariances, finer.valid & found.valid)
        found = finer.scaled(scale).otherwise(found)
    return found


def _relayed(
    between: list[np.ndarray],
    first: Found,
    moving: list[np.ndarray],
    points: np.ndarray,
    wanted: np.ndarray,
) -> Found:
    """The shifts of the `wanted` points, by way of a band `between` whose shifts are `first`."""
    total = Found(first.shifts.copy(), first.covariances.copy(), first.valid & wanted)
    if (chosen := np.flatnonzero(total.valid)).size:
        second = _track(between, moving, (points + first.shifts)[chosen])
        total.shifts[chosen] += second.shifts
        total.covariances[chosen] += second.covariances
        total.valid[chosen] = second.valid
    return total


def _with_pose(found: Found, points: np.ndarray, pose: np.ndarray) -> Found:
    """Shifts into a band whose `pose` was undone, as shifts into the band itself."""
    there = (points + found.shifts) @ pose[:2, :2].T + pose[:2, 2]
    return Found(there - points, found.covariances, found.valid)
