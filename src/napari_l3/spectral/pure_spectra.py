"""Finding the purest pixels of an image, whose spectra `unmix` can use."""

from functools import partial

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.frames import Cube
from napari_l3.spectral.components import finite_rows
from napari_l3.spectral.pixels import Pixels

_ROUNDING = 1e-5
"""As a share of the brightest spectrum: a smaller remainder is float32 rounding."""
_NOISE_REACH = 6
"""In standard deviations: noise alone stays within this, even among a billion pixels."""


def find_pure_spectra(cube: Cube | Array, count: int) -> np.ndarray:
    """The spectra of the `count` pixels of which all others are most nearly mixtures.

    The search takes the pixel that lies furthest from all mixtures of those found so far, and then
    reconsiders each choice once. It looks at every pixel, so a small object counts, and so does a
    hot pixel: repair those first. Each material must be pure somewhere.

    Parameters
    ----------
    cube : Cube or (..., band) array
        Lazy data is read twice for each spectrum.
    count : int
        How many materials or dyes there are; at most one a band.

    Returns
    -------
    (count, band) array
        Less the black level.

    References
    ----------
    Gillis 2014, "Fast and robust recursive algorithms for separable nonnegative
    matrix factorization", the successive projection algorithm.

    Examples
    --------
    >>> l3.spectral.find_pure_spectra([[2, 1, 0], [4, 0, 0], [0, 2, 0], [1, 1, 0]], 2).tolist()
    [[4.0, 0.0, 0.0], [0.0, 2.0, 0.0]]
    """
    pixels = Pixels(cube)
    if not isinstance(count, int | np.integer) or not 1 <= count <= pixels.bands:
        raise L3Error(
            f"{pixels.bands} bands cannot give {count!r} spectra. Ask for 1 to that many."
        )
    found: list[np.ndarray] = []
    for _ in range(count):
        spectrum, distance = _furthest(pixels, found)
        if not distance > _ROUNDING * np.linalg.norm(found[0] if found else 0):
            raise L3Error(f"The image holds only {len(found)} distinct spectra. Ask for no more.")
        found.append(spectrum)
    for index in range(count - 1):
        found[index] = _furthest(pixels, found[:index] + found[index + 1 :])[0]
    if (np.array(found) >= _ceiling(cube)).any():
        warn(
            "A spectrum comes from a clipped pixel, and so is no material's. Mark the pure places."
        )
    if count < pixels.bands and len(sample := finite_rows(pixels.sample())):
        rest = np.median(_remainder(_basis(found, pixels.bands), sample))
        if distance < _NOISE_REACH * rest / np.sqrt(pixels.bands - count):
            warn(f"The last of the {count} spectra is a mixture but for noise. Ask for fewer.")
    return np.array(found)


def _ceiling(cube: Cube | Array) -> float | np.ndarray:
    """Where values less their black level clip: at the white level, or at the top of their type."""
    dtype = np.dtype(getattr(cube.data if isinstance(cube, Cube) else cube, "dtype", float))
    top = np.iinfo(dtype).max if dtype.kind in "ui" else np.inf
    if not isinstance(cube, Cube):
        return top
    return (cube.white_level or top) - (0 if cube.black_level is None else cube.black_level)


def _furthest(pixels: Pixels, others: list[np.ndarray]) -> tuple[np.ndarray, float]:
    distances = pixels.map(partial(_remainder, _basis(others, pixels.bands)), None)
    distances = np.where(np.isnan(distances), -1, distances)
    place = np.unravel_index(int(distances.argmax()), distances.shape)
    spectrum = pixels.at(place)
    return spectrum, float(_remainder(_basis(others, pixels.bands), spectrum[None])[0])


def _basis(spectra: list[np.ndarray], bands: int) -> np.ndarray:
    return np.linalg.qr(np.reshape(spectra, (-1, bands)).T)[0]


def _remainder(basis: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    return np.linalg.norm(spectra - spectra @ basis @ basis.T, axis=1)
