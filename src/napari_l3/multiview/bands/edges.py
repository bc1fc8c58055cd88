"""What bands have in common: where their edges lie and how they run, whichever side is brighter."""

import numpy as np
from scipy import ndimage

_BLUR = 0.9
"""In pixels. Less would let the pixel grid favour whole shifts, and more would blur the match."""
_NEIGHBOURHOOD = 11
"""Pixels across the area whose contrast an edge is measured against."""
_QUIET = 0.2
"""The share of an image that is taken to show only noise."""


def as_plane(band: np.ndarray) -> np.ndarray:
    """A band on a scale of about 0 to 1 that evens out shot noise. NaN takes its nearest value."""
    missing = ~np.isfinite(band)
    if missing.all():
        return np.zeros(band.shape, np.float32)
    known = band[~missing]
    low, high = np.quantile(known[:: 1 + known.size // 200_000].astype(float), [0.001, 0.999])
    span = (high - low) or float(np.ptp(known)) or 1.0
    return np.sqrt(np.clip((filled(band, missing) - low) / span + 0.05, 0, 4), dtype=np.float32)


def filled(plane: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`plane` with the nearest value in place of each that is `missing`."""
    if not missing.any():
        return plane
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return plane[tuple(nearest)]


def halved(plane: np.ndarray) -> np.ndarray:
    """Every other row and column, so that pixel n lies where pixel 2n did."""
    return np.ascontiguousarray(ndimage.gaussian_filter(plane, 0.8, mode="nearest")[::2, ::2])


def edges_of(plane: np.ndarray, seen: np.ndarray | None = None) -> np.ndarray:
    """The gradient as a complex number, squared, so that a reversal of contrast leaves it alone.

    Its size is near 1 at an edge that stands out, small in noise, and 0 beside what is not `seen`.
    """
    down, across = (
        ndimage.gaussian_filter(plane, _BLUR, order, mode="nearest") for order in ((1, 0), (0, 1))
    )
    power = down**2 + across**2
    sample = (power if seen is None or not seen.any() else power[seen]).ravel()[::7]
    floor = 4 * float(np.quantile(sample, _QUIET)) + 1e-3 * float(sample.mean()) + 1e-10
    around = np.abs(ndimage.uniform_filter(power, _NEIGHBOURHOOD))
    edges = (across + 1j * down) ** 2 / (power + 0.5 * around + floor)
    if seen is not None and not seen.all():
        edges *= ndimage.minimum_filter(seen, 5)
    return edges.astype(np.complex64)


def details_of(plane: np.ndarray, seen: np.ndarray | None = None) -> np.ndarray:
    """`edges_of` less their local mean, which in rows of crops would match at any shift."""
    edges = edges_of(plane, seen)
    return (edges - ndimage.uniform_filter(edges, _NEIGHBOURHOOD)) * (edges != 0)
