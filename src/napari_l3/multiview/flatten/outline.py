"""The page's edges, which show its shape in the blank margins where no print does."""

import numpy as np
from scipy import ndimage

from napari_l3.multiview.flatten.adjustment import Rim
from napari_l3.multiview.flatten.corners import SEARCH_SIDE, find_corners, in_order
from napari_l3.multiview.flatten.edges import trace_edge
from napari_l3.multiview.flatten.flat_cube import read_at
from napari_l3.multiview.flatten.matching import SmallPhoto
from napari_l3.multiview.flatten.surface import Scene
from napari_l3.tiling.computed import Sliced

_LEAST_HELD = 0.8
"""An outline that holds a smaller share of the matches is that of a figure on the page."""


def find_outline(photo: SmallPhoto, scene: Scene, printed: np.ndarray) -> np.ndarray | None:
    """The page's corners in the first view, sought where it lies flat around `printed` points."""
    printed = scene.locate(0, printed)
    middle, extent = np.median(printed, axis=0), np.ptp(printed, axis=0).max()
    frame = np.indices((17, 17)).reshape(2, -1).T / 16 * photo.image.plane
    seen = scene.locate(0, photo.points(frame)).clip(middle - 1.5 * extent, middle + 1.5 * extent)
    low, span = seen.min(axis=0), np.ptp(seen, axis=0)
    step = span.max() / (1.25 * SEARCH_SIDE)
    grid = low + step * np.moveaxis(np.indices(np.maximum(span / step, 1).astype(int)), 0, -1)
    pixels = photo.pixels(scene.visible(0, grid))
    blurred = ndimage.gaussian_filter(photo.bands, 0.4 * step, axes=(0, 1))
    found = find_corners(read_at(Sliced(blurred, True), (), pixels)[0], slack=2)
    if found is None:
        return None
    corners = low + step * found
    if within(corners, printed).mean() < _LEAST_HELD:
        return None
    return in_order(scene.project(0, corners))


def within(corners: np.ndarray, points: np.ndarray, margin: float = 0) -> np.ndarray:
    """Which `points` lie in the convex quadrilateral of `corners`, or within `margin` of it."""
    corners = in_order(corners)
    sides = np.roll(corners, -1, axis=0) - corners
    inwards = sides[:, ::-1] * [1, -1] / np.linalg.norm(sides, axis=1, keepdims=True)
    return (((points[:, None] - corners) * inwards).sum(axis=-1) > -margin).all(axis=1)


def outlined(scene: Scene, corners: np.ndarray) -> tuple[Scene, list[Rim]]:
    """`scene` with the outline nearest to `corners` of the first view, and those as evidence."""
    places = scene.locate(0, corners)
    sides = (np.roll(places, -1, axis=0) - places) @ [1j, 1]
    turn = np.angle((sides * [1, -1j, -1, 1j]).sum())
    scene = scene.around(places, turn)
    squared = scene.squared(places)
    edges = [squared[[side, (side + 1) % 4], side % 2].mean() for side in range(4)]
    rims = [Rim(0, side, corners[[side, (side + 1) % 4]], 1.0) for side in range(4)]
    return Scene(scene.cameras, scene.breaks, scene.angles, np.array([turn, *edges])), rims


def trace_rims(photos: list[SmallPhoto], scene: Scene, reach: float, error: float) -> list[Rim]:
    """The edges within `reach` of the outline in both views, on the sides where they show."""
    rims, corners = [], scene.corners
    for view, photo in enumerate(photos):

        def to_pixels(places: np.ndarray, view: int = view) -> np.ndarray:
            return photos[view].pixels(scene.visible(view, places))

        for side in range(4):
            ends = corners[side], corners[(side + 1) % 4]
            trace = trace_edge(photo.image, *ends, reach, to_pixels=to_pixels)
            if (found := ~np.isnan(trace[:, 0])).mean() > 0.6:
                rims.append(Rim(view, side, scene.project(view, trace[found]), error))
    return rims
