"""Panels share one side of the window as tabs, under names that can be told apart."""

from collections.abc import Iterable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QTabBar, QTabWidget

_MOST_BELOW = 6
"""More tabs do not fit the width of a panel, but twice as many fit its height."""


def join_tabs(own: QDockWidget, name: str, others: Iterable[QDockWidget]) -> None:
    """napari would stack the panels, and each would get a sliver of the screen.

    It would also add the plugin's name to each tab, and cut off the panel's own to make room.
    """
    if not isinstance(window := own.parent(), QMainWindow):
        return
    own.setWindowTitle(name)
    area = window.dockWidgetArea(own)
    for dock in others:
        if window.dockWidgetArea(dock) == area and dock.isVisible() and not dock.isFloating():
            if own not in window.tabifiedDockWidgets(dock):
                window.tabifyDockWidget(dock, own)
                own.raise_()
            break
    sides = {
        Qt.DockWidgetArea.LeftDockWidgetArea: QTabWidget.TabPosition.West,
        Qt.DockWidgetArea.RightDockWidgetArea: QTabWidget.TabPosition.East,
    }
    if len(window.tabifiedDockWidgets(own)) >= _MOST_BELOW and area in sides:
        window.setTabPosition(area, sides[area])
    for bar in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        if name in map(bar.tabText, range(bar.count())):
            bar.setElideMode(Qt.TextElideMode.ElideNone)
