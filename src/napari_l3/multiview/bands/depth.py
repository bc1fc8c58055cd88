"""One depth for each pixel of the reference, on which all bands agree.

As in Liang and Chen (2011, 17.5.2), depth and occlusion are estimated in turn, and a band has no
say where it is hidden. Semi-global matching takes the place of their graph cuts.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_l3.core.progress import Progress
from napari_l3.multiview.bands.edges import halved
from napari_l3.multiview.bands.rig import Rig
from napari_l3.multiview.bands.sweep import Views
from napari_l3.multiview.bands.visibility import occluded
from napari_l3.multiview.semi_global import aggregate, best_level

_MOST_COSTS = 40e6
"""Pixels times depths. The full sweep runs at the largest size that stays within this."""
_STEP, _JUMP = 0.8, 5.0
"""What a change of depth between neighbours costs, beside about 1 for a pixel that mismatches."""
_FINE_STEPS = np.arange(-3, 4) * 0.6
"""In pixels, around the depth from the size before."""
_BLIND, _FINE_BLIND = 0.92, 1.1
"""A hidden band's cost, as a share of the mean over the depths. Fine ones all nearly match."""
_DECISIVE = 0.3
"""With a weaker vote on which side is near, both orders are tried."""
_ONE_SURFACE = 1.5
"""Neighbours whose depths differ by less are averaged."""


def find_depth(
    planes: list[np.ndarray],
    seen: list[np.ndarray],
    rig: Rig,
    span: tuple[float, float],
    progress: Progress,
) -> tuple[np.ndarray, bool]:
    """The depth within `span` of each pixel of the first plane. Greater depths are nearer.

    The flag says that `rig` had near and far exchanged, so that the depths are for its mirror.
    """
    levels = [planes]
    while levels[-1][0].size * (span[1] - span[0]) / 2 ** (len(levels) - 1) > _MOST_COSTS:
        levels.append([halved(plane) for plane in levels[-1]])
    stride = 2 ** (len(levels) - 1)
    views = Views.of(levels.pop(), seen, rig, stride)
    steps = np.arange(np.floor(span[0] / stride), span[1] / stride + 1)
    flat = np.zeros(views.guide.shape, np.float32)
    rough, _ = _solve(views, flat, steps, None, _BLIND)
    progress(0.4)
    nearness, tried = _nearness(views, rough), {}
    for sign in (1, -1):
        if sign * nearness > -_DECISIVE:
            signed = replace(views, baselines=sign * views.baselines)
            tried[sign] = _solve(signed, flat, sign * steps[::sign], sign * rough, _BLIND)
    if len(tried) == 2:  # The right order explains the occlusions, and so costs less.
        nearness += 5 * np.log((tried[-1][1] + 1e-9) / (tried[1][1] + 1e-9))
    mirrored = bool(nearness < 0)
    depth, rig = (tried[-1][0], rig.mirrored()) if mirrored else (tried[1][0], rig)
    progress(0.8)
    while levels:
        stride //= 2
        views = Views.of(levels.pop(), seen, rig, stride)
        depth = 2 * doubled(_smoothed(depth), views.guide.shape)
        depth, _ = _solve(views, depth, _FINE_STEPS, depth, _FINE_BLIND)
    progress(1)
    return _smoothed(depth), mirrored


def doubled(depth: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`depth` at twice the size. Slopes are interpolated, and jumps stay sharp."""
    for axis, length in enumerate(shape):
        before = depth.take(np.arange(length) // 2, axis)
        after = depth.take((np.arange(length) + 1) // 2, axis, mode="clip")
        depth = np.where(np.abs(after - before) < _ONE_SURFACE, (before + after) / 2, before)
    return depth


def _solve(
    views: Views, base: np.ndarray, steps: np.ndarray, rough: np.ndarray | None, blind: float
) -> tuple[np.ndarray, float]:
    """The best of the depths `base` + `steps`, and their mean cost."""
    total = aggregate(views.costs(base, steps, rough, blind), _STEP, _JUMP, views.guide)
    depth = base + np.float32(steps[0]) + best_level(total) * np.float32(steps[1] - steps[0])
    return ndimage.median_filter(depth, 3), float(total.min(-1).mean())


def _smoothed(depth: np.ndarray) -> np.ndarray:
    """The mean over 7x7 pixels of each one's own surface."""
    for _ in range(2):
        padded, total, count = np.pad(depth, ((3, 3), (0, 0)), "edge"), 0 * depth, 0 * depth
        for first in range(7):
            other = padded[first : first + len(depth)]
            same = np.abs(other - depth) < _ONE_SURFACE
            total += other * same
            count += same
        depth = np.ascontiguousarray((total / count).T)
    return depth


def _nearness(views: Views, depth: np.ndarray) -> float:
    """Above 0 if greater depths are nearer, which the shifts alone cannot tell.

    Three signs vote. An outline moves with the nearer of its two sides. Of two pixels that land on
    one, the nearer is the one that matches. And things stand on the main surface more often than
    they lie below it.
    """
    own, bands = views.features[0, ..., :2], range(1, len(views.features))
    shifts, others = zip(*(views.warped(band, depth) for band in bands), strict=True)
    matches = [(own * other[..., :2]).sum(-1) for other in others]
    high, low = ndimage.maximum_filter(depth, 7), ndimage.minimum_filter(depth, 7)
    side = (high - low > 4) * (2 * depth - high - low) / (high - low + 1e-6)
    contrast = ndimage.gaussian_gradient_magnitude(views.guide, 1)
    outlines = (contrast - 1.5 * ndimage.uniform_filter(contrast, 15)).clip(0)
    best = np.max([ndimage.uniform_filter(each, 7) for each in matches], 0)
    sure = best >= np.quantile(best, 0.2)
    hidden = np.zeros(2)
    for band, shift, each in zip(bands, shifts, matches, strict=True):
        for order, sign in enumerate((-1, 1)):
            behind = occluded(shift, np.where(sure, sign * depth, -np.inf), views.baselines[band])
            hidden[order] += each[behind & sure].sum()
    heights = np.clip((depth - np.median(depth))[sure] / 5, -1, 1) ** 3
    rivals = (hidden[0] - hidden[1]) / (np.abs(hidden).sum() + 1e-3 * depth.size)
    return _balance(side * outlines * sum(matches)) + 0.5 * float(rivals) + 0.05 * _balance(heights)


def _balance(votes: np.ndarray) -> float:
    return float(votes.sum() / (np.abs(votes).sum() + 1e-9))
