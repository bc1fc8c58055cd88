"""A spectral correction from a camera's curves, by Wiener estimation with a smooth prior."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.errors import L3Error, warn
from napari_l3.io.sensor_calibration import SensorCalibration
from napari_l3.sensor.colorimetry import Illuminant, illuminant_power
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.spectral_correction import SpectralCorrection

_SPREAD = 0.2
"""How far reflectances typically lie from their mean. Only its ratio to the noise matters."""
_SMOOTHNESS = 0.15
"""The prior's correlation length, as a share of the wavelength: 80 nm in the green.

On four CAVE scenes outside the test set, lengths of 0.08 to 0.3 scored within 0.4 dB, each at its
best noise. The default noise was the best for this length.
"""
_NOISE = 0.005
"""The error that is expected in each band by default, as a share of white."""
_GRID_POINTS = 700
"""About one point a nanometre for imec's sensors, whose narrowest peaks are 3 nm wide."""
_BLIND = 0.02
"""Where all bands together respond with less than this share of their peak, nothing is seen."""
_FWHM_PER_SIGMA = 2.3548


def estimate_correction(
    curves: Spectra | SensorCalibration,
    wavelengths: ArrayLike | None = None,
    *,
    widths: ArrayLike | None = None,
    noise: float = _NOISE,
    illuminant: Illuminant | None = None,
) -> SpectralCorrection:
    """Estimate the matrix from a camera's bands to the bands that you ask for.

    It is the linear estimate with the least squared error for smooth spectra. Grey stays exactly
    grey. Features narrower than the spacing of the camera's bands are smoothed away.

    Parameters
    ----------
    curves : Spectra or SensorCalibration
        Each band's response, with all optics.
    wavelengths : (virtual band,) array, optional
        The centres to estimate, in nm. By default those of the calibration's own virtual bands,
        or else the peaks of the curves.
    widths : float or (virtual band,) array, optional
        Gaussian bands of this full width at half maximum, in nm. By default, the spectrum's value
        at each centre is estimated.
    noise : float
        The error expected in each band, as a share of white. Raise it for noisy frames or doubtful
        curves: the noise gain falls, and spectra become smoother.
    illuminant : str, float or Spectra, optional
        The light on the scene. It matters for broad bands. By default it is taken as flat.

    Returns
    -------
    SpectralCorrection
        For ``reconstruct(..., correction=)``. Its `noise_gain` says how much noise each virtual
        band passes. Without `widths`, its widths are those of the responses that it achieves.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 4.5.

    Examples
    --------
    >>> nm = np.arange(400, 701)
    >>> curves = l3.Spectra(nm, np.exp(-(((nm - np.c_[[480, 550, 620]]) / 50) ** 2)))
    >>> correction = l3.spectral.estimate_correction(curves, [500, 600])
    >>> (correction.matrix @ [0.4, 0.4, 0.4]).round(3).tolist()
    [0.4, 0.4]
    """
    if isinstance(curves, SensorCalibration):
        if wavelengths is None and curves.corrections:
            wavelengths = curves.corrections[0].wavelengths
        curves = curves.spectra
    if not isinstance(curves, Spectra) or len(curves.wavelengths) < 2:
        raise L3Error(f"The curves are {curves!r}. Give Spectra, or what read_calibration gives.")
    if not isinstance(noise, int | float) or not 0 < noise < np.inf:
        raise L3Error(f"The noise is {noise!r}. Give a share of white above 0, such as 0.01.")
    grid = np.linspace(curves.wavelengths[0], curves.wavelengths[-1], _GRID_POINTS)
    seen = np.maximum(curves.at(grid), 0)
    if illuminant is not None:
        seen = seen * illuminant_power(illuminant, grid) * grid  # Sensors count photons.
    if not (totals := seen.sum(axis=1, keepdims=True)).all():
        raise L3Error(f"The band {curves.names[totals.argmin()]} sees no light. Check its curve.")
    seen = seen / totals
    peaks = np.unique(grid[seen.argmax(axis=1)].round())
    centres = np.array(peaks) if wavelengths is None else _positive("wavelengths", wavelengths)
    _check_coverage(centres, grid, seen.sum(axis=0))
    sizes = None if widths is None else _positive("widths", widths)
    if sizes is not None and len(sizes) not in (1, len(centres)):
        raise L3Error(f"There are {len(sizes)} widths for {len(centres)} bands. Give one a band.")
    matrix = _wiener(seen, _wanted(grid, centres, sizes), _prior(grid), noise)
    if sizes is None:
        sizes = np.array([_width(grid, response) for response in matrix @ seen])
    return SpectralCorrection(matrix, centres, sizes, "reflectance", "estimated", curves)


def adapt_to_light(correction: SpectralCorrection, lit: Spectra) -> SpectralCorrection:
    """A reflectance `correction` for flat light, changed to keep its virtual bands in other light.

    `lit` are its responses times that light, whose slope changes what each leak weighs. The bands
    are weighted anew, and the difference that is left is estimated from the bands themselves.
    """
    assert correction.responses is not None
    grid = np.linspace(lit.wavelengths[0], lit.wavelengths[-1], _GRID_POINTS)
    flat, seen = (np.maximum(each.at(grid), 0) for each in (correction.responses, lit))
    flat, seen = (each / each.sum(axis=1, keepdims=True) for each in (flat, seen))
    areas = lit.values @ np.gradient(lit.wavelengths)
    weighted = correction.for_irradiance().for_reflectance(areas)
    missing = correction.matrix @ flat - weighted.matrix @ seen
    change = _wiener(seen, missing, _prior(grid), _NOISE, total=0)
    return replace(weighted, matrix=weighted.matrix + change)


def _prior(grid: np.ndarray) -> np.ndarray:
    """A Matern covariance of order 3/2: spectra have slopes, but may bend sharply."""
    distance = np.sqrt(3) * np.abs(np.log(grid[:, None] / grid)) / _SMOOTHNESS
    return _SPREAD**2 * (1 + distance) * np.exp(-distance)


def _wiener(
    seen: np.ndarray, wanted: np.ndarray, prior: np.ndarray, noise: float, total: float = 1
) -> np.ndarray:
    """The last row and column hold each virtual band's weights to a sum of `total`."""
    count = len(seen)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = seen @ prior @ seen.T + noise**2 * np.eye(count)
    system[count, count] = 0
    targets = np.vstack([seen @ prior @ wanted.T, np.full(len(wanted), total)])
    return np.linalg.solve(system, targets)[:count].T


def _wanted(grid: np.ndarray, centres: np.ndarray, widths: np.ndarray | None) -> np.ndarray:
    step = grid[1] - grid[0]
    sigmas = np.maximum(0 if widths is None else widths[:, None] / _FWHM_PER_SIGMA, step / 2)
    bells = np.exp(-0.5 * ((grid - centres[:, None]) / sigmas) ** 2)
    return bells / bells.sum(axis=1, keepdims=True)


def _width(grid: np.ndarray, response: np.ndarray) -> float:
    """The full width at half maximum of the highest peak."""
    peak = response.argmax()
    low = np.flatnonzero(response < response[peak] / 2)
    start, end = low[low < peak].max(initial=0), low[low > peak].min(initial=len(grid) - 1)
    return float(max(end - start - 1, 1) * (grid[1] - grid[0]))


def _positive(name: str, given: ArrayLike) -> np.ndarray:
    try:
        values = np.array(given, float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not (len(values) and np.isfinite(values).all() and (values > 0).all()):
        raise L3Error(f"The {name} are {given!r}. Give numbers above 0, in nm.")
    return values


def _check_coverage(centres: np.ndarray, grid: np.ndarray, total: np.ndarray) -> None:
    if (outside := (centres < grid[0] - 0.5) | (centres > grid[-1] + 0.5)).any():
        raise L3Error(
            f"The curves run from {grid[0]:.0f} to {grid[-1]:.0f} nm, and say nothing of "
            f"{centres[outside][0]:g} nm. Ask for bands within that range."
        )
    low, high = grid[total > _BLIND * total.max()][[0, -1]]
    if (blind := (centres < low) | (centres > high)).any():
        warn(
            f"The camera sees {low:.0f} to {high:.0f} nm, so its value at {centres[blind][0]:g} nm "
            "is extrapolated. Ask for bands within that range."
        )
