"""The blur of a lens, wavelength by wavelength. Borders are mirrored."""

import numpy as np
from scipy import fft, signal

from napari_l3.core.errors import L3Error


def diffraction_mtf(frequencies: np.ndarray, wavelength: float, f_number: float) -> np.ndarray:
    """The contrast that a perfect round lens leaves at `frequencies` in cycles a micrometre."""
    share = np.minimum(frequencies * (wavelength / 1000 * f_number), 1)
    return 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))


def diffract(
    planes: np.ndarray, wavelengths: np.ndarray, f_number: float, pixel_width: float
) -> np.ndarray:
    """`planes` ``(wavelength, y, x)`` behind a diffraction-limited lens."""
    if not f_number:
        return planes
    down, across = (np.arange(n) / (2 * n * pixel_width) for n in planes.shape[1:])
    frequencies = np.hypot(down[:, None], across).astype(np.float32)
    cosines = fft.dctn(planes, axes=(1, 2))
    for plane, wavelength in zip(cosines, wavelengths.tolist(), strict=True):
        plane *= diffraction_mtf(frequencies, wavelength, f_number)
    return fft.idctn(cosines, axes=(1, 2), overwrite_x=True)


def spread(planes: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """`planes` ``(wavelength, y, x)`` convolved with one `psf`, or with one each."""
    if psf.ndim == 3 and len(psf) != len(planes):
        raise L3Error(
            f"There are {len(psf)} point-spread functions for {len(planes)} wavelengths. "
            "Give one for all, or one for each wavelength of the scene."
        )
    rims = [(0, 0), *((side // 2, side // 2) for side in psf.shape[-2:])]
    kernels = np.array(psf, np.float32, ndmin=3)
    return signal.fftconvolve(np.pad(planes, rims, "symmetric"), kernels, "valid", axes=(1, 2))
