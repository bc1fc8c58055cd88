"""From a raw mosaic and its lens's calibration to an image whose bands line up."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.restoration.aberration.basis import SpectralBasis
from napari_l3.restoration.aberration.dispersion import Dispersion, fields_of, matched_to
from napari_l3.restoration.aberration.joint_solver import JointSolver
from napari_l3.restoration.aberration.problem import Joint, Latent
from napari_l3.restoration.aberration.rough import Rough
from napari_l3.restoration.aberration.weights import choose_weights
from napari_l3.restoration.aberration.zones import zoned_operation
from napari_l3.sensor.band_names import curves_for
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic, as_mosaic
from napari_l3.sensor.pending_corrections import warn_if_uncorrected
from napari_l3.sensor.spectra import Spectra
from napari_l3.tiling.threads import count_workers
from napari_l3.tiling.tiles import map_tiles
from napari_l3.training.choose_pipeline import pipeline_for

METHODS = ("warp", "zones", "joint")
_MOST_BANDS_FOR_ZONES = 8
"""With more, the filters grow too large to train one set for each zone."""

_logger = logging.getLogger(__name__)


def correct_aberration(
    frame: Mosaic | Array,
    dispersion: Dispersion,
    cfa: CFA | str | None = None,
    *,
    method: str | JointSolver = "auto",
    sensitivities: Spectra | None = None,
    wavelengths: ArrayLike | None = None,
    noise: NoiseChoice = "auto",
    workers: int | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Demosaic a frame and undo the lateral chromatic aberration of its lens.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    dispersion : Dispersion
        The lens's calibration.
    cfa : CFA or str, optional
        The filter pattern, if the mosaic does not carry it.
    method : {"auto", "warp", "zones", "joint"} or JointSolver
        L3 and then resampling; L3 filters trained for each zone of the field; or a solution
        through the model of lens and sensor. "auto" takes zones for up to eight bands, and the
        joint solution for more bands or with `sensitivities`.
    sensitivities : Spectra, optional
        One curve a band. The joint method then estimates spectra, and so also removes the smear
        within broad bands.
    wavelengths : array, optional
        With `sensitivities`, return spectra at these nm in place of the sensor's bands. A flat
        spectrum has the value that it gives in the most sensitive band.
    noise : "auto", None or NoiseModel
        What L3 removes, as in `demosaic`.
    workers : int, optional
        The number of threads for NumPy data. By default one for each core.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (..., y, x, band) float32 array
        Less the black level, in the input's units.

    References
    ----------
    Llanos 2019, "Chromatic Aberration Correction and Spectral Reconstruction from Colour Images",
    chapter 3.

    Lansel 2011, "Local Linear Learned Method for Image and Reflectance Estimation", section 5.1.

    Examples
    --------
    >>> no_shifts = l3.restoration.Dispersion(np.zeros((2, 2, 3, 2)), (8, 12))
    >>> mosaic = np.ones((8, 12))
    >>> l3.restoration.correct_aberration(mosaic, no_shifts, "RGGB", method="warp").shape
    (8, 12, 3)
    """
    progress, workers = as_progress(progress), count_workers(workers)
    if isinstance(frame, Cube):
        raise L3Error("This image has every band at every pixel. Use `dispersion.correct(cube)`.")
    if not isinstance(dispersion, Dispersion):
        raise L3Error(
            f"The dispersion is {dispersion!r}. "
            "Get one from `calibrate_dispersion` or `load_dispersion`."
        )
    if not isinstance(method, JointSolver):
        check_choice("method", method, ("auto", *METHODS))
    mosaic, basis = as_mosaic(frame, cfa), None
    warn_if_uncorrected(mosaic)
    cfa = mosaic.require_cfa()
    if method == "auto":
        zoned = sensitivities is None and len(cfa.bands) <= _MOST_BANDS_FOR_ZONES
        method = "zones" if zoned else "joint"
    solver = JointSolver() if method == "joint" else method
    wavelengths = _check_wavelengths(wavelengths, sensitivities)
    if sensitivities is not None:
        if not isinstance(solver, JointSolver):
            raise L3Error(f"The method {method!r} uses no sensitivities. Choose method='joint'.")
        sensitivities = curves_for(cfa.bands, sensitivities)
        basis = SpectralBasis.for_sensor(sensitivities, len(cfa.bands), solver.control_bands)
        mosaic = replace(mosaic, wavelengths=basis.centroids)
        if dispersion.wavelengths is None:
            dispersion = replace(matched_to(dispersion, mosaic), wavelengths=basis.centroids)
    own, survey = matched_to(dispersion, mosaic), Survey(mosaic)
    learned = 0.5 if method == "warp" else 0.1
    pipeline = pipeline_for(
        mosaic, noise=noise, survey=survey, progress=stage(progress, 0, learned)
    )
    rough = Rough(mosaic, fields_of(own), survey, pipeline)
    operation = rough.operation
    preparing = stage(progress, learned, 0.5)
    if isinstance(solver, JointSolver):
        if basis is None:
            latent = Latent.of_bands(own, survey)
        else:
            latent = Latent.of_spectra(dispersion, survey, cfa, basis, wavelengths)
        levels = mosaic.black_sites(), mosaic.white_level
        joint = Joint(latent, solver, operation, cfa, own.shape, *levels)
        weights = choose_weights(joint, rough, preparing)
        chosen = ", ".join(f"{name} {weight:.2g}" for name, weight in weights.items())
        _logger.info("Solving with the weights %s.", chosen)
        operation = joint.operation(weights)
    elif method == "zones":
        operation = zoned_operation(rough, preparing)
    return map_tiles(operation, mosaic.data, workers=workers, progress=stage(progress, 0.5, 1))


def _check_wavelengths(wavelengths: ArrayLike | None, curves: Spectra | None) -> np.ndarray | None:
    if wavelengths is None:
        return None
    if curves is None:
        raise L3Error("Spectra need the sensor's curves. Give them as sensitivities=.")
    values = np.array(wavelengths, ndmin=1)
    if (
        values.ndim > 1
        or not values.size
        or values.dtype.kind not in "uif"
        or not np.isfinite(values).all()
    ):
        raise L3Error(f"The wavelengths are {wavelengths!r}. Give a list of numbers, in nm.")
    return values.astype(float)
