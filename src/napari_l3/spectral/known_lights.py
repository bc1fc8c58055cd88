"""Choosing among known lights by the colours of a scene (Mukherjee and Mitra 2011, 4.4).

The chapter counts colours in a table over two axes of chroma. So that any number of bands will do,
a light is described here by the colours that it gives to a set of real surfaces.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from napari_l3.color.light_estimators import shades_of_grey
from napari_l3.color.scene_colors import known_colors
from napari_l3.sensor.colorimetry import color_checker
from napari_l3.simulation.scenes import color_samples
from napari_l3.spectral.band_model import DIMMEST, BandModel, floored, log_chroma

_MOST_COLORS = 1 << 15
"""An even sample of this many finds every colour that covers a noticeable area."""
_DARKEST_SHARE = 0.3
"""So many of the colours are passed over, since noise decides the chroma of the dark ones."""
_LEAST_SPREAD = 0.05
"""How far a band's logarithm may stray where the surfaces agree: noise, and errors of curves."""
_CELL = 0.3
"""In deviations of the surfaces. A cell counts once, however much of the image has its colour."""
_MOST_CELLS = 256
"""The fullest cells, in which stray pixels play no part."""
_INDEPENDENT_COLORS = 8
"""A scene counts as this many draws, since its colours are shades and mixtures of a few."""


def choose_light(
    score: Callable[[np.ndarray, np.ndarray], float],
    model: BandModel,
    powers: np.ndarray,
    images: np.ndarray,
) -> np.ndarray:
    """The level in each band of the light that scores best. Lights that score alike are mixed."""
    sets = color_samples(), color_checker()
    surfaces = floored(np.vstack([each.at(model.wavelengths) for each in sets]))
    expected = np.array([model.log_colors(power, surfaces) for power in powers])
    scatter = (expected - expected.mean(axis=1, keepdims=True)).reshape(-1, len(model.weights))
    variances, axes = np.linalg.eigh(scatter.T @ scatter / len(scatter))
    whiten = (axes / np.sqrt(variances + _LEAST_SPREAD**2))[:, ::-1]
    seen = _distinct(_bright_chromas(images) @ whiten)
    scores = np.array([score(seen, each @ whiten) for each in expected])
    whites = powers @ model.weights.T
    return softmax(_INDEPENDENT_COLORS * scores) @ (whites / whites.sum(axis=1, keepdims=True))


def correlation(seen: np.ndarray, expected: np.ndarray) -> float:
    """The mean log likelihood of the colours, by a long-tailed density around each surface."""
    dimensions = min(seen.shape[1] - 1, 6)
    density = (1 + cdist(seen, expected, "sqeuclidean")) ** -(dimensions / 2 + 2)
    return float(np.log(density.mean(axis=1)).mean())


def gamut(seen: np.ndarray, expected: np.ndarray) -> float:
    """How little the colours stick out of the hull of the surfaces, along lines through those."""
    lines = expected - expected.mean(axis=0)
    lines /= np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-12)
    beyond = (seen @ lines.T - (expected @ lines.T).max(axis=0)).max(axis=1).clip(0)
    return float(-np.log1p((beyond / _CELL) ** 2).mean())


def nearest(seen: np.ndarray, expected: np.ndarray) -> float:
    """By the Mahalanobis distance of the mean colour from that of the surfaces."""
    return float(-np.square(seen.mean(axis=0) - expected.mean(axis=0)).sum() / 2)


SCORES = {"correlation": correlation, "gamut": gamut, "nearest": nearest}


def _bright_chromas(images: np.ndarray) -> np.ndarray:
    colors = known_colors(images)
    colors = colors[:: 1 + len(colors) // _MOST_COLORS]
    levels = floored(shades_of_grey(colors))
    brightness = (colors / levels).mean(axis=1)
    colors = colors[brightness >= np.quantile(brightness, _DARKEST_SHARE)]
    return log_chroma(np.maximum(colors, DIMMEST * levels))


def _distinct(chromas: np.ndarray) -> np.ndarray:
    """The mean of each cell that is taken, on the three axes along which surfaces differ most."""
    cells = np.floor(chromas[:, :3] / _CELL).astype(int)
    _, owners, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), chromas.shape[1]))
    np.add.at(sums, owners.ravel(), chromas)
    return (sums / counts[:, None])[np.argsort(-counts, kind="stable")[:_MOST_CELLS]]
