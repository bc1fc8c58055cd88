"""From measured shifts to a smooth field, chosen by cross-validation (Llanos 2019, 3.2.4)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from napari_l3.core.errors import L3Error
from napari_l3.restoration.aberration.dispersion import Dispersion
from napari_l3.restoration.aberration.fields import NODES, node_points
from napari_l3.restoration.aberration.surfaces import (
    Spline,
    folds,
    polynomial_terms,
    robust_misfit,
    solve_normal,
)
from napari_l3.restoration.aberration.target import Matches

MODELS = ("polynomial", "bands", "spline")
FEWEST_POINTS = 6
"""Twice what a plane needs, so that some can be held out."""
_HIGHEST_DEGREE = 7
"""Bounds the search. Higher degrees swing widely in the corners."""
_HIGHEST_SPECTRAL_DEGREE = 4
"""Dispersion is smooth in wavelength, and few bands support more."""
_LARGEST_RESIDUAL = 0.8
"""In pixels. A worse fit is refused, since it suggests false matches."""
_LARGEST_LEVERAGE = 15
"""How many times a point's variance a plane through the points may have, over the frame."""
_OUTLIER = 3.5
"""In medians of the misfit: about four standard deviations."""
_NEVER_AN_OUTLIER = 0.1
"""In pixels. Without this floor, a very exact fit would drop good points."""


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A model: its terms at the points and at the nodes, and what ties its coefficients down.

    `spectral` ``(band, term)`` is a polynomial in wavelength. Without it each band is free.
    """

    name: str
    terms: np.ndarray
    node_terms: np.ndarray
    penalty: np.ndarray | float = 0.0
    spectral: np.ndarray | None = None

    def solve(self, grams: np.ndarray, sums: np.ndarray, reference: int) -> np.ndarray:
        """Coefficients ``(band, term, 2)`` from each band's normal equations."""
        if (spectral := self.spectral) is None:
            return solve_normal(grams + self.penalty, sums)
        size = spectral.shape[1] * grams.shape[1]
        gram = np.tensordot(spectral[:, :, None] * spectral[:, None], grams, (0, 0))
        right = np.tensordot(spectral, sums, (0, 0))
        solved = solve_normal(gram.swapaxes(1, 2).reshape(size, size), right.reshape(size, 2))
        return np.tensordot(spectral - spectral[reference], solved.reshape(right.shape), 1)


class _Fit(NamedTuple):
    """`errors` are those of points left out, squared, ``(point, band)``."""

    candidate: _Candidate
    coefficients: np.ndarray
    errors: np.ndarray
    scores: np.ndarray


def fit_dispersion(
    matches: Matches,
    shape: tuple[int, int],
    reference: int,
    wavelengths: np.ndarray | None,
    model: str,
) -> Dispersion:
    """The simplest field that predicts left-out points as well as any. Doubt raises `L3Error`."""
    points, measured = matches.points, np.isfinite(matches.variances)
    shifts, kept = np.where(measured[..., None], matches.shifts, 0), measured.copy()
    others = [band for band in range(measured.shape[1]) if band != reference]
    _check_points(matches, measured, shape, others)
    weights = np.zeros(measured.shape)
    for band, own in enumerate(measured.T):
        variances = matches.variances[own, band] + 1e-12
        weights[own, band] = 2 / (1 + variances / np.median(variances))
        degree = 1 + (own.sum() >= 24) + (own.sum() >= 40)
        terms = polynomial_terms(points[own], shape, degree)
        kept[own, band] = _ordinary(robust_misfit(terms, shifts[own, band]))
    axis = np.arange(measured.shape[1]) if wavelengths is None else wavelengths
    for last in False, True:
        _check_points(matches, kept, shape, others)
        candidates = _candidates(points, shape, axis, model, kept[:, others].sum(axis=0).min())
        best = _simplest([_fit(each, shifts, weights * kept, reference) for each in candidates])
        for band in () if last else others:
            kept[measured[:, band], band] = _ordinary(best.errors[measured[:, band], band] ** 0.5)
    residuals = np.sqrt((best.errors * weights * kept).sum(axis=0) / (weights * kept).sum(axis=0))
    if residuals.max() > _LARGEST_RESIDUAL:
        raise L3Error(
            f"The {matches.kind} of band {residuals.argmax()} and of the reference band "
            f"{reference} agree on no smooth shift (residual {residuals.max():.1f} px)."
        )
    grid = np.einsum("nt,btc->nbc", best.candidate.node_terms, best.coefficients)
    return Dispersion(
        grid.reshape(NODES, NODES, -1, 2),
        shape,
        wavelengths=wavelengths,
        reference=reference,
        residuals=residuals,
        description=f"{kept[:, others].any(axis=1).sum()} {matches.kind}, {best.candidate.name}",
    )


def _ordinary(misfit: np.ndarray) -> np.ndarray:
    return misfit <= max(_OUTLIER * np.median(misfit), _NEVER_AN_OUTLIER)


def _check_points(
    matches: Matches, used: np.ndarray, shape: tuple[int, int], bands: list[int]
) -> None:
    frame = polynomial_terms(node_points(shape).reshape(-1, 2), shape, 1)
    for band in bands:
        if (count := used[:, band].sum()) < FEWEST_POINTS:
            raise L3Error(
                f"Band {band} has {count} {matches.kind} in common with the reference band, "
                f"and a fit needs {FEWEST_POINTS}."
            )
        terms = polynomial_terms(matches.points[used[:, band]], shape, 1)
        if _leverage(terms.T @ terms, frame) > _LARGEST_LEVERAGE / count**0.5:
            raise L3Error(f"The {matches.kind} of band {band} cover too little of the frame.")


def _leverage(gram: np.ndarray, terms: np.ndarray) -> float:
    """The mean variance of a fit where it has `terms`, in units of one point's variance."""
    return float(np.trace(solve_normal(gram, terms.T @ terms / len(terms))))


def _candidates(
    points: np.ndarray, shape: tuple[int, int], axis: np.ndarray, model: str, count: int
) -> Iterator[_Candidate]:
    """The models that `count` points can carry, the simplest first."""
    nodes = node_points(shape).reshape(-1, 2)
    if model == "spline":
        spline = Spline(points, shape)
        terms = spline.terms(points), spline.terms(nodes)
        for smoothing in np.logspace(2, -5, 15):
            name = f"thin-plate spline of smoothing {smoothing:.1g}"
            yield _Candidate(name, *terms, smoothing * spline.bending)
        return
    highest = min(len(np.unique(axis)) - 2, _HIGHEST_SPECTRAL_DEGREE) * (model == "polynomial")
    scaled = 2 * (axis - axis.min()) / (np.ptp(axis) or 1) - 1
    for degree in range(_HIGHEST_DEGREE + 1):
        terms = polynomial_terms(points, shape, degree), polynomial_terms(nodes, shape, degree)
        if terms[0].shape[1] > 0.65 * count:
            return
        name = f"polynomial of degree {degree} in position"
        for order in range(1, highest + 1):
            spectral = legendre.legvander(scaled, order)
            yield _Candidate(f"{name} and {order} in wavelength", *terms, spectral=spectral)
        yield _Candidate(f"{name} for each band", *terms)


def _fit(candidate: _Candidate, shifts: np.ndarray, weights: np.ndarray, reference: int) -> _Fit:
    terms, errors = candidate.terms, np.empty(weights.shape)

    def normal_equations(used: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        weighted = terms[used].T * weights[used].T[:, None]
        return weighted @ terms[used], weighted @ shifts[used].swapaxes(0, 1)

    grams, sums = normal_equations(slice(None))
    for out in folds(len(terms)):
        own_grams, own_sums = normal_equations(out)
        predicted = terms[out] @ candidate.solve(grams - own_grams, sums - own_sums, reference)
        errors[out] = np.square(predicted.swapaxes(0, 1) - shifts[out]).sum(axis=-1)
    # Left-out points lie among the others, and miss what a model does where there are none.
    gram = np.delete(grams, reference, axis=0).mean(axis=0) + candidate.penalty
    beyond = _leverage(gram, candidate.node_terms[::7]) - _leverage(gram, terms)
    scores = (errors * weights).sum(axis=1) * (1 + max(beyond, 0))
    return _Fit(candidate, candidate.solve(grams, sums, reference), errors, scores)


def _simplest(fits: list[_Fit]) -> _Fit:
    """The first fit within one standard error of the best, compared point by point."""
    best = min(fits, key=lambda fit: fit.scores.mean())
    gaps = ((fit, fit.scores - best.scores) for fit in fits)
    return next(fit for fit, gap in gaps if gap.mean() <= gap.std() / len(gap) ** 0.5)
