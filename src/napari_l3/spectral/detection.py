"""Finding a material by the angle between spectra."""

from functools import partial

import numpy as np

from napari_l3.core.arrays import Array, Result
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.metrics.spectral_scores import angles_between
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.pixels import Pixels


def detect(
    cube: Cube | Array, target: Spectra | Array, *, progress: Progress | None = silent
) -> Result:
    """The spectral angle from each pixel to a target.

    Small angles mark the target's material, however brightly it is lit.

    Parameters
    ----------
    cube : Cube or (..., band) array
        The image. Lazy data gives lazy Dask.
    target : Spectra, (band,) or (curve, band) array
        Of several targets, the nearest counts.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x) array
        In degrees. Black pixels give 90.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.6.

    Examples
    --------
    >>> detect([[2, 0], [3, 3]], [1, 0]).round().tolist()
    [0.0, 45.0]
    """
    progress = as_progress(progress)
    pixels = Pixels(cube)
    targets = pixels.curves(target, "target")
    return pixels.map(partial(_least_angle, targets[targets.any(axis=1)]), None, progress)


def _least_angle(targets: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    return np.min([angles_between(spectra.astype(float), target) for target in targets], axis=0)
