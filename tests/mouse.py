"""Real mouse events, for the canvas and for buttons."""

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def click(button):
    QTest.mouseClick(button.native, LEFT)


def _send(viewer, kind, world, button, held):
    QApplication.processEvents()
    canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera  # noqa: SLF001
    y, x = np.subtract(world[-2:], camera.center[-2:]) * camera.zoom
    place = QPointF(canvas.width() / 2 + x, canvas.height() / 2 + y)
    plain = Qt.KeyboardModifier.NoModifier
    event = QMouseEvent(kind, place, canvas.mapToGlobal(place), button, held, plain)
    QApplication.sendEvent(canvas, event)
    QTest.qWait(30)  # napari drops moves that come faster.


def hover(viewer, world):
    _send(viewer, QEvent.Type.MouseMove, world, NONE, NONE)


def drag(viewer, start, end):
    """From one place in the world to another."""
    hover(viewer, start)
    _send(viewer, QEvent.Type.MouseButtonPress, start, LEFT, LEFT)
    for place in np.linspace(start, end, 3)[1:] if start != end else ():
        _send(viewer, QEvent.Type.MouseMove, place, NONE, LEFT)
    _send(viewer, QEvent.Type.MouseButtonRelease, end, LEFT, NONE)
