"""Denoising a mosaic before it is demosaicked."""

import numpy as np

from napari_l3.calibration.estimate_noise import NoiseChoice, resolve_noise
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, Result
from napari_l3.core.progress import Progress, as_progress, silent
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
    """Remove noise from a raw mosaic of any CFA, by local principal components.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    cfa : CFA or str, optional
        The filter pattern, if the mosaic does not carry it.
    noise : "auto", None or NoiseModel
        The noise to remove, as in `demosaic`.
    white_level : float, optional
        Clipped samples stay as they are.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (..., y, x) float32 array
        Less the black level. ``frame.with_data(result, black_removed=True)`` makes a frame of it
        again. Demosaic that with ``noise=None``.

    References
    ----------
    Lukac 2011, "Computational Photography: Methods and Applications", section 5.4.

    Examples
    --------
    >>> frame = l3.Mosaic(np.random.default_rng(0).normal(100, 10, (64, 64)), cfa="RGGB")
    >>> denoised = l3.restoration.denoise_mosaic(frame, noise=l3.NoiseModel(10))
    >>> bool(frame.with_data(denoised, black_removed=True).data.std() < 3)
    True
    """
    progress = as_progress(progress)
    mosaic = as_mosaic(frame, cfa, white_level=white_level)
    model = resolve_noise(noise, Survey(mosaic)) or NoiseModel()
    black = mosaic.black_sites().ravel()
    source = Source(black, mosaic.white_level, model, np.ones_like(black))
    operation = mosaic_operation(source, mosaic.require_cfa())
    return map_tiles(operation, mosaic.data, progress=progress)
