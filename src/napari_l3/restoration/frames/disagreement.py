"""Finding where frames disagree by more than their noise (after Lukac 2011, 10.4.1)."""

import math

import numpy as np

from napari_l3.restoration.denoise.source import TINY
from napari_l3.restoration.neighborhoods import box_mean, grow
from napari_l3.sensor.noise_model import NoiseModel

SIDE = 5
"""A wider window finds fainter motion, and outlines it less exactly."""
_GROWTH = 2
"""Covers the soft edges of a moving object, which the tests miss."""
REACH = SIDE // 2 + _GROWTH
_MEAN_SIGMAS = 6.0
"""In standard errors of the local mean: noise alone hardly passes it in a whole frame."""
_ENERGY = 4.0
"""Over the noise variance. Less finds fainter motion, and mistakes more noise for it."""
_MOST_ANCHORS = 6
"""Frames that others are compared with. Each lowers noise, and widens the overlap of tiles."""


def moved_regions(step: np.ndarray, variance: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The regions ``(y, x)`` in which `step` ``(y, x, band)`` is neither noise nor within `slack`.

    The local mean finds faint objects, and the local energy those of equal brightness.
    """
    unit = 1 / np.sqrt(variance + (0.25 * slack) ** 2 + TINY)
    step, slack = np.clip(step * unit, -1e3, 1e3), slack * unit
    mean = np.abs(box_mean(step, SIDE)) - box_mean(slack, SIDE)
    energy = box_mean(step**2 / (1 + slack**2), SIDE)
    return grow(((mean > _MEAN_SIGMAS / SIDE) | (energy > _ENERGY)).any(axis=-1), _GROWTH)


def bracket_reach(count: int) -> int:
    return REACH * min(count - 1, _MOST_ANCHORS)


def moved_in_bracket(
    frames: np.ndarray,
    valid: np.ndarray,
    ceilings: np.ndarray,
    times: np.ndarray,
    reference: int,
    noise: NoiseModel,
    tolerance: tuple[float, float],
) -> np.ndarray:
    """Where each of `frames` ``(frame, y, x, band)`` departs from `reference`: ``(frame, y, x)``.

    Frames are tested against the sum of those accepted before them, which is far less noisy than
    a short reference alone. Shorter frames come first, to stand in where the reference clips.
    `tolerance` is by what share the exposures may be wrong, and by how much the black level.
    """
    order = np.argsort(times, kind="stable").tolist()
    place = order.index(reference)
    order = order[place::-1] + order[place + 1 :]
    total, time, count = np.zeros((3, *frames.shape[1:]), np.float32)
    moved = np.zeros(frames.shape[:3], bool)
    for turn, k in enumerate(order):
        if turn:
            frame, seen = frames[k], (time > 0) & (valid[k] | (frames[k] >= ceilings[k]))
            ratio = times[k] / np.where(time > 0, time, np.inf)
            expected = np.minimum(total * ratio, ceilings[k])
            level = (frame + total) * ratio / (1 + ratio)
            variance = noise.variance(level) + ratio * noise.gain * np.maximum(level, noise.gain)
            variance += count * (ratio * noise.read_sigma) ** 2
            step = np.where(seen, np.minimum(frame, ceilings[k]) - expected, 0)
            slack = tolerance[0] * np.abs(expected) + tolerance[1] * (1 + count * ratio)
            moved[k] = moved_regions(step, variance, slack)
        # Each frame that joins the sum widens the halo, so of many frames only some do.
        if turn % math.ceil(len(order) / _MOST_ANCHORS) == 0:
            used = valid[k] & ~moved[k, ..., None]
            total += used * frames[k]
            time += used * times[k]
            count += used
    return moved
