"""A CFA as text, and as a grid whose cells can be edited."""

from typing import Any

import numpy as np
from magicgui.widgets import Container
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QSizePolicy, QStyledItemDelegate, QTableWidget, QTableWidgetItem

from napari_l3.color.band_colors import filter_passes
from napari_l3.core.errors import L3Error
from napari_l3.plugin.layer_frames import frame_of
from napari_l3.plugin.panels.fields import TextChoice, remember
from napari_l3.plugin.run_recorder import Script
from napari_l3.processing.restate import stale_facts
from napari_l3.sensor.band_names import filter_letters
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.patterns import NAMED

CFA_NAMES = "RGGB", "BGGR", "GRBG", "GBRG", "4x4", "5x5", *(n for n in NAMED if n != "bayer")
_CELL, _MOST_SHOWN = 22, 6
"""A cell is large enough to click, in pixels. X-Trans shows whole, and larger patterns scroll."""


class CfaField:
    """Two `widgets`: the `text`, and below it the `grid`. A change in one shows in the other."""

    def __init__(self, hint: str) -> None:
        self.text = TextChoice(
            "CFA",
            CFA_NAMES,
            "The filter pattern from the top left pixel: a name, a size such as 4x4, or rows such "
            "as RG/WB.",
            hint=hint,
        )
        remember("never", self.text)  # It follows the layer.
        self._followed: object = None
        self.grid: Any = QTableWidget()
        self.grid.setToolTip("Click a cell and type its band's name.")
        self.grid.setItemDelegate(_Cells(self.grid))
        self.grid.setStyleSheet("QTableWidget {background: transparent; border: none}")
        self.grid.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        headers: list[Any] = [self.grid.horizontalHeader(), self.grid.verticalHeader()]
        for header in headers:
            header.hide()
            header.setMinimumSectionSize(1)
        self._holder = Container(label=" ", layout="horizontal", visible=False)
        self._holder.margins = 0, 0, 0, 0
        self._holder.native.layout().addWidget(self.grid)
        self._holder.native.layout().addStretch()
        self.widgets = self.text, self._holder
        self.text.changed.connect(self.refresh)
        self.grid.itemChanged.connect(self._read_grid)

    @property
    def value(self) -> str | None:
        return self.text.value or None

    def follow(self, layer: Any) -> bool:
        """Show the CFA that `layer` knows, and say whether the field was filled in anew.

        What was typed for a mosaic outlasts a correction of another fact, such as a level.
        """
        before, frame = self._followed, None if layer is None else frame_of(layer)
        self._followed = frame and (layer.unique_id, type(frame), str(frame.cfa), frame.linear)
        if anew := not isinstance(frame, Mosaic) or self._followed != before:
            self.text.value = str(frame.cfa) if frame and frame.cfa else ""
        return anew

    def refresh(self) -> None:
        try:
            cfa = CFA.parse(self.text.value)
        except L3Error:
            self._holder.visible = False
            return
        width = max(_CELL, 9 * max(map(len, cfa.bands)) + 6)
        with QSignalBlocker(self.grid):
            self.grid.setRowCount(cfa.period[0])
            self.grid.setColumnCount(cfa.period[1])
            colors = _colors(cfa.bands)
            for (y, x), band in np.ndenumerate(cfa.pattern):
                if (item := self.grid.item(y, x)) is None:
                    self.grid.setItem(y, x, item := QTableWidgetItem())
                item.setText(cfa.bands[band])
                item.setBackground(colors[band])
        self.grid.horizontalHeader().setDefaultSectionSize(width)
        self.grid.verticalHeader().setDefaultSectionSize(_CELL)
        rows, columns = (min(side, _MOST_SHOWN) for side in cfa.period)
        scroll_bar = 14 * (max(cfa.period) > _MOST_SHOWN)
        self.grid.setFixedSize(columns * width + scroll_bar + 2, rows * _CELL + scroll_bar + 2)
        self._holder.visible = True

    def _read_grid(self) -> None:
        columns = range(self.grid.columnCount())
        rows = [
            ["".join(self.grid.item(y, x).text().split()) or "?" for x in columns]
            for y in range(self.grid.rowCount())
        ]
        names = [[name.upper() if len(name) == 1 else name for name in row] for row in rows]
        self.text.value = str(CFA.from_names(names))


class _Cells(QStyledItemDelegate):
    """napari's style sheet would paint over the cells' colours."""

    def paint(self, painter: Any, option: Any, index: Any) -> None:
        painter.fillRect(option.rect, index.data(Qt.ItemDataRole.BackgroundRole) or QColor("white"))
        painter.setPen(QColor("black"))
        painter.drawText(option.rect, Qt.AlignmentFlag.AlignCenter, index.data())


def with_cfa(
    script: Script, frame: Mosaic | Cube, cfa: str | None, name: str = "frame"
) -> Mosaic | Cube:
    """`frame` with the CFA that was typed, and without the facts of bands that it lacks."""
    if cfa is None or isinstance(frame, Cube) or cfa == str(frame.cfa):
        return frame
    return script.call(name, "replace", frame, cfa=cfa, **stale_facts(frame, CFA.parse(cfa)))


def _colors(bands: tuple[str, ...]) -> list[QColor]:
    """Filters in their own colours, numbered bands along a rainbow, and others in grey."""
    colors = []
    for number, (name, letter) in enumerate(zip(bands, filter_letters(bands), strict=True)):
        if (passes := filter_passes([letter])) is not None:
            colors.append(QColor(*(245 if share else 120 for share in passes[0])))
        elif name == str(number):
            colors.append(QColor.fromHsvF(0.72 * (1 - number / len(bands)), 0.45, 0.95))
        else:
            colors.append(QColor(185, 185, 185))
    return colors
