"""What a panel remembers after a restart, and the note that says so.

Lists and tick boxes say how to work, and are put back. What is typed, and each file, may describe
one camera, so it is only offered. Layers are not remembered. `remember` changes this for a field.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit, PushButton, SpinBox, Widget

from napari_l3.core.errors import L3Error
from napari_l3.plugin.panels.fields import (
    FileChoice,
    Note,
    TextChoice,
    column,
    label_of,
    row,
)
from napari_l3.plugin.panels.profile_choice import ProfileChoice, note_profile
from napari_l3.plugin.settings_file import SettingsFile

_LONGEST_SHOWN = 32
"""In characters. The tooltip has the whole of a longer value."""


class Memory:
    """Restores `fields` from the entry `panel`, and stores each change. `box` shows the note."""

    def __init__(self, panel: str) -> None:
        self._panel, self._file = panel, SettingsFile()
        self._fields: dict[str, Widget] = {}
        self._defaults: dict[str, Any] = {}
        self._stored: dict[str, Any] = {}
        self._restored: dict[str, Any] = {}
        self._offered: dict[str, Any] = {}
        self._trouble = ""
        self.note = Note()
        self.use_button = PushButton(
            text="Use again", tooltip="Fill these in. Do so only for frames of the same camera."
        )
        self.reset_button = PushButton(
            text="Reset", tooltip="Forget this panel's settings, and go back to the defaults."
        )
        self.use_button.clicked.connect(self.use_again)
        self.reset_button.clicked.connect(self.reset)
        buttons = row(self.use_button, self.reset_button)
        buttons.native.layout().addStretch()  # They must not pass for the panel's own buttons.
        self.box = column([self.note, buttons], labels=False)
        self.box.margins = 0, 0, 0, 8
        self.box.visible = False

    def restore(self, fields: Iterable[Widget]) -> bool:
        """Take the present values as the defaults, and say whether any was replaced."""
        seen = Counter[str]()
        for field in fields:
            if _when(field) != "never":
                seen[label := label_of(field)] += 1
                self._fields[label if seen[label] == 1 else f"{label} {seen[label]}"] = field
        self._defaults = {key: _get(field) for key, field in self._fields.items()}
        try:
            self._stored = self._file.fields(self._panel)
        except L3Error as error:
            self._trouble = f"No settings are remembered. {error}"
        for key, field in self._fields.items():
            value, default = self._stored.get(key), self._defaults[key]
            if type(value) is type(default) and value != default:
                (self._restored if _when(field) == "always" else self._offered)[key] = value
        self._fill(self._restored)
        for field in self._fields.values():
            # A file's own signal would parse a path that is half typed.
            getattr(field, "line_edit", field).changed.connect(self._store)
        self.show()
        return bool(self._restored)

    def note_run(self) -> None:
        """What is typed now is what to offer from here on."""
        self._offered = self._changed("offer") or self._offered
        self._store()
        for field in self._fields.values():
            if isinstance(field, ProfileChoice) and field.value:
                note_profile(field.value)

    def use_again(self) -> None:
        self._fill(self._offered)

    def reset(self) -> None:
        self._restored, self._offered = {}, {}
        self._fill(self._defaults)
        self._store()

    def show(self) -> None:
        """Name what still holds from last time, and offer the rest unless it was overruled."""
        now = {key: _get(field) for key, field in self._fields.items()}
        held = {key: each for key, each in self._restored.items() if now[key] == each}
        offer = {key: each for key, each in self._offered.items() if now[key] != each}
        if any(now[key] != self._defaults[key] for key in offer):
            offer = {}
        lines = [f"Remembered: {self._spell(held)}."] if held else []
        lines += [f"Not in use, from last time: {self._spell(offer)}."] if offer else []
        self.note.value = "\n".join(filter(None, [self._trouble, *lines]))
        self.note.tooltip = "\n".join(f"{key}: {each}" for key, each in (held | offer).items())
        self.use_button.visible, self.reset_button.visible = bool(offer), bool(lines)
        self.box.visible = bool(self.note.value)

    def _fill(self, values: dict[str, Any]) -> None:
        for key, value in values.items():
            # Another release may have stored a choice or a number that this one lacks.
            with suppress(ValueError, OverflowError):
                _set(self._fields[key], value)

    def _changed(self, when: str) -> dict[str, Any]:
        now = {key: _get(field) for key, field in self._fields.items() if _when(field) == when}
        return {key: each for key, each in now.items() if each != self._defaults[key]}

    def _store(self) -> None:
        typed = self._changed("offer")
        # An offer is kept or replaced whole, so that it never mixes two cameras.
        offer = self._offered if typed.items() <= self._offered.items() else typed
        changed = self._changed("always") | offer
        if changed != self._stored:
            try:
                self._file.set_fields(self._panel, changed)
                self._stored, self._trouble = changed, ""
            except L3Error as error:
                self._trouble = f"No settings are remembered. {error}"
        self.show()

    def _spell(self, values: dict[str, Any]) -> str:
        return ", ".join(_spell(self._fields[key], each) for key, each in values.items())


def _when(field: Widget) -> Literal["always", "offer", "never"]:
    if stated := field.native.property("remember"):
        return stated
    if isinstance(field, TextChoice | LineEdit | FileChoice | SpinBox | FloatSpinBox):
        return "offer"
    fixed = isinstance(field, ComboBox) and not callable(field.options["choices"])
    return "always" if fixed or isinstance(field, CheckBox) else "never"


def _get(field: Any) -> Any:
    if isinstance(field, FileChoice):
        return field.line_edit.value
    listed = isinstance(field, ComboBox) and not isinstance(field, TextChoice)
    return field.current_choice if listed else field.value


def _set(field: Any, value: Any) -> None:
    if isinstance(field, ComboBox) and not isinstance(field, TextChoice):
        field.native.setCurrentText(value)
    else:
        getattr(field, "line_edit", field).value = value


def _spell(field: Widget, value: Any) -> str:
    if isinstance(value, bool):
        return label_of(field) + ("" if value else " 'no'")
    shown = Path(value).name if isinstance(field, FileChoice) else str(value)
    cut = shown if len(shown) <= _LONGEST_SHOWN else f"{shown[:_LONGEST_SHOWN]}…"
    return f"{label_of(field)} '{cut}'"
