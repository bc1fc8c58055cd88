"""From a latent image to raw samples, without a matrix (Llanos 2019, 3.1, 3.3, 3.4 and 3.9.1).

Basis, dispersion, sensitivities and mosaic are applied together, so only the samples that the
sensor has are ever computed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.restoration.aberration.basis import SpectralBasis
from napari_l3.restoration.aberration.dispersion import Dispersion, fields_of
from napari_l3.restoration.aberration.fields import Field

_FAINT = 0.01
"""Of the strongest contribution. Fainter ones would cost time and change little."""
_SMEAR = 0.35
"""The standard deviation of shifts, in pixels, that one path may stand for."""


class Path(NamedTuple):
    """A `share` of a latent `component` reaches a band, from where `source` points."""

    component: int
    share: float
    source: Field


@dataclass(frozen=True, eq=False)
class Optics:
    """For each of the sensor's bands, the paths by which light reaches it. Shares sum to 1."""

    paths: Sequence[Sequence[Path]]
    components: int

    @classmethod
    def of_bands(cls, fields: Sequence[Field], components: Iterable[int]) -> Optics:
        """Each of the sensor's bands is one of the `components`, shifted as a whole."""
        pairs = zip(components, fields, strict=True)
        return cls([[Path(int(k), 1, field.inverse())] for k, field in pairs], len(fields))

    @classmethod
    def of_spectra(cls, basis: SpectralBasis, dispersion: Dispersion) -> Optics:
        """The latent image has control bands, and each wavelength has its own shift."""
        bumps, corners = basis.at(basis.grid).T, dispersion.at(basis.grid).grid[::16, ::16]
        paths = []
        for curve in basis.curves:
            lights = bumps * curve
            strong = np.flatnonzero(lights.sum(axis=1) > _FAINT * lights.sum(axis=1).max())
            parts = [(k, part) for k in strong for part in _split(lights[k], corners)]
            centers = [np.average(basis.grid, weights=part) for _, part in parts]
            fields, total = fields_of(dispersion.at(centers)), lights[strong].sum()
            pairs = zip(parts, fields, strict=True)
            paths.append([Path(int(k), part.sum() / total, f.inverse()) for (k, part), f in pairs])
        return cls(paths, len(bumps))

    @property
    def reach(self) -> int:
        return max(path.source.reach for paths in self.paths for path in paths)

    @property
    def response(self) -> np.ndarray:
        """What flat components give, ``(band, component)``."""
        response = np.zeros((len(self.paths), self.components))
        for band, paths in enumerate(self.paths):
            for path in paths:
                response[band, path.component] += path.share
        return response


def _split(light: np.ndarray, shifts: np.ndarray) -> Iterator[np.ndarray]:
    """Cut `light` over wavelength into parts within which `shifts` vary little."""
    share = light / light.sum()
    variance = share @ shifts**2 - (share @ shifts) ** 2
    count = max(math.ceil(max(variance.sum(axis=-1).max(), 0) ** 0.5 / _SMEAR), 1)
    labels = np.minimum(((np.cumsum(share) - share / 2) * count).astype(int), count - 1)
    parts = (light * (labels == label) for label in range(count))
    return (part for part in parts if part.any())


class Capture:
    """The linear operator from a latent window ``(component, y, x)`` to the samples it explains.

    `bands` holds the band of each pixel of the window, which starts at `origin`, or -1 where the
    sample is of no use. `pixels` are the flat indices of the samples that the operator gives.
    """

    def __init__(self, optics: Optics, bands: np.ndarray, origin: tuple[int, int]) -> None:
        self.shape = (optics.components, *bands.shape)
        pixels, rows, corners, weights, count = [], [], [], [], 0
        for band, paths in enumerate(optics.paths):
            points = np.argwhere(bands == band)
            places = np.array(
                [points + path.source.at(points + np.array(origin, float)) for path in paths]
            )
            inside = ((places >= 1) & (places < np.subtract(bands.shape, 2))).all(axis=(0, 2))
            pixels.append(np.ravel_multi_index(points[inside].T, bands.shape))
            for path, place in zip(paths, places[:, inside], strict=True):
                whole = place.astype(np.intp)
                rows.append(count + np.arange(len(place)))
                corners.append(np.ravel_multi_index((path.component, *(whole - 1).T), self.shape))
                weights.append(np.c_[place - whole, np.full(len(place), path.share)])
            count += int(inside.sum())
        self.pixels = np.concatenate(pixels)
        self._taps = (
            np.concatenate(rows).astype(np.uint32),
            np.concatenate(corners).astype(np.uint32),
            np.ascontiguousarray(np.concatenate(weights), np.float32),
            np.uint32(bands.shape[1]),
        )

    def apply(self, latent: np.ndarray) -> np.ndarray:
        samples = np.zeros(len(self.pixels), np.float32)
        _gather(latent.ravel(), samples, *self._taps)
        return samples

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        latent = np.zeros(self.shape, np.float32)
        _scatter(latent.ravel(), samples, *self._taps)
        return latent


@kernel
def _cubic(t: np.float32) -> tuple[np.float32, ...]:
    """Catmull-Rom weights. The thesis's bilinear ones would make the solver sharpen unevenly."""
    half, one = np.float32(0.5), np.float32(1)
    s = one - t
    first, last = -half * t * s * s, -half * s * t * t
    return first, s - (first + first) + last, t - (last + last) + first, last


@kernel
def _gather(
    latent: np.ndarray,
    samples: np.ndarray,
    rows: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    stride: int,
) -> None:
    for tap in range(len(rows)):
        down, across, total = _cubic(weights[tap, 0]), _cubic(weights[tap, 1]), np.float32(0)
        for i in range(4):
            line = np.float32(0)
            for j in range(4):
                line += across[j] * latent[np.uint64(corners[tap] + i * stride + j)]
            total += down[i] * line
        samples[rows[tap]] += weights[tap, 2] * total


@kernel
def _scatter(
    latent: np.ndarray,
    samples: np.ndarray,
    rows: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    stride: int,
) -> None:
    for tap in range(len(rows)):
        down, across = _cubic(weights[tap, 0]), _cubic(weights[tap, 1])
        value = weights[tap, 2] * samples[rows[tap]]
        for i in range(4):
            for j in range(4):
                latent[np.uint64(corners[tap] + i * stride + j)] += down[i] * value * across[j]
