"""What every panel has: a worker, progress, cancelling, plain messages, memory and its Python."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from magicgui.widgets import ComboBox, Container, ProgressBar, PushButton, TextEdit, Widget
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QApplication, QDockWidget

from napari_l3.core.errors import L3Error, collecting_warnings
from napari_l3.core.progress import Progress
from napari_l3.pipeline.kernels.compiler import COMPILING, is_compiling
from napari_l3.plugin.field_names import name_fields
from napari_l3.plugin.jobs import POLL_MILLISECONDS, Job, explain
from napari_l3.plugin.panels.fields import (
    Fold,
    LayerChoice,
    Note,
    column,
    fields_in,
    label_of,
    row,
    scroll,
)
from napari_l3.plugin.panels.memory import Memory
from napari_l3.plugin.panels.tabs import join_tabs
from napari_l3.plugin.removal_guard import guard_removals
from napari_l3.plugin.run_recorder import Script

T = TypeVar("T")

_WIDTH = 380
"""In pixels: room for a label and its field, with most of a laptop's screen left for the image."""
_PLUGIN = "L3 imaging"
"""The manifest's display name, after which napari's menus name their docks."""


class Panel(Container):
    """Subclasses make their widgets in `build`, and hand them to `arrange`."""

    title: ClassVar[str]
    tab: ClassVar[str] = ""
    """One word for its tab, where the title has several."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # napari's proxy would wrap each layer, which then equals no other.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        guard_removals(self.viewer)
        self.script: Script | None = None
        self._jobs: dict[str, tuple[Job, Callable[[Any], None]]] = {}
        self._next_glance: Callable[[], None] | None = None
        self.buttons: list[PushButton] = []
        self.runs_started = 0
        self._fields: list[Any] = []
        self._subjects: set[Any] = set()
        self._chosen_when_said: list[Any] = []
        self.memory = Memory(self.title)
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.status, self.compiling = Note(), Note()
        self.bar = ProgressBar(max=100)
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop. Nothing is changed.")
        self.cancel_button.clicked.connect(self.cancel)
        self._working = row(self.bar, self.cancel_button)
        self._working.visible = False
        self.python = TextEdit(tooltip="Repeats the last run, in napari's console or a script.")
        self.python.read_only = True
        self.python.native.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.python.native.setPlaceholderText("Nothing has run yet.")
        self.python.native.setFixedHeight(190)
        self.build()
        self._fields = list(fields_in(self))
        restored = self.memory.restore(self._fields)
        for field in self._layer_choices:
            field.changed.connect(self._follow_choice)
            if restored:
                field.changed.emit(field.value)  # What a layer says wins over what is remembered.

    def build(self) -> None:
        raise NotImplementedError

    @classmethod
    def reveal(cls, viewer: Any) -> Self:
        """The viewer's panel of this kind, opened if need be, and brought to the front."""
        panel = next((w for w in viewer.window.dock_widgets.values() if isinstance(w, cls)), None)
        if panel is None:
            panel = cls(viewer)
            viewer.window.add_dock_widget(panel, name=f"{cls.title} ({_PLUGIN})")
        panel.native.parent().show()
        panel.native.parent().raise_()
        return panel

    def arrange(
        self,
        fields: Sequence[Widget],
        advanced: Sequence[Widget],
        buttons: Sequence[PushButton],
        results: Sequence[Widget] = (),
    ) -> None:
        """Lay the panel out, in an area that scrolls where the screen is too low for it."""
        copy = PushButton(text="Copy", tooltip="Copy the Python to the clipboard.")
        copy.clicked.connect(self._copy)
        self.advanced = Fold("Advanced", advanced)
        self.python_fold = Fold("Python", [self.python, copy], labels=False)
        parts = column(fields), self.advanced, self.memory.box, row(*buttons), self._working
        notes = self.status, self.compiling
        content = column([*parts, *notes, *results, self.python_fold], labels=False)
        content.margins = 6, 4, 6, 4
        content.native.layout().addStretch()
        self.append(content)
        scroll(content, self).setMinimumWidth(_WIDTH)
        self.margins = 0, 0, 0, 0
        self.native_parent_changed.connect(self._join_tabs_soon)

    def button(self, text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
        """A button whose mistakes become messages. It is disabled during a run."""
        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(lambda: self.attempt(action))
        self.buttons.append(button)
        return button

    def attempt(self, action: Callable[[], object]) -> None:
        """Call `action`, and show what goes wrong as a message."""
        try:
            with collecting_warnings(warnings := list[str]()):
                action()
        except Exception as error:  # noqa: BLE001 - `explain` logs what is no user's mistake.
            self.say(explain(error), problem=True)
        else:
            self._add_warnings(warnings)

    def in_own_words(self, message: str) -> str:
        """A message of the library, with this panel's fields in place of arguments and flags."""
        return name_fields(message, {label_of(each): _choice_names(each) for each in self._fields})

    def say(self, message: str, *, problem: bool = False) -> None:
        """Show `message`, until a layer that it names or that is chosen here goes."""
        self.status.value = self.in_own_words(message) if problem else message
        self._chosen_when_said = self._chosen()
        named = (each for each in self.viewer.layers if _names(message, each.name))
        self._subjects = {*self._chosen_when_said, *(each.unique_id for each in named)} - {None}
        edge = f"border-left: 3px solid {get_theme(self.viewer.theme).error.as_hex()}"
        self.status.native.setStyleSheet(f"QLabel {{{edge}; padding: 2px}}" if problem else "")

    def clear_results(self) -> None:
        """Called when the message's layer has gone. Subclasses hide what else describes it."""

    @property
    def busy(self) -> bool:
        """Whether a worker's result is still to come."""
        return bool(self._jobs)

    @property
    def in_sight(self) -> bool:
        """Whether the panel is docked, and neither hidden nor behind another's tab."""
        docked = any(each is self for each in self.viewer.window.dock_widgets.values())
        return docked and not self.native.visibleRegion().isEmpty()

    def start(self, doing: str, work: Callable[[Script], T], finish: Callable[[T], str]) -> None:
        """Run `work` in a worker, and then `finish`, which shows the result and says so."""
        if "run" in self._jobs:
            raise L3Error("The last run is still going. Wait for it, or cancel it.")
        script = Script()
        self.runs_started += 1
        self.memory.note_run()

        def run(progress: Progress) -> T:
            script.progress = progress
            return work(script)

        def done(result: T) -> None:
            before = self._present()
            message = finish(result)
            self.show_script(script)
            self.say(message)
            self._subjects |= self._present() - before

        self._watch("run", Job(run), done)
        self.bar.native.setRange(0, 0)
        self._set_working(True)
        self.say(f"{doing}…")

    def start_saving(self, making: Script, name: str, path: Path) -> None:
        """Save what the script `making` calls `name`, over any file at `path`."""

        def work(script: Script) -> None:
            script.extend(making)
            script.call("", f"{name}.save", path)

        self.start("Saving", work, lambda _: f"Wrote {path}.")

    def glance(self, work: Callable[[], T], finish: Callable[[T], None]) -> None:
        """Brief work that follows the user, such as a preview. Only the latest is waited for."""
        if "glance" in self._jobs:
            self._next_glance = partial(self.glance, work, finish)
        else:
            self._watch("glance", Job(lambda _: work()), finish)

    def cancel(self) -> None:
        """Drop the run. Its thread stops when it next reports progress."""
        if "run" in self._jobs:
            self._jobs.pop("run")[0].cancel()
            self._set_working(False)
            self.say("Cancelled.")

    def show_script(self, script: Script) -> None:
        self.script, self.python.value = script, str(script)

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when layers come, go or are renamed."""
        gone = self._subjects - self._present()
        if gone and "run" not in self._jobs:
            self.say("")
            self.script = None  # It holds the pixels. Its text stays.
            self.clear_results()
        super().reset_choices()
        if self.script is not None:
            self.show_script(self.script)

    @property
    def _layer_choices(self) -> list[LayerChoice]:
        return [each for each in self._fields if isinstance(each, LayerChoice)]

    def _chosen(self) -> list[Any]:
        return [getattr(each.value, "unique_id", None) for each in self._layer_choices]

    def _present(self) -> set[Any]:
        return {layer.unique_id for layer in self.viewer.layers}

    def _follow_choice(self) -> None:
        """A message about one layer would be misread beside the name of another."""
        if self._chosen() != self._chosen_when_said and "run" not in self._jobs:
            subjects = self._subjects
            self.say("")
            self._subjects = subjects

    def _add_warnings(self, warnings: Sequence[str]) -> None:
        said = self.status.value
        new = [each for each in map(self.in_own_words, dict.fromkeys(warnings)) if each not in said]
        if new:
            self.status.value = " ".join([said, *new]).strip()

    def _watch(self, kind: str, job: Job, finish: Callable[[Any], None]) -> None:
        self._jobs[kind] = job, finish
        self._timer.start(POLL_MILLISECONDS)

    def _poll(self) -> None:
        if "run" in self._jobs and (fraction := self._jobs["run"][0].fraction) is not None:
            self.bar.native.setRange(0, 100)
            self.bar.native.setValue(round(100 * fraction))
        self._collect("run")
        self._collect("glance")
        self.compiling.value = COMPILING if self._jobs and is_compiling() else ""
        if not self._jobs:
            self._timer.stop()

    def _collect(self, kind: str) -> None:
        if kind not in self._jobs or not self._jobs[kind][0].future.done():
            return
        job, finish = self._jobs.pop(kind)
        if kind == "run":
            self._set_working(False)
        self.attempt(lambda: finish(job.future.result()))
        if "run" not in self._jobs:
            self._add_warnings(job.warnings)
        if kind == "glance" and (following := self._next_glance):
            self._next_glance = None
            following()

    def _set_working(self, working: bool) -> None:
        self._working.visible = working
        for button in self.buttons:
            button.enabled = not working

    def _copy(self) -> None:
        if (clipboard := QApplication.clipboard()) is not None:
            clipboard.setText(self.python.value)

    def _join_tabs_soon(self) -> None:
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.timeout.connect(self._join_tabs)
        timer.start(0)

    def _join_tabs(self) -> None:
        panels = (each for each in self.viewer.window.dock_widgets.values() if each is not self)
        others = [each.native.parent() for each in panels if isinstance(each, Panel)]
        if isinstance(own := self.native.parent(), QDockWidget):
            join_tabs(own, self.tab or self.title, others)


def _names(message: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", message))


def _choice_names(field: Any) -> dict[str, str]:
    """What a list calls each of its values."""
    if not isinstance(field, ComboBox):
        return {}
    items = range(field.native.count())
    return {str(field.native.itemData(n)): field.native.itemText(n) for n in items}
