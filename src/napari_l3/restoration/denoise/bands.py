"""Denoising an image that has every band at every pixel."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, Result, as_image
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.restoration.denoise import bilateral, dct, pca
from napari_l3.restoration.denoise.color_model import FORMS, model_operation, process_shared
from napari_l3.restoration.denoise.source import (
    Sigma,
    Source,
    as_cube,
    either_noise,
    estimate_noise,
)
from napari_l3.restoration.neighborhoods import join_bands, sliceable, trim
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles

METHODS = ("auto", "dct", *FORMS, "pca", "bilateral", "guided")
_SHARED_HALO = 32
"""The overlap of lazy tiles for a user's function. More suits wider filters, and repeats more
work."""
_GUIDE_SIGMAS = 2.5
"""A step in the guide must exceed its noise by this factor, or noise would stop the averaging."""
_GUIDE_CONTRAST = 0.1
"""Of the guide's spread. Without this floor, every faint texture in a clean guide is an edge."""


def denoise_bands(
    cube: Cube | Array,
    sigma: Sigma = "auto",
    *,
    noise: Sigma | None = None,
    method: str = "auto",
    shared: Callable[[np.ndarray], np.ndarray] | None = None,
    guide: int | Array | None = None,
    white_level: float | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Remove noise that is independent between bands and pixels, which demosaicked noise is not.

    Parameters
    ----------
    cube : Cube or (..., y, x, band) array
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    sigma : float, one float a band, NoiseModel or "auto"
        The noise's standard deviation, in the input's units.
    noise : float, one float a band, NoiseModel or "auto", optional
        Another name for `sigma`. Give only one of the two.
    method : str
        "auto": "dct", or "additive" if `shared` is given.
        "dct": Wiener filtering in DCT blocks, which never adds one band's values to another.
        "additive" or "multiplicative": the colour model, which averages across the bands. It
        blurs no detail that they share, but copies what only one band shows into the others.
        "pca": local principal components. "bilateral": multiresolution bilateral filtering.
        "guided": bilateral filtering that follows the edges of `guide`.
    shared : callable, optional
        A denoiser or deblurrer of ``(y, x)`` images, for the colour model's shared component.
        On lazy data it gets tiles that overlap by 32 pixels.
    guide : int or (..., y, x) array
        A band, or a cleaner image of the same scene.
    white_level : float, optional
        Clipped samples stay as they are.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (..., y, x, band) float32 array
        Less the black level, in the input's units.

    References
    ----------
    Yu and Sapiro 2011, "DCT Image Denoising: a Simple and Effective Image Denoising Algorithm".

    Pierazzo, Morel and Facciolo 2017, "Multi-Scale DCT Denoising".

    Fuller 2018, "Derivation, Experimental Verification, and Applications of a New Color Image
    Model", chapters 3, 4 and 7.

    Lukac 2011, "Computational Photography: Methods and Applications", sections 5.4 and 13.2.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64, 16))
    >>> bool(l3.restoration.denoise_bands(noisy, noise=10).std() < 2)
    True
    """
    check_choice("method", method, METHODS)
    sigma, progress = either_noise(sigma, noise), as_progress(progress)
    if method == "auto":
        method = "dct" if shared is None else "additive"
    if shared is not None and not (callable(shared) and method in FORMS):
        raise L3Error(
            f"shared= takes a function of an image, with the method {' or '.join(FORMS)}."
        )
    if (guide is None) == (method == "guided"):
        raise L3Error("method='guided' and guide= go together. Give both or neither.")
    cube = as_cube(cube, white_level)
    source, data = Source.of(cube, sigma), cube.data
    if method in FORMS:
        operation = model_operation(source, method)
    elif method == "dct":
        operation = dct.dct_operation(source)
    elif method == "pca":
        operation = pca.cube_operation(source)
    elif method == "bilateral":
        operation = bilateral.multiresolution_operation(source)
    else:
        guiding = _guide_band(data, guide)
        operation = bilateral.guided_operation(source, _least_edge(guiding))
        data = join_bands([data, guiding])
    result = map_tiles(operation, data, progress=progress)
    return result if shared is None else _with_shared(result, shared, method)


def _guide_band(data: Array, guide: int | Array) -> Array:
    if isinstance(guide, int | np.integer):
        bands = data.shape[-1]
        check_number("guide", guide, -bands, bands - 1, whole=True)
        return sliceable(data, cube=True)[..., guide][..., None]
    image = as_image(guide, name="guide")
    if tuple(image.shape) != tuple(data.shape[:-1]):
        raise L3Error(f"The guide has shape {image.shape}. Give it the shape {data.shape[:-1]}.")
    return sliceable(image)[..., None]


def _least_edge(guide: Array) -> float:
    """The step in the guide that is more than its noise, and more than faint texture."""
    survey = Survey(Cube(guide))
    noise = float(estimate_noise(survey.crops, NoiseModel()).variance(survey.level)) ** 0.5
    return max(_GUIDE_SIGMAS * noise, _GUIDE_CONTRAST * float(survey.colors.std())) or 1.0


def _with_shared(fitted: Array, function: Callable, form: str) -> Array:
    process = partial(process_shared, partial(_checked, function), form)
    if isinstance(fitted, np.ndarray):
        for index in np.ndindex(fitted.shape[:-3]):
            fitted[index] = process(fitted[index])
        return fitted
    operation = LocalOperation(
        partial(_trimmed, process),
        halo=_SHARED_HALO,
        bands=fitted.shape[-1],
        cube=True,
        tile=(1024, 1024),
    )
    return map_tiles(operation, fitted)


def _checked(function: Callable, grey: np.ndarray) -> np.ndarray:
    if np.shape(result := function(grey)) != grey.shape:
        raise L3Error(
            f"shared= turned an image of shape {grey.shape} into {np.shape(result)}. "
            "Give a function that returns an image of the same shape."
        )
    return result


def _trimmed(process: Callable, window: np.ndarray, y: int, x: int) -> np.ndarray:
    return trim(process(window), _SHARED_HALO)
