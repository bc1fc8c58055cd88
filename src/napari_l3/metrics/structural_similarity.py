"""The structural similarity index (Wang et al. 2004)."""

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired

SSIM_WINDOW = 11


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
