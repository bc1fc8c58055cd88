"""A lens with lateral chromatic aberration, and the targets that measure it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import ndtr

from napari_l3.core.arguments import checked
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.noise_model import NoiseModel

_AXIS = 0.47, 0.54
"""The optical axis, as shares of the height and width. Real ones are a little off centre too."""
_CUBIC_SHARE = 0.25
"""The part of the corner's shift that is not linear, so that no affine model fits exactly."""


@dataclass(frozen=True, eq=False)
class DispersiveLens:
    """Magnifies each wavelength differently, by Cauchy's law, and more so towards the corners.

    The middle one of `wavelengths` stays in place, and the largest shift is `largest` pixels.
    """

    shape: tuple[int, int]
    wavelengths: ArrayLike
    largest: float = 5.0

    def shifts(self, points: ArrayLike) -> np.ndarray:
        """Each band's (y, x) shift ``(..., band, 2)`` at `points` ``(..., 2)`` of the scene."""
        return self._pattern(np.asarray(points, float))[..., None, :] * self._strengths()[:, None]

    def image(self, scene: np.ndarray) -> np.ndarray:
        """`scene` ``(y, x, band)`` as the sensor sees it."""
        pixels = np.moveaxis(np.indices(self.shape, float), 0, -1)
        seen = np.empty(scene.shape, np.float32)
        for band, strength in enumerate(self._strengths()):
            source = pixels
            for _ in range(3):
                source = pixels - strength * self._pattern(source)
            where = np.moveaxis(source, -1, 0)
            seen[..., band] = ndimage.map_coordinates(scene[..., band], where, mode="mirror")
        return seen

    def spots(
        self, centers: np.ndarray, heights: ArrayLike, *, radius: float, blur: float
    ) -> np.ndarray:
        """Blurred discs at `centers` of the scene, drawn exactly where each band sees them."""
        places = centers[:, None] + self.shifts(centers)
        seen, reach = np.zeros((*self.shape, places.shape[1]), np.float32), radius + 5 * blur
        peaks = np.broadcast_to(heights, places.shape[:2]) / (2 * ndtr(radius / blur) - 1)
        for (spot, band), peak in np.ndenumerate(peaks):
            cy, cx = places[spot, band]
            rows, columns = (
                slice(*np.clip([c - reach, c + reach + 1], 0, n).astype(int))
                for c, n in zip((cy, cx), self.shape, strict=True)
            )
            y, x = np.ogrid[rows, columns]
            distance = np.hypot(y - cy, x - cx)
            disc = ndtr((radius - distance) / blur) - ndtr((-radius - distance) / blur)
            seen[rows, columns, band] += peak * disc
        return seen

    def _pattern(self, points: np.ndarray) -> np.ndarray:
        axis, last = np.multiply(_AXIS, self.shape), np.subtract(self.shape, 1)
        offsets = (points - axis) / np.linalg.norm(np.maximum(axis, last - axis))
        squared = offsets[..., :1] ** 2 + offsets[..., 1:] ** 2
        return offsets * (1 - _CUBIC_SHARE + _CUBIC_SHARE * squared)

    def _strengths(self) -> np.ndarray:
        index = np.asarray(self.wavelengths, float) ** -2
        index -= np.sort(index)[len(index) // 2]
        return self.largest * index / (np.abs(index).max() or 1)


@checked
def aberrated_beads(
    shape: tuple[int, int] = (512, 512),
    *,
    wavelengths: ArrayLike = (450, 520, 590, 670),
    largest: float = 5.0,
    photons: float = 600.0,
    seed: int = 0,
) -> Cube:
    """Fluorescent beads through a lens with lateral chromatic aberration, with noise.

    Parameters
    ----------
    shape : (int, int)
        The height and width in pixels.
    wavelengths : (band,) array
        In nm. The middle band stays in place.
    largest : float
        The largest shift of a band, in pixels.
    photons : float
        The count in the brightest pixel of a typical bead.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    Cube
        Counts ``(y, x, band)`` as uint16, with a black level of 100.

    Examples
    --------
    >>> l3.simulation.aberrated_beads((64, 96))
    <Cube (64, 96, 4) uint16>
    """
    rng, lens = np.random.default_rng(seed), DispersiveLens(shape, wavelengths, largest)
    centers = rng.random((shape[0] * shape[1] // 900, 2)) * shape
    brightness = rng.uniform(0.5, 1.5, (len(centers), 1)) * photons
    light = 20 + lens.spots(centers, brightness, radius=1, blur=1.3)
    counts = 100 + NoiseModel(read_sigma=2, gain=1).add_to(light, rng)
    data = np.rint(np.clip(counts, 0, 65535)).astype(np.uint16)
    names = tuple(f"{nm:g} nm" for nm in np.asarray(wavelengths))
    return Cube(data, black_level=100, wavelengths=wavelengths, band_names=names)
