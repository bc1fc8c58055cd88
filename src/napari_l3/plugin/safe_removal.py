"""A guard against a crash of napari 0.9 on removing layers."""

import weakref
from typing import Any


def guard_removals(layers: Any, widget: Any) -> None:
    """Make the OpenGL context of the canvas `widget` current before each of `layers` goes.

    napari then runs the canvas's waiting commands, in whichever context Qt used last. If that is
    the window's own, they reach the wrong objects, and a later draw ends in a segmentation fault.
    """
    canvas = weakref.ref(widget)

    def make_current(event: Any) -> None:
        if (shown := canvas()) is not None:
            shown.makeCurrent()

    layers.events.removing.connect(make_current, position="first")
    widget.destroyed.connect(lambda: layers.events.removing.disconnect(make_current))
