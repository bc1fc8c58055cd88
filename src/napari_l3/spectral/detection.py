"""Finding a material by the angle between spectra."""

from functools import partial

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.metrics.spectral_scores import angles_between
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.pixels import Pixels


def detect(
    cube: Cube | Array, target: Spectra | Array, *, progress: Progress | None = silent
) -> Array:
    """The angle in degrees ``(..., y, x)`` from each pixel's spectrum to `target`.

    Small angles mark the target's material, however brightly it is lit (Lansel 2011, 3.6). Of
    several targets ``(curve, band)``, the nearest counts. Black pixels give 90.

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
