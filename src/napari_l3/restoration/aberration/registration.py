"""Shifts without a target, from the mutual information of patches (Llanos 2019, 3.2.3)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from skimage.feature import match_template

from napari_l3.core.progress import Progress
from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.restoration.aberration.fields import Field
from napari_l3.restoration.aberration.target import Matches, Target
from napari_l3.restoration.aberration.warp import warp_operation
from napari_l3.tiling.tiles import map_tiles

_PATCHES_A_SIDE = 12
"""More patches follow the lens closer, and each holds less detail to match."""
_BINS = 12
"""Of the joint histogram. More would leave too few pixels of a patch in each."""
_BLANK = 0.1
"""Of the detail in strong patches. Blanker ones would match only noise."""
_LEAST_CORRELATION = 0.3
"""A lower peak is likely to be chance. A higher limit would reject unlike bands."""
_STEP = 0.5
"""In pixels, between the scores that locate the peak. Closer ones differ mostly by noise."""
_CLIMBS = 4
"""The search starts at the best whole pixel, so it needs few steps."""
_ROOM = 6
"""Pixels around a patch for the climb and for interpolation."""


def register(
    target: Target,
    reference: int,
    max_shift: float,
    progress: Progress,
    known: Sequence[Field] | None = None,
) -> Matches:
    """Each band's shift in a grid of patches.

    Shifts that are roughly `known` are undone first, so that they do not vary within a patch.
    """
    shape, reach = np.array(target.shape), 0 if known else math.ceil(max_shift)
    side = int(np.clip(shape.min() // _PATCHES_A_SIDE, min(24, shape.min() // 4), 96))
    counts = np.minimum((shape - 2 * _ROOM) // side, _PATCHES_A_SIDE)
    lines = map(np.linspace, (_ROOM, _ROOM), shape - side - _ROOM, counts)
    corners = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2).astype(int)
    points, margin = corners + (side - 1) / 2, reach + _ROOM
    shifts = np.zeros((len(points), target.bands, 2))
    variances = np.full(shifts.shape[:2], np.inf)
    variances[:, reference] = 1
    blur = 0.7 if target.cfa is None else max(0.7, target.cfa.spacing / 2)
    fixed = _detail(target.plane(reference), blur)
    patches = [fixed[y : y + side, x : x + side] for y, x in corners]
    strengths = np.array([patch.std() for patch in patches])
    # What little a blank patch shows is the sensor's own pattern, which no lens shifts.
    detailed = np.flatnonzero(strengths > _BLANK * np.quantile(strengths, 0.9))
    for band in (band for band in range(target.bands) if band != reference):
        plane = target.plane(band)
        if known:
            plane = map_tiles(warp_operation([known[band]]), plane[..., None])[..., 0]
        moving = np.pad(_detail(plane, blur), margin, "reflect")
        for index, (y, x) in zip(detailed, corners[detailed], strict=True):
            around = moving[y : y + side + 2 * margin, x : x + side + 2 * margin]
            shifts[index, band], variances[index, band] = _locate(patches[index], around, reach)
        if known:
            shifts[:, band] += known[band].at(points + shifts[:, band])
        progress((band + 1) / target.bands)
    return Matches(points, shifts, variances, "patches")


def _detail(plane: np.ndarray, blur: float) -> np.ndarray:
    """Edges lie alike in all bands. Shading does not, and would pull the match."""
    return ndimage.gaussian_filter(plane, blur) - ndimage.gaussian_filter(plane, 2.5 * blur)


def _locate(patch: np.ndarray, around: np.ndarray, reach: int) -> tuple[np.ndarray, float]:
    """The shift of `patch` from the middle of `around`, and a measure of its variance."""
    failed, start = (np.zeros(2), np.inf), np.zeros(2, int)
    if min(patch.std(), around.std()) < 1e-4:
        return failed
    if reach:
        inner = (slice(_ROOM, -_ROOM),) * 2
        scores = match_template(_edges(around)[inner], _edges(patch))
        offsets = np.indices(scores.shape).reshape(2, -1).T - reach
        # Of the equal peaks of a periodic texture, the nearest wins.
        best = (scores.ravel() - 0.01 * np.hypot(*offsets.T)).argmax()
        if scores.flat[best] < _LEAST_CORRELATION:
            return failed
        start = offsets[best]
    (y, x), size = start + reach, len(patch) + 2 * _ROOM
    fixed, moving = _levels(patch), _levels(around[y : y + size, x : x + size])
    shift = np.zeros(2)
    for _ in range(_CLIMBS):
        scores = _information_around(fixed, moving, *(shift + _ROOM))
        slope = np.array([scores[2, 1] - scores[0, 1], scores[1, 2] - scores[1, 0]]) / 2
        twist = (scores[0, 2] + scores[2, 0] - scores[0, 0] - scores[2, 2]) / 4
        bends = -np.diff([scores[:, 1], scores[1]], 2)[:, 0]
        curvature = np.array([[bends[0], twist], [twist, bends[1]]])
        peaked = np.linalg.eigvalsh(curvature)[0] > 1e-6
        move = np.linalg.solve(curvature, slope) if peaked else np.sign(slope)
        shift += _STEP * np.clip(move, -1, 1)
        if peaked and np.abs(move).max() < 0.15:
            return start + shift, float(np.trace(np.linalg.inv(curvature)))
    return failed


def _edges(patch: np.ndarray) -> np.ndarray:
    """The strength of edges, which a reversal of contrast leaves alone."""
    return np.hypot(*np.gradient(patch))


def _levels(patch: np.ndarray) -> np.ndarray:
    """`patch` on the scale of the histogram's bins."""
    return (_BINS - 1) * (0.5 + 0.499 * patch / (np.abs(patch).max() + np.float32(1e-20)))


@kernel
def _spline_weights(t: float) -> tuple[float, float, float, float]:
    """A cubic B-spline. Its blur hardly depends on `t`, so no fraction of a pixel is favoured."""
    s = 1 - t
    return s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6


@kernel
def _information(fixed: np.ndarray, moving: np.ndarray, top: float, left: float) -> float:
    """The mutual information of `fixed` and the part of `moving` that starts at (top, left)."""
    row, column = int(top), int(left)
    down, across = _spline_weights(top - row), _spline_weights(left - column)
    joint: np.ndarray = np.zeros((_BINS, _BINS))
    line: np.ndarray = np.empty(fixed.shape[1] + 3)
    for y in range(fixed.shape[0]):
        line[:] = 0
        for i in range(4):
            for x in range(len(line)):
                line[x] += down[i] * moving[row + y + i - 1, column + x - 1]
        for x in range(fixed.shape[1]):
            value = 0.0
            for j in range(4):
                value += across[j] * line[x + j]
            a, b = int(fixed[y, x]), int(value)
            v, u = fixed[y, x] - a, value - b
            joint[a, b] += (1 - v) * (1 - u)
            joint[a, b + 1] += (1 - v) * u
            joint[a + 1, b] += v * (1 - u)
            joint[a + 1, b + 1] += v * u
    rows, columns, total = np.zeros(_BINS), np.zeros(_BINS), 0.0
    for a, b in np.ndindex(_BINS, _BINS):
        rows[a] += joint[a, b]
        columns[b] += joint[a, b]
    for a, b in np.ndindex(_BINS, _BINS):
        if joint[a, b] > 0:
            total += joint[a, b] * math.log(joint[a, b] * fixed.size / (rows[a] * columns[b]))
    return total / fixed.size


@kernel
def _information_around(
    fixed: np.ndarray, moving: np.ndarray, top: float, left: float
) -> np.ndarray:
    scores = np.empty((3, 3))
    for i, j in np.ndindex(3, 3):
        scores[i, j] = _information(fixed, moving, top + (i - 1) * _STEP, left + (j - 1) * _STEP)
    return scores
