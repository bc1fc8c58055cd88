"""The error along edges, where colour fringes show (Llanos 2019, 4.4.3)."""

import numpy as np
from scipy import ndimage
from skimage.feature import canny

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired


@checked
def edge_error(truth: Array, estimate: Array, *, width: float = 3.0, border: int = 0) -> float:
    """The root mean squared error near the edges of the truth, where colour fringes show.

    Edges are found by Canny's method in the mean of the bands, among its steepest tenth of pixels.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    width : float
        How far from an edge a pixel still counts, in pixels.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        The error, in the units of the images.

    References
    ----------
    Llanos (2019). Chromatic Aberration Correction and Spectral Reconstruction from Colour Images.
    Section 4.4.3.

    Examples
    --------
    >>> square = np.pad(np.ones((16, 16, 3)), [(8, 8), (8, 8), (0, 0)])
    >>> l3.metrics.edge_error(square, square + 0.5)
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
