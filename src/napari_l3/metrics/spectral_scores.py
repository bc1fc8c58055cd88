"""Scores of spectra, which count dim ones as much as bright ones (Llanos 2019, 4.4.3)."""

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired


@checked
def spectral_angle(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The mean angle between true and estimated spectra, which ignores their brightness.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        In degrees. Pixels where the truth is black are left out.

    Examples
    --------
    >>> round(l3.metrics.spectral_angle([[[1, 0]]], [[[2, 2]]]), 6)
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


@checked
def relative_error(truth: Array, estimate: Array, *, floor: float = 0.01, border: int = 0) -> float:
    """The mean relative absolute error (MRAE).

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    floor : float
        The least divisor, as a share of the mean of the truth. Without it, black pixels would
        decide the score.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        The mean of ``abs(estimate - truth) / truth`` over pixels and bands.

    References
    ----------
    Llanos (2019). Chromatic Aberration Correction and Spectral Reconstruction from Colour Images.
    Section 4.4.3.

    Examples
    --------
    >>> l3.metrics.relative_error([[[2, 4]]], [[[3, 4]]])
    0.25
    """
    truth, estimate = paired(truth, estimate, border)
    divisor = np.maximum(np.abs(truth), floor * np.abs(truth).mean())
    if not divisor.all():
        raise L3Error("The truth is 0 where the error is divided by it. Give a floor above 0.")
    return float(np.mean(np.abs(estimate - truth) / divisor))


@checked
def goodness_of_fit(truth: Array, estimate: Array, *, border: int = 0) -> float:
    """The goodness-of-fit coefficient: the mean cosine between true and estimated spectra.

    Parameters
    ----------
    truth, estimate : (..., y, x, band) array
        The true image and the one to score, of one shape.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        From 0 to 1, which is best. Pixels where the truth is black are left out.

    References
    ----------
    Llanos (2019). Chromatic Aberration Correction and Spectral Reconstruction from Colour Images.
    Section 4.4.3.

    Examples
    --------
    >>> l3.metrics.goodness_of_fit([[[3, 4]]], [[[6, 8]]])
    1.0
    """
    truth, estimate = paired(truth, estimate, border)
    if not (lit := truth.any(axis=-1)).any():
        raise L3Error("The truth is black, and so has no spectra. Give one with some light.")
    truth, estimate = truth[lit], estimate[lit]
    lengths = np.linalg.norm(truth, axis=-1) * np.linalg.norm(estimate, axis=-1)
    return float(np.mean(np.abs(np.vecdot(truth, estimate)) / np.where(lengths, lengths, 1)))
