"""Carrying disparities and values from one viewpoint to another."""

import numpy as np
from scipy import ndimage

from napari_l3.restoration.aberration.warp import sample_at
from napari_l3.restoration.neighborhoods import fill_holes, grow


def shifts_of(disparity: np.ndarray | float, baseline: np.ndarray) -> np.ndarray:
    """``(2, y, x)``: how each pixel moves when the camera moves by `baseline`."""
    return -baseline.astype(np.float32)[:, None, None] * np.float32(disparity)


def look_up(image: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The nearest pixel of `image` at each pixel's shift, or NaN outside."""
    places, inside = _places(shifts, image.shape)
    return np.where(inside, image.ravel()[places], np.nan)


def resample(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """`values` ``(y, x, band)`` at each pixel's shift, or NaN outside and beside what they lack."""
    shifts = np.broadcast_to(shifts, (2, *values.shape[:2]))
    result = sample_at(
        fill_holes(values, 3), np.moveaxis(shifts + np.indices(shifts.shape[1:]), 0, -1)
    )
    places, inside = _places(shifts, values.shape[:2])
    if (missing := np.isnan(values)).any():
        result[grow(missing, 1).reshape(-1, values.shape[-1])[places]] = np.nan
    result[~inside] = np.nan
    return result


def project(disparity: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """The disparity as seen from `baseline` away, where the nearest surface wins. Holes are NaN."""
    places, inside = _places(shifts_of(disparity, baseline), disparity.shape)
    flat = np.full(disparity.size, -np.inf, np.float32)
    np.maximum.at(flat, places[inside], disparity[inside])
    nearest = flat.reshape(disparity.shape)
    # A stretched surface has cracks, through which nothing may show.
    closed = ndimage.grey_closing(nearest, 3)
    nearest = np.where(np.isinf(nearest), closed, nearest)
    return np.where(np.isinf(nearest), np.nan, nearest)


def fill_from_behind(disparity: np.ndarray, axes: list[int], default: float) -> np.ndarray:
    """Fill each NaN with the farthest of its next neighbours along `axes`: it was hidden."""
    for used in axes, [0, 1]:
        sides = []
        for axis in used:
            sides.append(_carried(disparity, axis))
            sides.append(np.flip(_carried(np.flip(disparity, axis), axis), axis))
        disparity = np.fmin.reduce(sides)
        if not np.isnan(disparity).any():
            break
    return np.nan_to_num(disparity, nan=default)


def axes_of(baselines: np.ndarray) -> list[int]:
    """The image axes along which `baselines` ``(view, 2)`` mostly run."""
    return np.unique(np.abs(baselines[baselines.any(axis=1)]).argmax(axis=1)).tolist()


def _carried(image: np.ndarray, axis: int) -> np.ndarray:
    last = np.where(np.isnan(image), 0, np.indices(image.shape, sparse=True)[axis])
    return np.take_along_axis(image, np.maximum.accumulate(last, axis), axis)


def _places(shifts: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Flat indices, and whether they lie in the image."""
    pixels = np.indices(shape, np.int32, sparse=True)
    y, x = (at + np.rint(shift).astype(np.int32) for at, shift in zip(pixels, shifts, strict=True))
    inside = (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
    return np.where(inside, y * shape[1] + x, 0), inside
