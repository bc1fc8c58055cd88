"""Showing a spectral scene in other light."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.sensor.colorimetry import Illuminant, fine_grid, illuminant_power, xyz_matrix
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.srgb import SRGB_TO_XYZ, encode_srgb
from napari_l3.spectral.pixels import Pixels

_DIMMEST = 1e-3
"""The share of its peak below which a source lights a band too little to tell its reflectance."""


@checked
def relight(
    cube: Cube | Array,
    illuminant: Illuminant = "D65",
    *,
    source: Illuminant | None = None,
    wavelengths: ArrayLike | None = None,
    output: str = "srgb",
    progress: Progress | None = silent,
) -> Result:
    """`cube` as it would look under `illuminant`, with no white balance.

    Parameters
    ----------
    cube : Cube or (..., wavelength) array
        Reflectances, where white is 1; or radiance, if `source` is the light it was taken in.
    illuminant, source : str, float or Spectra
        A CIE name, a blackbody's temperature in kelvin, or a curve of relative power.
    wavelengths : (wavelength,) array
        In nm. Needed unless the cube knows them.
    output : str
        "srgb" for display; "xyz", where white has Y = 1; or "spectra" of radiance. All lights
        are scaled to a mean power of 1 over the bands.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., 3) or (..., wavelength) array
        The `output`. Lazy data gives lazy Dask.

    Examples
    --------
    >>> red, green, blue = l3.spectral.relight([0.2] * 31, "A", wavelengths=range(400, 701, 10))
    >>> bool(red > green > blue)
    True
    """
    progress = as_progress(progress)
    check_choice("output", output, ("srgb", "xyz", "spectra"))
    pixels = Pixels(cube)
    grid = np.asarray(pixels.wavelengths if wavelengths is None else wavelengths, float)
    if grid.shape != (pixels.bands,) or not np.isfinite(grid).all():
        raise L3Error(f"Relighting needs the wavelengths of the {pixels.bands} bands. Give them.")
    if output == "spectra":
        matrix = np.diag(band_powers([illuminant], grid)[0])
    else:
        matrix = xyz_matrix(grid, illuminant)
    if source is not None:
        power = band_powers([source], grid)[0]
        matrix = matrix / np.where(power > _DIMMEST * power.max(), power, np.inf)
    if output == "srgb":
        return pixels.map(partial(_show, np.linalg.solve(SRGB_TO_XYZ, matrix)), 3, progress)
    return pixels.map(partial(mix_bands, matrix=matrix), len(matrix), progress)


def band_powers(lights: Sequence[Illuminant], wavelengths: np.ndarray) -> np.ndarray:
    """Each light's mean power around each wavelength, relative to the mean of all."""
    grid, tents = fine_grid(wavelengths)
    tents = tents * ((grid > wavelengths.min() - 1) & (grid < wavelengths.max() + 1))[:, None]
    areas, powers = tents.sum(axis=0), []
    for light in lights:
        power = illuminant_power(light, wavelengths)
        # A curve at the very wavelengths of the bands holds their means already.
        if not (
            isinstance(light, Spectra) and np.array_equal(light.wavelengths, np.unique(wavelengths))
        ):
            np.divide(illuminant_power(light, grid) @ tents, areas, out=power, where=areas > 0)
        powers.append(power / power.mean())
    return np.array(powers)


def _show(matrix: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    return encode_srgb(mix_bands(spectra, matrix))
