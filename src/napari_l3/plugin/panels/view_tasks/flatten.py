"""The Views panel's tasks that flatten a rectangle or a curved page."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Widget
from napari.layers import Points, Shapes

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import stage
from napari_l3.io.readers.drone import DRONE
from napari_l3.plugin.layer_frames import frame_of
from napari_l3.plugin.layer_sources import implied_band_axis
from napari_l3.plugin.marks import marked_vertices
from napari_l3.plugin.panels.fields import LayerChoice, number, numbers, remember, text
from napari_l3.plugin.panels.view_tasks.task import Outcome, Task, Work, frame_results
from napari_l3.plugin.placement import frame_placement
from napari_l3.plugin.results import RESULT_KEY
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube, Mosaic

_GAP = 1.03
"""The result starts this many widths of the photo to the right of it."""


class _Flatten(Task):
    """The fields and the work that both tasks share."""

    button, doing = "Flatten", "Flattening"

    def arrange(self, before: list[Widget], after: list[Widget]) -> None:
        self.corners = LayerChoice(
            self.viewer,
            "Corners",
            "Four points, or one shape with four corners, on the corners in Image.",
            kinds=(Points, Shapes),
            accepts=lambda layer: RESULT_KEY not in layer.metadata,
            optional="find them",
        )
        self.size = text("Size", "unknown", "The true height and width in mm, such as 297, 210.")
        self.aspect = text("Aspect", "from the view", "The true width over the height.")
        self.focal_length = text(
            "Focal length",
            "from the view",
            "In pixels: the length in mm over the pixel pitch in mm.",
        )
        remember("never", self.size, self.aspect, self.focal_length)
        self.fields = [*before, self.corners, *after, self.size, self.focal_length]
        self.advanced = [self.aspect]

    def flatten(self, function: str, layers: list[Any], **options: Any) -> Work:
        layer, marks = layers[0], self.corners.value
        options |= {
            "corners": None if marks is None else _corners(layer, marks),
            "focal_length": number(self.focal_length),
            "aspect": number(self.aspect),
            "size": numbers(self.size) or None,
        }
        (top, left), (_, right) = layer.extent.world[:, -2:]

        def work(script: Script) -> Outcome:
            progress = script.progress
            script.progress = stage(progress, 0, 0.8)
            cubes = [
                _bands(script, *each) for each in zip(("image", "second"), layers, strict=False)
            ]
            flat = script.call("flat", f"l3.multiview.{function}", *cubes, **options)
            placement = frame_placement(flat)
            # With a size it lies in micrometres of its own, and else beside the photo.
            start = (0, 0) if flat.pixel_size else (top, left + _GAP * (right - left))
            placement["translate"] = *(0,) * (len(placement["scale"]) - 2), *start
            made = frame_results(flat, "flat", placement, stage(progress, 0.8, 1))
            return Outcome(made, _describe(flat))

        return work


class FlattenRectangle(_Flatten):
    name = "Flatten a rectangle"
    image = "A photo of a flat rectangle, such as a plate or a page."

    def build(self) -> None:
        self.refine = CheckBox(
            text="Snap corners to edges", tooltip="Move the marked corners onto the edges nearby."
        )
        self.arrange([], [self.refine])

    def prepare(self, layer: Any) -> Work:
        return self.flatten("flatten_rectangle", [layer], refine=self.refine.value)


class FlattenPage(_Flatten):
    name = "Flatten a curved page"
    image = "The photo of the page that gives the values."

    def build(self) -> None:
        self.second = LayerChoice(
            self.viewer, "Second view", "A photo from 15 to 30 degrees away.", optional="choose one"
        )
        self.arrange([self.second], [])

    def prepare(self, layer: Any) -> Work:
        if self.second.value in (None, layer):
            raise L3Error("A curved page needs two photos. Choose another as 'Second view'.")
        return self.flatten("flatten_page", [layer, self.second.value])


def _bands(script: Script, name: str, layer: Any) -> Cube | Mosaic:
    """A raw mosaic or a drone's counts are reconstructed first. Others are taken as they are."""
    if isinstance(frame_of(layer, band_axis=implied_band_axis(layer)), Cube):
        cube = script.call(name, "plugin.bands_of", layer)
        return script.call(name, "l3.reconstruct", cube) if DRONE in cube.metadata else cube
    frame = script.frame(name, layer)
    return frame if frame.cfa is None else script.call(name, "l3.reconstruct", frame)


def _corners(layer: Any, marks: Any) -> np.ndarray:
    vertices = marked_vertices(layer, marks, implied_band_axis(layer))
    if len(vertices) != 4:
        raise L3Error(
            f"{marks.name} marks {len(vertices)} corners. Click the four corners, in any order, or "
            "draw one polygon through them."
        )
    return vertices[:, -2:].round(2)


def _describe(flat: Cube) -> str:
    made = flat.metadata["l3"]["flatten"]
    lens = made["focal_length"] and f", with a focal length of {made['focal_length']:.0f} pixels"
    scaled = " It is to scale, so reset the view to see it all." if flat.pixel_size else ""
    return f"Its width is {made['aspect']:.3f} times its height{lens or ''}.{scaled}"
