"""Flat objects at several depths, seen from any place and at any time, with their disparity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage


@dataclass(frozen=True, eq=False)
class Layer:
    """A `texture` ``(y, x, band)`` on a plane, as seen from the position (0, 0).

    Attributes
    ----------
    disparity, slope
        The disparity at `centre`, and its change with each pixel along y and x.
    radii, power
        The outline is ``|y / radii[0]| ** power + |x / radii[1]| ** power = 1``.
    path
        From a time to the layer's shift (y, x) and its gain in disparity.
    """

    texture: np.ndarray
    disparity: float
    centre: ArrayLike = (0, 0)
    radii: ArrayLike = (1e6, 1e6)
    power: float = 2
    slope: ArrayLike = (0, 0)
    path: Callable[[float], Any] = lambda time: (0, 0, 0)


def view_of(
    layers: Sequence[Layer], shape: tuple[int, int], position: ArrayLike, time: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The image ``(y, x, band)`` and the disparity that a camera at `position` (y, x) sees.

    The layers are given from back to front.
    """
    image = np.zeros((*shape, layers[0].texture.shape[-1]), np.float32)
    truth, camera = np.zeros(shape, np.float32), np.asarray(position, float)
    pixels = np.moveaxis(np.indices(shape), 0, -1)
    for layer in layers:
        *shift, nearer = layer.path(time)
        seen = pixels - np.add(layer.centre, shift)
        disparity = (layer.disparity + nearer + seen @ layer.slope) / (1 - camera @ layer.slope)
        points = seen + disparity[..., None] * camera
        reach = np.linalg.norm(points / layer.radii, layer.power, axis=-1)
        cover = np.clip(0.5 + (1 - reach) * np.min(layer.radii), 0, 1)
        inside = cover > 0
        at = (points[inside] + np.divide(layer.texture.shape[:2], 2)).T
        planes = np.moveaxis(layer.texture, -1, 0)
        colors = np.stack([ndimage.map_coordinates(each, at, mode="mirror") for each in planes], -1)
        image[inside] += cover[inside, None] * (colors - image[inside])
        truth[cover > 0.5] = disparity[cover > 0.5]
    return image, truth


def random_layers(
    textures: Sequence[np.ndarray], shape: tuple[int, int], far: float, near: float, seed: int
) -> list[Layer]:
    """A slanted wall with the first texture, and an object in front of it for each other one."""
    rng, size = np.random.default_rng(seed), np.array(shape)
    tilt = 0.1 * (near - far) / size
    layers = [Layer(textures[0], far, size / 2, slope=rng.uniform(-1, 1, 2) * tilt)]
    for texture, share in zip(textures[1:], np.linspace(0.3, 1, len(textures) - 1), strict=True):
        centre, radii = rng.uniform(0.15, 0.85, 2) * size, rng.uniform(0.07, 0.25, 2) * min(shape)
        outline, slope = rng.choice([1.5, 2, 8]), rng.uniform(-2, 2, 2) * tilt
        layers.append(Layer(texture, far + share * (near - far), centre, radii, outline, slope))
    return layers
