"""Merging gamma-encoded exposures as luminance and chrominance (Lukac 2011, 9.3.1 and 9.4.2)."""

from itertools import pairwise

import numpy as np

from napari_l3.restoration.denoise.source import TINY
from napari_l3.sensor.srgb import decode_srgb

_KNOTS = np.linspace(0, 1, 17)
"""Of the response curve. More follow it closer, and each rests on fewer samples."""
_CALIBRATED = 0.06, 0.95
"""Darker values are mostly noise, and brighter ones may be clipped."""
_MOST_PAIRS = 20_000
"""Bounds the time of the fit."""
_STIFFNESS = 0.3
"""The penalty on bends of the curve. It bridges levels that the scene lacks."""
_SATURATION_POWER = 1.5
"""Higher takes colour from the most saturated frame alone, and so averages less noise."""
SRGB_RESPONSE = np.zeros(len(_KNOTS))


def linearize(encoded: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Light from values in 0..1. `response` is the log of the camera's curve over sRGB's."""
    return decode_srgb(encoded) * np.exp(np.interp(encoded, _KNOTS, response)).astype(np.float32)


def fit_response(samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The smooth response under which `samples` ``(frame, sample)`` agree. White stays 1."""
    rows, misfits = [np.empty((0, len(_KNOTS)))], [np.empty(0)]
    for short, long in pairwise(np.argsort(times)):
        pair = samples[[short, long], :: 1 + samples.shape[1] // _MOST_PAIRS].astype(float)
        pair = pair[:, ((pair > _CALIBRATED[0]) & (pair < _CALIBRATED[1])).all(axis=0)]
        tents = np.maximum(1 - np.abs(pair[..., None] - _KNOTS) / _KNOTS[1], 0)
        light = np.log(decode_srgb(pair))
        rows.append(tents[1] - tents[0])
        misfits.append(np.log(times[long] / times[short]) - light[1] + light[0])
    terms, misfit = np.concatenate(rows)[:, :-1], np.concatenate(misfits)
    if not len(misfit):
        return SRGB_RESPONSE
    bends = np.diff(np.eye(len(_KNOTS)), 2, axis=0)[:, :-1]
    prior = _STIFFNESS**2 * bends.T @ bends + 1e-6 * np.eye(terms.shape[1])
    weights = np.ones(len(misfit))
    for _ in range(4):
        weighted = terms.T * weights / weights.sum()
        response = np.linalg.solve(weighted @ terms + prior, weighted @ misfit)
        errors = np.abs(terms @ response - misfit)
        weights = 1 / (1 + (errors / (3 * np.median(errors) + 1e-6)) ** 2)
    return np.append(response, 0)


def merge_encoded(
    encoded: np.ndarray, light: np.ndarray, used: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Light per unit of exposure; NaN where no frame is `used`. Frames come first.

    Luminance comes mostly from mid-tones, and colour from the frames that show it most saturated.
    All bands share their weights, so the hue cannot drift from one exposure to the next.
    """
    grey, luminance = (each.mean(axis=-1, keepdims=True) for each in (encoded, light))
    used, luminance = used.min(axis=-1, keepdims=True), np.maximum(luminance, 1e-9)
    weights = used * ((grey * (1 - grey)) ** 2 + 1e-12)
    total = np.where(used.any(axis=0), weights.sum(axis=0), np.nan)
    merged = np.exp((weights * np.log(luminance / times[:, None, None, None])).sum(axis=0) / total)
    saturation = encoded.std(axis=-1, keepdims=True) + 1e-3
    weights = used * saturation**_SATURATION_POWER
    return merged * (weights * light).sum(axis=0) / ((weights * luminance).sum(axis=0) + TINY)
