"""The widgets from which panels are made."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from magicgui.widgets import ComboBox, Container, FileEdit, Label, LineEdit, PushButton, Widget
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QScrollArea

from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_sources import has_source
from napari_l3.plugin.results import RESULT_KEY
from napari_l3.sensor.noise_model import NoiseModel

_LABEL_WIDTH = 104
"""In pixels. One width lines up the fields of all sections."""


def column(widgets: Sequence[Widget], *, labels: bool = True) -> Container:
    """Widgets below each other. The labels of all columns line up."""
    box = Container(widgets=widgets, labels=labels)
    box.margins = 0, 0, 0, 0
    box.native.layout().setSpacing(4)
    for widget in widgets:
        if isinstance(widget, ComboBox):
            # A long name must not widen the dock.
            policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            widget.native.setSizeAdjustPolicy(policy)
        if labels and not hasattr(widget, "clicked"):
            label = widget.native.parent().layout().itemAt(0).widget()
            label.setMinimumWidth(max(_LABEL_WIDTH, label.minimumWidth()))
    return box


def row(*widgets: Widget) -> Container:
    box = Container(widgets=widgets, layout="horizontal", labels=False)
    box.margins = 0, 0, 0, 0
    return box


def scroll(content: Container, holder: Container) -> QScrollArea:
    """Move `content`, the last widget of `holder`, into an area that scrolls."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setWidget(content.native)
    holder.native.layout().addWidget(area)
    return area


def show_only(shown: Iterable[Widget], among: Iterable[Widget]) -> None:
    wanted = set(map(id, shown))
    for widget in among:
        widget.visible = id(widget) in wanted


def fields_in(widget: Widget) -> Iterator[Widget]:
    """The single widgets in `widget`, from top to bottom."""
    if isinstance(widget, Container):
        for each in widget:
            yield from fields_in(each)
    else:
        yield widget


def label_of(field: Any) -> str:
    return field.text if hasattr(field, "clicked") else field.label


def remember(when: Literal["always", "offer", "never"], *fields: Widget) -> None:
    """Say whether `fields` are put back after a restart, only offered, or forgotten.

    "always" is for what suits any camera, and "never" for what belongs to one file or layer.
    """
    for field in fields:
        field.native.setProperty("remember", when)


def choice(label: str, options: dict[str, Any], tooltip: str) -> ComboBox:
    """A list that shows the keys of `options`, and whose value is the chosen one's."""
    return ComboBox(label=label, choices=list(options.items()), tooltip=tooltip)


def text(label: str, placeholder: str, tooltip: str, value: str = "") -> LineEdit:
    field = LineEdit(value=value, label=label, tooltip=tooltip)
    field.native.setPlaceholderText(placeholder)
    return field


def numbers(field: LineEdit) -> list[float]:
    """The numbers that are typed into `field`."""
    try:
        return [float(word) for word in re.findall(r"[^\s,;]+", field.value)]
    except ValueError:
        raise L3Error(f"{field.label} is '{field.value}'. Type numbers, such as 2.5.") from None


def number(field: LineEdit, default: float | None = None) -> float | None:
    """The one number in `field`, or `default` if it is empty."""
    if len(found := numbers(field)) > 1:
        raise L3Error(f"{field.label} is '{field.value}'. Type one number, such as 2.5.")
    return found[0] if found else default


def ask_to_save(panel: Widget, title: str, name: str, kinds: dict[str, str]) -> Path | None:
    """A path that ends in a suffix of `kinds`. The dialog asks before replacing a file."""
    filters = {f"{kind} (*{suffix})": suffix for kind, suffix in kinds.items()}
    stem = re.sub(r"[^\w ()-]", "_", name)
    typed, chosen = QFileDialog.getSaveFileName(panel.native, title, stem, ";;".join(filters))
    if not typed or typed.lower().endswith((*kinds.values(), ".tiff", ".zarr")):
        return Path(typed) if typed else None
    path = Path(typed + filters[chosen])
    if path.exists():
        raise L3Error(f"{path.name} exists. To replace it, choose it by its whole name.")
    return path


class Note(Label):
    """Plain text that wraps and can be copied. It takes no room while empty."""

    def __init__(self, value: str = "") -> None:
        super().__init__(value=value, visible=None if value else False)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setWordWrap(True)
        policy = self.native.sizePolicy()
        policy.setHorizontalPolicy(policy.Policy.Ignored)
        policy.setVerticalPolicy(policy.Policy.Preferred)
        self.native.setSizePolicy(policy)

    @property
    def value(self) -> str:
        return self.native.text()

    @value.setter
    def value(self, message: str) -> None:
        self.native.setText(message)
        if self.native.parent() is not None:
            self.visible = bool(message)


class Fold(Container):
    """A heading that shows or hides `widgets`."""

    def __init__(self, heading: str, widgets: Sequence[Widget], *, labels: bool = True) -> None:
        self._heading, self._body = heading, column(widgets, labels=labels)
        self.toggle = PushButton(tooltip=f"Show or hide: {heading}.")
        self.toggle.native.setStyleSheet(
            "QPushButton {background: transparent; text-align: left; padding: 2px 0}"
        )
        self._shown = self._body.native
        self.toggle.clicked.connect(lambda: self.unfold(self._shown.isHidden()))
        super().__init__(widgets=[self.toggle, self._body], labels=False)
        self.margins = 0, 0, 0, 0
        self.native.layout().setSpacing(2)
        self.unfold(False)

    def unfold(self, unfolded: bool = True) -> None:
        self.toggle.text = f"{'▾' if unfolded else '▸'} {self._heading}"
        self._shown.setVisible(unfolded)

    def limit_height(self, height: int) -> None:
        """Scroll within `height`, so that what lies below stays in sight."""
        self._body.native.layout().addStretch()
        self._shown = scroll(self._body, self)
        self._shown.setFixedHeight(height)
        self._body.visible = True
        self.unfold(False)


class TextChoice(ComboBox):
    """Text that is typed, or picked from a list."""

    def __init__(
        self, label: str, choices: Sequence[str], tooltip: str, value: str = "", hint: str = ""
    ) -> None:
        super().__init__(label=label, tooltip=tooltip)
        self.native.currentIndexChanged.disconnect()
        self.native.setEditable(True)
        self.native.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.native.setCompleter(None)
        self.native.addItems(choices)
        self.native.lineEdit().setPlaceholderText(hint)
        self.native.lineEdit().setStyleSheet("background: transparent; padding: 0")
        self.value = value
        self.native.editTextChanged.connect(self.changed.emit)

    @property
    def value(self) -> str:
        return self.native.currentText().strip()

    @value.setter
    def value(self, typed: str) -> None:
        self.native.setEditText(typed)

    def reset_choices(self, *_: Any) -> None:
        """The list is fixed, and what was typed stays."""


class LayerChoice(ComboBox):
    """One of the viewer's layers. It keeps its choice through renaming.

    Parameters
    ----------
    accepts : callable
        Which layers of `kinds` are listed.
    optional : str
        What the choice of no layer is called. Without it, each newly opened layer is chosen,
        for as long as `follows_new` is true.
    """

    value: Any

    def __init__(
        self,
        viewer: Any,
        label: str,
        tooltip: str,
        *,
        kinds: type | tuple[type, ...] = Image,
        accepts: Callable[[Any], bool] = lambda layer: True,
        optional: str = "",
    ) -> None:
        def listed(_: Any) -> list[tuple[str, Any]]:
            # napari's list sometimes fails to pass on a layer's events, so each is heard directly.
            for each in viewer.layers:
                each.events.metadata.connect(self._follow_facts)
            fitting: Iterable[Any] = (
                each for each in viewer.layers if isinstance(each, kinds) and accepts(each)
            )
            named = [(each.name, each) for each in fitting][::-1]
            return [(f"({optional})", None), *named] if optional else named

        self._optional, self._known = optional, list[Any]()
        self.follows_new = not optional
        super().__init__(label=label, tooltip=tooltip, choices=listed)

    def _follow_facts(self, event: Any) -> None:
        """Fields that were filled in from the layer must not outlast a correction of it."""
        before = self.value
        self.reset_choices()
        if self.value is before is event.sources[0]:
            self.changed.emit(before)

    def reset_choices(self, *_: Any) -> None:
        before: Any = self.value if self._known else None
        with self.changed.blocked():
            self.native.clear()
            super().reset_choices()
            new = (each for each in self.choices if each is not None and each not in self._known)
            fresh = [each for each in new if _is_fresh_input(each)]
            self._known = list(self.choices)
            if fresh and self.follows_new:
                self.value = fresh[0]
            elif before in self._known:
                self.value = before
        if self.value is not before:
            self.changed.emit(self.value)

    def require(self, cure: str) -> Any:
        if self.value is None:
            raise L3Error(f"There is no layer to choose as {self.label}. {cure}")
        return self.value


def _is_fresh_input(layer: Any) -> bool:
    """Whether `layer` was opened or applied. Other results must not become their own source."""
    return RESULT_KEY not in layer.metadata or (isinstance(layer, Image) and has_source(layer))


class FileChoice(FileEdit):
    """A file, or with `several` any number of files or a typed folder. It may stay empty."""

    def __init__(
        self, label: str, hint: str, tooltip: str, *, kinds: str = "", several: bool = False
    ) -> None:
        mode = "rm" if several else "r"
        super().__init__(mode=mode, filter=kinds or None, nullable=True, label=label)
        self.tooltip = self.line_edit.tooltip = self.choose_btn.tooltip = tooltip
        self.line_edit.native.setPlaceholderText(hint)
        self.choose_btn.text = "…"
        self.choose_btn.native.setFixedWidth(32)

    @property
    def path(self) -> Path | None:
        typed = self.line_edit.value.strip().strip('"')
        return Path(typed).expanduser() if typed else None

    @property
    def paths(self) -> list[Path]:
        whole = self.path
        return [whole] if whole and whole.exists() else list(self.value if whole else ())


class PathText(FileChoice):
    """A file, a typed folder or a typed name, whose `value` is plain text."""

    @property
    def value(self) -> Any:
        return self.line_edit.value.strip().strip('"')

    @value.setter
    def value(self, typed: Any) -> None:
        self.line_edit.value = str(typed or "")

    def _on_choose_clicked(self) -> None:
        chosen, _ = QFileDialog.getOpenFileName(
            self.native, self.label, self.value, self.filter or ""
        )
        if chosen:
            self.value = chosen


class NoiseChoice:
    """Three `widgets` whose `value` is a `noise` argument.

    With `pictures_only` the first choice is "pictures", whose `value` is that for a picture.
    """

    def __init__(self, *, pictures_only: bool = False) -> None:
        first = {"Remove from pictures only": "pictures"} if pictures_only else {}
        self.mode = choice(
            "Noise",
            first | {"Estimate and remove": "auto", "Leave in": "none", "As given": "given"},
            "The noise to remove. Its variance is read noise² + gain * signal.",
        )
        self.read_sigma = text(
            "Read noise", "0", "A standard deviation, in the image's units after any correction."
        )
        self.gain = text("Gain", "0", "Shot noise: the image's units for one electron.")
        self.widgets = self.mode, self.read_sigma, self.gain
        remember("offer", self.mode)  # It goes with the numbers.
        self.mode.changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        show_only(self.needed[1:], self.widgets[1:])

    @property
    def needed(self) -> Sequence[Widget]:
        return self.widgets if self.mode.value == "given" else [self.mode]

    @property
    def value(self) -> Any:
        if self.mode.value == "given":
            return NoiseModel(number(self.read_sigma) or 0, number(self.gain) or 0)
        return None if self.mode.value == "none" else "auto"


def quality_choice() -> ComboBox:
    return choice(
        "Quality",
        {"Fast": "fast", "Best": "best"},
        "Best is sharper and slower. Where it has to be learned, that takes minutes.",
    )
