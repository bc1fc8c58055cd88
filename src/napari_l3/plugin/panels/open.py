"""The Open panel: see what was detected in a file, change it, and open it."""

from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Label, Widget
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QMessageBox

from napari_l3.calibration.suggest_cfa import suggest_cfa
from napari_l3.core.errors import L3Error
from napari_l3.io.profile import SUFFIX
from napari_l3.io.read import Reading, examine
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.formats import FORMATS
from napari_l3.io.readers.packing import PACKINGS
from napari_l3.io.sidecar import sidecar_path
from napari_l3.plugin.field_names import OPEN_LABELS
from napari_l3.plugin.file_layers import file_layers
from napari_l3.plugin.layer_frames import ORIGIN_KEY
from napari_l3.plugin.layers import LayerData, put_layer
from napari_l3.plugin.panels.base import Panel
from napari_l3.plugin.panels.calibration_fields import CAMERA_FILES, camera_files
from napari_l3.plugin.panels.cfa_field import CFA_NAMES
from napari_l3.plugin.panels.fields import (
    FileChoice,
    Note,
    TextChoice,
    ask_to_save,
    remember,
    show_only,
    text,
)
from napari_l3.plugin.panels.profile_choice import announce_profile
from napari_l3.plugin.run_recorder import Script
from napari_l3.plugin.views import views_in
from napari_l3.processing.describe import describe_frame
from napari_l3.sensor.frames import Mosaic
from napari_l3.viewing.previews import thumbnail

_PREVIEW_SIZE = 330, 190
"""In pixels: nearly the panel's width, and low enough to leave the buttons in view."""
_NAMES = "variable", "band_names", *CAMERA_FILES
_COMMON = {
    "width": ("Pixels in a row.",),
    "height": ("Rows in a frame.",),
    "dtype": ("How one sample is stored.", "uint8", "uint16", "int16", "uint32", "float32"),
    "packing": ("How 10, 12 or 14 bits are packed into bytes.", *PACKINGS),
    "variable": ("The name of the array in the file.",),
    "cfa": ("The filter pattern: a name, a size such as 4x4, or RG/WB.", *CFA_NAMES),
}
_ADVANCED = {
    "byte_order": ("Of samples that take several bytes.", "little", "big"),
    "offset": ("Bytes to skip before the first sample.",),
    "stride": ("Bytes from the start of a row to the next.",),
    "frames": ("How many frames the file holds.",),
    "interleave": ("The order of bands, rows and columns.", "bsq", "bil", "bip"),
    "band_axis": ("Counted from 0, or none for a stack.", "0", "1", "2", "none"),
    "black_level": ("The value of no light, in counts: one, or one a band.",),
    "white_level": ("The value at which the sensor clips, in counts.",),
    "wavelengths": ("In nm: one a band, or first:step:last.",),
    "band_names": ("One a band, with commas between.",),
    "band_widths": ("In nm, at half the maximum: one a band.",),
    "bad_bands": ("The bands that are not to be trusted, counted from 0.",),
    "pixel_size": ("In micrometres: one number, or height and width.",),
    "pixel_aspect": ("A pixel's width over its height.",),
    "linear": ("No, if the values are gamma-encoded.", "yes", "no"),
    "white_balance": ("One gain a band.",),
    "color_matrix": ("To linear sRGB: three rows, with semicolons between.",),
    "orientation": ("How to turn it upright, as an Exif code from 1 to 8.",),
    "axes": ("A name for each axis before y, such as t, z.",),
    "sensor_offset": ("Where a crop starts on the calibrated sensor: y, x.",),
    "binning": ("How many of that sensor's pixels, along each axis, make one.",),
    "exposure": ("In seconds. References of another exposure are scaled to it.",),
    "no_data": ("The stored value that marks a missing sample.",),
    "valid_range": ("The lowest and the highest stored value that count as samples.",),
    "value_scale": ("A true value is the stored one times this: one number, or one a band.",),
    "value_offset": ("Added after the scale: one number, or one a band.",),
    "reflectance_scale": ("The value that stands for a reflectance of 1.",),
    "crs": ("The coordinate reference system, such as EPSG:32633.",),
    "format": ("Read it as this format, whatever was detected.", *FORMATS),
}
"""Each hint's tooltip and any choices."""


class OpenPanel(Panel):
    """Empty fields show what was detected, in grey."""

    title = "Open"

    def build(self) -> None:
        self.file = FileChoice("File", "choose a file", "An image file. Type the path of a folder.")
        self._typed_at_offer: dict[str, Any] = {}
        self._offered: list[tuple[str, Any]] = []
        self.candidates = ComboBox(
            label="Could be",
            tooltip="Settings that fit.",
            choices=lambda _: self._offered,
            visible=False,
        )
        self.hints: dict[str, Widget] = {
            name: _hint_field(OPEN_LABELS[name], *details)
            for name, details in (_COMMON | _ADVANCED).items()
        }
        self.hints |= camera_files(*CAMERA_FILES)
        self.whole_folder = CheckBox(
            text="Remember for the whole folder", tooltip="For every file there with this suffix."
        )
        self.open_button = self.button("Open", "Add the file's layers.", self.open)
        self.remember_button = self.button(
            "Remember settings", "Save them beside the file, so that it just opens.", self.remember
        )
        self.profile_button = self.button(
            "Save profile…", "Keep these settings for all frames of the camera.", self._save_profile
        )
        self.detected = Note()
        self.preview = Label(tooltip="The first image, shrunk and not yet demosaicked.")
        self.preview.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        camera, references = ("profile", "calibration"), ("dark", "flat", "white_reference")
        self.arrange(
            [self.file, self.candidates, *(self.hints[name] for name in (*_COMMON, *camera))],
            [*(self.hints[name] for name in (*references, *_ADVANCED)), self.whole_folder],
            [self.open_button, self.remember_button, self.profile_button],
            [self.detected, self.preview],
        )
        remember("never", self.file, self.whole_folder)
        self.advanced.limit_height(170)
        show_only([self.hints["format"]], self.hints.values())
        self.file.changed.connect(self._begin)
        self.memory.use_button.clicked.connect(self._show_typed)
        self.candidates.changed.connect(self._take_candidate)
        for field in self.hints.values():
            field.changed.connect(self._look)
        self.say("Choose a file to see what it holds.")

    def open(self) -> None:
        path, hints = self._path(), self._typed()

        def work(script: Script) -> list[LayerData]:
            layers = file_layers(path, hints, script.progress)
            options = layers[0][1]
            frame = options["metadata"][ORIGIN_KEY].frame
            script.note("frame", frame, "l3.read", path, **hints)
            script.bind("", None, f"plugin.add_frame(viewer, frame, name={options['name']!r})")
            return layers

        def finish(layers: list[LayerData]) -> str:
            views_in(self.viewer)
            added = [put_layer(self.viewer, each) for each in layers]
            return f"Opened {added[0].name}."

        self.start("Opening", work, finish)

    def remember(self) -> None:
        path, typed, folder = self._path(), self._typed(), self.whole_folder.value
        target = sidecar_path(path, folder=folder)
        if exists := target.exists():
            answer = QMessageBox.question(self.native, self.title, f"Replace {target.name}?")
            if answer != QMessageBox.StandardButton.Yes:
                return

        def work(script: Script) -> Path:
            if not (hints := examine(path, lazy=True, **typed).hints).keys() - {"lazy"}:
                raise L3Error("No setting is changed, so there is nothing to remember.")
            hints = {name: each for name, each in hints.items() if name != "lazy"} | typed
            return script.call(
                "", "l3.save_sidecar", path, folder=folder, overwrite=exists, **hints
            )

        self.start("Saving", work, lambda saved: f"Saved {saved.name}.")

    def save_profile(self, target: Path) -> None:
        """Write the typed settings to `target`, over any file there."""
        typed = self._profile_settings()

        def work(script: Script) -> Path:
            return script.call("", "l3.save_profile", target, overwrite=target.exists(), **typed)

        self.start("Saving", work, announce_profile)

    def _profile_settings(self) -> dict[str, Any]:
        if not (typed := self._typed()) or "profile" in typed:
            raise L3Error(
                "A profile holds the settings that you type. Type them, and clear Profile."
            )
        return typed

    def _save_profile(self) -> None:
        self._profile_settings()  # Nobody should choose a file only to be refused.
        if target := ask_to_save(self, "Save the profile", "camera", {"Camera profile": SUFFIX}):
            self.save_profile(target)

    def _path(self) -> Path:
        if self.file.path is None:
            raise L3Error("There is no file. Choose one first.")
        return self.file.path

    def _typed(self) -> dict[str, Any]:
        typed = {name: field.value.strip() for name, field in self.hints.items()}
        given = {name: each for name, each in typed.items() if each}
        return given | {
            name: int(each)
            for name, each in given.items()
            if each.isdecimal() and name not in _NAMES
        }

    def _begin(self) -> None:
        """Another file starts without the last one's settings, but for the camera's profile."""
        self._fill(dict.fromkeys(self.hints.keys() - {"profile"}, ""))
        self._offer([])
        self._look()

    def _show_typed(self) -> None:
        for name in self._typed():
            self.hints[name].visible = True

    def _take_candidate(self) -> None:
        if (chosen := self.candidates.value) is not None:
            offered = (name for each in self.candidates.choices if each for name in each)
            self._fill({name: self._typed_at_offer.get(name) for name in offered} | chosen)
            self._look()

    def _fill(self, hints: dict[str, Any]) -> None:
        for name, value in hints.items():
            with self.hints[name].changed.blocked():
                self.hints[name].value = "" if value is None else str(value)
        self.memory.show()

    def _offer(self, candidates: list[dict[str, Any]]) -> None:
        named = [(_name_candidate(each), each) for each in candidates]
        self._typed_at_offer = self._typed()
        with self.candidates.changed.blocked():
            self._offered = [("(choose)", None), *named]
            self.candidates.reset_choices()
            self.candidates.value = None
        self.candidates.visible = bool(candidates)

    def _look(self) -> None:
        if (path := self.file.path) is not None:
            hints, runs = self._typed(), self.runs_started
            self.glance(lambda: _examine(path, hints), lambda found: self._show(runs, *found))

    def _show(
        self, runs: int, reading: Reading, picture: np.ndarray | None, guess: str | None
    ) -> None:
        frame, problem = reading.frame, reading.problem or reading.question
        if reading.format is not None:
            wanted = {*reading.accepted_hints, *self._typed()} & self.hints.keys()
            show_only((self.hints[name] for name in wanted), self.hints.values())
        facts = reading.hints if frame is None else reading.hints | describe_frame(frame)
        facts["format"] = reading.format and reading.format.name
        for name, field in self.hints.items():
            line = getattr(field, "line_edit", field).native
            line = line.lineEdit() if isinstance(field, TextChoice) else line
            line.setPlaceholderText(_spell(facts.get(name)))
        self.detected.value = _summary(reading)
        self.preview.native.setPixmap(QPixmap() if picture is None else _pixmap(picture))
        if offered := isinstance(problem, HintNeeded) and problem.candidates:
            self._offer(offered)
        if runs != self.runs_started:
            return  # A preview that comes late must not wipe out the message of a newer run.
        if problem is not None and offered:
            self.say(f"{problem.args[0]} Pick from 'Could be', or type the settings.", problem=True)
        elif problem is not None:
            self.say(str(problem), problem=True)
        else:
            self.say(f"The pixels suggest the CFA {guess}. Name it above." if guess else "")


def _hint_field(label: str, tooltip: str, *choices: str) -> Widget:
    return TextChoice(label, choices, tooltip) if choices else text(label, "", tooltip)


def _examine(path: Path, hints: dict[str, Any]) -> tuple[Reading, np.ndarray | None, str | None]:
    reading = examine(path, lazy=True, **hints)
    if (frame := reading.frame) is None:
        return reading, None, None
    unnamed = isinstance(frame, Mosaic) and frame.cfa is None
    return reading, thumbnail(frame), suggest_cfa(Mosaic(frame.data)) if unnamed else None


def _name_candidate(hints: dict[str, Any]) -> str:
    spelt = ", ".join(f"{OPEN_LABELS[name].lower()} {value}" for name, value in hints.items())
    if hints.keys() != {"band_axis"}:
        return spelt
    return f"{'frames' if hints['band_axis'] == 'none' else 'bands'} ({spelt})"


def _summary(reading: Reading) -> str:
    parts = [f"Detected: {reading.format.title}."] if reading.format else []
    if (frame := reading.frame) is not None:
        size = " x ".join(map(str, frame.data.shape))
        parts.append(f"A {type(frame).__name__.lower()} of {size}, {frame.data.dtype}.")
    if reading.sidecar:
        parts.append(f"Settings from {reading.sidecar.name}.")
    return " ".join(parts)


def _spell(fact: Any) -> str:
    if isinstance(fact, bool):
        return "yes" if fact else "no"
    if isinstance(fact, list | tuple | np.ndarray):
        return ("; " if np.ndim(fact) > 1 else ", ").join(map(_spell, fact))
    return "" if fact is None else f"{fact:g}" if isinstance(fact, float) else str(fact)


def _pixmap(picture: np.ndarray) -> QPixmap:
    pixels, (height, width, _) = picture.tobytes(), picture.shape
    image = QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888)
    return QPixmap.fromImage(image).scaled(
        *_PREVIEW_SIZE,
        Qt.AspectRatioMode.KeepAspectRatio,
        Qt.TransformationMode.SmoothTransformation,
    )
