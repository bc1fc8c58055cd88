"""Denoising a mosaic before it is demosaicked."""

import numpy as np

from napari_l3.calibration.estimate_noise import NoiseChoice, resolve_noise
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, Result
from napari_l3.core.progress import Progress, silent
from napari_l3.restoration.denoise.pca import mosaic_operation
from napari_l3.restoration.denoise.source import Source
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.tiles import map_tiles


def denoise_mosaic(
    frame: Mosaic | Array,
    cfa: CFA | str | None = None,
    *,
    noise: NoiseChoice = "auto",
    white_level: float | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Denoise a raw mosaic of any CFA, by local principal components.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    noise : "auto", None or NoiseModel
        The noise to remove: estimated from the frame, none, or as given.
    white_level : float, optional
        The value at which the sensor clips. Clipped samples stay as they are.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x) float32 array
        The mosaic less its black level. Demosaic it with ``noise=None``.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(denoise_mosaic(noisy, "RGGB", noise=NoiseModel(10)).std() < 3)
    True
    """
    mosaic = as_mosaic(frame, cfa, white_level=white_level)
    model = resolve_noise(noise, Survey(mosaic)) or NoiseModel()
    black = mosaic.black_sites().ravel()
    source = Source(black, mosaic.white_level, model, np.ones_like(black))
    operation = mosaic_operation(source, mosaic.require_cfa())
    return map_tiles(operation, mosaic.data, progress=progress)
