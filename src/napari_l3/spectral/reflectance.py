"""Reflectance from a few bands (Lansel 2011, chapter 4)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.noise_model import NoiseModel, check_noise
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral import estimators
from napari_l3.spectral.estimators import Library
from napari_l3.spectral.pixels import Pixels, as_curves
from napari_l3.spectral.table import FilterTable

METHODS = "pseudoinverse", "wiener", "pca", "bayes", "local"
SHOT_NOISE = NoiseModel(gain=1.0)
_MOST_WITHOUT_TABLE = 50_000
"""Building the table takes a fixed time, which only a large image wins back."""


@checked
def estimate_reflectance(
    measured: Cube | Array,
    reflectances: Spectra | Array,
    response: Spectra | Array,
    method: str = "local",
    *,
    noise: NoiseModel | None = SHOT_NOISE,
    neighbors: int = 32,
    components: int | None = None,
    scale_invariant: bool = False,
    precomputed: bool | None = None,
    leave_out: bool = False,
    progress: Progress | None = silent,
) -> Result:
    """The reflectance ``(..., wavelength)`` behind each measurement, as float32.

    Parameters
    ----------
    measured : (..., band) array or Cube
        In electrons. Lazy data gives lazy Dask.
    reflectances : (sample, wavelength) array or Spectra
        Surfaces like those measured.
    response : (band, wavelength) array or Spectra
        The electrons that a reflectance of 1 gives at each wavelength: see `simulation.response`.
    method : str
        "wiener" is one linear filter, and "pseudoinverse" the same without regard to noise.
        "pca" fits `components` principal components, by default one a band. "bayes" averages
        the samples by their likelihood. "local" fits a filter to the nearest `neighbors`.
    noise : NoiseModel or None
        For measurements in other units, or with read noise.
    neighbors : int
        The samples to which "local" fits each filter.
    components : int, optional
        The principal components of "pca".
    scale_invariant : bool
        Let brightness not affect the estimate's shape, for scenes that are lit unevenly.
    precomputed : bool, optional
        Whether "local" looks its filters up in a table. By default it does for more than
        50,000 measurements.
    leave_out : bool
        For cross-validation: measurement i is of sample i, and is estimated without it.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., wavelength) float32 array
        At the wavelengths of `reflectances`.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Sections 4.4 to
    4.6.

    Examples
    --------
    >>> surfaces, camera = [[0.2, 0.2, 0.2], [0.1, 0.5, 0.9]], [[1e4, 1e4, 0], [0, 0, 1e4]]
    >>> found = l3.spectral.estimate_reflectance([6000, 9000], surfaces, camera)
    >>> found.astype(float).round(1).tolist()
    [0.1, 0.5, 0.9]
    """
    progress = as_progress(progress)
    check_choice("method", method, METHODS)
    check_noise(noise)
    pixels, library = Pixels(measured), _library(reflectances, response, noise or NoiseModel())
    (bands, size), samples = library.response.shape, len(library.reflectances)
    if pixels.bands != bands:
        raise L3Error(
            f"The measurements have {pixels.bands} bands, and the response has {bands}. "
            "Give measured as (..., band) and response as (band, wavelength)."
        )
    components = min(bands, size) if components is None else components
    if not isinstance(neighbors, int | np.integer) or neighbors < 1:
        raise L3Error(f"Cannot use {neighbors!r} neighbours. Give a whole number, 1 or more.")
    if components not in range(1, size + 1):
        raise L3Error(f"Cannot use {components!r} components. Give 1 to {size}.")
    if precomputed and (method != "local" or leave_out):
        raise L3Error("Only method='local' without leave_out has a table. Leave precomputed out.")
    if precomputed is None:
        precomputed = math.prod(pixels.shape[:-1]) > _MOST_WITHOUT_TABLE and not leave_out

    def fit(known: Library) -> Callable[[np.ndarray], np.ndarray]:
        scaled = known.levelled() if scale_invariant else known
        estimator = _estimator(scaled, method, neighbors, int(components), precomputed)
        return partial(_at_one_height, estimator, scaled) if scale_invariant else estimator

    if not leave_out:
        return pixels.map(fit(library), size, progress)
    if pixels.shape != (samples, bands) or samples < 2:
        raise L3Error(
            f"leave_out needs one measurement for each of two or more samples. Give {samples} x "
            f"{bands} values, not {pixels.shape}."
        )
    estimates = np.empty((samples, size), np.float32)
    for sample, own in enumerate(np.asarray(pixels.map(np.array, bands))):
        estimates[sample] = Pixels(own).map(fit(library.without(sample)), size)
        progress((sample + 1) / samples)
    return estimates


def split_reflectance(
    reflectance: Cube | Array, response: Spectra | Array
) -> tuple[Result, Result]:
    """Split reflectances into the part that a camera sees, and the rest.

    Parameters
    ----------
    reflectance : Cube or (..., wavelength) array
        The spectra to split.
    response : Spectra or (band, wavelength) array
        The response of each band of the camera.

    Returns
    -------
    visible, invisible : (..., wavelength) array
        They add up to `reflectance`, and the second gives no signal.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 4.3.

    Examples
    --------
    >>> [part.round(3).tolist() for part in l3.spectral.split_reflectance([0.25, 0.75], [[1, 1]])]
    [[0.5, 0.5], [-0.25, 0.25]]
    """
    pixels = Pixels(reflectance)
    matrix = pixels.curves(response, "response")
    seen = np.linalg.pinv(matrix) @ matrix
    visible, invisible = (
        pixels.map(partial(mix_bands, matrix=part), pixels.bands)
        for part in (seen, np.eye(pixels.bands) - seen)
    )
    return visible, invisible


def _library(
    reflectances: Spectra | Array, response: Spectra | Array, noise: NoiseModel
) -> Library:
    if isinstance(reflectances, Spectra) and isinstance(response, Spectra):
        reflectances = reflectances.at(response.wavelengths)
    library = Library(
        as_curves(reflectances, "set of reflectances"), as_curves(response, "response"), noise
    )
    if (given := library.reflectances.shape[1]) != library.response.shape[1]:
        raise L3Error(
            f"The reflectances have {given} wavelengths, and the response "
            f"{library.response.shape[1]}. Give (sample, wavelength) and (band, wavelength)."
        )
    if not library.level > 0:
        raise L3Error("The response sees none of the reflectances. Check their wavelengths.")
    return library


def _estimator(
    library: Library, method: str, neighbors: int, components: int, precomputed: bool
) -> Callable[[np.ndarray], np.ndarray]:
    if method == "local":
        if precomputed:
            return FilterTable.build(library, neighbors)
        return partial(estimators.local_estimate, library, neighbors=neighbors)
    if method == "bayes":
        return partial(estimators.posterior_mean, library)
    if method == "pca":
        return partial(_affine, *estimators.subspace_filter(library, components))
    if method == "pseudoinverse":
        library = replace(library, noise=NoiseModel())
    return partial(mix_bands, matrix=estimators.wiener_filter(library).T)


def _affine(matrix: np.ndarray, constant: np.ndarray, measured: np.ndarray) -> np.ndarray:
    return mix_bands(measured, matrix.T) + constant.astype(np.float32)


def _at_one_height(estimator: Callable, library: Library, measured: np.ndarray) -> np.ndarray:
    heights = library.heights(measured)
    return estimator(measured / heights) * heights
