"""What is estimated once about a frame, from a bounded sample, so that all tiles agree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l3.calibration.noise_fit import NoiseEstimate, noise_from_crops
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import repeat_pattern
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.true_values import has_marker, marker_as_nan
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.windows import pad_image

_LARGEST_GAIN = 16
"""A band that is nearly empty would otherwise have its noise raised to the level of a signal."""
_FAINT_NOISE = 0.015
"""Noise below this share of the mean level is hard to tell from fine texture."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Each property is computed when first asked for. Values count from the black level."""

    frame: Mosaic | Cube

    @cached_property
    def crops(self) -> np.ndarray:
        frame = self.frame
        if isinstance(frame, Cube):
            side = min(96, max(int(96 * (32 / frame.data.shape[-1]) ** 0.5), 8))
            return signal_of(frame, sample_crops(frame.data, cube=True, side=side))
        return signal_of(frame, sample_crops(frame.data, frame.require_cfa().period))

    @cached_property
    def colors(self) -> np.ndarray:
        """A sample of the frame's finite colours, ``(colour, band)``."""
        crops = self.crops
        if isinstance(self.frame, Mosaic):
            cfa = self.frame.require_cfa()
            if (crops.shape[1:] < np.array(cfa.period)).any():
                halo = int(np.prod(cfa.period))
                crops = np.array([pad_image(c, halo, cfa.pattern)[halo:, halo:] for c in crops])
            with np.errstate(invalid="ignore"):
                crops = cell_means(crops, cfa)
        colors = crops.reshape(-1, crops.shape[-1])
        finite = np.isfinite(colors.sum(axis=1))
        return colors[finite] if finite.any() else np.zeros_like(colors[:1])

    @cached_property
    def gains(self) -> np.ndarray:
        """Gains that make the bands' means alike, which is how filters expect them."""
        return equalising_gains(np.abs(self.colors).mean(axis=0, dtype=float))

    @cached_property
    def estimate(self) -> NoiseEstimate | None:
        return noise_from_crops(self.crops, self.frame.cfa) if self.frame.cfa else None

    @cached_property
    def level(self) -> float:
        return float(np.abs(self.colors).mean(dtype=float))

    @cached_property
    def noise(self) -> NoiseModel | None:
        """The frame's noise. An estimate so faint that it may be texture is faded out."""
        if self.estimate is None or not (variance := self.estimate.noise.variance(self.level)):
            return None
        trust = 1 / (1 + ((_FAINT_NOISE * self.level) ** 2 / float(variance)) ** 2)
        return self.estimate.noise.scaled(trust) if trust > 0.1 else None

    def noise_beyond(self, removed: NoiseModel | None) -> NoiseModel:
        """The frame's noise that stays when `removed` is taken out."""
        return self._less(self.estimate.noise, removed) if self.estimate else NoiseModel()

    def grain(self, removed: NoiseModel | None) -> NoiseModel:
        """All that looks random in the frame beyond `removed`, and so counts as the scene's."""
        return self._less(self.estimate.floor, removed) if self.estimate else NoiseModel()

    def _less(self, noise: NoiseModel, removed: NoiseModel | None) -> NoiseModel:
        if removed is None or not (total := noise.variance(self.level)):
            return noise
        return noise.scaled(max(1 - float(removed.variance(self.level) / total), 0))


def signal_of(frame: Mosaic | Cube, crops: np.ndarray) -> np.ndarray:
    """`crops` of `frame` less its black level, with NaN for what it marks as missing."""
    if has_marker(frame):
        crops = marker_as_nan(crops, frame.no_data, frame.valid_range)
    if isinstance(frame, Mosaic):
        return crops - repeat_pattern(frame.black_sites(), crops.shape[1:], (0, 0))
    return crops - np.float32(0 if frame.black_level is None else frame.black_level)


def equalising_gains(levels: np.ndarray) -> np.ndarray:
    """The gains that raise each of `levels` to the highest, within a limit."""
    if levels.max() <= 0:
        return np.ones(len(levels), np.float32)
    return (1 / np.maximum(levels / levels.max(), 1 / _LARGEST_GAIN)).astype(np.float32)
