"""The error along edges, where colour fringes show (Llanos 2019, 4.4.3)."""

import numpy as np
from scipy import ndimage
from skimage.feature import canny

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired


def edge_error(truth: Array, estimate: Array, *, width: float = 3.0, border: int = 0) -> float:
    """The RMS error, in the images' units, within `width` pixels of the truth's edges.

    Edges are Canny's in the mean of the bands, among the steepest tenth of its pixels.

    Examples
    --------
    >>> square = np.pad(np.ones((16, 16, 3)), [(8, 8), (8, 8), (0, 0)])
    >>> edge_error(square, square + 0.5)
    0.5
    """
    truth, estimate = paired(truth, estimate, border)
    near = np.zeros(truth.shape[:-1], bool)
    for index in np.ndindex(truth.shape[:-3]):
        gray = truth[index].mean(axis=-1)
        edges = canny(gray, 1.5, 0.9, 0.9, use_quantiles=True, mode="nearest")
        if edges.any() and np.ptp(gray):
            near[index] = ndimage.distance_transform_edt(~edges) <= width
    if not near.any():
        raise L3Error("The truth has no edges. Score an image with some detail.")
    return float(np.sqrt(np.mean(np.square(estimate[near] - truth[near]))))
