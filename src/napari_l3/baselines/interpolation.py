"""Demosaicking without learning, for any CFA (Brauers and Aach 2006; Mihoubi et al. 2017)."""

from functools import partial

import numpy as np
from scipy import ndimage

from napari_l3.core.arrays import Array, Result
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import Mosaic, as_mosaic
from napari_l3.sensor.pending_corrections import warn_if_uncorrected
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles


def bilinear(frame: Mosaic | Array, cfa: CFA | str | None = None) -> Result:
    """Demosaic by weighted bilinear interpolation of each band alone.

    No band affects another, and measured samples stay as they are.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.

    Returns
    -------
    (..., y, x, band) float32 array
        The bands of the CFA, in the units of the input less the black level. NumPy data gives
        NumPy, and lazy data gives lazy Dask.

    References
    ----------
    Brauers and Aach (2006). A color filter array based multispectral camera.

    Examples
    --------
    >>> l3.baselines.bilinear([[8, 4, 6, 4], [4, 2, 4, 2]], "RGGB")[0, 1].tolist()
    [7.0, 4.0, 2.0]
    """
    mosaic = as_mosaic(frame, cfa)
    warn_if_uncorrected(mosaic)
    return map_tiles(baseline_operation(mosaic, panchromatic=False), mosaic.data)


def panchromatic(frame: Mosaic | Array, cfa: CFA | str | None = None) -> Result:
    """Demosaic by interpolating each band's difference from a pseudo-panchromatic image.

    That image is the mean of the mosaic over one period of the CFA.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.

    Returns
    -------
    (..., y, x, band) float32 array
        The bands of the CFA, in the units of the input less the black level. NumPy data gives
        NumPy, and lazy data gives lazy Dask.

    References
    ----------
    Mihoubi et al. (2017). Multispectral demosaicing using pseudo-panchromatic image.

    Examples
    --------
    >>> l3.baselines.panchromatic([[8, 4], [4, 2]], "RGGB")[0, 0].round().tolist()
    [8.0, 4.0, 2.0]
    """
    mosaic = as_mosaic(frame, cfa)
    warn_if_uncorrected(mosaic)
    return map_tiles(baseline_operation(mosaic, panchromatic=True), mosaic.data)


def baseline_operation(mosaic: Mosaic, *, panchromatic: bool) -> LocalOperation:
    cfa = mosaic.require_cfa()
    halo = cfa.spacing - 1 + panchromatic * (max(cfa.period) // 2)
    function = partial(_run, cfa, mosaic.black_sites(), halo, panchromatic)
    return LocalOperation(function, halo=halo, bands=len(cfa.bands), pattern=cfa.pattern)


def _run(
    cfa: CFA, black: np.ndarray, halo: int, shared: bool, window: np.ndarray, y: int, x: int
) -> np.ndarray:
    origin = y - halo, x - halo
    samples = np.subtract(window, repeat_pattern(black, window.shape, origin), dtype=np.float32)
    guide = _period_mean(samples, cfa) if shared else np.zeros_like(samples)
    bands = _spread(samples - guide, cfa, origin) + guide[..., None]
    return bands[halo : len(bands) - halo, halo : bands.shape[1] - halo]


def _period_mean(samples: np.ndarray, cfa: CFA) -> np.ndarray:
    """The centred mean over one period, which holds every site equally."""
    for axis, period in enumerate(cfa.period):
        weights = np.ones(period) if period % 2 else np.convolve(np.ones(period), [0.5, 0.5])
        samples = ndimage.correlate1d(samples, weights / period, axis)
    return samples


def _spread(samples: np.ndarray, cfa: CFA, origin: tuple[int, int]) -> np.ndarray:
    """Each band averaged under a tent that reaches its next samples. Measured values stay."""
    tent = cfa.spacing - np.abs(np.arange(1.0 - cfa.spacing, cfa.spacing))
    band_map = cfa.band_map(samples.shape, origin=origin)
    out = np.empty((len(cfa.bands), *samples.shape), np.float32)
    for band, plane in enumerate(out):
        own, coverage = band_map == band, (cfa.pattern == band).astype(np.float32)
        total = np.where(own, samples, 0)
        for axis in 0, 1:
            total = ndimage.correlate1d(total, tent, axis)
            coverage = ndimage.correlate1d(coverage, tent, axis, mode="wrap")
        plane[...] = np.where(own, samples, total / repeat_pattern(coverage, own.shape, origin))
    return np.moveaxis(out, 0, -1)
