"""The layers that the Measure panel adds for drawing on."""

import math
from collections import Counter
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Shapes
from napari.utils.colormaps.standardize_color import transform_color

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_axes
from napari_l3.plugin.placement import select_axes

_OWN_KEY = "l3_marks"
_NAMES = {Shapes: "Regions", Points: "Spots", Labels: "Painted regions"}
_MODES = {Shapes: "add_rectangle", Points: "add", Labels: "paint"}
_NEW = "white"
"""The colour of a mark until it gets its own."""
_PALETTE = transform_color(
    ["#00b7ff", "#ffa500", "#2ecc40", "#ff4fd8", "#e8d500", "#9d7bff", "#ff4136", "#00c9a7"]
)
"""These show on stained tissue and dark fields, and as curves in both themes."""
_EDGE_WIDTH, _POINT_SIZE = 2.5, 16
"""In pixels of the screen, so that new marks show at any zoom."""
_MOST_PAINTED = 1 << 28
"""A Labels layer holds a byte for each pixel."""


def start_drawing(viewer: Any, image: Any, kind: Any, band_axis: int | None, chosen: Any) -> Any:
    """Select the drawing tool on `chosen`, or else on a layer of that `kind` over `image`."""
    axes = frame_axes(image, band_axis=band_axis)[-2:]
    plane = [int(image.level_shapes[0][axis]) for axis in axes]
    placement = select_axes(image.as_layer_data_tuple()[1], axes)
    own = (each for each in viewer.layers if type(each) is kind and _OWN_KEY in each.metadata)
    fitting = (each for each in own if each.metadata[_OWN_KEY] == plane)
    marks = chosen if isinstance(chosen, kind) and chosen.editable else next(fitting, None)
    if marks is None:
        options = placement | {"name": _NAMES[kind], "metadata": {_OWN_KEY: plane}}
        marks = viewer.add_layer(_new_layer(kind, plane, options))
        if kind is Points:
            marks.current_size = max(round(_POINT_SIZE * _screen_pixel(viewer, marks)), 1)
    if viewer.canvas.grid.enabled:  # The marks would lie alone in a cell of their own.
        viewer.canvas.grid.enabled = False
        viewer.reset_view()
    viewer.layers.selection.active = marks
    marks.visible, marks.mode = True, _MODES[kind]
    return marks


def dress(viewer: Any, marks: Any) -> None:
    """On a layer of ours, number the marks, and give each new one a colour of its own."""
    if _OWN_KEY not in marks.metadata or isinstance(marks, Labels) or not len(marks.data):
        return
    name = "edge_color" if isinstance(marks, Shapes) else "border_color"
    colors = np.array(getattr(marks, name))
    new = np.flatnonzero((colors == transform_color(_NEW)).all(axis=1))
    uses = Counter(tuple(color) for color in colors.astype(np.float32))
    for number in new:
        colors[number] = color = min(map(tuple, _PALETTE), key=uses.__getitem__)
        uses[color] += 1
    if len(new):
        setattr(marks, name, colors)
        if isinstance(marks, Shapes):
            widths = np.array(marks.edge_width, float)
            # A line's width says what is measured, and so stays.
            closed = new[~np.isin(np.take(marks.shape_type, new), ["line", "path"])]
            widths[closed[widths[closed] == 1]] = _EDGE_WIDTH * _screen_pixel(viewer, marks)
            marks.edge_width = widths.tolist()
    # napari makes the colour of a selected mark that of the next one.
    if not marks.selected_data or marks.mode.startswith("add"):
        with marks.block_update_properties():
            setattr(marks, f"current_{name}", _NEW)
    numbers = [str(number) for number in range(1, len(colors) + 1)]
    if len(new) or marks.text.values.tolist() != numbers:
        marks.text.string = {"array": numbers, "default": ""}
        marks.text.color = {"array": colors, "default": _NEW}


def keep_above(viewer: Any, marks: Any, image: Any) -> None:
    """A new result would hide the marks of ours that are measured on it."""
    layers = viewer.layers
    if _OWN_KEY in marks.metadata and layers.index(marks) < layers.index(image):
        layers.move(layers.index(marks), len(layers))


def _screen_pixel(viewer: Any, marks: Any) -> float:
    """Its size in the pixels of `marks`."""
    return 1 / viewer.scene.camera.zoom / abs(marks.scale[-1])


def _new_layer(kind: type, plane: list[int], options: dict[str, Any]) -> Any:
    if kind is Labels:
        if math.prod(plane) > _MOST_PAINTED:
            raise L3Error("This image is too large to paint on. Draw shapes or points.")
        return Labels(np.zeros(plane, np.uint8), **options)
    text = {"string": {"constant": ""}, "anchor": "upper_left", "size": 12}
    options |= {"ndim": 2, "face_color": "transparent", "opacity": 1, "text": text}
    if kind is Shapes:
        return Shapes(edge_color=_NEW, **options)
    return Points(border_color=_NEW, border_width=0.15, **options)
