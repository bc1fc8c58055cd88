"""Showing a frame in a viewer, from a script."""

from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import layer_placement
from napari_l3.plugin.layers import frame_layers, put_layer
from napari_l3.sensor.frames import Cube, Mosaic


def add_frame(viewer: Any, frame: Mosaic | Cube, *, name: str = "Image", over: Any = None) -> list:
    """Show a frame of any size as the reader does, and return its layers.

    With a layer as `over`, it takes that layer's scale, position, units and axis names.
    """
    if not isinstance(frame, Mosaic | Cube):
        raise L3Error("An array does not say where its bands are. Wrap it in l3.Cube or l3.Mosaic.")
    placement = None if over is None else layer_placement(over)
    return [put_layer(viewer, each) for each in frame_layers(frame, name, placement)]
