"""The reflectance estimators of Lansel 2011, chapter 4 and appendix C."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from napari_l3.sensor.noise_model import NoiseModel

_TINY = 1e-12
"""Relative to the signal's power: keeps sums solvable where there is no noise."""
_VALUES_AT_ONCE = 1_000_000
"""Keeps each temporary array near 8 MB."""


@dataclass(frozen=True, eq=False)
class Library:
    """Known `reflectances` ``(sample, wavelength)``, and how the camera measures them."""

    reflectances: np.ndarray
    response: np.ndarray
    noise: NoiseModel

    @cached_property
    def measured(self) -> np.ndarray:
        return self.reflectances @ self.response.T

    @cached_property
    def level(self) -> float:
        return float(np.abs(self.measured).mean())

    @cached_property
    def search(self) -> KDTree:
        return KDTree(self.measured)

    def variance(self, signal: np.ndarray) -> np.ndarray:
        return self.noise.variance(signal) + _TINY * self.level**2

    def without(self, sample: int) -> "Library":
        return replace(self, reflectances=np.delete(self.reflectances, sample, axis=0))

    def levelled(self) -> "Library":
        """The library with every sample scaled to one mean measurement (section 4.1)."""
        return replace(self, reflectances=self.reflectances / self.heights(self.measured))

    def heights(self, measured: np.ndarray) -> np.ndarray:
        """How many times brighter than the library's mean each of `measured` is."""
        return np.maximum(np.abs(measured).mean(axis=1, keepdims=True) / self.level, _TINY)


def wiener_filter(library: Library) -> np.ndarray:
    """The global filter ``(band, wavelength)``, for the noise of the mean sample (section 4.5)."""
    measured = library.measured
    noise = len(measured) * np.diag(library.variance(measured.mean(axis=0)))
    return np.linalg.solve(measured.T @ measured + noise, measured.T @ library.reflectances)


def subspace_filter(library: Library, components: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and constant that fit measurements with principal components (appendix C)."""
    mean = library.reflectances.mean(axis=0)
    centred = library.reflectances - mean
    basis = np.linalg.eigh(centred.T @ centred)[1].T[::-1][:components]
    matrix = np.linalg.pinv(basis @ library.response.T, rtol=1e-9) @ basis
    return matrix, mean - library.response @ mean @ matrix


def posterior_mean(library: Library, measured: np.ndarray) -> np.ndarray:
    """The samples' mean, weighted by how likely each is to give `measured` (section 4.4)."""
    known, variances = library.measured, library.variance(library.measured)
    own_terms = (known**2 / variances + np.log(variances)).sum(axis=1)
    parts = []
    for part in _parts(measured, len(known)):
        misfit = part**2 @ (1 / variances).T - 2 * part @ (known / variances).T + own_terms
        parts.append(softmax(-misfit / 2, axis=1) @ library.reflectances)
    return np.concatenate(parts)


def local_estimate(library: Library, measured: np.ndarray, neighbors: int) -> np.ndarray:
    """The Wiener estimate from the samples that measure most like each of `measured` (4.6)."""
    parts = []
    for part in _parts(measured, neighbors * library.reflectances.shape[1]):
        parts.append((part[:, None] @ local_filters(library, part, neighbors))[:, 0])
    return np.concatenate(parts)


def local_filters(library: Library, measured: np.ndarray, neighbors: int) -> np.ndarray:
    """The filter ``(measurement, band, wavelength)`` around each of `measured`."""
    count = min(neighbors, len(library.measured))
    nearest = library.search.query(measured, count)[1].reshape(len(measured), count)
    known = library.measured[nearest].swapaxes(1, 2)
    noise = count * library.variance(measured)[..., None] * np.eye(measured.shape[1])
    products = known @ known.swapaxes(1, 2) + noise
    return np.linalg.inv(products) @ (known @ library.reflectances[nearest])


def _parts(measured: np.ndarray, values_each: int) -> list[np.ndarray]:
    return np.array_split(
        measured.astype(float),
        min(len(measured) * values_each // _VALUES_AT_ONCE + 1, len(measured)),
    )
