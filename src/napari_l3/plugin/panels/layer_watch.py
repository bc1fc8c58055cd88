"""Following the edits of the layers that a panel has chosen."""

from collections.abc import Callable, Collection
from typing import Any

PLACEMENT_EVENTS = "scale", "translate", "rotate", "shear", "affine", "units", "axis_labels"


class LayerWatch:
    """Calls `changed` with the name of each of `events` that its one layer gives."""

    def __init__(self, events: Collection[str], changed: Callable[[str], None]) -> None:
        self._events, self._changed = events, changed
        self._emitters: list[Any] = []

    def follow(self, layer: Any) -> None:
        for emitter in self._emitters:
            emitter.disconnect(self._relay)
        known = {} if layer is None else layer.events.emitters
        self._emitters = [known[name] for name in self._events if name in known]
        for emitter in self._emitters:
            emitter.connect(self._relay)

    def _relay(self, event: Any) -> None:
        self._changed(event.type)
