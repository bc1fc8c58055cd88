"""Estimating a sensor's noise from what it recorded."""

import math
from typing import NamedTuple

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel

_SIDE = 8
"""A larger patch has more directions that scenes leave empty, but is less often calm."""
_FEWEST_PATCHES = 16
"""Each half of them must choose the directions for the other half."""
_PATCHES_A_BIN = 120
"""More patches steady a light level's variance, and leave fewer levels for the line."""
_MOST_BINS = 12
"""A line has two unknowns, so more light levels would only make each one noisier."""
_CALM_SHARE = 0.3
"""A smaller share admits less texture, and averages fewer patches."""
_TEXTURE_LEFT = 0.7
"""How much of the rise in energy is taken off as texture. More risks too low an estimate."""


class NoiseEstimate(NamedTuple):
    """`floor` is all that looks random in a frame: its `noise`, and its finest texture."""

    noise: NoiseModel
    floor: NoiseModel


def noise_from_crops(crops: np.ndarray, cfa: CFA) -> NoiseEstimate | None:
    """The noise of mosaic `crops` ``(crop, y, x)`` less their black level; None if too small.

    Scenes leave some directions of patch space almost empty, and white noise fills all alike.
    The energy in the emptiest ones is measured on the calmest patches of each light level, and
    a line is fitted to it. Calmness is judged in the other directions, so it biases nothing.
    """
    patches, bands = _patches(crops, cfa)
    _fill_lone_gaps(patches, bands)
    patches = _unclipped(patches[np.isfinite(patches).all(axis=1)])
    if len(patches) < _FEWEST_PATCHES:
        return None
    membership = (bands[:, None] == np.unique(bands)).astype(float)
    means = patches @ (membership / membership.sum(axis=0)) @ membership.T
    basis = np.linalg.svd(membership)[0][:, membership.shape[1] :]
    detail = patches @ basis
    quiet, middle, loud, levels, middle_levels = np.empty((5, len(detail)))
    for half in 0, 1:
        # Directions chosen on the other half, or they would be those where noise happens to be low.
        other, own = detail[1 - half :: 2], detail[half::2]
        other = other / np.sqrt(np.square(other).sum(axis=1, keepdims=True) + 1e-30)
        products = other.T @ other
        if len(other) < len(products):
            # Few patches leave many directions empty, and rounding must not choose among them.
            products += np.diag(np.linspace(0, 1e-4, len(products)))
        thirds = np.array_split(np.linalg.eigh(products)[1], 3, axis=1)
        for energy, directions in zip((quiet, middle, loud), thirds, strict=True):
            energy[half::2] = np.square(own @ directions).mean(axis=1)
        for seen, directions in zip((levels, middle_levels), thirds, strict=False):
            seen[half::2] = means[half::2] @ np.square(basis @ directions).mean(axis=1)
    points = []
    bins = min(max(len(levels) // _PATCHES_A_BIN, 1), _MOST_BINS)
    for members in np.array_split(np.argsort(levels, kind="stable"), bins):
        calm = members[np.argsort(loud[members], kind="stable")[: int(_CALM_SHARE * len(members))]]
        points.append([each[calm].mean() for each in (levels, quiet, middle_levels, middle)])
    level, floor, level_above, above = np.array(points).T
    line = fit_noise(level, floor)
    # Shot noise is stronger in directions that lean on bright bands.
    above = above * (line.variance(level) + 1e-30) / (line.variance(level_above) + 1e-30)
    # Noise is white. Where the energy still rises from the emptiest directions, texture is left.
    rise = float(np.median(above / np.maximum(floor, 1e-30))) - 1
    return NoiseEstimate(line.scaled(min(max(1 - _TEXTURE_LEFT * rise, 0), 1)), line)


def noise_from_repeats(
    darks: np.ndarray, lights: np.ndarray, cfa: CFA, white_level: float | None
) -> NoiseModel:
    """The photon transfer line of repeated exposures, each ``(image, crop, y, x)``."""
    black = float(np.nanmean(darks))
    read = float(np.median(_site_moments(darks, cfa, None)[1]))
    levels, variances = _site_moments(lights, cfa, white_level)
    lit = levels - black > 3 * read**0.5
    if not lit.any():
        raise L3Error("The flat frames are dark or clipped. Record them at about half of white.")
    gain = float(np.median((variances[lit] - read) / (levels[lit] - black)))
    return NoiseModel(read**0.5, max(gain, 0))


def _site_moments(
    repeats: np.ndarray, cfa: CFA, white_level: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the noise variance of each site of the CFA in each crop, unless it clips."""
    moments = []
    for y, x in np.ndindex(cfa.period):
        sites = repeats[..., y :: cfa.period[0], x :: cfa.period[1]].astype(float)
        # With one exposure, neighbours stand in for repeats. A lamp's flicker is taken out.
        steps = np.diff(sites, axis=0 if len(sites) > 1 else -1)
        moments.append([sites.mean(axis=(0, 2, 3)), steps.var(axis=(2, 3)).mean(axis=0) / 2])
        moments[-1][0][sites.max(axis=(0, 2, 3)) >= (white_level or np.inf)] = np.nan
    levels, variances = np.hstack(moments)
    usable = np.isfinite(levels + variances)
    return levels[usable], variances[usable]


def fit_noise(levels: np.ndarray, variances: np.ndarray) -> NoiseModel:
    """The line through measured variances. Points far above it hold texture, and count little."""
    levels = np.maximum(levels, 0)
    if not variances.any():
        return NoiseModel()
    fitted = variances + 1e-3 * variances.mean()
    weights = 1 / fitted
    terms = np.stack([np.ones_like(levels), levels], axis=1)
    for _ in range(8):
        left, right = terms * weights[:, None], variances * weights
        options = [
            np.linalg.lstsq(left * used, right)[0] * used for used in ([1, 0], [0, 1], [1, 1])
        ]
        costs = [np.square(left @ o - right).sum() if (o >= 0).all() else np.inf for o in options]
        # Where all levels are alike the three fit equally, and the simpler ones are safer.
        line = options[int(np.argmin(np.multiply(costs, [1, 1.05, 1.2])))]
        fitted = terms @ line + 1e-3 * variances.mean()
        weights = 1 / fitted / np.hypot(1, np.maximum(variances / fitted - 1, 0) / 0.15)
    return NoiseModel(float(np.sqrt(line[0])), float(line[1]))


def _fill_lone_gaps(patches: np.ndarray, bands: np.ndarray) -> None:
    """Give a patch's only missing sample the mean of the nearest ones of its band.

    Dropping the patch would move all later ones to the other half, which in a small image
    changes the estimate entirely.
    """
    missing = ~np.isfinite(patches)
    rows, samples = np.nonzero(missing & (missing.sum(axis=1, keepdims=True) == 1))
    y, x = np.divmod(np.arange(len(bands)), math.isqrt(len(bands)))
    for sample in np.unique(samples):
        distances = np.where(bands == bands[sample], np.hypot(y - y[sample], x - x[sample]), np.inf)
        distances[sample] = np.inf
        if np.isfinite(nearest := distances.min()):
            holed = rows[samples == sample]
            patches[holed, sample] = patches[holed][:, distances == nearest].mean(axis=1)


def _patches(crops: np.ndarray, cfa: CFA) -> tuple[np.ndarray, np.ndarray]:
    """Patches ``(patch, sample)`` that share one phase, and the band of each sample."""
    if max(cfa.period) > _SIDE:
        height, width = cfa.period
        whole = crops[:, : crops.shape[1] // height * height, : crops.shape[2] // width * width]
        sites = [whole[:, y::height, x::width] for y, x in np.ndindex(cfa.period)]
        return _patches(np.concatenate(sites), CFA([[0]]))
    side = max(_SIDE, 2 * cfa.spacing)
    if min(crops.shape[1:]) < side:
        return np.empty((0, 1)), np.zeros(1)
    steps = [max(side // period, 1) * period for period in cfa.period]
    windows = np.lib.stride_tricks.sliding_window_view(crops, (side, side), axis=(1, 2))
    patches = windows[:, :: steps[0], :: steps[1]].reshape(-1, side * side)
    return patches.astype(float), cfa.band_map((side, side)).ravel()


def _unclipped(patches: np.ndarray) -> np.ndarray:
    """Clipping hides noise, so patches at either end of the range are left out if some remain."""
    if not len(patches):
        return patches
    high, low = patches.max(axis=1) >= patches.max(), patches.min(axis=1) <= patches.min()
    return next((patches[~out] for out in (high | low, high) if out.mean() < 0.9), patches)
