"""Repairing a blurred long exposure with a sharp, noisy short one (Lukac 2011, 8.3.2).

The denoised short frame gives the blur. Deconvolving only what it lacks, and not the whole
image, leaves little to ring.
"""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage, optimize, signal

from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.restoration.denoise.bands import denoise_bands
from napari_l3.restoration.denoise.source import (
    Sigma,
    Source,
    as_cube,
    either_noise,
    estimate_noise,
)
from napari_l3.restoration.neighborhoods import grow, join_bands, less_black, trim
from napari_l3.sensor.frames import Cube
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles

_EQUATIONS = 40_000
"""Pixels from which the blur is fitted: many for each tap, yet bounded in time."""
_FAINT = 0.02, 0.04, 0.08, 0.16, 0.32
"""Shares of the largest tap, below which taps may be noise. The fewer the pixels, the higher the
noise reaches, so each is tried."""
_NOISE_LEFT = 0.3
"""The share of the short frame's noise variance that its denoised version is still wrong by."""
_LEAST_DAMPING = 0.003
"""Bounds the gain of the inverse, since even a clean frame has an inexact blur estimate."""


def deblur_pair(
    blurred: Cube | Array,
    sharp: Cube | Array,
    sigma: Sigma = "auto",
    *,
    noise: Sigma | None = None,
    radius: int = 10,
    white_level: float | None = None,
    progress: Progress | None = silent,
) -> Result:
    """One sharp and clean image from two linear cubes ``(y, x, band)`` of a still scene.

    Parameters
    ----------
    blurred : Cube or (y, x, band) array
        The long exposure.
    sharp : Cube or (y, x, band) array
        The short, noisy exposure.
    sigma : float, one float a band, NoiseModel or "auto"
        The noise of `sharp`, in its own units.
    noise : float, one float a band, NoiseModel or "auto", optional
        Another name for `sigma`. Give only one of the two.
    radius : int
        How far the blur, and any shift between the two, reaches. It is the same everywhere.
    white_level : float, optional
        Where `blurred` clips, only `sharp` is used.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (y, x, band) float32 array
        In the units of `blurred` less its black level, and aligned with `sharp`.

    References
    ----------
    Lukac 2011, "Computational Photography: Methods and Applications", section 8.3.2.

    Examples
    --------
    >>> from scipy import ndimage
    >>> scene = np.random.default_rng(0).uniform(50, 150, (12, 12, 3)).repeat(8, 0).repeat(8, 1)
    >>> blurred, sharp = ndimage.uniform_filter1d(scene, 5, 1), l3.NoiseModel(8).add_to(scene)
    >>> both = l3.restoration.deblur_pair(blurred, sharp, 8, radius=4)
    >>> errors = [l3.metrics.rmse(scene, each) for each in (both, blurred, sharp)]
    >>> errors[0] < min(errors[1:])
    True
    """
    progress = as_progress(progress)
    check_number("radius", radius, 1, 24, whole=True)
    long, short = as_cube(blurred, white_level), as_cube(sharp)
    shape = tuple(long.data.shape)
    if shape != tuple(short.data.shape) or len(shape) != 3 or min(shape[:2]) < 6 * radius:
        raise L3Error(
            f"The frames have shapes {shape} and {short.data.shape}. Give two of one shape "
            f"(y, x, band), at least {6 * radius} pixels on each side, or use a smaller radius."
        )
    source = Source.of(short, either_noise(sigma, noise))
    noise = source.noise if source.noise.gain else source.noise.read_sigma * source.scales
    denoised = denoise_bands(short, noise, method="pca", progress=stage(progress, 0, 0.7))
    data = join_bands([less_black(long), denoised])
    ceiling = (np.inf if long.white_level is None else long.white_level) - Source.of(long, 0).black
    crops = np.split(sample_crops(data, cube=True, side=256, count=6), 2, axis=-1)
    good = (np.isfinite(crops[0] + crops[1]) & (crops[0] < ceiling)).all(axis=-1)
    levels = [crop[good].sum(axis=0, dtype=float) / max(good.sum(), 1) for crop in crops]
    if not min(levels[0].min(), levels[1].min()) > 0:
        raise L3Error("A band is dark or clipped throughout, so the exposures cannot be compared.")
    gains = (levels[0] / levels[1]).astype(np.float32)
    greys = [np.where(good, crop.mean(axis=-1), np.nan) for crop in (crops[0], crops[1] * gains)]
    blur = estimate_blur(greys[0], greys[1], radius)
    error = _NOISE_LEFT * np.mean(source.variance(levels[1]) * gains**2)
    damping = estimate_noise(crops[0]).variance(levels[0]).mean() / error + _LEAST_DAMPING
    function = partial(_repair, gains, ceiling, blur, _inverse(blur, damping), shape)
    operation = LocalOperation(
        function, halo=3 * radius, bands=shape[2], cube=True, tile=(512, 512)
    )
    return map_tiles(operation, data, progress=stage(progress, 0.7, 1))


def estimate_blur(blurred: np.ndarray, sharp: np.ndarray, radius: int) -> np.ndarray:
    """The kernel, nowhere negative, that turns the gradients of `sharp` into those of `blurred`.

    Both are ``(crop, y, x)``.
    """
    side, rng = 2 * radius + 1, np.random.default_rng(0)
    products, targets = np.zeros((side**2, side**2)), np.zeros(side**2)
    for axis in 1, 2:
        windows = sliding_window_view(np.diff(sharp, axis=axis), (side, side), axis=(1, 2))
        where = tuple(rng.integers(length, size=_EQUATIONS // 2) for length in windows.shape[:3])
        seen = np.diff(blurred, axis=axis)[:, radius:, radius:][where]
        rows = windows[where].reshape(len(seen), -1)
        known = np.isfinite(rows.sum(axis=1) + seen)
        rows, seen = rows[known], seen[known]
        products += rows.T @ rows
        targets += rows.T @ seen
    if (scale := np.trace(products) / side**2) > 0:
        factor = linalg.cholesky(products / scale + 1e-3 * np.eye(side**2))
        taps = optimize.nnls(factor, linalg.solve_triangular(factor, targets / scale, trans="T"))[0]
        if taps.any():
            return _without_noise(taps.reshape(side, side)[::-1, ::-1], blurred, sharp)
    raise L3Error("The frames share no detail that shows the blur. Give two frames of one scene.")


def _without_noise(taps: np.ndarray, blurred: np.ndarray, sharp: np.ndarray) -> np.ndarray:
    """`taps` with a sum of 1, less the faint ones whose loss best turns `sharp` into `blurred`.

    Stray taps hardly change the gradients that were fitted, but together they add a wide haze.
    """
    radius, unknown = len(taps) // 2, ~np.isfinite(sharp)
    seen = blurred[:, radius:-radius, radius:-radius]
    spoilt = ndimage.maximum_filter(unknown, (1, *taps.shape))[:, radius:-radius, radius:-radius]
    used, sharp = np.isfinite(seen) & ~spoilt, np.where(unknown, 0, sharp)

    def misfit(blur: np.ndarray) -> float:
        predicted = signal.fftconvolve(sharp, blur[None], mode="valid", axes=(1, 2))
        return float(np.square(seen - predicted)[used].sum())

    kept = (np.where(taps < share * taps.max(), 0, taps) for share in _FAINT)
    return min((each / each.sum() for each in kept), key=misfit).astype(np.float32)


def _inverse(blur: np.ndarray, damping: float) -> np.ndarray:
    """The Wiener inverse of `blur`, cut to twice its radius."""
    radius, size = len(blur) // 2, (8 * len(blur),) * 2
    passed = np.fft.rfft2(blur, size)
    inverse = np.fft.irfft2(passed.conj() / (np.abs(passed) ** 2 + damping), size)
    lags = np.arange(-2 * radius, 2 * radius + 1) - radius
    taper = signal.windows.tukey(len(lags) + 2, 0.5)[1:-1]
    return (inverse[lags][:, lags] * np.outer(taper, taper)).astype(np.float32)


def _repair(
    gains: np.ndarray,
    ceiling: np.ndarray,
    blur: np.ndarray,
    inverse: np.ndarray,
    shape: tuple[int, ...],
    window: np.ndarray,
    y: int,
    x: int,
) -> np.ndarray:
    blurred, sharp = np.split(window.astype(np.float32), 2, axis=-1)
    radius, sharp = len(blur) // 2, sharp * gains
    convolve = partial(signal.fftconvolve, mode="valid", axes=(0, 1))
    unknown = ~np.isfinite(sharp)
    lacking = trim(blurred, radius) - convolve(np.where(unknown, 0, sharp), blur[..., None])
    used = trim(np.isfinite(blurred) & (blurred < ceiling) & ~grow(unknown, radius), radius)
    # Near the border the blur brought in light from outside the sharp frame.
    rows, columns = (
        np.arange(n) + at - 2 * radius for n, at in zip(used.shape, (y, x), strict=False)
    )
    used[(rows < radius) | (rows >= shape[0] - radius)] = False
    used[:, (columns < radius) | (columns >= shape[1] - radius)] = False
    return trim(sharp, 3 * radius) + convolve(np.where(used, lacking, 0), inverse[..., None])
