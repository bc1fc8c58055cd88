"""The light's colour from what scenes have in common (Mukherjee and Mitra 2011, 4.3 and 4.4).

None of these needs to know the camera. A gain on one band changes only that band's estimate.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from napari_l3.color.scene_colors import block_means, known_colors
from napari_l3.color.stray_colors import typical_step

Estimator: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""From images ``(piece, y, x, band)``, with NaN for colours to pass over, to a level a band."""

_GREY_NORM = 4
"""Between grey world (1) and white patch (infinity). Finlayson and Trezzi found 4 to 6 alike."""
_EDGE_NORM = 6
"""Lets the strongest edges decide, which are the least noisy. It beat 1, 2 and 4 in tuning."""
_HIGHLIGHT_REACHES = 2, 4
"""In pixels or periods: how far from a highlight the surface beneath it is read."""
_QUIET = 0.04
"""Steps between neighbours, as a share of the level, that move a maximum by under a degree."""
_NOISE_FALLS = 0.75
"""Means of 2 x 2 halve the steps of noise, and widen those of a scene."""
_SMALLEST_SIDE = 6
"""In means: enough to hold a highlight and the surface around it."""


def grey_world(images: np.ndarray) -> np.ndarray:
    return np.maximum(known_colors(images).mean(axis=0, dtype=float), 0)


def shades_of_grey(images: np.ndarray) -> np.ndarray:
    """Bright colours average to grey (Finlayson and Trezzi 2004)."""
    return _norm(np.maximum(known_colors(images), 0), _GREY_NORM)


def white_patch(images: np.ndarray) -> np.ndarray:
    """Something reflects all the light of each band."""
    return np.maximum(_calm_colors(images).max(axis=0), 0).astype(float)


def brightest(images: np.ndarray) -> np.ndarray:
    """The brightest place is white. Each band counts by its own level, in place of luma."""
    colors, levels = _calm_colors(images), shades_of_grey(images)
    best = (colors @ (1 / np.where(levels > 0, levels, np.inf))).argmax()
    return np.maximum(colors[best], 0).astype(float)


def grey_edge(images: np.ndarray) -> np.ndarray:
    """Strong differences between neighbours average to grey."""
    steps = np.vstack([known_colors(np.diff(images, axis=axis)) for axis in (1, 2)])
    return _norm(np.abs(steps), _EDGE_NORM) if steps.any() else shades_of_grey(images)


def highlights(images: np.ndarray) -> np.ndarray:
    """Gloss adds the light's own colour to a surface: small places that are up in every band."""
    levels = shades_of_grey(images)
    lit, found = levels > 0, []
    for reach in _HIGHLIGHT_REACHES:
        inner, before, after = slice(reach, -reach), slice(-2 * reach), slice(2 * reach, None)
        around = images[:, before, inner] + images[:, after, inner]
        around += images[:, inner, before] + images[:, inner, after]
        rises = (images[:, inner, inner] - around / 4)[..., lit]
        # Less than this is rounding.
        found.append(rises[(rises > 1e-4 * levels[lit]).all(axis=-1)])
    if not (logs := np.log(np.vstack(found))).size:
        return levels
    heights = logs.mean(axis=1, dtype=float)
    weights = np.exp(_EDGE_NORM * (heights - heights.max()))
    levels[lit] = np.exp(weights @ logs / weights.sum())
    return levels


def combined(images: np.ndarray) -> np.ndarray:
    """Each band's median of three estimates that fail on different scenes."""
    images = _quietened(images)
    estimates = np.array([shades_of_grey(images), white_patch(images), highlights(images)])
    if (lit := (estimates > 0).all(axis=0)).any():
        logs = np.log(estimates[:, lit] / estimates[0, lit])
        estimates[0, lit] *= np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))
    return estimates[0]


ESTIMATORS: dict[str, Estimator] = {
    "combined": combined,
    "shades-of-grey": shades_of_grey,
    "grey-world": grey_world,
    "grey-edge": grey_edge,
    "white-patch": white_patch,
    "brightest": brightest,
    "highlights": highlights,
}


def _quietened(images: np.ndarray) -> np.ndarray:
    """Means of ever larger blocks while noise shows, whose peaks would pass for white and gloss."""
    levels = shades_of_grey(images)

    def roughness(each: np.ndarray) -> float:
        return float(np.median(typical_step(each)[1] / np.where(levels > 0, levels, np.inf)))

    rough = roughness(images)
    while rough > _QUIET and min(images.shape[1:3]) >= 2 * _SMALLEST_SIDE:
        means = block_means(images, (2, 2))
        if not (left := roughness(means)) < _NOISE_FALLS * rough:
            break
        images, rough = means, left
    return images


def _calm_colors(images: np.ndarray) -> np.ndarray:
    """Means of 2 x 2 colours, since a maximum picks the noisiest."""
    means = known_colors(block_means(images, (2, 2)))
    return means if len(means) else known_colors(images)


def _norm(values: np.ndarray, power: int) -> np.ndarray:
    peaks = values.max(axis=0).astype(float)
    squares = np.square(values / np.where(peaks > 0, peaks, 1).astype(values.dtype))
    return peaks * np.mean(squares ** (power // 2), axis=0, dtype=float) ** (1 / power)
