"""The white level that follows from a stated bit depth, checked against the samples."""

import logging
import math

import numpy as np

from napari_l3.core.arrays import Array

logger = logging.getLogger(__name__)

_MOST_SAMPLES = 1 << 22
"""Of a larger array only parts are looked at, so that opening it stays quick."""
_FEWEST_LEVELS = 8
"""Eight values are all multiples of 4 by chance once in 65,536 times."""


def white_level(data: Array, bits: int | None) -> int | None:
    """The largest value of a sensor of `bits`, or None where that says no more than the type.

    Some programs move the samples to the top of their 16 bits, and still state the sensor's
    depth. Their low bits are then all zero. Samples that fit neither way give None.
    """
    if not bits or data.dtype.kind not in "ui" or not 1 < bits < 8 * data.dtype.itemsize:
        return None
    largest, spare = (1 << bits) - 1, 8 * data.dtype.itemsize - bits
    sample = _sample(data)
    fits = sample.max() <= largest
    at_top = data.dtype.kind == "u" and not np.bitwise_or.reduce(sample) & (1 << spare) - 1
    if at_top and (not fits or len(np.unique(sample)) >= _FEWEST_LEVELS):
        return largest << spare
    if fits and _is_stretched(sample, largest):
        return None
    if not fits:
        logger.info("The samples exceed their stated %d bits, so the white level is unknown.", bits)
    return largest if fits else None


def _is_stretched(sample: np.ndarray, largest: int) -> bool:
    """Whether dark samples lie on the steps that scaling `largest` to the type's maximum leaves."""
    levels, step = (
        np.unique(sample[:: 1 + sample.size // 4099]),
        np.iinfo(sample.dtype).max / largest,
    )
    misses = np.abs(levels - (levels / step).round() * step)
    # Rounding lets two values near each step pass, so this needs more levels and wide steps.
    return len(levels) >= 2 * _FEWEST_LEVELS and step > 4 and bool(misses.max() < 1)


def _sample(data: Array) -> np.ndarray:
    """Everything, or else three blocks along the diagonal of the array."""
    shape, parts = list(data.shape), []
    if math.prod(shape) <= _MOST_SAMPLES:
        return np.ravel(data[...])
    while math.prod(shape) > _MOST_SAMPLES:
        # Leading axes shrink first, so that a block is a whole frame where it can be.
        axis = next((n for n, side in enumerate(shape[:-3]) if side > 1), None)
        if axis is None:
            frames = len(shape) > 2 and shape[-3] > 1 and shape[-1] > 4
            axis = len(shape) - 3 if frames else int(np.argmax(shape))
        shape[axis] = -(-shape[axis] // 2)
    for share in 0, 0.5, 1:
        starts = (
            int((whole - side) * share) for whole, side in zip(data.shape, shape, strict=True)
        )
        box = tuple(slice(start, start + side) for start, side in zip(starts, shape, strict=True))
        parts.append(np.ravel(data[box]))
    return np.concatenate(parts)
