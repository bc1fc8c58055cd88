"""The tasks on several cameras: depth and new views, brightness, and the offset in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, stage
from napari_l3.plugin.layer_frames import frame_axes, layer_placement
from napari_l3.plugin.layer_sources import has_source, is_view
from napari_l3.plugin.layers import LayerData, mosaic_layer, prefetched
from napari_l3.plugin.panels.fields import LayerChoice, choice, number, numbers, remember, text
from napari_l3.plugin.panels.view_tasks.task import Outcome, Task, Work, frame_results
from napari_l3.plugin.placement import Placement, select_axes
from napari_l3.plugin.run_recorder import Script
from napari_l3.sensor.frames import Cube, Mosaic

_VIEWS = "A stack of views, or the reference among several selected layers."


@dataclass(frozen=True)
class _Views:
    """One stack, or `layers` of one view each, among which `image` is the reference."""

    layers: Sequence[Any]
    image: Any

    @classmethod
    def of(cls, viewer: Any, image: Any, last: "_Views | None") -> "_Views":
        selected = [
            n for n in viewer.layers if n in viewer.layers.selection and isinstance(n, Image)
        ]
        if len(frame_axes(image)) > 2:
            return cls([image], image)
        if len(selected) > 1 and image in selected:
            return cls(selected, image)
        # A result takes the selection, and the next run must still find the views.
        kept = last and last.image is image and all(n in viewer.layers for n in last.layers)
        if last and kept and len(selected) < 2:
            return last
        raise L3Error(
            "This needs several views. Choose a stack as Image, or select the views' layers and "
            "choose one of them."
        )

    @property
    def reference(self) -> int | None:
        return self.layers.index(self.image) if len(self.layers) > 1 else None

    @property
    def placement(self) -> Placement:
        whole = layer_placement(self.image)
        return select_axes(whole, range(len(whole["scale"]))[-2:])

    def results(
        self, frame: Mosaic | Cube, role: str, placement: Placement, progress: Progress
    ) -> dict[str, LayerData]:
        layers = frame_results(frame, role, placement, progress)
        if self.image.rgb and layers[role][1].get("rgb"):
            # A picture of 12 bits in 16 would look black at the limits of its type.
            layers[role][1]["contrast_limits"] = self.image.contrast_limits
        return layers

    def load(self, script: Script) -> Any:
        if len(self.layers) == 1:
            return _bands(script, "views", self.image)
        return [_bands(script, f"view_{n}", each) for n, each in enumerate(self.layers)]


class FindDepth(Task):
    name, button, doing, image = "Depth and new views", "Find depth", "Matching", _VIEWS

    def build(self) -> None:
        self.positions = text(
            "Positions",
            "0, 1, 2, …",
            "Of the cameras, rising to the right: each x, or y and x. The lowest layer is first.",
        )
        self.focus = text("Focus on", "no refocusing", "A disparity, as the pointer reads it.")
        self.aperture = text(
            "Aperture", "average the views", "A radius in the unit of Positions, for a smooth blur."
        )
        self.place = text("New view at", "none", "A position: x, or y and x.")
        self.range = text("Disparities", "found", "The lowest and the highest to search.")
        self.rectify = CheckBox(
            value=True, text="Check and rectify", tooltip="Untick only if the views are rectified."
        )
        remember("never", self.focus, self.place, self.range, self.rectify)
        self.fields = self.positions, self.focus, self.aperture, self.place
        self.advanced = self.range, self.rectify
        self._views: _Views | None = None

    def prepare(self, layer: Any) -> Work:
        views = self._views = _Views.of(self.viewer, layer, self._views)
        typed, place, placement = numbers(self.positions), numbers(self.place), views.placement
        focus, aperture = number(self.focus), number(self.aperture)
        options = {"reference": views.reference, "disparity_range": numbers(self.range) or None}
        options["rectify"] = self.rectify.value
        grid = [layer.data.shape[axis] for axis in frame_axes(layer)[:-2]]
        count = len(views.layers) * int(np.prod(grid))
        positions = np.reshape(typed, (count, 2)) if len(typed) == 2 * count else typed or None

        def work(script: Script) -> Outcome:
            whole, script.progress = script.progress, stage(script.progress, 0, 0.7)
            function, seen = "l3.multiview.estimate_depth", views.load(script)
            depth = script.call("depth", function, seen, positions=positions, **options)
            script.progress, made = stage(whole, 0.7, 0.9), {}
            if focus is not None:
                made["refocused"] = script.call(
                    "refocused", "depth.refocus", focus, aperture=aperture
                )
            if place:
                at = place[0] if len(place) == 1 else place
                made["new view"] = script.call("new_view", "depth.render", at)
            disparity = mosaic_layer(Mosaic(depth.disparity), "", placement)
            disparity[1]["colormap"] = "viridis"
            layers: dict[str, LayerData] = {"disparity": prefetched([disparity])[0]}
            doubts = np.where(depth.filled, 2, depth.occlusion).astype(np.uint8)
            layers["occlusion"] = doubts, placement | {"visible": False}, "labels"
            for role, frame in made.items():
                layers |= views.results(frame, role, placement, stage(whole, 0.9, 1))
            return Outcome(
                layers,
                f"{str(depth).strip('<>')}. Nearer is larger. In the occlusion layer, 1 is hidden "
                "from some view, and 2 is filled in.",
            )

        return work


class MatchBrightness(Task):
    name, button, doing, image = "Match brightness", "Match", "Matching", _VIEWS

    def build(self) -> None:
        self.model = choice(
            "Correct",
            {"Gain, offset and vignetting": True, "Gain and offset": False},
            "What may differ from the reference. In a stack, that is the middle view.",
        )
        self.fields = (self.model,)
        self._views: _Views | None = None

    def prepare(self, layer: Any) -> Work:
        views = self._views = _Views.of(self.viewer, layer, self._views)
        options = {"reference": views.reference, "vignetting": self.model.value}
        grid = [layer.data.shape[axis] for axis in frame_axes(layer)[:-2]] or [len(views.layers)]
        placement = layer_placement(layer)
        if len(views.layers) > 1:
            placement = select_axes(placement, [None, 0, 1]) | {"axis_labels": ("view", "y", "x")}

        def work(script: Script) -> Outcome:
            whole, script.progress = script.progress, stage(script.progress, 0, 0.8)
            each = script.call("matched", "l3.multiview.match_views", views.load(script), **options)
            reference = each[each[0].metadata["l3"]["reference"]]
            data = np.reshape([view.data for view in each], (*grid, *reference.data.shape))
            white = min(filter(None, (view.white_level for view in each)), default=None)
            stack = replace(reference, data=data, white_level=white)
            layers = views.results(stack, "matched", placement, stage(whole, 0.8, 1))
            return Outcome(layers, "Its slider goes through the views.")

        return work


class TimeOffset(Task):
    name, button, doing = "Time offset", "Find offset", "Following what moves"
    image = "The first camera's series, with time on its first axis."

    def build(self) -> None:
        self.second = LayerChoice(
            self.viewer, "Second series", "Another camera's, at the same rate.", optional="choose"
        )
        self.direction = choice(
            "Cameras",
            {"Not stated": None, "Side by side": [0, 1], "One above the other": [[0, 0], [1, 0]]},
            "Something must move across the line between them. By default they are side by side.",
        )
        self.fields = self.second, self.direction

    def prepare(self, layer: Any) -> Work:
        other, positions = self.second.value, self.direction.value
        if other in (None, layer):
            raise L3Error(
                "This needs two series. Choose another layer than Image as Second series."
            )
        names = other.name, layer.name

        def work(script: Script) -> Outcome:
            pair = _bands(script, "first", layer), _bands(script, "second", other)
            offset = script.call("offset", "l3.multiview.find_time_offset", *pair, positions)
            order = "later" if offset >= 0 else "earlier"
            return Outcome(
                {}, f"{names[0]} starts {abs(offset):.2f} frames {order} than {names[1]}."
            )

        return work


def _bands(script: Script, name: str, layer: Any) -> Mosaic | Cube:
    """The linear values behind `layer`. A mosaic is demosaicked."""
    if has_source(layer) or is_view(layer):
        return script.call(name, "plugin.bands_of", layer)
    frame = script.frame(name, layer)
    raw = frame.cfa is not None and len(frame.cfa.bands) > 1
    return script.call(name, "l3.reconstruct", frame) if raw else frame
