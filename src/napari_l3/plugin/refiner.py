"""Lazy layers draw a draft at once, and are refined by workers.

napari slices a layer on the thread that draws, unless the user has switched all layers over in
the preferences. It has no public way to do so for one layer, so this wraps private methods of
each of ours. Where a napari lacks them, layers are simply exact and slower.
"""
# ruff: noqa: SLF001

import threading
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

from napari.utils.notifications import show_error, show_info

from napari_l3.pipeline.kernels.compiler import COMPILING, is_compiling
from napari_l3.plugin.jobs import POLL_MILLISECONDS, explain
from napari_l3.plugin.removal_guard import guard_removals
from napari_l3.tiling.screen_arrays import ScreenArray
from napari_l3.viewing.drafts import Drafts
from napari_l3.viewing.work_queue import WorkQueue

_PATIENCE_SECONDS = 0.06
"""All layers together wait this long for a new frame, since a draft so brief would only flicker."""
_INTERIM_SECONDS = 0.3
"""Unfinished work is shown this often. Each time costs a new texture and a redraw."""

_refiners: WeakKeyDictionary[Any, "_Refiner"] = WeakKeyDictionary()
_queue = cache(WorkQueue)


def refine_layers(viewer: Any) -> None:
    """From now on, our lazy layers never make the window of `viewer` wait, if it has one."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    canvas = getattr(getattr(getattr(viewer, "window", None), "_qt_viewer", None), "canvas", None)
    if canvas is not None and viewer not in _refiners:
        _refiners[viewer] = _Refiner(viewer.layers, canvas)
        guard_removals(viewer)


class _Refiner:
    """Follows the layers of one window. It must not hold the viewer, or neither is ever freed."""

    def __init__(self, layers: Any, canvas: Any) -> None:
        from qtpy.QtCore import QTimer

        self.views: dict[Any, _LayerView] = {}
        self.patience, self._announced = _PATIENCE_SECONDS, False
        self._timer = QTimer(canvas.native)
        self._timer.timeout.connect(self._poll)
        canvas.native.destroyed.connect(self._release_all)
        canvas.events.draw.connect(self._renew_patience)
        canvas.screenshot = partial(self._screenshot, canvas.on_draw, canvas.screenshot)
        # First, because the viewer slices a layer as soon as it hears of it.
        layers.events.inserted.connect(self._on_inserted, position="first")
        layers.events.removed.connect(self._on_removed)
        for layer in layers:
            self._adopt(layer)

    def wake(self) -> None:
        if not self._timer.isActive():
            self._timer.start(POLL_MILLISECONDS)

    def _on_inserted(self, event: Any) -> None:
        self._adopt(event.value)

    def _on_removed(self, event: Any) -> None:
        if (view := self.views.pop(event.value, None)) is not None:
            view.release()

    def _adopt(self, layer: Any) -> None:
        state = getattr(layer, "_slicing_state", None)
        known = hasattr(state, "_set_view_slice") and hasattr(state, "_set_loaded")
        if known and hasattr(layer, "level_shapes") and "_set_view_slice" not in vars(state):
            self.views[layer] = _LayerView(layer, self)

    def _release_all(self) -> None:
        while self.views:
            self.views.popitem()[1].release()

    def _renew_patience(self, event: Any) -> None:
        self.patience = _PATIENCE_SECONDS

    def _poll(self) -> None:
        """At most one layer is redone at a time, so that input is heard in between."""
        rough = [view for view in self.views.values() if view.unfinished]
        if not rough:
            self._timer.stop()
        elif is_compiling() and not self._announced:
            self._announced = True
            show_info(COMPILING)
        latest = max((view.sliced_at for view in rough), default=0)
        due = time.perf_counter() > latest + _INTERIM_SECONDS
        for view in sorted(rough, key=lambda view: view.sliced_at):
            if view.follow_work(interim=due):
                return

    def _screenshot(self, fit_view: Callable[[Any], None], take: Callable[[], Any]) -> Any:
        fit_view(None)
        for view in self.views.values():
            view.finish()
        return take()


class _LayerView:
    """Stands between napari and the slicing of one image or labels layer."""

    def __init__(self, layer: Any, refiner: _Refiner) -> None:
        self.layer, self.refiner, self.state = layer, refiner, layer._slicing_state
        self.sliced_at, self.unfinished = 0.0, False
        self._data: Any = None
        self._drafts: Drafts | None = None
        self._insist = self._complained = False
        self._slice_exactly, self._value_on_show = self.state._set_view_slice, layer._get_value
        self.state._set_view_slice, layer._get_value = self._slice, self._get_value

    def release(self) -> None:
        del self.state._set_view_slice, self.layer._get_value
        if self._drafts is not None:
            self._drafts.stop()
        self.state._set_loaded(True)

    def follow_work(self, *, interim: bool) -> bool:
        """Show work that is finished, or with `interim` any. Returns whether there was some."""
        assert self._drafts is not None
        if not self.layer.visible:
            self._drafts.stop()
            self._mark(exact=True)  # napari slices it again when it is shown.
            return False
        working = self._drafts.working
        if (interim or not working) and self._drafts.improved:
            self.layer.refresh(extent=False, highlight=False)
            return True
        if not working:
            self.unfinished = False
            if isinstance(error := self._drafts.error, Exception) and not self._complained:
                self._complained = True
                show_error(f"A part of {self.layer.name} stays coarse. {explain(error)}")
        return False

    def finish(self) -> None:
        """Replace a draft by exact values, however long that takes."""
        if self._drafts is not None and not self._drafts.exact:
            self._insist = True
            try:
                self.layer.refresh(extent=False, highlight=False)
            finally:
                self._insist = False

    def _slice(self) -> None:
        if self.layer.data is not self._data:
            self._follow_data()
        if self._drafts is None:
            self._slice_exactly()
            return
        start = time.perf_counter()
        with self._drafts.view(None if self._insist else max(self.refiner.patience, 0)):
            self._slice_exactly()
        self.sliced_at = time.perf_counter()
        self.refiner.patience -= self.sliced_at - start
        self._mark(exact=self._drafts.exact)

    def _follow_data(self) -> None:
        if self._drafts is not None:
            self._drafts.stop()
            self._mark(exact=True)
        self._data, self._complained = self.layer.data, False
        levels = self._data if self.layer.multiscale else [self._data]
        ours = [level for level in levels if isinstance(level, ScreenArray) and level.part]
        self._drafts = Drafts(ours, _queue()) if ours else None

    def _mark(self, *, exact: bool) -> None:
        """While a layer is not loaded, napari shows a spinner on it and no value in the status."""
        self.unfinished = not exact
        self.state._set_loaded(exact)
        if not exact:
            self.refiner.wake()

    def _get_value(self, position: Any) -> Any:
        """`layer.get_value` reads the picture on show. Only the main thread may replace that."""
        if threading.current_thread() is threading.main_thread():
            self.finish()
        elif not self.state.loaded:
            return None
        return self._value_on_show(position)
