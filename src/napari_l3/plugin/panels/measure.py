"""The Measure panel: a table and a plot that follow the marks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, PushButton
from napari.layers import Labels, Points, Shapes
from qtpy.QtCore import QTimer

from napari_l3.core.errors import L3Error
from napari_l3.plugin.jobs import explain
from napari_l3.plugin.layer_frames import origin_of
from napari_l3.plugin.live_table import Answer, Request, Subject, answer_fully, answer_quickly
from napari_l3.plugin.mark_layers import dress, keep_above, start_drawing
from napari_l3.plugin.mark_regions import mark_colors, regions_of
from napari_l3.plugin.marks import MARKS, cursor_index
from napari_l3.plugin.marks_table import (
    band_axis_of,
    describe_values,
    is_picture,
    is_series,
    measured_frame,
    shadows_of,
)
from napari_l3.plugin.panels.fields import LayerChoice, Note, choice, remember, row
from napari_l3.plugin.panels.layer_watch import PLACEMENT_EVENTS, LayerWatch
from napari_l3.plugin.panels.measure_exports import MeasureExports
from napari_l3.plugin.panels.region_views import RegionPlot, RegionRows, describe_answer
from napari_l3.plugin.results import RESULT_KEY
from napari_l3.plugin.run_recorder import Script
from napari_l3.viewing.probe import pixel_values

_PAUSE_MILLISECONDS = 80
"""Edits within this time are measured together, so that dragging stays smooth."""
_MARK_EVENTS = "data", "set_data", "paint", "size", "edge_width", *PLACEMENT_EVENTS
_COLOR_EVENTS = "edge_color", "face_color", "border_color", "colormap", "mode"
_CURE = "Open an image, or try File > Open Sample."


class MeasurePanel(MeasureExports):
    """For any image layer, and any Points, Shapes or Labels over it."""

    title = "Measure"

    def build(self) -> None:
        self.answer: Answer | None = None
        self.cursor_values: np.ndarray | None = None
        self._request: Request | None = None
        self._answered: Request | None = None
        self._subject: tuple[Any, Subject] | None = None
        self._edits = {"marks", "image"}
        self._completing = self._was_docked = self._pointed = False
        self._pause = QTimer(self.native)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(lambda: self.attempt(self._update))
        self.layer = LayerChoice(self.viewer, "Image", "A mosaic, a cube or a result.")
        self.marks = LayerChoice(self.viewer, "Marks", "Shapes, Points or Labels.", kinds=MARKS)
        self.shadows = LayerChoice(
            self.viewer,
            "Shadows",
            "Those that Classify found. Label 1 is left out, frame by frame.",
            kinds=Labels,
            optional="left in",
        )
        self.series = choice(
            "First axis", {"Bands": False, "Time": True}, "The layer does not say what it holds."
        )
        remember("never", self.series)
        self.curve = ComboBox(label="Plot", tooltip="What the plot shows.", choices=self._curves)
        self.spread = choice(
            "Shading", {"SD": "sd", "Error": "standard_error"}, "What lies around each curve."
        )
        self.draw_buttons = {
            Shapes: self._tool(Shapes, "Rectangle", "Drag one. The layer has other shapes too."),
            Points: self._tool(Points, "Point", "Click. It measures the disc that you see."),
            Labels: self._tool(Labels, "Paint", "Paint. Each label is one region."),
        }
        tools = row(*self.draw_buttons.values())
        tools.label = "Draw"
        self.measure_button = self.button(
            "Measure", "Measure afresh, all frames, however long it takes.", self.measure
        )
        self.copy_button = self.button("Copy", "Copy the table, for a spreadsheet.", self.copy)
        self.csv_button = self.button("CSV…", "Save the table of all frames.", self._ask_csv)
        self.library_button = self.button(
            "Library…", "Save the means as a spectral library.", self._ask_library
        )
        self.note, self.rows, self.plot = Note(), RegionRows(), RegionPlot(self.viewer)
        self.arrange(
            [self.layer, self.series, self.marks, tools, self.shadows, self.curve],
            [self.spread],
            [self.measure_button, self.copy_button, self.csv_button, self.library_button],
            [self.note, self.rows, self.plot],
        )
        self.series.visible = self.shadows.visible = self.curve.visible = False
        self._image_watch = LayerWatch(("data", "metadata", *PLACEMENT_EVENTS), self._image_edited)
        self._marks_watch = LayerWatch((*_MARK_EVENTS, *_COLOR_EVENTS), self._marks_edited)
        self._shadow_watch = LayerWatch(("data", "paint"), lambda _: self._image_edited("data"))
        for field in self.layer, self.series, self.shadows:
            field.changed.connect(lambda: self._edited("image"))
        self.marks.changed.connect(lambda: self._edited("marks"))
        self.curve.changed.connect(self._draw)
        self.spread.changed.connect(self._draw)
        self.viewer.dims.events.point.connect(self._follow_slider)
        self.viewer.cursor.events.position.connect(self._follow_cursor)
        marks = self.marks.value
        if self.layer.value is not None and (marks is None or RESULT_KEY in marks.metadata):
            self.attempt(partial(self.start_drawing, Shapes))
        self._edited("image")

    @property
    def busy(self) -> bool:
        return super().busy or self._pause.isActive()

    def start_drawing(self, kind: type) -> None:
        layer, chosen = self.layer.require(_CURE), self.marks.value
        chosen = None if chosen is None or RESULT_KEY in chosen.metadata else chosen
        marks = start_drawing(self.viewer, layer, kind, self._band_axis(), chosen)
        self.marks.reset_choices()
        self.marks.value = marks

    def measure(self) -> None:
        """Forget what was found, since an array may have changed without napari's knowing."""
        self._subject = None
        self._edits.add("marks")
        self._finish("Measuring", lambda *_: "")

    def _tool(self, kind: type, text: str, tooltip: str) -> PushButton:
        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(lambda: self.attempt(partial(self.start_drawing, kind)))
        return button

    def _require_request(self) -> Request:
        self.layer.require(_CURE)
        self.marks.require("Press Rectangle, and drag over the image.")
        request = self._current_request()
        assert request is not None
        if isinstance(request.regions, list) and not request.regions:
            raise L3Error(f"{self.marks.value.name} is empty. Draw on the image first.")
        return request

    def _finish(
        self,
        doing: str,
        work: Callable[[Answer, Script], str],
        then: Callable[[], object] = lambda: None,
    ) -> None:
        """Measure what is missing, with progress, and then do `work` with the whole table."""
        request, note = self._require_request(), self._noting()

        def run(script: Script) -> tuple[Answer, str]:
            note(script, answer := answer_fully(request, script.progress))
            return answer, work(answer, script)

        def finish(made: tuple[Answer, str]) -> str:
            then()
            if request is self._request:
                self._show(made[0])
            elif self._request is not None:
                self._answered = None  # It is among what the meter has kept.
                self._look()
            return made[1]

        self.start(doing, run, finish)
        self._answered, self._completing, self.measure_button.text = request, False, "Measure"

    def _noting(self) -> Callable[[Script, Answer], object]:
        given = self.layer.value, self.marks.value
        options = {"series": self.series.value, "shadows": self.shadows.value}
        return lambda script, answer: script.note(
            "table", answer.whole, "plugin.measure_marks", *given, **options
        )

    def _band_axis(self) -> int | None:
        series = self.series.value or is_series(self.layer.value, self.shadows.value)
        return band_axis_of(self.layer.value, series=series)

    def _curves(self, _: Any) -> list[tuple[str, int]]:
        meter = self.answer and self.answer.request.subject.meter
        if not meter or not meter.image.leading:
            return [("Spectrum", -1)]
        return [*((f"{b} over time", n) for n, b in enumerate(meter.bands)), ("Spectrum", -1)]

    def _image_edited(self, event: str) -> None:
        if event == "data":
            self._subject = None
        self._edited("image")

    def _marks_edited(self, event: str) -> None:
        marks = self.marks.value
        lazy = isinstance(marks, Labels) and not isinstance(marks.data, np.ndarray)
        if event in _COLOR_EVENTS:
            self._edited("colors")
        elif event != "set_data":
            self._edited("marks")
        elif not lazy:  # Only this tells of a drag or an undo, but lazy labels give it at each pan.
            self._edited("redrawn")

    def _follow_slider(self, event: Any) -> None:
        self._edited("slider")

    def _follow_cursor(self, event: Any) -> None:
        self._pointed = True
        if self.in_sight and self.plot.cursor is not None and not self._edits:
            self._look()

    def _edited(self, what: str) -> None:
        self._edits.add(what)
        self._was_docked |= (docked := self.native.parent() is not None)
        closed = self._was_docked and not docked
        if not (closed or self._pause.isActive()):
            self._pause.start(_PAUSE_MILLISECONDS)

    def _update(self) -> None:
        layer, marks, edits = self.layer.value, self.marks.value, self._edits
        self._image_watch.follow(layer)
        self._marks_watch.follow(marks)
        self._shadow_watch.follow(shadows := self.shadows.value)
        unsaid = layer is not None and band_axis_of(layer) is not None
        self.series.visible = unsaid and not is_series(layer, shadows)
        self.shadows.visible = shadows is not None or (layer is not None and layer.ndim > 2)
        if marks is not None:
            dress(self.viewer, marks)
            if layer is not None and "image" in edits:
                keep_above(self.viewer, marks, layer)
        recolored = "colors" in edits
        if (request := self._current_request()) is None:
            self._show(None)
        elif request is not self._answered:
            self.measure_button.text = "Measuring…"
            self._look()
        elif recolored:
            self._show(self.answer)

    def _current_request(self) -> Request | None:
        """It stays the same object until something is edited that changes the table."""
        (layer, marks), old = (self.layer.value, self.marks.value), self._request
        edits, self._edits, self._request = self._edits, set(), None
        if layer is None:
            self._subject = self._answered = None
            return None
        axis = self._band_axis()
        key = layer.unique_id, origin_of(layer), axis, layer.axis_labels, tuple(layer.scale)
        shadows = self.shadows.value
        if self._subject is None or self._subject[0] != (key, shadows):
            self._subject = (
                (key, shadows),
                Subject(measured_frame(layer, axis), shadows_of(shadows)),
            )
        subject = self._subject[1]
        redrawn = "redrawn" in edits and "slider" not in edits
        if old is not None and not (redrawn or edits & {"marks", "image"}):
            regions = old.regions
        else:
            regions = [] if marks is None else regions_of(layer, marks, axis)
        place = cursor_index(layer, self.viewer.dims.point, axis)[:-2]
        index = tuple(np.clip(place, 0, np.subtract(subject.leading, 1)).astype(int).tolist())
        same = old is not None and old.subject is subject and old.regions == regions
        if self._completing and not same:
            self._completing = False
            self.cancel()
            self.say("")
        kept = same and old is not None and old.index == index
        self._request = old if kept else Request(subject, regions, index)
        return self._request

    def _look(self) -> None:
        """One worker serves the table and the cursor, so that neither displaces the other."""
        if (request := self._request) is None or (layer := self.layer.value) is None:
            return
        pixel = cursor_index(layer, self.viewer.cursor.position, self._band_axis())[-2:]

        def work() -> tuple[Answer | str | None, np.ndarray | None]:
            try:
                answer = None if request is self._answered else answer_quickly(request)
                meter = request.subject.meter
                place = (*request.index, *np.subtract(pixel, meter.corner).tolist())
                return answer, pixel_values(meter.frame, place)[0]
            except Exception as error:  # noqa: BLE001 - `explain` logs what is no user's mistake.
                return explain(error), None

        self.glance(work, lambda found: self._receive(request, *found))

    def _receive(self, request: Request, answer: Any, values: np.ndarray | None) -> None:
        if self._request is None or request.subject is not self._request.subject:
            return
        self.cursor_values = values = values if self._pointed else None
        if answer is None:
            self.plot.show_cursor(values)
            return
        self._answered = request
        if isinstance(answer, str):
            self._show(None)
            self.say(answer, problem=True)
            return
        self._show(answer)
        if "run" not in self._jobs:
            self.say("")
            if answer.whole is None and answer.unasked and request is self._request:
                self._finish("Measuring", lambda *_: "")
                self._completing = True

    def _show(self, answer: Answer | None) -> None:
        before, self.answer = self.answer, answer
        if self._answered is self._request:
            self.measure_button.text = "Measure"
        if answer is None or (layer := self.layer.value) is None:
            self.answer, self.plot.cursor, self.note.value = None, None, ""
            self.rows.visible = self.plot.visible = self.curve.visible = False
            return
        meter, table = answer.request.subject.meter, answer.shown
        if before is None or before.request.subject is not answer.request.subject:
            with self.curve.changed.blocked():
                chosen = self.curve.current_choice if self.curve.visible else ""
                self.curve.native.clear()
                self.curve.reset_choices()
                self.curve.native.setCurrentText(chosen)
        self.curve.visible = bool(meter.image.leading)
        what = describe_values(meter, picture=is_picture(layer))
        self.note.value = f"{what} {describe_answer(answer)}".strip()
        if table is None or self.marks.value is None:
            self.rows.visible = False
        else:
            self.rows.show_table(table, mark_colors(self.marks.value, table.labels))
            self._noting()(script := Script(), answer)
            if "run" not in self._jobs:
                self.show_script(script)
        self._draw()

    def _draw(self) -> None:
        if (answer := self.answer) is None:
            return
        meter, marks = answer.request.subject.meter, self.marks.value
        table = None if marks is None else answer.shown
        colors = np.empty((0, 3)) if table is None else mark_colors(marks, table.labels)
        band, spread = self.curve.value, self.spread.value
        if band >= 0 and answer.whole is not None and len(colors):
            self.plot.show_series(meter, answer.whole, colors, spread, band, answer.request.index)
        else:
            self.plot.show_spectra(meter, table, colors, spread)
            self.plot.show_cursor(self.cursor_values)
