"""How a burst samples a scene: shift, blur, pixel area and CFA (Lukac 2011, 7.2 and 7.5.3)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from napari_l3.sensor.cfa import CFA

LOBES = 3
"""Of the Lanczos kernel. More keep finer detail, and ring more."""


def _taps(offset: float) -> tuple[int, np.ndarray]:
    """The first index and the Lanczos weights that read a signal at `offset`."""
    first = math.floor(offset) - LOBES + 1
    distances = first + np.arange(2 * LOBES) - offset
    weights = np.sinc(distances) * np.sinc(distances / LOBES)
    return first, weights / weights.sum()


def shift_image(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """`image` ``(y, x, ...)`` moved down and right by `shift`. Its border is repeated."""
    for axis in 0, 1:
        first, weights = _taps(-shift[axis])
        rows = np.arange(image.shape[axis]) + first + LOBES
        image = ndimage.correlate1d(image, weights, axis, mode="nearest")
        image = image.take(rows, axis, mode="clip")
    return image


@dataclass(frozen=True, eq=False)
class Camera:
    """A burst whose frames were moved back by whole pixels, so that less than half a one is left.

    Attributes
    ----------
    shifts : (frame, 2) array
        The whole shifts, as `register_frames` gives them.
    scale : int
        The scene has this many pixels for each of the sensor's, along each axis.
    blur : float
        The lens's Gaussian blur, in the sensor's pixels.
    """

    cfa: CFA
    shifts: np.ndarray
    scale: int
    blur: float

    @property
    def steps(self) -> np.ndarray:
        """The whole pixels by which each frame is moved back."""
        return np.rint(self.shifts).astype(int)

    @property
    def reach(self) -> int:
        """How far into the scene a sample looks, in the sensor's pixels."""
        return math.ceil(LOBES / self.scale + 3 * self.blur)

    def band_maps(self, shape: tuple[int, ...]) -> np.ndarray:
        """The band of each sample, ``(frame, y, x)``."""
        return np.array([self.cfa.band_map(shape, origin=step) for step in self.steps])

    def axis_matrix(self, frame: int, axis: int, length: int) -> sparse.csr_array:
        """From the scene to `length` of the sensor's pixels along one axis."""
        scale, radius = self.scale, math.ceil(3 * self.blur * self.scale)
        first, weights = _taps((self.steps - self.shifts)[frame, axis] * scale)
        weights = np.pad(np.convolve(weights, np.full(scale, 1 / scale)), radius)
        weights = ndimage.gaussian_filter(
            weights, self.blur * scale, radius=radius, mode="constant"
        )
        rows, taps = np.indices((length, len(weights))).reshape(2, -1)
        columns = np.clip(rows * scale + first - radius + taps, 0, length * scale - 1)
        entries = weights.astype(np.float32)[taps], (rows, columns)
        return sparse.csr_array(entries, shape=(length, length * scale))


class Sampler:
    """A `Camera` for one `shape` of frames that start on the CFA's first phase.

    Scenes are ``(band, y, x)`` and bursts ``(frame, y, x)``.
    """

    def __init__(self, camera: Camera, shape: tuple[int, ...]) -> None:
        height, width = camera.cfa.period
        self.shape = len(camera.shifts), *shape
        self.scene_shape = len(camera.cfa.bands), *(length * camera.scale for length in shape)
        self.sites = []
        for frame, bands in enumerate(camera.band_maps((height, width))):
            down, across = (camera.axis_matrix(frame, axis, shape[axis]) for axis in (0, 1))
            rows = [(m := down[y::height], m.T.tocsr()) for y in range(height)]
            columns = [(m := across[x::width], m.T.tocsr()) for x in range(width)]
            for (y, x), band in np.ndenumerate(bands):
                where = frame, slice(y, None, height), slice(x, None, width)
                self.sites.append((where, band, rows[y], columns[x]))

    def record(self, scene: np.ndarray) -> np.ndarray:
        burst = np.empty(self.shape, np.float32)
        for where, band, rows, columns in self.sites:
            burst[where] = (columns[0] @ (rows[0] @ scene[band]).T).T
        return burst

    def spread(self, burst: np.ndarray) -> np.ndarray:
        """The transpose of `record`."""
        scene = np.zeros(self.scene_shape, np.float32)
        for where, band, rows, columns in self.sites:
            scene[band] += rows[1] @ (columns[1] @ burst[where].T).T
        return scene
