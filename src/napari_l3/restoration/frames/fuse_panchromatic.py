"""Colour with the sharpness and low noise of a panchromatic image (Lukac 2011, 1.3.5 and 2.3)."""

import math
from functools import partial

import numpy as np
from scipy import ndimage, optimize

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.restoration.denoise.source import as_cube
from napari_l3.restoration.frames.camera import LOBES, shift_image
from napari_l3.restoration.frames.register_frames import find_offset, grey_image
from napari_l3.restoration.neighborhoods import box_mean, fill_holes, join_bands, less_black, trim
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles

_DARK = 0.1
"""Of the mean level. Below it, the ratio of two noisy images gives way to their difference."""
_FIT_SIDE = 9
"""The mix is fitted on means this wide, in which noise and blur hardly matter."""


@checked
def fuse_panchromatic(
    cube: Cube | Array,
    panchromatic: Mosaic | Array,
    *,
    smoothing: float = 1.5,
    register: bool = False,
    progress: Progress | None = silent,
) -> Result:
    """The colours of `cube` with the detail of a `panchromatic` image ``(..., y, x)``.

    The mix of bands that best matches the panchromatic image is fitted, so its exposure may
    differ. Each band is then multiplied by the real image over that mix.

    Parameters
    ----------
    cube : Cube or (..., y, x, band) array
        The noisy or blurred colour image.
    panchromatic : Mosaic or (..., y, x) array
        A sharp monochrome image of the same scene.
    smoothing : float
        The standard deviation in pixels of a blur that first reduces the colours' noise.
    register : bool
        Measure and undo a shift, as of a separate exposure.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (..., y, x, band) float32 array
        In the units of `cube` less its black level, and aligned with `panchromatic`.

    References
    ----------
    Lukac 2011, "Computational Photography: Methods and Applications", sections 1.3.5 and 2.3.

    Examples
    --------
    >>> cube = np.ones((4, 4, 3)) * [3, 2, 1]
    >>> l3.restoration.fuse_panchromatic(cube, np.ones((4, 4)))[0, 0].round().tolist()
    [3.0, 2.0, 1.0]
    """
    progress = as_progress(progress)
    check_number("smoothing", smoothing, 0, 32)
    cube = as_cube(cube)
    pan = panchromatic if isinstance(panchromatic, Mosaic) else Mosaic(panchromatic)
    if tuple(pan.data.shape) != tuple(cube.data.shape[:-1]):
        raise L3Error(
            f"The panchromatic image has shape {pan.data.shape}. "
            f"Give it the shape {cube.data.shape[:-1]} of one band."
        )
    data = join_bands([less_black(cube), less_black(pan)])
    crops = np.nan_to_num(sample_crops(data, cube=True, side=512, count=4), posinf=0, neginf=0)
    shift = np.zeros(2)
    if register:
        crop = max(crops, key=lambda crop: crop[..., -1].std())
        # The mean of the bands is a poor stand-in, but good enough for fitting a better one.
        moving = grey_image(crop[..., -1:])
        weights = _fit_mix([crop], find_offset(grey_image(crop[..., :-1]), moving))
        shift = find_offset(grey_image(crop[..., :-1] * weights), moving)
    weights = _fit_mix(list(crops), shift)
    color = np.abs(crops[..., :-1]).mean(axis=(0, 1, 2))
    if not weights @ color > 0:
        raise L3Error(
            "The panchromatic image is no mix of the bands. Give two images of one scene."
        )
    halo = math.ceil(3 * smoothing) + math.ceil(np.abs(shift).max()) + LOBES + 2
    function = partial(_fuse, weights, _DARK * color, shift, smoothing, halo)
    operation = LocalOperation(function, halo=halo, bands=len(color), cube=True, tile=(256, 512))
    return map_tiles(operation, data, progress=progress)


def _fit_mix(crops: list[np.ndarray], shift: np.ndarray) -> np.ndarray:
    """The weights of equation 2.4, fitted on local means so that noise and blur do not matter."""
    points = []
    for crop in crops:
        means = box_mean(crop, _FIT_SIDE)
        means[..., :-1] = shift_image(means[..., :-1], shift)
        points.append(means[::4, ::4].reshape(-1, crop.shape[-1]))
    table = np.concatenate(points).astype(float)
    table /= np.abs(table).max() or 1
    weights = optimize.nnls(table[:, :-1], table[:, -1])[0]
    # Least squares shrinks an imperfect mix, and that would brighten the result.
    mixed = (table[:, :-1] @ weights).sum()
    return (weights * (table[:, -1].sum() / mixed if mixed > 0 else 0)).astype(np.float32)


def _fuse(
    weights: np.ndarray,
    dark: np.ndarray,
    shift: np.ndarray,
    smoothing: float,
    halo: int,
    window: np.ndarray,
    y: int,
    x: int,
) -> np.ndarray:
    given = window.astype(np.float32)
    values = fill_holes(given[..., :-1], 2)
    values = shift_image(values, shift) if shift.any() else values
    radius = math.ceil(3 * smoothing)
    values = trim(ndimage.gaussian_filter(values, smoothing, radius=radius, axes=(0, 1)), halo)
    missing = trim(given[..., -1], halo) - values @ weights
    color = np.maximum(values, 0) + dark
    return values + color * (missing / (color @ weights))[..., None]
