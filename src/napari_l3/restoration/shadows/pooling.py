"""Averages over neighbours that stop at edges, on images ``(..., y, x)``."""

from collections.abc import Iterator, Sequence
from types import EllipsisType

import numpy as np

Part = tuple[EllipsisType, slice, slice]


def neighbours(steps: Sequence[int]) -> Iterator[tuple[Part, Part]]:
    """For each step and axis, the two parts of an image whose cells lie that far apart."""
    whole = slice(None)
    for step in steps:
        low, high = slice(None, -step), slice(step, None)
        yield (..., whole, low), (..., whole, high)
        yield (..., low, whole), (..., high, whole)


def gather(values: np.ndarray, weights: np.ndarray, a: Part, b: Part) -> np.ndarray:
    """Each value, plus its two neighbours times the `weights` of those pairs."""
    total = values.copy()
    total[a] += weights * values[b]
    total[b] += weights * values[a]
    return total


def pool_noise(
    change: np.ndarray, variance: np.ndarray, other: np.ndarray, steps: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Average `change` where only noise varies it, and `other` alike. Its `variance` falls."""
    ones = np.ones_like(change[0])
    for a, b in neighbours(steps):
        misses = ((change[a] - change[b]) ** 2 / (variance[a] + variance[b])).mean(axis=0)
        excess = np.maximum(misses - 1, 0) * len(change) ** 0.5
        weights = np.exp(-np.minimum(excess / 3, 30))
        total = gather(ones, weights, a, b)
        change, other = (gather(each, weights, a, b) / total for each in (change, other))
        variance = gather(variance, weights**2, a, b) / total**2
    return change, variance, other


def pool_within(
    values: np.ndarray, inside: np.ndarray, guides: np.ndarray, steps: Sequence[int]
) -> np.ndarray:
    """Average `values` among the cells `inside` whose `guides` differ by about 1 or less."""
    mass = inside.astype(np.float32)
    ones = np.ones_like(mass)
    for a, b in neighbours(steps):
        distances = ((guides[a] - guides[b]) ** 2).sum(axis=0)
        weights = mass[a] * mass[b] / (1 + distances) ** 2
        values = gather(values, weights, a, b) / gather(ones, weights, a, b)
    return values
