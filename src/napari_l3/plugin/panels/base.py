"""What every panel has: a worker, progress, cancelling, plain messages and its Python."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from magicgui.widgets import Container, ProgressBar, PushButton, TextEdit, Widget
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress
from napari_l3.plugin.jobs import POLL_MILLISECONDS, Job, explain
from napari_l3.plugin.panels.fields import Fold, Note, column, row, scroll
from napari_l3.plugin.run_recorder import Script

T = TypeVar("T")

_WIDTH = 380
"""In pixels: room for a label and its field, with most of a laptop's screen left for the image."""
_PLUGIN = "L3 imaging"
"""The manifest's display name, after which napari's menus name their docks."""


class Panel(Container):
    """Subclasses make their widgets in `build`, and hand them to `arrange`."""

    title: ClassVar[str]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # napari's proxy would wrap each layer, which then equals no other.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.script: Script | None = None
        self._jobs: dict[str, tuple[Job, Callable[[Any], None]]] = {}
        self._next_glance: Callable[[], None] | None = None
        self.buttons: list[PushButton] = []
        self.runs_started = 0
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.status = Note()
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
        parts = column(fields), self.advanced, row(*buttons), self._working, self.status
        content = column([*parts, *results, self.python_fold], labels=False)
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
            action()
        except Exception as error:  # noqa: BLE001 - `explain` logs what is no user's mistake.
            self.say(explain(error), problem=True)

    def say(self, message: str, *, problem: bool = False) -> None:
        self.status.value = message
        edge = f"border-left: 3px solid {get_theme(self.viewer.theme).error.as_hex()}"
        self.status.native.setStyleSheet(f"QLabel {{{edge}; padding: 2px}}" if problem else "")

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

        def run(progress: Progress) -> T:
            script.progress = progress
            return work(script)

        def done(result: T) -> None:
            message = finish(result)
            self.show_script(script)
            self.say(" ".join([message, *job.warnings]))

        self._watch("run", job := Job(run), done)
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
        super().reset_choices()
        if self.script is not None:
            self.show_script(self.script)

    def _watch(self, kind: str, job: Job, finish: Callable[[Any], None]) -> None:
        self._jobs[kind] = job, finish
        self._timer.start(POLL_MILLISECONDS)

    def _poll(self) -> None:
        if "run" in self._jobs and (fraction := self._jobs["run"][0].fraction) is not None:
            self.bar.native.setRange(0, 100)
            self.bar.native.setValue(round(100 * fraction))
        self._collect("run")
        self._collect("glance")
        if not self._jobs:
            self._timer.stop()

    def _collect(self, kind: str) -> None:
        if kind not in self._jobs or not self._jobs[kind][0].future.done():
            return
        job, finish = self._jobs.pop(kind)
        if kind == "run":
            self._set_working(False)
        self.attempt(lambda: finish(job.future.result()))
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
        """napari would stack the panels, and each would get a sliver of the screen."""
        own = self.native.parent()
        if not isinstance(own, QDockWidget) or not isinstance(window := own.parent(), QMainWindow):
            return
        for panel in self.viewer.window.dock_widgets.values():
            if isinstance(panel, Panel) and panel is not self:
                dock = panel.native.parent()
                beside = window.dockWidgetArea(dock) == window.dockWidgetArea(own)
                if beside and dock.isVisible() and not dock.isFloating():
                    if own not in window.tabifiedDockWidgets(dock):
                        window.tabifyDockWidget(dock, own)
                        own.raise_()
                    return
