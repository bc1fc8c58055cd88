"""What white balance and a colour matrix do to noise (Lukac 2011, 1.2.1)."""

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error
from napari_l3.sensor.noise_model import NoiseModel


@checked
def propagate_noise(
    signal: ArrayLike, matrix: ArrayLike, *, noise: NoiseModel, gains: ArrayLike = 1.0
) -> np.ndarray:
    """The covariance of the noise in ``matrix @ (gains * signal)``.

    Parameters
    ----------
    signal : (..., band) array
        As the sensor records it, less the black level.
    matrix : (output, band) array
        The colour matrix.
    noise : NoiseModel
        The sensor's noise, which must be independent between bands.
    gains : float or (band,) array
        The white balance.

    Returns
    -------
    (..., output, output) array
        Its diagonal holds the variance of each output.

    References
    ----------
    Lukac 2011, "Computational Photography: Methods and Applications", section 1.2.1.

    Examples
    --------
    >>> noise = l3.NoiseModel(gain=1)
    >>> l3.restoration.propagate_noise([100, 100], [[2, -1]], noise=noise).tolist()
    [[500.0]]
    """
    if not isinstance(noise, NoiseModel):
        raise L3Error(f"The noise is {noise!r}. Give a NoiseModel(read_sigma, gain).")
    try:
        mixing = np.asarray(matrix, float) * np.asarray(gains, float)
        variance = noise.variance(np.asarray(signal, float))
        return np.einsum("ib,...b,jb->...ij", mixing, variance, mixing)
    except (TypeError, ValueError) as error:
        raise L3Error(
            "The signal, matrix and gains do not fit each other. "
            "Give numbers of shape (..., band), (output, band) and (band,)."
        ) from error
