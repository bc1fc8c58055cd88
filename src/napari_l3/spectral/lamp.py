"""The smooth spectrum of the light, from what a camera's bands saw of a white tile."""

from typing import NamedTuple

import numpy as np

from napari_l3.sensor.spectra import Spectra

_MOST_TERMS = 4
"""A cubic in the logarithm follows daylight and halogen, and not the errors of single bands."""
_BANDS_A_TERM = 3
"""With fewer, bands whose gains merely differ from their curves would pass for a lamp."""
_REACH = 1.3
"""The lamp is held constant beyond this many half-ranges from the middle of the bands."""
_CONVINCING = 0.5
"""A lamp counts only if it leaves less than this share of the misfit of flat light."""


class Lamp(NamedTuple):
    """`responses` under the fitted light, and the RMS of the logarithmic `misfit` that is left."""

    responses: Spectra
    misfit: float


def fit_lamp(responses: Spectra, white: np.ndarray) -> Lamp:
    """The light under which `responses` give the levels `white`; flat, unless that is clear."""
    from scipy import optimize

    grid = responses.wavelengths
    curves = np.maximum(responses.at(grid), 0) * np.gradient(grid)
    if len(curves) != len(white) or not (curves.sum(axis=1) > 0).all():
        return Lamp(responses, np.inf)
    centres = curves @ grid / curves.sum(axis=1)
    places = (2 * grid - centres.min() - centres.max()) / max(np.ptp(centres), 1)
    count = min(_MOST_TERMS, max(len(white) // _BANDS_A_TERM, 1))
    terms = np.vander(places.clip(-_REACH, _REACH), count)

    def misfits(weights: np.ndarray) -> np.ndarray:
        logs = np.log(curves @ np.exp(terms @ weights) / white)
        return logs - logs.mean()

    start = np.zeros(terms.shape[1])
    flat, fit = float(misfits(start).std()), optimize.least_squares(misfits, start, bounds=(-9, 9))
    # Bands that are all equal were balanced beforehand, and tell nothing of the light.
    if np.ptp(white) < 0.01 * white.mean() or not fit.fun.std() < _CONVINCING * flat:
        return Lamp(responses, flat)
    lit = responses.at(grid) * np.exp(terms[:, :-1] @ fit.x[:-1])
    return Lamp(Spectra(grid, lit, responses.names), float(fit.fun.std()))
