"""The structural similarity index (Wang et al. 2004)."""

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired

SSIM_WINDOW = 11
"""The side at which scikit-image cuts off the Gaussian window."""


@checked
def ssim(truth: Array, estimate: Array, *, peak: float = 1.0, border: int = 0) -> float:
    """The structural similarity index, under a Gaussian window with a sigma of 1.5 pixels.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    peak : float
        The range of the values.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        The mean over pixels and bands; 1 for equal images.

    References
    ----------
    Wang, Bovik, Sheikh and Simoncelli (2004). Image quality assessment: from error visibility to
    structural similarity.

    Examples
    --------
    >>> image = np.random.default_rng(0).random((32, 32, 3))
    >>> round(l3.metrics.ssim(image, image / 2), 1)
    0.6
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
