"""Scores of the difference between an image and its truth."""

import math

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired

_HIGHLIGHTS = 2
"""Highlights pass white in a few pixels. Counts pass twice white in more than one of a hundred."""


@checked
def color_psnr(truth: Array, estimate: Array, *, peak: float = 1.0, border: int = 0) -> float:
    """The peak signal-to-noise ratio, with the error pooled over the bands.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    peak : float
        The value of white. The estimate is clipped to between 0 and this, but never to short of
        the truth. Images in counts need their white level here.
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
    if not 0 < peak < math.inf or np.isinf(truth).any():
        raise L3Error("PSNR needs a finite truth, and a peak= above 0. Replace infinite values.")
    if np.mean(truth > _HIGHLIGHTS * peak) > 0.01:
        raise L3Error(
            f"The truth reaches {np.nanmax(truth):g}, but the peak is {peak:g}. "
            "Give its white level as peak=, or scale both images to 0..1."
        )
    clipped = np.clip(estimate, np.minimum(truth, 0), np.maximum(truth, peak))
    error = float(np.mean(np.square(clipped - truth)))
    return 10 * math.log10(peak**2 / error) if error else math.inf


@checked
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


@checked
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
