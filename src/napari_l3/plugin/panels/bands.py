"""The Bands panel: how a cube is shown, and what is known about an open layer."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox

from napari_l3.core.errors import L3Error
from napari_l3.io.sensor_calibration import CALIBRATION
from napari_l3.plugin.band_views import prepare_views, put_views
from napari_l3.plugin.field_names import OPEN_LABELS
from napari_l3.plugin.layer_facts import Corrected, band_axis_of, prepare_facts, put_facts
from napari_l3.plugin.layer_frames import RESULT_KEY, frame_of, origin_of, stack_origin
from napari_l3.plugin.layer_sources import is_view
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.calibration_fields import camera_files
from napari_l3.plugin.panels.cfa_field import CfaField
from napari_l3.plugin.panels.fields import LayerChoice, choice, remember, show_only, text
from napari_l3.plugin.run_recorder import Script
from napari_l3.plugin.view_layers import Views
from napari_l3.plugin.views import views_in
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.stokes import stokes_bands
from napari_l3.viewing.band_choice import (
    MOST_CHANNELS,
    band_labels,
    channel_bands,
    composite_bands,
)

_LOOKS = {
    "One band at a time": "slider",
    "Colour composite": "composite",
    "Tinted channels": "channels",
    "Polarisation": "polarization",
}
_NONE = -1
"""For no band. magicgui does not report the choice of an item whose value is None."""
_FACTS = {
    "wavelengths": "In nm: one a band, or first:step:last.",
    "band_names": "One a band, with commas between.",
    "black_level": "The value of no light, in counts: one, or one a band.",
    "white_level": "The value at which the sensor clips, in counts.",
}


class _Listed(ComboBox):
    """A list whose items follow the layer."""

    def __init__(self, label: str, tooltip: str) -> None:
        items: list[tuple[str, Any]] = []
        super().__init__(label=label, tooltip=tooltip, choices=lambda _: items)
        self._items = items

    def offer(self, items: list[tuple[str, Any]], value: Any) -> None:
        with self.changed.blocked():
            self._items[:] = items
            self.native.clear()
            self.reset_choices()
            if value in self.choices:
                self.value = value


class BandsPanel(Panel):
    """The look changes at once, and the facts when Correct is pressed."""

    title = "Bands"

    def build(self) -> None:
        self._known: dict[str, Any] = {}
        self._showing = 0
        self.layer = LayerChoice(self.viewer, "Image", "A cube or a mosaic.", accepts=_has_values)
        self.look = choice("Show", _LOOKS, "Further layers, which follow the image.")
        self.colors = [
            _Listed(color, f"The band to show in {color.lower()}.")
            for color in ("Red", "Green", "Blue")
        ]
        self.channels = [
            _Listed(f"Channel {number + 1}", "A band to show as a tinted layer of its own.")
            for number in range(MOST_CHANNELS)
        ]
        self.filter = _Listed("Colour", "The colour filter whose polarisation is shown.")
        self.band_axis = _Listed("Band axis", "The slider that steps through bands, and not time.")
        self.cfa = CfaField("not known")
        facts = {name: text(OPEN_LABELS[name], "not known", tip) for name, tip in _FACTS.items()}
        self.facts: dict[str, Any] = {"cfa": self.cfa.text} | facts | camera_files("calibration")
        self.correct_button = self.button(
            "Correct", "Give the layer these facts. Its file is not changed.", self.correct
        )
        self._choices = self.look, *self.colors, *self.channels, self.filter
        remember("never", self.look, *self.facts.values())
        typed = [field for name, field in self.facts.items() if name != "cfa"]
        self.arrange(
            [self.layer, *self._choices, self.band_axis, *self.cfa.widgets, *typed],
            [],
            [self.correct_button],
        )
        self.advanced.visible = False
        self.layer.changed.connect(lambda: self.attempt(self._follow_layer))
        views_in(self.viewer).changed.connect(self._follow_views)
        self.band_axis.changed.connect(self._show_fields)
        for field in self._choices:
            field.changed.connect(lambda: self.attempt(self.show_bands))
        self.attempt(self._follow_layer)

    def show_bands(self) -> None:
        """Give the layer the look that is chosen. It takes the place of one that is on its way."""
        self._show_fields()
        if self._showing == self.runs_started:
            self.cancel()
        layer, look = self.layer.require("Open a cube."), self.look.value
        fields = {"composite": self.colors, "channels": self.channels, "slider": []}
        values = (each.value for each in fields.get(look, [self.filter]))
        chosen = [each for each in values if each not in (None, _NONE)]
        bands = list(dict.fromkeys(chosen)) if look == "channels" else chosen or None

        def work(script: Script) -> Views:
            arguments = ", ".join(map(script.spell, [layer, look, bands]))
            script.bind("", None, f"plugin.show_bands(viewer, {arguments})")
            return prepare_views(layer, look, bands, script.progress)

        def finish(views: Views) -> str:
            put_views(self.viewer, layer, views)
            return ""

        self.start("Showing", work, finish)
        self._showing = self.runs_started

    def correct(self) -> None:
        layer, typed = self.layer.require("Open a mosaic or a cube."), self._typed()
        hints = {name: each for name, each in typed.items() if each != self._known[name]}
        if not hints:
            raise L3Error("No fact is changed. Type the right one first.")
        views = views_in(self.viewer).views_of(layer)

        def work(script: Script) -> Corrected:
            given = "".join(f", {name}={script.spell(each)}" for name, each in hints.items())
            script.bind("", None, f"plugin.set_facts(viewer, {script.spell(layer)}{given})")
            return prepare_facts(layer, hints, views, script.progress)

        def finish(corrected: Corrected) -> str:
            self.layer.value = new = put_facts(self.viewer, layer, corrected)
            self._follow_layer()
            keys = (each.metadata.get(RESULT_KEY, "") for each in self.viewer.layers)
            stale = any(key.startswith(str(new.unique_id)) for key in keys)
            return f"Corrected {new.name}." + " Make its results again to update them." * stale

        self.start("Correcting", work, finish)

    def _typed(self) -> dict[str, Any]:
        unfit = "band_names" if self.band_axis.value == "none" else "cfa"
        typed = {name: field.value.strip() or None for name, field in self.facts.items()}
        return typed | {"band_axis": self.band_axis.value, unfit: self._known.get(unfit)}

    def _follow_layer(self) -> None:
        layer = self.layer.value
        frame = None if layer is None else frame_of(layer)
        self._known = {name: frame and _spell(frame, name) for name in self.facts}
        for name, field in self.facts.items():
            field.value = self._known[name] or ""
        axes = [] if layer is None else zip(layer.axis_labels[:-2], layer.data.shape, strict=False)
        items = [(f"{label}, of {length}", axis) for axis, (label, length) in enumerate(axes)]
        self._known["band_axis"] = "none" if layer is None else band_axis_of(layer)
        self.band_axis.offer([("None: these are frames", "none"), *items], self._known["band_axis"])
        self._follow_views()

    def _follow_views(self) -> None:
        if (cube := self._cube()) is not None:
            views = views_in(self.viewer).views_of(self.layer.value)
            used = {views.look: views.bands} if views else {}
            items = [(label, band) for band, label in enumerate(_distinct(band_labels(cube)))]
            colors = used.get("composite") or composite_bands(cube)
            for field, band in zip(self.colors, colors, strict=True):
                field.offer(items, band)
            channels = iter(used.get("channels") or channel_bands(cube))
            for field in self.channels:
                field.offer([("(none)", _NONE), *items], next(channels, _NONE))
            filters = {color: bands[0] for color, bands in stokes_bands(cube.band_names).items()}
            shown = used.get("polarization", [filters.get("G")])[0]
            self.filter.offer(list(filters.items()), shown)
            with self.look.changed.blocked():
                self.look.value = views.look if views else "slider"
        self._show_fields()

    def _cube(self) -> Any:
        origin = None if self.layer.value is None else stack_origin(self.layer.value)
        return origin and origin.frame

    def _show_fields(self) -> None:
        layer, cube = self.layer.value, self._cube()
        filled = [place for place, each in enumerate(self.channels) if each.value != _NONE]
        count = min(max(filled, default=0) + 2, cube.data.shape[-1] if cube else 0)
        parts = {
            "composite": self.colors,
            "channels": self.channels[:count],
            "polarization": [self.filter] * (len(self.filter.choices) > 1),
        }
        show_only([self.look, *parts.get(self.look.value, [])] if cube else [], self._choices)
        given = layer is not None and not getattr(origin_of(layer), "plan", None)
        unfit = "band_names" if self.band_axis.value == "none" else "cfa"
        facts = [field for name, field in self.facts.items() if name != unfit and given]
        facts += [self.band_axis] * (given and layer.ndim > 2)
        show_only(facts, [self.band_axis, *self.facts.values(), *self.cfa.widgets])
        if given and unfit != "cfa":
            self.cfa.refresh()


def _has_values(layer: Any) -> bool:
    return not layer.rgb and not is_view(layer)


def _distinct(labels: list[str]) -> list[str]:
    """A list takes items of one name for the same."""
    return [f"{each} ({n})" if labels.count(each) > 1 else each for n, each in enumerate(labels)]


def _spell(frame: Mosaic | Cube, name: str) -> str | None:
    if name == "calibration":
        return frame.metadata.get(CALIBRATION, {}).get("path")
    if (fact := getattr(frame, name, None)) is None or name == "cfa":
        return fact and str(fact)
    if name == "band_names":
        return ", ".join(fact)
    return "; ".join(", ".join(f"{each:.8g}" for each in row) for row in np.atleast_2d(fact))
