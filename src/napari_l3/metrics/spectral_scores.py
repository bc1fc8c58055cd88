"""Scores that count dim spectra as much as bright ones (Llanos 2019, 4.4.1)."""

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.metrics.rmse_snr_psnr import paired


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
