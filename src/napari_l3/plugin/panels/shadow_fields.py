"""The Classify panel's task that tells shadows from other changes in a series."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import FloatSpinBox

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_axes
from napari_l3.plugin.marks_table import is_picture
from napari_l3.plugin.panels.cfa_field import with_cfa
from napari_l3.plugin.panels.fields import LayerChoice, number, remember, text
from napari_l3.plugin.run_recorder import Script
from napari_l3.restoration.shadows.finder import FOREGROUND, SHADOW
from napari_l3.sensor.frames import Cube, Mosaic

COLORS = {None: "transparent", SHADOW: "dodgerblue", FOREGROUND: "orange"}
MEANING = (
    "Shadows are blue (1), and other changes orange (2). A sample that darkens can pass for a "
    "shadow. To measure without them, choose this layer as Shadows in the Measure panel."
)


class ShadowFields:
    """The `common` and the `rare` widgets, and the work."""

    def __init__(self, layers: Callable[..., LayerChoice]) -> None:
        self.empty = layers(
            "Empty scene", "One frame without objects or shadows.", optional="found in the series"
        )
        self.span = text("Span", "all frames", "How many frames around each show its background.")
        self.least = FloatSpinBox(
            value=4, max=90, step=1, label="Least change", tooltip="In percent of the background."
        )
        remember("always", self.least)
        self.common, self.rare = (self.empty,), (self.span, self.least)

    def find(self, layer: Any, cfa: str | None) -> Callable[[Script], Array]:
        if len(frame_axes(layer)) < 3:
            raise L3Error(
                f"{layer.name} is a single frame. Choose a stack. If its bands are frames in "
                "time, set band_axis=None."
            )
        empty, span, least = self.empty.value, number(self.span), self.least.value / 100
        span = int(span) if span is not None and span.is_integer() else span

        def load(script: Script, name: str, source: Any) -> Mosaic | Cube:
            if is_picture(source):
                return script.call(name, "plugin.bands_of", source)
            return with_cfa(script, script.frame(name, source), cfa, name)

        def work(script: Script) -> Array:
            series = load(script, "series", layer)
            background = None if empty is None else load(script, "empty", empty)
            options = {"background": background, "span": span, "least_change": least}
            return script.call("result", "l3.restoration.find_shadows", series, **options)

        return work
