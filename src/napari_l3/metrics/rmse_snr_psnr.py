"""Scores of the difference between an image and its truth."""

import math

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.metrics.pairs import paired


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
