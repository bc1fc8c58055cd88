"""The pixels of outlines that somebody drew, and their mean spectra."""

import math

import numpy as np
from skimage.measure import points_in_poly

from napari_l3.core.errors import L3Error
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.true_values import is_marker
from napari_l3.tiling.cache import SCREEN_TILE
from napari_l3.tiling.regions import as_computed

_MOST_PIXELS, _MOST_TILES = 1 << 18, 32
"""Larger outlines are sampled. Their mean hardly changes, and the wait stays bounded."""
_ELLIPSE_CORNERS = 64
"""A polygon with this many corners misses under 0.2% of the area of its ellipse."""


def outline_pixels(vertices: np.ndarray, kind: str) -> np.ndarray:
    """The pixels ``(n, axis)`` of a shape; of a large one, an even sample.

    `kind` is "line", "path", "ellipse" with the corners of its box, or else a polygon.
    """
    corners = vertices[:, -2:]
    if kind in ("line", "path"):
        along = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
        steps = np.linspace(0, along[-1], min(math.ceil(along[-1]) + 1, _MOST_PIXELS))
        pixels = np.column_stack([np.interp(steps, along, axis) for axis in corners.T])
    else:
        if kind == "ellipse":
            angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)
            circle = np.column_stack([np.cos(angles), np.sin(angles)])
            corners = corners.mean(axis=0) + circle @ (corners[[1, 3]] - corners[0]) / 2
        low, high = np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0)) + 1
        step = math.ceil(math.sqrt(np.prod(high - low) / _MOST_PIXELS))
        grid = np.mgrid[low[0] : high[0] : step, low[1] : high[1] : step].reshape(2, -1).T
        inside = points_in_poly(grid, corners)
        pixels = grid[inside] if inside.any() else corners.mean(axis=0, keepdims=True)
    return np.hstack([np.tile(vertices[0, :-2], (len(pixels), 1)), pixels])


def label_pixels(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The pixels ``(n, axis)`` of each label other than 0; of a large one, an even sample."""
    places = np.flatnonzero(labels)
    values, found = labels.ravel()[places], {}
    for label in np.unique(values).tolist():
        own = places[values == label]
        own = own[:: 1 + len(own) // _MOST_PIXELS]
        found[label] = np.column_stack(np.unravel_index(own, labels.shape))
    return found


def paint_labels(shape: tuple[int, ...], places: dict[int, np.ndarray]) -> np.ndarray:
    """An image of `shape` with each label at those of its `places` that lie within it."""
    labels = np.zeros(shape, np.result_type(*map(np.min_scalar_type, places)))
    for label, pixels in places.items():
        pixels = np.rint(pixels).astype(int)
        labels[tuple(pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)].T)] = label
    return labels


def mean_spectrum(cube: Cube, pixels: np.ndarray, name: str) -> np.ndarray:
    """The mean of `cube` less its black level at `pixels`, read from at most 32 tiles."""
    image, pixels = as_computed(cube.data, cube=True), np.rint(pixels).astype(int)
    pixels = pixels[((pixels >= 0) & (pixels < image.shape[:-1])).all(axis=1)]
    tiles, owners = np.unique(
        pixels // (*[1] * len(image.leading), *SCREEN_TILE), axis=0, return_inverse=True
    )
    found = [np.empty((0, image.shape[-1]))]
    for tile in range(0, len(tiles), 1 + len(tiles) // (_MOST_TILES + 1)):
        own = pixels[owners == tile]
        (*index, top, left), (bottom, right) = own.min(axis=0).tolist(), own.max(axis=0)[-2:] + 1
        box = image.read(tuple(index), (slice(top, int(bottom)), slice(left, int(right))))
        found.append(box[own[:, -2] - top, own[:, -1] - left])
    values = np.vstack(found)
    marked = is_marker(values.astype(image.dtype), cube.no_data, cube.valid_range)
    values = values[(np.isfinite(values) & ~marked).all(axis=1)]
    if not len(values):
        raise L3Error(f"The mark '{name}' lies outside the image or its data. Move or delete it.")
    return values.mean(axis=0) - (0 if cube.black_level is None else cube.black_level)
