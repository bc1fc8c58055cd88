"""Removing a layer must not crash a later drawing."""

import numpy as np
from qtpy.QtGui import QOpenGLContext

from napari_l3.plugin.removal_guard import guard_removals


def test_buffers_are_freed_in_the_canvas_own_context(user, viewer, monkeypatch):
    canvas, contexts = viewer.window._qt_viewer.canvas, []  # noqa: SLF001
    guard_removals(viewer)
    for _ in range(2):
        viewer.add_image(np.eye(4))
    user.app.processEvents()
    gl = type(canvas._scene_canvas.context)  # noqa: SLF001
    monkeypatch.setattr(gl, "finish", lambda _: contexts.append(QOpenGLContext.currentContext()))
    for remove in viewer.layers.pop, viewer.layers.clear:
        canvas.native.doneCurrent()
        remove()
    assert len(contexts) >= 2
    assert all(each is canvas.native.context() for each in contexts)
