import napari_l3 as l3
from napari_l3 import plugin


def test_layers_are_removed_in_the_context_of_the_canvas(viewer, qtbot, rng):
    """Without the guard, these steps crash napari in software OpenGL."""
    from qtpy.QtGui import QOpenGLContext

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
