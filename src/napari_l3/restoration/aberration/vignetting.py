"""The uneven light behind a target, as a polynomial (Llanos 2019, 3.2.2)."""

import numpy as np
from scipy import ndimage

from napari_l3.restoration.aberration.fields import node_points
from napari_l3.restoration.aberration.surfaces import (
    folds,
    polynomial_terms,
    robust_misfit,
    solve_normal,
)

_SAMPLES = 2000
"""About a hundred for each coefficient at the highest degree."""
_HIGHEST_DEGREE = 5
"""Vignetting is smooth. Higher degrees would start to follow the dots."""


def fit_vignetting(plane: np.ndarray) -> np.ndarray:
    """The background of a finite `plane` at each pixel. Dots may cover up to half of it."""
    points = np.random.default_rng(0).integers(plane.shape, size=(_SAMPLES, 2))
    values = plane[tuple(points.T)].astype(float)
    misfit = robust_misfit(polynomial_terms(points, plane.shape, 2), values[:, None])
    clear = misfit <= 4 * np.median(misfit)
    points, values = points[clear], values[clear]

    def fit(terms: np.ndarray, used: np.ndarray | slice) -> np.ndarray:
        return solve_normal(terms[used].T @ terms[used], terms[used].T @ values[used])

    def held_out_error(degree: int) -> float:
        terms = polynomial_terms(points, plane.shape, degree)
        errors = (terms[out] @ fit(terms, ~out) - values[out] for out in folds(len(points)))
        return sum(np.square(error).sum() for error in errors)

    degree = min(range(_HIGHEST_DEGREE + 1), key=held_out_error)
    coefficients = fit(polynomial_terms(points, plane.shape, degree), slice(None))
    nodes = polynomial_terms(node_points(plane.shape), plane.shape, degree) @ coefficients
    zoom = np.divide(plane.shape, nodes.shape)
    return ndimage.zoom(nodes, zoom, np.float32, order=1, mode="nearest")
