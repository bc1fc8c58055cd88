"""Joint demosaicking and super-resolution as a Bayesian estimate (Lukac 2011, 7.3.4 and 7.5.3).

The scene must explain every sample. Its brightness may have edges, and its colour is smoother
and changes at the same edges. Reweighted conjugate gradients find it.
"""

import numpy as np
from scipy import ndimage

from napari_l3.restoration.frames.camera import Sampler

_ROUNDS = 3
"""Each round finds the edges anew. More sharpen them, and take longer."""
_STEPS = 6
"""Conjugate gradient steps in a round. Each also spreads the effect of a tile border."""
_BRIGHTNESS = 0.25
"""The penalty on steps in brightness. More removes noise, and texture with it."""
_COLOR = 0.6
"""The penalty on steps in colour: higher, as colour is smoother and sampled more sparsely."""
_SOFTNESS = 0.1
"""Over the noise. Smaller steps are penalised quadratically, which bounds the weights."""
_POWER = 0.75
"""0.5 would be total variation. Higher penalises strong edges less."""
_POOLING = 0.6
"""In pixels. Edge strengths are averaged this far, so that noise makes no edge."""
_SHARED_EDGES = 0.08
"""How much an edge in brightness also lets the colour change."""


def solve_scene(
    sampler: Sampler, burst: np.ndarray, weights: np.ndarray, start: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """The scene ``(band, y, x)`` behind `burst`, whose samples have inverse variances `weights`.

    `sigma` ``(y, x)`` is the noise of one sample at each of the scene's pixels.
    """
    scene = start.copy()
    coverage = np.abs(sampler.spread(weights))
    residual = sampler.spread(weights * (burst - sampler.record(scene)))
    for _ in range(_ROUNDS):
        stiffness = _stiffness(scene, sigma)
        diagonal = 0.5 * coverage + 2 * stiffness[:, 1].sum(axis=0)
        gradient = residual - _penalty(scene, stiffness)
        direction, previous = np.zeros_like(scene), np.inf
        for _ in range(_STEPS):
            scaled = gradient / diagonal
            if not (energy := np.vdot(gradient, scaled)) > 0:
                return scene
            direction, previous = scaled + energy / previous * direction, energy
            explained = sampler.spread(weights * sampler.record(direction))
            response = explained + _penalty(direction, stiffness)
            length = energy / np.vdot(direction, response)
            scene += length * direction
            residual -= length * explained
            gradient -= length * response
    return scene


def _stiffness(scene: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """How much steps in brightness and in colour cost along each axis: little across an edge."""
    grey = scene.mean(axis=0)
    energies = np.zeros((2, 2, *grey.shape), np.float32)
    for part, planes in enumerate((grey[None], scene - grey)):
        energies[0, part, :-1] = np.square(np.diff(planes, axis=1)).mean(axis=0)
        energies[1, part, :, :-1] = np.square(np.diff(planes, axis=2)).mean(axis=0)
    energies[:, 1] += _SHARED_EDGES * energies[:, 0]
    energies = ndimage.gaussian_filter(energies, _POOLING, radius=2, axes=(2, 3))
    strengths = np.array([_BRIGHTNESS, _COLOR], np.float32)[:, None, None]
    return strengths / sigma**2 * (energies / sigma**2 + _SOFTNESS**2) ** -_POWER


def _penalty(scene: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """The gradient of the prior."""
    out = np.zeros_like(scene)
    for axis in 1, 2:
        low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        steps, (brightness, color) = scene[high] - scene[low], stiffness[axis - 1][low]
        pull = color * steps + (brightness - color) * steps.mean(axis=0)
        out[high] += pull
        out[low] -= pull
    return out
