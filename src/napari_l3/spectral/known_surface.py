"""The most likely light, given the colour of a surface of a known class (Lansel 2011, 5.1)."""

import numpy as np
from scipy import linalg
from scipy.special import logsumexp, softmax

from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.band_model import BandModel, floored, log_chroma
from napari_l3.spectral.skin import skin_reflectances

SURFACES = "skin", "grey"
_CLASS_ERRORS = {"skin": 0.06, "grey": 0.005}
"""How far the logarithm of a real surface strays, smoothly, from its class. Skin is a model."""
_MEASURED_ERROR = 0.02
"""The same for a class that is given as curves."""
_BAND_ERROR = 0.01
"""What is left in a region's mean of noise and of errors in the curves."""
_DEPARTURES = 0.03, 0.15, 0.8
"""The light's logarithm may be this far from a usual one's: the same, alike, or quite another."""
_SMOOTH, _ROUGH_SHARE = 80, 0.3
"""Departures are smooth over so many nm, but for a share that is not, such as a lamp's lines."""
_ROUNDS = 4
"""Of Gauss and Newton. The model is nearly linear in the logarithms."""
_HELD, _MOST_GUESSED = 25, 0.2
"""A class holds for so many nm past its ends. A band may see this share of its light beyond."""


def surface_class(surface: Spectra | str, wavelengths: np.ndarray) -> tuple[np.ndarray, float]:
    """The reflectances ``(sample, wavelength)`` of a class, and how far real ones stray."""
    if isinstance(surface, Spectra):
        curves = surface.at(wavelengths)
        if not (curves.max(axis=1) > 0).all():
            raise L3Error("A curve of the surface is 0 in all bands. Leave it out.")
        return floored(curves), _MEASURED_ERROR
    if not isinstance(surface, str) or surface not in SURFACES:
        raise L3Error(
            f"Unknown surface {surface!r}. Give 'skin', 'grey', or a table of such reflectances."
        )
    if surface == "grey":
        return np.ones((1, len(wavelengths))), _CLASS_ERRORS[surface]
    skins = skin_reflectances()
    low, high = skins.wavelengths[[0, -1]]
    if not low <= np.median(wavelengths) <= high:
        raise L3Error(f"Skin is known from {low:g} to {high:g} nm. Give the surface as Spectra.")
    return skins.at(wavelengths), _CLASS_ERRORS[surface]


def likely_light(
    color: np.ndarray, model: BandModel, surface: Spectra | str, powers: np.ndarray
) -> np.ndarray:
    """The power under which the class gives `color`: near one of `powers`, if the colour allows.

    In logarithms, both the class and the light's departure from each of `powers` are Gaussian.
    """
    nm, seen = model.wavelengths, log_chroma(color)
    surfaces, error = surface_class(surface, nm)
    _doubt_the_ends(surface, model)
    typical = np.exp(np.log(surfaces).mean(axis=0))
    smooth = np.exp(-0.5 * ((nm[:, None] - nm) / _SMOOTH) ** 2)
    departure = smooth + _ROUGH_SHARE**2 * np.eye(len(nm))

    def linearised(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The misfit, its slope by the light's logarithm, and its covariance within the class."""
        colors, slopes = model.log_colors(power, surfaces), model.weights * power * typical
        slopes /= slopes.sum(axis=1, keepdims=True)
        slopes -= slopes.mean(axis=0)
        scatter = colors - colors.mean(axis=0)
        spread = scatter.T @ scatter / len(scatter) + error**2 * slopes @ smooth @ slopes.T
        spread += min(error, _BAND_ERROR) ** 2 * np.eye(len(seen))
        return seen - colors.mean(axis=0), slopes, spread

    misfits = np.array([seen - model.log_colors(each, surfaces).mean(axis=0) for each in powers])
    _, slopes, spread = linearised(powers.mean(axis=0))
    evidence = np.array(
        [
            _log_density(misfits, spread + size**2 * slopes @ departure @ slopes.T)
            for size in _DEPARTURES
        ]
    )
    best = logsumexp(evidence, axis=1).argmax()
    start, prior = softmax(evidence[best]) @ powers, _DEPARTURES[best] ** 2 * departure
    change = np.zeros(len(nm))
    for _ in range(_ROUNDS):
        misfit, slopes, spread = linearised(start * np.exp(change))
        gains = prior @ slopes.T
        change = gains @ np.linalg.solve(slopes @ gains + spread, misfit + slopes @ change)
    power = start * np.exp(change)
    return power * color.sum() / (model.weights @ (power * surfaces.mean(axis=0))).sum()


def _doubt_the_ends(surface: Spectra | str, model: BandModel) -> None:
    if not isinstance(surface, Spectra):
        if surface == "grey":
            return
        surface = skin_reflectances()
    known = surface.wavelengths[np.isfinite(surface.values).any(axis=0)]
    low, high = known.min(), known.max()
    beyond = (model.wavelengths < low - _HELD) | (model.wavelengths > high + _HELD)
    if (model.weights @ beyond > _MOST_GUESSED * model.weights.sum(axis=1)).any():
        warn(
            f"The surface is known only from {low:g} to {high:g} nm, so the light beyond is a "
            "guess. Give reflectances that cover all bands."
        )


def _log_density(values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    root = linalg.cholesky(covariance, lower=True)
    distances = np.square(linalg.solve_triangular(root, values.T, lower=True)).sum(axis=0)
    return -distances / 2 - np.log(root.diagonal()).sum()
