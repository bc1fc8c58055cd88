"""Scores of the difference between an image and its truth."""

import math

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error

SSIM_WINDOW = 11


def color_psnr(truth: Array, estimate: Array, *, peak: float = 1.0, border: int = 0) -> float:
    """Peak signal to noise in dB, with the error pooled over the bands.

    The estimate is clipped to 0..`peak`, and `border` pixels are left out on each side.
    """
    truth, estimate = paired(truth, estimate, border)
    error = float(np.mean(np.square(np.clip(estimate, 0, peak) - truth)))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def snr(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The truth's power over the error's, in dB (Lansel 2011, 3.5).

    Examples
    --------
    >>> snr([[[10.0]]], [[[11.0]]])
    20.0
    """
    truth, estimate = paired(truth, estimate, border)
    error, power = float(np.mean(np.square(estimate - truth))), float(np.mean(np.square(truth)))
    if not error:
        return math.inf
    return 10 * math.log10(power / error) if power else -math.inf


def rmse(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The root of the mean squared error over pixels and bands, in the images' units.

    Examples
    --------
    >>> rmse([[[1, 2]]], [[[4, 5]]])
    3.0
    """
    truth, estimate = paired(truth, estimate, border)
    return math.sqrt(np.mean(np.square(estimate - truth)))


def ssim(truth: Array, estimate: Array, *, peak: float = 1.0, border: int = 0) -> float:
    """Structural similarity under a Gaussian window of 1.5 pixels, averaged over the bands.

    Examples
    --------
    >>> ssim(np.ones((16, 16, 3)), np.ones((16, 16, 3)))
    1.0
    """
    from skimage.metrics import structural_similarity

    truth, estimate = paired(truth, estimate, border)
    if min(truth.shape[-3:-1]) < SSIM_WINDOW:
        raise L3Error(f"SSIM needs {SSIM_WINDOW} pixels each way. Give a larger image.")
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": -1}
    scores = [
        structural_similarity(truth[index], estimate[index], data_range=peak, **options)
        for index in np.ndindex(truth.shape[:-3])
    ]
    return float(np.mean(scores))


def spectral_angle(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The mean angle in degrees between true and estimated spectra. Black truth is left out.

    Examples
    --------
    >>> round(spectral_angle([[[1, 0]]], [[[2, 2]]]), 6)
    45.0
    """
    truth, estimate = paired(truth, estimate, border)
    if not (lit := truth.any(axis=-1)).any():
        raise L3Error("The truth is black, and so has no spectra. Give one with some light.")
    return float(np.mean(angles_between(truth[lit], estimate[lit])))


def angles_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees between spectra ``(..., band)``; 90 where one is black.

    Unlike an arc cosine, this form stays exact at small angles.
    """
    lengths = (np.linalg.norm(each, axis=-1, keepdims=True) for each in (first, second))
    a, b = (each / np.where(n, n, 1) for each, n in zip((first, second), lengths, strict=True))
    return np.degrees(
        2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))
    )


def paired(truth: Array, estimate: Array, border: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Two cubes of one shape as float64, without their border."""
    truth, estimate = (np.asarray(as_image(each, cube=True), float) for each in (truth, estimate))
    if truth.shape != estimate.shape:
        raise L3Error(
            f"The truth has shape {truth.shape} and the estimate {estimate.shape}. "
            "Compare images of one shape."
        )
    height, width = truth.shape[-3:-1]
    if not 0 <= 2 * border < min(height, width):
        raise L3Error(f"A border of {border} leaves nothing of {height} x {width}. Use less.")
    inside = ..., slice(border, height - border), slice(border, width - border), slice(None)
    return truth[inside], estimate[inside]
