"""Checking and cropping an image and its truth, for every score."""

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error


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
