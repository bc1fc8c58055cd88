"""A simulated multi-lens camera, whose shifts and occlusions are known exactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Layer(NamedTuple):
    """A flat part of a scene, as the reference lens sees it.

    Attributes
    ----------
    values : (y, x, band) array
    cover : (y, x) array
        1 where the layer is, and 0 where it is not.
    parallax : float
        In pixels for a baseline of 1, at the frame's middle. Nearer layers have more.
    slope : (float, float)
        The change of the parallax with each row and column.
    """

    values: np.ndarray
    cover: np.ndarray
    parallax: float = 0.0
    slope: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Lens:
    """One band's lens. `distortion` is the radial shift at a corner, as a share of the radius."""

    baseline: tuple[float, float] = (0.0, 0.0)
    offset: tuple[float, float] = (0.0, 0.0)
    degrees: float = 0.0
    scale: float = 1.0
    distortion: float = 0.0

    def project(self, points: np.ndarray, radius: float) -> np.ndarray:
        """Where `points`, complex as x + iy from the frame's middle, fall on the sensor."""
        gain = self.scale * (1 + self.distortion * np.abs(points / radius) ** 2)
        return points * gain * np.exp(1j * np.radians(self.degrees)) + _complex(self.offset)


class Capture(NamedTuple):
    """The `cube`, each band's `shifts` ``(band, 2, y, x)``, and what is `hidden` from it."""

    cube: np.ndarray
    shifts: np.ndarray
    hidden: np.ndarray


def capture(layers: Sequence[Layer], lenses: Sequence[Lens]) -> Capture:
    """Photograph `layers`, which are listed from far to near. The truth is for a plain `Lens()`."""
    height, width = layers[0].cover.shape
    y, x = np.indices((height, width))
    middle = complex(width - 1, height - 1) / 2
    grid = x + 1j * y - middle

    def sample(plane: np.ndarray, points: np.ndarray, order: int = 1) -> np.ndarray:
        places = [(points + middle).imag, (points + middle).real]
        return ndimage.map_coordinates(plane, places, np.float32, order, mode="mirror")

    def parallax(layer: Layer, points: np.ndarray) -> np.ndarray:
        return layer.parallax + layer.slope[0] * points.imag + layer.slope[1] * points.real

    def on_layer(layer: Layer, rays: np.ndarray, baseline: complex) -> np.ndarray:
        tilt = layer.slope[0] * baseline.imag + layer.slope[1] * baseline.real
        return rays - baseline * parallax(layer, rays) / (1 + tilt)

    top, depth = np.zeros(grid.shape, int), parallax(layers[0], grid)
    for index, layer in enumerate(layers):
        top[layer.cover > 0.5] = index
        depth = np.where(top == index, parallax(layer, grid), depth)
    bands, shifts, hidden = [], [], []
    for band, lens in enumerate(lenses):
        baseline, image = _complex(lens.baseline), np.zeros(grid.shape, np.float32)
        rays = _inverse(lambda points, lens=lens: lens.project(points, abs(middle)), grid)
        there = lens.project(grid + baseline * depth, abs(middle))
        unseen = (np.abs(there.real) > width / 2) | (np.abs(there.imag) > height / 2)
        for index, layer in enumerate(layers):
            points = on_layer(layer, rays, baseline)
            image += sample(layer.cover, points) * (
                sample(layer.values[..., band], points, 3) - image
            )
            covered = sample(layer.cover, on_layer(layer, grid + baseline * depth, baseline))
            unseen |= (top < index) & (covered > 0.5)
        bands.append(image)
        shifts.append([(there - grid).imag, (there - grid).real])
        hidden.append(unseen)
    return Capture(np.stack(bands, -1), np.array(shifts, np.float32), np.stack(hidden, -1))


def _complex(pair: tuple[float, float]) -> complex:
    return complex(pair[1], pair[0])


def _inverse(function: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
    """For a function that is close to a shift."""
    points = values
    for _ in range(10):
        points = points + values - function(points)
    return points
