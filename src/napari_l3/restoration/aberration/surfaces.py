"""Smooth functions of position: polynomials and thin-plate splines (Llanos 2019, 3.2.4)."""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy

_FOLDS = 10
"""The usual number for cross-validation: each fit sees 90% of the points."""
_MOST_KNOTS = 80
"""A lens's shifts are smooth, and the time grows with the cube of the knots."""


def polynomial_terms(points: np.ndarray, shape: tuple[int, ...], degree: int) -> np.ndarray:
    """The terms up to a total `degree` at `points` ``(..., 2)``, lowest first.

    Legendre polynomials over the frame keep the fits well conditioned.
    """
    scaled = 2 * points / np.maximum(np.subtract(shape[:2], 1), 1) - 1
    y, x = (legendre.legvander(scaled[..., axis], degree) for axis in (0, 1))
    pairs = ((i, total - i) for total in range(degree + 1) for i in range(total + 1))
    return np.stack([y[..., i] * x[..., j] for i, j in pairs], axis=-1)


class Spline:
    """The terms of a thin-plate spline with knots among `points`, and their bending energy."""

    def __init__(self, points: np.ndarray, shape: tuple[int, ...]) -> None:
        self.shape, self.knots = shape, _spread_out(points)
        self._free = null_space(polynomial_terms(self.knots, shape, 1).T)
        self.bending = np.pad(self._free.T @ self._radial(self.knots) @ self._free, (3, 0))

    def terms(self, points: np.ndarray) -> np.ndarray:
        return np.hstack(
            [polynomial_terms(points, self.shape, 1), self._radial(points) @ self._free]
        )

    def _radial(self, points: np.ndarray) -> np.ndarray:
        distances = cdist(points, self.knots) / max(self.shape)
        return xlogy(distances**2, distances)


def folds(count: int) -> list[np.ndarray]:
    """Masks that share `count` points out for cross-validation, always in the same way."""
    labels = np.random.default_rng(0).permutation(count) % _FOLDS
    return [labels == label for label in range(min(count, _FOLDS))]


def solve_normal(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve normal equations. A trace of ridge keeps undetermined terms finite."""
    size = gram.shape[-1]
    ridge = 1e-11 * np.einsum("...ii", gram)[..., None, None] / size + 1e-30
    return np.linalg.solve(gram + ridge * np.eye(size), right)


def robust_misfit(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each point's distance from a fit of `values` ``(point, n)`` that wild ones cannot pull."""
    misfit = np.linalg.norm(values - np.median(values, axis=0), axis=1)
    for _ in range(12):
        scale = 2 * np.median(misfit) + 1e-6 * misfit.max() + 1e-30
        weighted = terms.T / (1 + (misfit / scale) ** 2)
        fitted = terms @ solve_normal(weighted @ terms, weighted @ values)
        misfit = np.linalg.norm(values - fitted, axis=1)
    return misfit


def _spread_out(points: np.ndarray) -> np.ndarray:
    """A bounded number of `points`, each as far as can be from those before."""
    chosen: list[np.ndarray] = []
    gaps = np.full(len(points), np.inf)
    while len(chosen) < _MOST_KNOTS and gaps.max() > 0:
        chosen.append(points[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(points - chosen[-1], axis=1))
    return np.array(chosen)
