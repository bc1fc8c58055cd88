"""Scores of the difference between an image and its truth."""

import math

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.metrics.pairs import paired


def color_psnr(truth: Array, estimate: Array, *, peak: float = 1.0, border: int = 0) -> float:
    """The peak signal-to-noise ratio, with the error pooled over the bands.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    peak : float
        The value of white. The estimate is clipped to between 0 and this.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        In dB; infinite for equal images.

    Examples
    --------
    >>> round(l3.metrics.color_psnr([[[0.2, 0.7]]], [[[0.3, 0.6]]]), 6)
    20.0
    """
    truth, estimate = paired(truth, estimate, border)
    error = float(np.mean(np.square(np.clip(estimate, 0, peak) - truth)))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def snr(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The signal-to-noise ratio: the power of the truth over that of the error.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        In dB; infinite for equal images.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.5.

    Examples
    --------
    >>> l3.metrics.snr([[[10.0]]], [[[11.0]]])
    20.0
    """
    truth, estimate = paired(truth, estimate, border)
    error, power = float(np.mean(np.square(estimate - truth))), float(np.mean(np.square(truth)))
    if not error:
        return math.inf
    return 10 * math.log10(power / error) if power else -math.inf


def rmse(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The root mean squared error over pixels and bands.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        The error, in the units of the images.

    Examples
    --------
    >>> l3.metrics.rmse([[[1, 2]]], [[[4, 5]]])
    3.0
    """
    truth, estimate = paired(truth, estimate, border)
    return math.sqrt(np.mean(np.square(estimate - truth)))
