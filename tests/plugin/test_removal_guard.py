"""Removing a layer must not crash a later drawing."""

import numpy as np
from qtpy.QtGui import QOpenGLContext

import napari_l3 as l3
from napari_l3 import plugin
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


def test_layers_are_removed_in_the_context_of_the_canvas(viewer, qtbot, rng):
    """Without the guard, these steps crash napari in software OpenGL."""
    canvas, contexts = viewer.window._qt_viewer.canvas.native, []  # noqa: SLF001
    viewer.layers.events.removed.connect(
        lambda _: contexts.append(QOpenGLContext.currentContext()), position="first"
    )
    first, second = (plugin.add_frame(viewer, l3.Mosaic(rng.random((n, n))))[0] for n in (9, 32))
    qtbot.wait(100)
    viewer.add_image(rng.random((32, 32)))
    last = viewer.add_image(rng.random((32, 32, 3)), rgb=True)
    for layers in (first, last), (second,):
        qtbot.wait(100)
        for layer in layers:
            viewer.layers.remove(layer)
    qtbot.wait(100)
    assert contexts == [canvas.context()] * 3
