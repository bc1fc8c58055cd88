"""Several frames for one task: those of a stack, or the selected layers."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_of, layer_placement
from napari_l3.plugin.panels.apply import is_input
from napari_l3.plugin.panels.cfa_field import with_cfa
from napari_l3.plugin.placement import Placement, select_axes
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube

LoadFrames = Callable[[Script], Any]
"""Gives a stack, or a list of frames."""


def holds_values(layer: Any) -> bool:
    """Our pictures are for display, and have their values in another layer."""
    return is_input(layer) or not layer.rgb


def several_frames(
    viewer: Any, layer: Any, cfa: str | None, doing: str, *, or_bands: bool = False
) -> tuple[Any, Placement, LoadFrames]:
    """The first frame's layer, where one frame lies, and the frames.

    With `or_bands`, a single cube will do.
    """
    placement = layer_placement(layer)

    def stack(script: Script) -> Any:
        return with_cfa(script, script.frame("frame", layer), cfa)

    if (count := len(placement["scale"])) > 2:
        return layer, select_axes(placement, range(1, count)), stack
    chosen = (each for each in viewer.layers if each in viewer.layers.selection)
    several = [each for each in chosen if isinstance(each, Image) and holds_values(each)]
    if len(several) < 2 and or_bands and isinstance(frame_of(layer), Cube):
        return layer, placement, stack
    if len(several) < 2:
        raise L3Error(f"{doing} needs several frames. Choose a stack, or select their layers.")

    def selected(script: Script) -> Any:
        named = [(f"frame_{n}", each) for n, each in enumerate(several, 1)]
        return [with_cfa(script, script.frame(name, each), cfa, name) for name, each in named]

    return several[0], layer_placement(several[0]), selected
