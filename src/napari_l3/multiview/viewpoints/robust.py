"""Fits that wrong matches cannot pull."""

import numpy as np

from napari_l3.restoration.aberration.surfaces import solve_normal


def spread_of(errors: np.ndarray) -> np.ndarray:
    """The standard deviation of the well-behaved `errors`, along their first axis."""
    return 1.48 * np.median(np.abs(errors), axis=0)


def trust_in(errors: np.ndarray, least: float | np.ndarray) -> np.ndarray:
    """Weights from 1 for a small error to 0 for a wild one, where `least` is surely small."""
    return 1 / (1 + (errors / (3 * np.maximum(spread_of(errors), least))) ** 2) ** 2


def fit_robustly(terms: np.ndarray, values: np.ndarray, least: float = 0.03) -> np.ndarray:
    """The coefficients of `terms` ``(point, term)`` that give most `values`."""
    errors = values - np.median(values)
    for _ in range(10):
        weighted = terms.T * trust_in(errors, least)
        coefficients = solve_normal(weighted @ terms, weighted @ values)
        errors = values - terms @ coefficients
    return coefficients
