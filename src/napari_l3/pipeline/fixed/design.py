"""The weights of the fixed filter, which follow from the CFA alone.

A band on a rectangular lattice gets cubic convolution (Keys 1981). Any other band gets universal
kriging (Cressie 1993, section 3.4), under the added constraint that all its samples weigh the
same in total. Both keep measured samples, flat fields and linear ramps, and conserve flux.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_l3.pipeline.fixed.taps import Taps
from napari_l3.sensor.cfa import CFA

_NEIGHBORS = 16
"""About how many samples a kriging filter has: as many as cubic convolution."""
_SMOOTHNESS = 1.7
"""The power of distance in the variogram of kriging. Towards 2 it is sharper and passes more
noise, and at 1 it is about as soft as bilinear interpolation."""
_ROUGHNESS = 1.0
"""The power in the variogram by which errors are predicted: that of a scene with edges."""
_NEGLIGIBLE = 1e-9


class _Filter(NamedTuple):
    offsets: np.ndarray
    weights: np.ndarray


def canonical_phase(cfa: CFA) -> CFA:
    """The same phase for every crop of a CFA, so that all crops get the very same weights."""
    starts = np.argwhere(cfa.pattern == 0)
    return min((cfa.shifted(y, x) for y, x in starts), key=lambda each: each.pattern.tolist())


@lru_cache(maxsize=8)
def interpolation_taps(cfa: CFA) -> Taps:
    """For each place and band, the weights of that band's samples."""
    bands = []
    for band in range(len(cfa.bands)):
        sites = cfa.pattern == band
        steps = _lattice_steps(sites)
        bands.append(_cubic(sites, steps) if steps else _padded(_kriged(sites), sites.shape))
    return _as_taps(bands)


@lru_cache(maxsize=8)
def residual_taps(cfa: CFA) -> Taps:
    """For each site, its sample less what the band's other samples predict for it."""
    filters = []
    for place, band in np.ndenumerate(cfa.pattern):
        sites = cfa.pattern == band
        # Samples that touch say nothing about the wide gaps, so only distant ones predict.
        steps = _lattice_steps(sites)
        nearest = max(steps) if steps else _largest_gap(sites) + 0.01
        offsets = _neighbors(sites, place, max(_radius(sites), 2.25 * nearest))
        offsets = offsets[np.hypot(*offsets.T) >= nearest]
        weights = _krige(offsets)[0]
        filters.append(_Filter(np.vstack([[0, 0], offsets]), np.append(1, -weights)))
    return _as_taps([_padded(filters, cfa.period)])


def roughness_response(taps: Taps, *, against_pixel: bool) -> np.ndarray:
    """The mean square of each filter's output on a scene of unit roughness.

    With `against_pixel` it is that of the output less the pixel's true value.
    """
    response = np.empty(taps.weights.shape[:3], np.float32)
    for place in np.ndindex(response.shape[:2]):
        offsets, weights = taps.offsets[place].astype(np.float32), taps.weights[place]
        between = _distances(offsets) ** _ROUGHNESS
        to_pixel = np.linalg.norm(offsets, axis=-1) ** _ROUGHNESS
        response[place] = 2 * against_pixel * (weights * to_pixel).sum(axis=-1)
        response[place] -= np.einsum("bi,bij,bj->b", weights, between, weights)
    return np.maximum(response, 0)


def _lattice_steps(sites: np.ndarray) -> list[int] | None:
    """The distances between rows and columns, if the `sites` form a rectangular lattice."""
    lines = [np.flatnonzero(sites.any(axis=1 - axis)) for axis in (0, 1)]
    gaps = [np.diff(at, append=at[0] + n) for at, n in zip(lines, sites.shape, strict=True)]
    if sites.sum() != len(lines[0]) * len(lines[1]) or any(np.ptp(each) for each in gaps):
        return None
    return [int(each[0]) for each in gaps]


def _cubic(sites: np.ndarray, steps: list[int]) -> _Filter:
    offsets, weights = [], []
    for length, first, step in zip(sites.shape, np.argwhere(sites)[0], steps, strict=True):
        offsets.append(np.arange(-1, 3) * step - (np.arange(length)[:, None] - first) % step)
        t = np.abs(offsets[-1]) / step
        near, far = (1.5 * t - 2.5) * t**2 + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2
        weights.append(np.where(t <= 1, near, far))
    rows, columns = np.broadcast_arrays(offsets[0][:, None, :, None], offsets[1][None, :, None])
    products = weights[0][:, None, :, None] * weights[1][None, :, None]
    pairs = np.stack([rows, columns], axis=-1).astype(np.int16)
    return _Filter(pairs.reshape(*sites.shape, -1, 2), products.reshape(*sites.shape, -1))


def _kriged(sites: np.ndarray) -> list[_Filter]:
    """A filter for each place. The radius grows until the samples can all weigh the same."""
    radius = _radius(sites)
    while (filters := _balanced(sites, radius)) is None:
        radius *= 1.25
    return filters


def _balanced(sites: np.ndarray, radius: float) -> list[_Filter] | None:
    """Kriging with one Lagrange multiplier for each site, which evens out its total weight."""
    count = int(sites.sum())
    numbers = np.cumsum(sites).reshape(sites.shape) - 1
    lacking, coupling = np.full(count, sites.size / count - 1), np.zeros((count, count))
    parts = {}
    for place in map(tuple, np.argwhere(~sites)):
        offsets = _neighbors(sites, place, radius)
        weights, freedom = _krige(offsets)
        own = numbers[tuple(((offsets + place) % sites.shape).T)]
        np.subtract.at(lacking, own, weights)
        np.add.at(coupling, (own[:, None], own), freedom)
        parts[place] = offsets, weights, freedom, own
    multipliers = np.linalg.lstsq(coupling + _NEGLIGIBLE * np.eye(count), lacking, rcond=1e-7)[0]
    if np.abs(coupling @ multipliers - lacking).max() > 1e-6:
        return None
    filters = dict.fromkeys(np.ndindex(sites.shape), _Filter(np.zeros((1, 2), int), np.ones(1)))
    for place, (offsets, weights, freedom, own) in parts.items():
        filters[place] = _Filter(offsets, weights + freedom @ multipliers[own])
    return list(filters.values())


def _radius(sites: np.ndarray) -> float:
    """Wide enough for `_NEIGHBORS` samples, and to reach across the band's largest gap."""
    return max((_NEIGHBORS / np.pi / sites.mean()) ** 0.5, 2 * _largest_gap(sites) + 0.5)


def _largest_gap(sites: np.ndarray) -> float:
    """How far a pixel can be from the nearest of the `sites`."""
    height, width = sites.shape
    from scipy import ndimage

    distances = ndimage.distance_transform_edt(~np.tile(sites, (3, 3)))
    return float(distances[height:-height, width:-width].max())


def _neighbors(sites: np.ndarray, place: tuple[int, ...], radius: float) -> np.ndarray:
    offsets = np.indices((2 * int(radius) + 1,) * 2).reshape(2, -1).T - int(radius)
    own = sites[tuple(((offsets + place) % sites.shape).T)]
    return offsets[own & (np.hypot(*offsets.T) <= radius)]


def _krige(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best weights that keep ramps, and how they move when a sample's weight is rewarded."""
    count = len(offsets)
    drift = np.column_stack([np.ones(count), offsets])
    system = np.block([[-(_distances(offsets) ** _SMOOTHNESS), drift], [drift.T, np.zeros((3, 3))]])
    inverse = np.linalg.pinv(system, rcond=1e-13, hermitian=True)
    wanted = np.append(-(np.hypot(*offsets.T) ** _SMOOTHNESS), [1, 0, 0])
    return inverse[:count] @ wanted, inverse[:count, :count]


def _distances(offsets: np.ndarray) -> np.ndarray:
    return np.linalg.norm(offsets[..., :, None, :] - offsets[..., None, :, :], axis=-1)


def _padded(filters: list[_Filter], period: tuple[int, ...]) -> _Filter:
    """The filters of all places as one array, filled up with weights of 0."""
    length = max(len(each.weights) for each in filters)
    offsets, weights = np.zeros((len(filters), length, 2), int), np.zeros((len(filters), length))
    for place, each in enumerate(filters):
        offsets[place, : len(each.weights)], weights[place, : len(each.weights)] = each
    return _Filter(offsets.reshape(*period, length, 2), weights.reshape(*period, length))


def _as_taps(outputs: list[_Filter]) -> Taps:
    """The filters of all outputs, each with its heaviest taps first and its unused ones last."""
    height, width, _ = outputs[0].weights.shape
    shape = height, width, len(outputs), max(each.weights.shape[-1] for each in outputs)
    offsets, weights = np.zeros((*shape, 2), np.int16), np.zeros(shape, np.float32)
    for output, each in enumerate(outputs):
        # Rounded, so that taps that are equal by symmetry are equal in fact.
        rounded = np.round(each.weights / _NEGLIGIBLE) * _NEGLIGIBLE
        order = np.argsort(-np.abs(rounded), axis=-1, kind="stable")
        used = slice(order.shape[-1])
        weights[:, :, output, used] = np.take_along_axis(rounded, order, -1)
        offsets[:, :, output, used] = np.take_along_axis(each.offsets, order[..., None], -2)
    offsets[weights == 0] = 0
    return Taps(offsets, weights)
