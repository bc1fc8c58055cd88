"""Points, Shapes and Labels as regions of the image beneath them, with their names and colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Shapes

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_axes
from napari_l3.plugin.marks import MARKS
from napari_l3.processing.region_meter import Regions
from napari_l3.processing.regions.outline_labels import Outline
from napari_l3.processing.regions.placed_labels import PlacedLabels

_NOUNS = {Points: "point", Shapes: "shape", Labels: "label"}
_KINDS = {"line": "path", "path": "path", "ellipse": "ellipse"}


def regions_of(layer: Any, marks: Any, band_axis: int | None = None) -> Regions:
    """The marks as they are now, in the pixels of `layer`. No image is read.

    Only the y and x of a point or shape count, so it holds for every band and frame.
    """
    if not isinstance(marks, MARKS):
        raise L3Error("There are no marks. Add a Points, Shapes or Labels layer, and draw on it.")
    axes = frame_axes(layer, band_axis=band_axis)
    # napari lines layers up by their last axes.
    shift = marks.ndim - layer.ndim
    plane = [axis + shift for axis in axes[-2:]] if axes[-2] + shift >= 0 else [-2, -1]
    to_world = _in_world(marks, plane)
    from_world = np.linalg.inv(_in_world(layer, axes[-2:]))
    ratios = map(_unit_ratio, np.take(marks.units, plane), np.take(layer.units, axes[-2:]))
    from_world = from_world @ np.diag([*ratios, 1])
    matrix = from_world @ to_world
    if isinstance(marks, Labels):
        data = marks.data[0] if marks.multiscale else marks.data
        if [axis % marks.ndim for axis in plane] != [marks.ndim - 2, marks.ndim - 1]:
            data = np.moveaxis(data, plane, (-2, -1))
        others = (a - shift for a in range(marks.ndim) if a not in np.mod(plane, marks.ndim))
        along = tuple(axes.index(axis) if axis in axes[:-2] else None for axis in others)
        return PlacedLabels(data, matrix, along)

    def placed(points: np.ndarray) -> np.ndarray:
        return points[:, plane] @ matrix[:2, :2].T + matrix[:2, 2]

    if isinstance(marks, Points):
        # A point is drawn round, and its size follows only the scale of the last axis.
        radii, unit = marks.size * abs(marks.scale[-1]) / 2, from_world[:2, :2].T
        return [
            Outline.of("ellipse", [centre, *(centre + radius * unit)])
            for centre, radius in zip(placed(marks.data), radii, strict=True)
        ]
    zoom = np.sqrt(abs(np.linalg.det(matrix)))
    return [
        _outline(_KINDS.get(kind, "polygon"), placed(corners), width * zoom)
        for corners, kind, width in zip(marks.data, marks.shape_type, marks.edge_width, strict=True)
    ]


def mark_names(marks: Any, labels: np.ndarray) -> list[str]:
    noun = next(noun for kind, noun in _NOUNS.items() if isinstance(marks, kind))
    return [f"{noun} {label}" for label in labels]


def mark_colors(marks: Any, labels: np.ndarray) -> np.ndarray:
    """The ``(mark, 3)`` colours by which they are known: the more vivid of edge and face."""
    if not len(labels):
        return np.empty((0, 3))
    if isinstance(marks, Labels):
        colormap = marks.colormap
        if colormap.use_selection:
            colormap = colormap.model_copy(update={"use_selection": False})
        return np.atleast_2d(colormap.map(labels))[:, :3]
    edges = marks.border_color if isinstance(marks, Points) else marks.edge_color
    if labels.max() > len(edges):  # Some were deleted, and the table is yet to follow.
        return np.full((len(labels), 3), 0.5)
    both = np.array([edges, marks.face_color])[:, labels - 1]
    vivid = np.where(both[..., 3] > 0, np.ptp(both[..., :3], axis=-1), -1)
    return both[vivid.argmax(axis=0), np.arange(len(labels)), :3]


def _outline(kind: str, corners: np.ndarray, width: float) -> Outline:
    if kind == "ellipse":  # napari keeps the corners of its box.
        centre = corners.mean(axis=0)
        corners = np.array([centre, *(centre + (corners[[1, 3]] - corners[0]) / 2)])
    return Outline.of(kind, corners, width)


def _in_world(layer: Any, axes: Sequence[int]) -> np.ndarray:
    """The matrix from (y, x, 1) on those two axes of `layer` to the same axes of the world."""
    probes = np.zeros((3, layer.ndim))
    probes[[0, 1], axes] = 1
    y, x, origin = (np.take(layer.data_to_world(probe), axes) for probe in probes)
    return np.vstack([np.column_stack([y - origin, x - origin, origin]), [0, 0, 1]])


def _unit_ratio(own: Any, other: Any) -> float:
    """napari draws layers to one scale where their units convert."""
    return float((1 * own).m_as(other)) if own.is_compatible_with(other) else 1.0
