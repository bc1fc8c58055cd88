"""Scores of spectra, which count dim ones as much as bright ones (Llanos 2019, 4.4.3)."""

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired


def spectral_angle(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The mean angle in degrees between true and estimated spectra. Black truth is left out.

    Examples
    --------
    >>> round(spectral_angle([[[1, 0]]], [[[2, 2]]]), 6)
    45.0
    """
    truth, estimate = paired(truth, estimate, border)
    if not (lit := truth.any(axis=-1)).any():
        raise L3Error("The truth is black, and so has no spectra. Give one with some light.")
    return float(np.mean(angles_between(truth[lit], estimate[lit])))


def angles_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees between spectra ``(..., band)``; 90 where one is black.

    Unlike an arc cosine, this form stays exact at small angles.
    """
    lengths = (np.linalg.norm(each, axis=-1, keepdims=True) for each in (first, second))
    a, b = (each / np.where(n, n, 1) for each, n in zip((first, second), lengths, strict=True))
    return np.degrees(
        2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))
    )


def relative_error(truth: Array, estimate: Array, *, floor: float = 0.01, border: int = 0) -> float:
    """The mean of ``|estimate - truth| / truth`` over pixels and bands (MRAE).

    The divisor is at least `floor` times the truth's mean, or black pixels would decide the score.

    Examples
    --------
    >>> relative_error([[[2, 4]]], [[[3, 4]]])
    0.25
    """
    truth, estimate = paired(truth, estimate, border)
    divisor = np.maximum(np.abs(truth), floor * np.abs(truth).mean())
    if not divisor.all():
        raise L3Error("The truth is 0 where the error is divided by it. Give a floor above 0.")
    return float(np.mean(np.abs(estimate - truth) / divisor))


def goodness_of_fit(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The mean cosine between true and estimated spectra, 1 at best. Black truth is left out.

    Examples
    --------
    >>> goodness_of_fit([[[3, 4]]], [[[6, 8]]])
    1.0
    """
    truth, estimate = paired(truth, estimate, border)
    if not (lit := truth.any(axis=-1)).any():
        raise L3Error("The truth is black, and so has no spectra. Give one with some light.")
    truth, estimate = truth[lit], estimate[lit]
    lengths = np.linalg.norm(truth, axis=-1) * np.linalg.norm(estimate, axis=-1)
    return float(np.mean(np.abs(np.vecdot(truth, estimate)) / np.where(lengths, lengths, 1)))
