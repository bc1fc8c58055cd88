"""A table of any length, of which only the cells in sight are made."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from magicgui.widgets import Container
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor, QKeySequence, QShortcut
from qtpy.QtWidgets import QApplication, QHeaderView, QTableView

_ROW_HEIGHT = 19
_Role = Qt.ItemDataRole


class TableView(Container):
    """It takes no room until it is filled. A click on a heading sorts by that column."""

    def __init__(self, headings: dict[str, str], height: int, fitted: Sequence[int]) -> None:
        """`headings` has each column's tooltip. The `fitted` ones are as wide as their text."""
        super().__init__(visible=False)
        self.view: Any = QTableView()
        self.model = _Model(headings, self.view)
        self.view.setModel(self.model)
        self.view.setFixedHeight(height)
        self.view.setWordWrap(False)
        self.view.setStyleSheet("QHeaderView::section {padding: 2px}")
        rows: Any = self.view.verticalHeader()
        columns: Any = self.view.horizontalHeader()
        rows.hide()
        rows.setMinimumSectionSize(_ROW_HEIGHT)
        rows.setDefaultSectionSize(_ROW_HEIGHT)
        columns.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        columns.setResizeContentsPrecision(0)
        for column in fitted:
            columns.setSectionResizeMode(column, QHeaderView.ResizeMode.ResizeToContents)
        columns.sectionClicked.connect(self.model.sort_by)
        copy = QShortcut(QKeySequence.StandardKey.Copy, self.view)
        copy.setContext(Qt.ShortcutContext.WidgetShortcut)
        copy.activated.connect(self._copy)
        self.native.layout().addWidget(self.view)
        self.margins = 0, 0, 0, 0

    def fill(
        self,
        keys: Sequence[np.ndarray],
        text: Callable[[int, int], str],
        color: Callable[[int], Any] = lambda row: None,
    ) -> None:
        """`keys` has each column's values to sort by. `text` and `color` are asked for each row."""
        self.model.fill(keys, text, color)
        self.visible = bool(len(keys[0]))

    def show_row(self, row: int) -> None:
        """Scroll to the place where `row` has been sorted."""
        place = int(np.flatnonzero(self.model.order == row)[0])
        self.view.doItemsLayout()
        self.view.scrollTo(self.model.index(place, 0), QTableView.ScrollHint.PositionAtTop)

    def rows(self) -> list[list[str]]:
        """The cells, as they are on show."""
        order, columns = self.model.order.tolist(), range(len(self.model.headings))
        return [[self.model.text(row, column) for column in columns] for row in order]

    def _copy(self) -> None:
        rows: dict[int, list[str]] = {}
        for index in sorted(self.view.selectedIndexes(), key=lambda i: (i.row(), i.column())):
            rows.setdefault(index.row(), []).append(index.data())
        if (clipboard := QApplication.clipboard()) is not None:
            clipboard.setText("\n".join(map("\t".join, rows.values())))


class _Model(QAbstractTableModel):
    def __init__(self, headings: dict[str, str], view: Any) -> None:
        super().__init__(view)
        self.headings, self.order = list(headings.items()), np.arange(0)
        self.keys: Sequence[np.ndarray] = [self.order] * len(headings)
        self.text: Callable[[int, int], str] = lambda row, column: ""
        self.color: Callable[[int], Any] = lambda row: None
        self._column, self._falling = 0, False

    def fill(self, keys: Sequence[np.ndarray], text: Any, color: Any) -> None:
        key = keys[self._column]
        order = np.argsort(-key if self._falling else key, kind="stable")
        # A reset loses the selection, so it is only for another number of rows.
        if resized := len(order) != len(self.order):
            self.beginResetModel()
        self.keys, self.text, self.color, self.order = keys, text, color, order
        if resized:
            self.endResetModel()
        elif len(order):
            self.dataChanged.emit(self.index(0, 0), self.index(len(order) - 1, len(keys) - 1))

    def sort_by(self, column: int) -> None:
        self._column, self._falling = column, column == self._column and not self._falling
        self.fill(self.keys, self.text, self.color)

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.headings)

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        heading, tooltip = self.headings[section]
        texts: dict[int, str] = {_Role.DisplayRole: heading, _Role.ToolTipRole: tooltip}
        return texts.get(role)

    def data(self, index: QModelIndex, role: int = _Role.DisplayRole) -> Any:
        row = int(self.order[index.row()])
        if role in (_Role.DisplayRole, _Role.ToolTipRole):
            return self.text(row, index.column())
        if role == _Role.DecorationRole and not index.column():
            color = self.color(row)
            return None if color is None else QColor.fromRgbF(*map(float, color))
        return None
