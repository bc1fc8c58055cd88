"""An image to calibrate from, band by band, and the shifts measured in it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_l3.baselines.interpolation import bilinear
from napari_l3.core.errors import L3Error
from napari_l3.sensor.frames import Cube, Mosaic

_SMALLEST_SIDE = 32
"""A smaller image holds too few dots or patches for a fit."""


class Target:
    """A cube or mosaic in memory. Leading axes, such as the planes of a z-stack, are averaged."""

    def __init__(self, frame: Mosaic | Cube) -> None:
        self.cfa = frame.require_cfa() if isinstance(frame, Mosaic) else None
        leading = frame.data.shape[: -3 if self.cfa is None else -2]
        images = (np.asarray(frame.data[index], np.float32) for index in np.ndindex(leading))
        image = sum(images, next(images)) / np.float32(np.prod(leading))
        if isinstance(frame, Mosaic):
            image = bilinear(Mosaic(image, frame.cfa, black_level=frame.black_level))
        elif frame.black_level is not None:
            image -= np.float32(frame.black_level)
        self._image, self.shape, self.bands = image, image.shape[:2], image.shape[2]
        if min(self.shape) < _SMALLEST_SIDE or self.bands < 2:
            raise L3Error(
                f"The image is {self.shape[0]} x {self.shape[1]} pixels with {self.bands} bands on "
                f"its last axis. Calibrating needs two bands and {_SMALLEST_SIDE} pixels a side."
            )

    def plane(self, band: int) -> np.ndarray:
        """A band at every pixel, with standard deviation 1. Gaps take the nearest value."""
        plane = self._image[..., band]
        missing = ~np.isfinite(plane)
        if missing.all() or not np.ptp(plane[~missing]):
            raise L3Error(f"Band {band} is blank. Leave it out, or expose it for longer.")
        if missing.any():
            nearest = ndimage.distance_transform_edt(missing, None, False, True)
            plane = plane[tuple(nearest)]
        return plane / np.float32(plane.std(dtype=float))

    def measured(self, band: int) -> np.ndarray:
        """Where a band was recorded, and not interpolated."""
        known = np.isfinite(self._image[..., band])
        return known if self.cfa is None else known & (self.cfa.band_map(self.shape) == band)


@dataclass(frozen=True, eq=False)
class Matches:
    """Shifts ``(point, band, 2)`` at `points` of the reference band.

    `variances` ``(point, band)`` need only be right within a band and up to a factor. They are
    infinite where there is no measurement. `kind` names the points.
    """

    points: np.ndarray
    shifts: np.ndarray
    variances: np.ndarray
    kind: str
