"""How badly each pixel matches other views at each disparity: a plane sweep."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_l3.restoration.neighborhoods import box_mean

_COLORS = 3
"""More bands are reduced to so many principal components."""
_COLOR_SCALE = 0.18
"""The difference in compressed colour from which a match counts as simply wrong."""
_COLOR_WEIGHT = 0.45
"""Slopes are surer where the views differ in brightness, and colours at outlines and in noise."""
_SLOPE_SCALE = 0.7
"""The same as the scale of colour, for the slopes."""
_UNSEEN = 0.7
"""Where no view shows anything, the cost lies this far from a usual match to a mismatch."""
_SHARE_OF_ALL = 0.25
"""Of the mean over all views, in a cost that otherwise trusts the side that matches best."""


def principal_colors(bands: np.ndarray) -> np.ndarray:
    """The matrix from `bands` to the few colours that are compared, in the scale of one band."""
    samples = bands[::4, ::4].reshape(-1, count := bands.shape[-1])
    vectors = np.linalg.eigh(np.atleast_2d(np.cov(samples.T)))[1][:, ::-1][:, :_COLORS]
    return (vectors / np.sqrt(count)).astype(np.float32)


def features_of(colors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """``(feature, y, x)``: two slopes, and then the `colors`. They are NaN where not `known`.

    As in a census transform, the slopes keep their direction and lose most of their size.
    """
    slopes = np.stack(np.gradient(colors, axis=(0, 1)))
    size = np.abs(slopes).sum(axis=(0, 3))
    slopes /= (box_mean(size, 3) + 0.5 * np.median(size) + np.float32(1e-4))[..., None]
    features = np.concatenate([*slopes, colors], axis=-1)
    features[ndimage.binary_dilation(~known)] = np.nan
    return np.ascontiguousarray(np.moveaxis(features, -1, 0))


def guide_of(features: np.ndarray) -> np.ndarray:
    """The colours ``(y, x, colour)`` among `features`."""
    return np.nan_to_num(np.moveaxis(features[len(features) // 3 * 2 :], 0, -1))


def cost_volume(
    own: np.ndarray,
    sides: Sequence[Sequence[tuple[np.ndarray, np.ndarray]]],
    disparities: np.ndarray,
    window: tuple[slice, slice],
) -> np.ndarray:
    """``(y, x, level)`` from 0 to 1, for a `window` of the features `own`.

    Each of the `sides` lists the features and baselines of the views in one direction. What is
    hidden from one side is mostly seen from another.
    """
    part = own[:, *window]
    corner = np.array([window[0].start, window[1].start])
    volume = np.empty((len(disparities), *part.shape[1:]), np.float32)
    for cost, disparity in zip(volume, disparities, strict=True):
        each = [
            _window_mean(
                _mean([_cost(part, other, corner - disparity * way) for other, way in side])
            )
            for side in sides
        ]
        cost[:] = (1 - _SHARE_OF_ALL) * np.fmin.reduce(each) + _SHARE_OF_ALL * _mean(each)
    sample = volume[:, ::4, ::4]
    match, mismatch = np.nan_to_num([_mean(np.fmin.reduce(sample).ravel()), _mean(sample.ravel())])
    np.copyto(volume, match + _UNSEEN * (mismatch - match), where=np.isnan(volume))
    return np.moveaxis(volume, 0, -1)


def _mean(costs: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Along the first axis, of those that are not NaN."""
    if len(costs) == 1:
        return costs[0]
    known = np.isfinite(costs)
    with np.errstate(invalid="ignore"):
        return np.where(known, costs, 0).sum(axis=0) / known.sum(axis=0, dtype=np.float32)


def _window_mean(cost: np.ndarray) -> np.ndarray:
    """Over 3 x 3 pixels. A running sum would carry one NaN along its whole row."""
    padded = np.pad(cost, 1, "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / np.float32(9)


def _cost(part: np.ndarray, other: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """Against the piece of `other` at `corner`, which may lie between pixels. NaN outside it."""
    cost = np.full(part.shape[1:], np.nan, np.float32)
    whole = np.floor(corner + 0.02).astype(int)
    down, right = fraction = np.where(corner - whole < 0.02, 0, corner - whole).astype(np.float32)
    start = np.maximum(-whole, 0)
    stop = np.minimum(cost.shape, other.shape[1:] - whole - (fraction > 0))
    if (stop <= start).any():
        return cost
    inside = tuple(map(slice, start, stop))
    seen = other[:, *map(slice, start + whole, stop + whole + (fraction > 0))]
    if down:
        seen = seen[:, :-1] * (1 - down) + seen[:, 1:] * down
    if right:
        seen = seen[..., :-1] * (1 - right) + seen[..., 1:] * right
    difference = seen - part[:, *inside]
    np.abs(difference, out=difference)
    slopes, colors = (each.sum(axis=0) for each in np.split(difference, [len(part) // 3 * 2]))
    total = (1 - _COLOR_WEIGHT) * np.minimum(slopes / _SLOPE_SCALE, 1)
    total += _COLOR_WEIGHT * np.minimum(colors / _COLOR_SCALE, 1)
    cost[inside] = total
    return cost
