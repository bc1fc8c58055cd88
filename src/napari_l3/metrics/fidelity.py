"""Scores of the difference between an image and its truth."""

import math

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error


def color_psnr(truth: Array, estimate: Array, *, peak: float = 1.0, border: int = 0) -> float:
    """Peak signal to noise in dB, with the error pooled over the bands.

    The estimate is clipped to 0..`peak`, and `border` pixels are left out on each side.
    """
    truth, estimate = paired(truth, estimate, border)
    error = float(np.mean(np.square(np.clip(estimate, 0, peak) - truth)))
    return 10 * math.log10(peak**2 / error) if error else math.inf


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
