"""The empty scene behind a series, each frame's light on it, and the noise around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_l3.calibration.noise_fit import fit_noise
from napari_l3.restoration.shadows.cells import View
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.computed import Region

_AGREEMENT = 0.03
"""Frames whose brightness differs by this share, beyond their noise, show the same thing."""
_BRIGHT_BONUS = 0.5
"""A shadow that halves the light must last 1.4 times as long as the light, to be the background."""
_MEDIAN_VARIANCE = np.pi / 2
_LIGHT_POINTS, _FEWEST_POINTS = 3000, 24
"""They find a frame's light to well below a percent. With fewer it counts as steady."""
_NOISE_VALUES, _NOISE_BINS = 200_000, 10
_MAD = 1.4826
_STRIP_VALUES = 1 << 22
"""Finding a background takes several copies of its frames, so it goes strip by strip."""


class Background(NamedTuple):
    """`share` is the variance of `values` over that of one frame."""

    values: np.ndarray
    clipped: np.ndarray
    share: np.ndarray


@dataclass(frozen=True, eq=False)
class Noise:
    """`scales` ``(band, 1, 1)`` multiply the variance, and `floor` keeps it above 0."""

    model: NoiseModel
    scales: np.ndarray
    floor: float

    def variance(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return (self.model.variance(values) * self.scales + np.float32(self.floor)) / counts


def find_background(views: Sequence[View], noise: Noise) -> Background:
    """At each cell, the median of the largest group of frames that agree in their brightness."""
    bands, height, width = views[0].values.shape
    step, strips = max(_STRIP_VALUES // (len(views) * bands * width), 1), []
    for top in range(0, height, step):
        above = min(top, 1)  # Brightness is averaged with the rows on either side.
        rows = slice(top - above, top + step + 1)
        parts = [View(*(each[:, rows] for each in np.broadcast_arrays(*view))) for view in views]
        strips.append([each[:, above : above + step] for each in _most_common(parts, noise)])
    return Background(*(np.concatenate(each, axis=1) for each in zip(*strips, strict=True)))


def _most_common(views: Sequence[View], noise: Noise) -> Background:
    values = np.array([view.values for view in views])
    missing, typical = np.isnan(values), np.nan_to_num(median(values))
    brightness = np.where(missing, typical, values).sum(axis=1)
    brightness = ndimage.uniform_filter(brightness, 3, axes=(1, 2))
    deviation = np.sqrt(noise.variance(typical, views[0].counts).sum(axis=0)) / 3
    level = np.maximum(typical.sum(axis=0), deviation)
    reach = 3 * deviation + _AGREEMENT * level
    votes = np.array([(np.abs(brightness - each) < reach).sum(axis=0) for each in brightness])
    bonus = np.clip(brightness / level, 0.25, 1) ** _BRIGHT_BONUS
    # Where no two frames agree, the median is the best guess.
    best = (votes * bonus - 1e-3 * np.abs(brightness / level - 1)).argmax(axis=0)
    agree = np.abs(brightness - np.take_along_axis(brightness, best[None], 0)) < reach
    used = agree[:, None] & ~missing
    count = np.maximum(used.sum(axis=0, dtype=np.float32), 1)
    clipped = (np.array([view.clipped for view in views]) & used).sum(axis=0) > count / 4
    share = np.minimum(np.float32(_MEDIAN_VARIANCE) / count, 1)
    return Background(median(np.where(used, values, np.nan)), clipped, share)


def median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, leaving out NaN. NumPy's own is slow, and warns where all are."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, each // 2, 0)[0] for each in (count - 1, count))
    return (low + high) / 2


class Light(NamedTuple):
    """A frame's light over the reference's: a gain for each band, and a tilt across the image."""

    gains: np.ndarray
    tilt: np.ndarray

    def over(self, region: Region, plane: tuple[int, ...]) -> np.ndarray:
        y, x = (each / length - 0.5 for each, length in zip(np.ogrid[region], plane, strict=True))
        shading = np.exp(self.tilt[0] * y + self.tilt[1] * x).astype(np.float32)
        return self.gains.astype(np.float32)[:, None, None] * shading


class LightMeter:
    """Compares frames with a `reference` ``(band, point)`` at the points that are `usable`.

    `places` ``(2, point)`` run from -0.5 to 0.5 across the image.
    """

    def __init__(self, reference: np.ndarray, places: np.ndarray, usable: np.ndarray) -> None:
        points = np.flatnonzero(usable)
        self.points = np.random.default_rng(0).permutation(points)[:_LIGHT_POINTS]
        self.reference, self.places = reference[:, self.points], places[:, self.points]

    def light(self, values: np.ndarray) -> Light:
        """That of the largest part of the frame that has changed alike."""
        values = values[:, self.points]
        known = values.sum(axis=0) > 0
        if known.sum() < _FEWEST_POINTS:
            return Light(np.ones(len(values)), np.zeros(2))
        values, reference = values[:, known], self.reference[:, known]
        ratios = np.log(values.sum(axis=0) / reference.sum(axis=0))
        terms = np.column_stack([np.ones(len(ratios)), *self.places[:, known]])
        ordered, third = np.sort(ratios), len(ratios) // 3
        widths = ordered[third:] - ordered[:-third]
        fit = np.array([ordered[widths.argmin() + third // 2], 0, 0])
        for _ in range(6):
            misses = np.abs(ratios - terms @ fit)
            near = misses <= 6 * np.quantile(misses, 1 / 3) + 1e-6
            # A little ridge keeps the tilt at 0 where the points lie in one corner.
            normal = terms[near].T @ terms[near] + np.diag([0, 1e-3, 1e-3]) * near.sum()
            fit = np.linalg.solve(normal, terms[near].T @ ratios[near])
        expected = (reference * np.exp(terms @ fit))[:, near]
        # A band without light has no gain of its own.
        slack = 0.01 * np.abs(expected).sum() / len(expected)
        own = (values[:, near].sum(axis=1) + slack) / np.maximum(
            expected.sum(axis=1) + slack, slack
        )
        return Light(np.exp(fit[0]) * np.clip(own, 0.25, 4), fit[1:])


def noise_between(values: np.ndarray, counts: np.ndarray) -> tuple[NoiseModel, np.ndarray]:
    """The noise, and each band's factor, from evenly lit `values` ``(frame, band, point)``."""
    step = 1 + values.size // _NOISE_VALUES
    values, counts = values[..., ::step], counts[..., ::step]
    levels = np.broadcast_to(median(values), values[1:].shape)
    squares = np.diff(values, axis=0).astype(float) ** 2 * counts / 2
    known, scales = np.isfinite(squares), np.ones(values.shape[1])
    if known.sum() < _NOISE_BINS:
        return NoiseModel(), scales
    bins = np.array_split(np.argsort(levels[known]), _NOISE_BINS)
    model = fit_noise(
        np.array([levels[known][each].mean() for each in bins]),
        np.array([_calm_mean(squares[known][each]) for each in bins]),
    )
    if model.read_sigma or model.gain:
        expected = model.variance(levels) + 0.05 * model.gain**2
        for band in np.flatnonzero(known.any(axis=(0, 2))):
            scales[band] = _calm_mean((squares / expected)[:, band][known[:, band]])
    return model, scales


def _calm_mean(squares: np.ndarray) -> float:
    """The variance of the Gaussian among `squares`, of which many may hold real changes."""
    variance = _MAD**2 * float(np.median(squares))
    if not variance:  # Whole numbers with little noise mostly do not change at all.
        return float(np.mean(squares[squares <= np.quantile(squares, 0.8)]))
    for _ in range(5):
        variance = float(squares[squares < 9 * variance].mean()) / 0.973 or variance
    return variance
