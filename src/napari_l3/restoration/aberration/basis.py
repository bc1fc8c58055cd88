"""Spectra as a few evenly spaced control bands (Llanos 2019, 3.3.2 and 3.3.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from napari_l3.core.errors import L3Error
from napari_l3.sensor.spectra import Spectra

_GRID = 256
"""Wavelengths at which curves are sampled: several for each of the most control bands."""
_SENSITIVE = 0.05
"""Of a band's peak. Where every band is below it, the samples say little of the spectrum."""
_POWER_KEPT = 0.95
"""The share of the curves' power that the control bands resolve. More needs more unknowns."""
_KERNEL_WIDTH = 1.96 / (math.sqrt(2) * math.pi)
"""In steps between control bands: 95% of such a Gaussian's power is below their Nyquist limit."""
_MOST_CONTROLS = 32
"""Bounds the time and memory of the solver for very narrow bands."""


@dataclass(frozen=True, eq=False)
class SpectralBasis:
    """Gaussian bumps at the wavelengths `controls`, for a sensor.

    `curves` ``(band, wavelength)`` are its sensitivities on `grid`. The largest sums to 1.
    """

    controls: np.ndarray
    grid: np.ndarray
    curves: np.ndarray

    @classmethod
    def for_sensor(cls, sensitivities: Spectra, bands: int, count: int | None) -> SpectralBasis:
        """By default, as many control bands as the detail in the curves calls for."""
        if not isinstance(sensitivities, Spectra) or len(sensitivities.names) != bands:
            raise L3Error(
                f"The sensitivities are {sensitivities!r}. Give Spectra with one curve for each "
                f"of the CFA's {bands} bands, in its order."
            )
        grid = np.linspace(sensitivities.wavelengths[0], sensitivities.wavelengths[-1], _GRID)
        curves = np.maximum(sensitivities.at(grid, outside=0), 0)
        if not curves.any(axis=1).all() or not np.ptp(grid):
            raise L3Error("A sensitivity is nowhere above 0. Give each band's measured curve.")
        shapes = curves / curves.max(axis=1, keepdims=True)
        low, high = grid[(shapes >= _SENSITIVE).any(axis=0)][[0, -1]]
        if count is None:
            power = np.cumsum(np.abs(np.fft.rfft(shapes)[:, 1:]) ** 2, axis=1)
            cycles = 1 + (power < _POWER_KEPT * power[:, -1:]).sum(axis=1).max()
            needed = 1 + math.ceil(2 * cycles * (high - low) / np.ptp(grid))
            count = max(min(needed, _MOST_CONTROLS), bands, 2)
        return cls(np.linspace(low, high, count), grid, curves / curves.sum(axis=1).max())

    @property
    def centroids(self) -> np.ndarray:
        """The mean wavelength of each of the sensor's bands."""
        return self.curves @ self.grid / self.curves.sum(axis=1)

    def at(self, wavelengths: np.ndarray) -> np.ndarray:
        """The matrix ``(wavelength, control)``. Rows sum to 1, so flat spectra do not ripple."""
        width = _KERNEL_WIDTH * (self.controls[1] - self.controls[0])
        return softmax(-0.5 * (np.subtract.outer(wavelengths, self.controls) / width) ** 2, axis=1)
