"""The noise of each sample of a corrected frame. A flat field raises it where the light is dim."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_l3.calibration.noise_fit import noise_from_crops
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.noise_model import NoiseModel

_SMOOTHING = 7
"""Cells over which a flat field is averaged, to part its shading from its pixel pattern."""
_MOST_FROM_REFERENCES = 3.0
"""A dark frame and a flat field each add at most about the variance of the frame itself."""
_MONO = CFA([[0]])


@dataclass(frozen=True, eq=False)
class SampleNoise:
    """What is needed to find the variance of corrected samples. Nothing is computed until then.

    Attributes
    ----------
    raw : Mosaic or Cube
        The frame before its corrections.
    given : NoiseModel or None
        Its noise, in its own units, if the user knows it.
    gains : callable or None
        Gives the factor by which the corrections multiplied each sample, if there were any.
    """

    raw: Mosaic | Cube
    given: NoiseModel | None
    gains: Callable[[], Array] | None

    def variances(self, corrected: Mosaic | Cube) -> Array:
        """The variance of each value of `corrected`, as lazy as that is."""
        gains = np.float32(1) if self.gains is None else self.gains()
        if (known := getattr(self.raw, "standard_error", None)) is not None:
            return (_with_arithmetic(known, cube=True) * gains) ** 2
        noise = self._noise(corrected, gains)
        signal = _with_arithmetic(corrected.data, cube=isinstance(corrected, Cube))
        if corrected.black_level is not None:
            signal = signal - np.float32(corrected.black_level)
        return (noise.variance(signal / gains) * gains**2).astype(np.float32)

    def _noise(self, corrected: Mosaic | Cube, gains: Array) -> NoiseModel:
        """The noise in the raw frame's units, with what the references have added to it."""
        if self.given is not None and self.gains is None:
            return self.given
        crops = Survey(corrected).crops
        if self.gains is not None:
            everywhere = np.broadcast_to(gains, corrected.data.shape)
            crops = crops / _shading(Survey(replace(corrected, data=everywhere)))
        if isinstance(corrected, Cube):
            crops = np.moveaxis(crops, -1, 1).reshape(-1, *crops.shape[1:3])
        seen = noise_from_crops(crops, corrected.cfa or _MONO)
        if self.given is None:
            if seen is None and isinstance(corrected, Cube):
                raise L3Error(
                    "The image is too small to show its noise. Give noise=NoiseModel(...)."
                )
            return seen.noise if seen else NoiseModel()
        if seen is None:
            return self.given
        level = np.nanmean(crops)
        ratio = seen.noise.variance(level) / (self.given.variance(level) or np.inf)
        return self.given.scaled(float(np.clip(ratio, 1, _MOST_FROM_REFERENCES)))


def _shading(gains: Survey) -> np.ndarray:
    """The crops of `gains`, smoothed within each site of the CFA."""
    from scipy import ndimage

    crops, (height, width) = gains.crops, (gains.frame.cfa or _MONO).period
    smooth = np.empty_like(crops)
    for y, x in np.ndindex(height, width):
        sites = crops[:, y::height, x::width]
        total, count = (
            ndimage.uniform_filter(each, _SMOOTHING, axes=(1, 2))
            for each in (np.nan_to_num(sites), np.isfinite(sites).astype(np.float32))
        )
        smooth[:, y::height, x::width] = total / np.where(np.isfinite(sites), count, np.nan)
    return smooth


def _with_arithmetic(data: Array, *, cube: bool) -> Array:
    if isinstance(data, np.ndarray):
        return data
    from napari_l3.tiling.lazy import as_lazy

    return as_lazy(data, cube=cube)
