"""Keeping napari from crashing after a layer is removed."""

from functools import partial
from typing import Any
from weakref import WeakSet, ref

_guarded: WeakSet[Any] = WeakSet()


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one whenever a layer goes.

    napari 0.9 frees the layer's buffers in whichever context Qt used last. In software OpenGL a
    later drawing then crashes, most surely where text was on show.
    """
    if viewer not in _guarded:
        _guarded.add(viewer)
        events = viewer.layers.events
        # napari's own listeners come first. It frees one layer on "removed", and several later.
        for emitter in events.removing, events.removed:
            emitter.connect(partial(_make_current, ref(viewer)))


def _make_current(viewer: Any, event: Any) -> None:
    view = getattr(getattr(viewer(), "window", None), "_qt_viewer", None)
    if (native := getattr(getattr(view, "canvas", None), "native", None)) is not None:
        native.makeCurrent()
