"""A cube as the denoisers see it: its levels and the noise of each band."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.noise_fit import noise_from_crops
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic, with_facts
from napari_l3.sensor.noise_model import NoiseModel

Sigma: TypeAlias = ArrayLike | NoiseModel | Literal["auto"]
TINY = np.float32(1e-30)
"""Keeps divisors above 0 in float32, far below any real variance."""
_MOST_PLANES = 108
"""Bounds the time that the noise estimate takes on cubes with many bands."""


@dataclass(frozen=True, eq=False)
class Source:
    """What a tile needs to know of its image. `scales` multiply each band's noise deviation."""

    black: np.ndarray
    white: float | None
    noise: NoiseModel
    scales: np.ndarray

    @classmethod
    def of(cls, cube: Cube, sigma: Sigma) -> "Source":
        bands = cube.data.shape[-1]
        black = np.asarray(0 if cube.black_level is None else cube.black_level, np.float32)
        if isinstance(sigma, str) and sigma == "auto":
            sigma = estimate_noise(Survey(cube).crops)
        if isinstance(sigma, NoiseModel):
            return cls(black, cube.white_level, sigma, np.ones(bands, np.float32))
        try:
            sigmas = np.broadcast_to(np.asarray(sigma, np.float32), bands)
        except (TypeError, ValueError):
            sigmas = np.array(np.nan)
        if not (np.isfinite(sigmas) & (sigmas >= 0)).all():
            raise L3Error(
                f"The noise is {sigma!r}. Give the noise's standard deviation (one, or one for "
                f"each of the {bands} bands), a NoiseModel or 'auto'."
            )
        largest = float(sigmas.max())
        scales = np.maximum(sigmas / (largest or 1), 1e-4)
        return cls(black, cube.white_level, NoiseModel(largest), scales)

    def values(self, window: np.ndarray) -> np.ndarray:
        return np.subtract(window, self.black, dtype=np.float32)

    def variance(self, level: np.ndarray) -> np.ndarray:
        """The noise variance at `level` ``(..., band)``. Never 0, so that it can divide."""
        # A mean of few samples can be 0 where the light is not.
        level = np.maximum(level, 0.05 * self.noise.gain)
        return self.noise.variance(level) * self.scales**2 + TINY

    def kept(self, window: np.ndarray) -> np.ndarray:
        """The samples that stay as they are: the missing and the clipped."""
        missing = ~np.isfinite(window)
        return missing if self.white is None else missing | (window >= self.white)


def either_noise(sigma: Sigma, noise: Sigma | None) -> Sigma:
    """The noise that a caller gave under either of its two names."""
    if noise is None:
        return sigma
    if not (isinstance(sigma, str) and sigma == "auto"):
        raise L3Error("sigma and noise are two names for one option. Give only one of them.")
    return noise


def as_cube(image: Cube | Array, white_level: float | None = None) -> Cube:
    if isinstance(image, Mosaic):
        raise L3Error("This is a raw mosaic. Demosaic it first, or use denoise_mosaic.")
    return with_facts(image if isinstance(image, Cube) else Cube(image), white_level=white_level)


def estimate_noise(crops: np.ndarray, otherwise: NoiseModel | None = None) -> NoiseModel:
    """One model for all bands of `crops` ``(crop, y, x, band)``."""
    planes = np.moveaxis(crops, -1, 1).reshape(-1, *crops.shape[1:3])
    estimate = noise_from_crops(planes[:: 1 + (len(planes) - 1) // _MOST_PLANES], CFA([[0]]))
    if estimate is not None:
        return estimate.noise
    if otherwise is None:
        raise L3Error("The image holds too few finite pixels to show its noise. Give the noise.")
    return otherwise
