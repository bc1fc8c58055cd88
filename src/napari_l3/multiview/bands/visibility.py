"""Where the reference's pixels land in a band, and which of them that band cannot see."""

import numpy as np
from scipy import ndimage

from napari_l3.restoration.aberration.warp import sample_at

_CLEARANCE = 1.5
"""In pixels of parallax. Points that are closer in depth are one steep surface."""


def landing(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of the pixel nearest to where each pixel lands, and whether there is one."""
    height, width = shifts.shape[1:]
    y = np.rint(shifts[0] + np.arange(height, dtype="f4")[:, None]).astype(np.intp)
    x = np.rint(shifts[1] + np.arange(width, dtype="f4")).astype(np.intp)
    inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    return y.clip(0, height - 1) * width + x.clip(0, width - 1), inside


def resample(plane: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """What a band's `plane` shows where each pixel lands."""
    places = np.indices(plane.shape, np.float32) + shifts
    return sample_at(plane[..., None], np.moveaxis(places, 0, -1))[..., 0]


def clearance(baseline: np.ndarray) -> float:
    """How far apart two depths must be for one to hide the other from a lens."""
    return _CLEARANCE / max(float(np.hypot(*baseline[:, ::8, ::8].mean((1, 2)))), 1e-6)


def occluded(shifts: np.ndarray, depth: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """The pixels of the reference that something nearer hides from a band."""
    index, inside = landing(shifts)
    nearest = np.full(depth.size, -np.inf, np.float32)
    np.maximum.at(nearest, index[inside], depth[inside])
    # A surface that this lens sees wider than the reference does would have cracks.
    closed = ndimage.grey_closing(nearest.reshape(depth.shape), 2)
    return inside & (depth < closed.ravel()[index] - clearance(baseline))


def shown_depth(shifts: np.ndarray, depth: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
    """For each pixel of a band, the depth of the best match that lands on it, or NaN."""
    index, inside = landing(shifts)
    least = np.full(depth.size, np.inf, np.float32)
    np.minimum.at(least, index[inside], mismatch[inside])
    best, shown = inside & (mismatch == least[index]), np.full(depth.size, np.nan, np.float32)
    shown[index[best]] = depth[best]
    return shown.reshape(depth.shape)
