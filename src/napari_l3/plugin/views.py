"""Keeping a viewer's further views with their stacks: they move, update and go with them."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.events import EventEmitter
from qtpy.QtCore import QCoreApplication, QTimer

from napari_l3.plugin.band_slider import BandSlider
from napari_l3.plugin.layer_frames import Origin, levels_of, origin_of, stack_origin
from napari_l3.plugin.layers import put_layer
from napari_l3.plugin.placement import PLACEMENT_OPTIONS, select_axes
from napari_l3.plugin.removal_guard import guard_removals
from napari_l3.plugin.view_layers import VIEWS_KEY, View, Views, make_views

_keepers: weakref.WeakKeyDictionary[Any, "ViewKeeper"] = weakref.WeakKeyDictionary()


def views_in(viewer: Any) -> "ViewKeeper":
    """From now on, a stack that is added to `viewer` with `VIEWS_KEY` gets its views."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _keepers:
        guard_removals(viewer)
        _keepers[viewer] = ViewKeeper(viewer)
    return _keepers[viewer]


@dataclass(eq=False)
class Family:
    """A stack's `views` as `layers`, what they have `hidden`, and if they turned the `grid` on."""

    views: Views
    name: str
    layers: list[Any] = field(default_factory=list)
    hidden: weakref.WeakSet[Any] = field(default_factory=weakref.WeakSet)
    grid: bool = False

    def members(self) -> Iterator[tuple[View, Any]]:
        return zip(self.views.layers, self.layers, strict=True)


class ViewKeeper:
    """`views_in` gives the one of a viewer. It emits `changed` as views come and go."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        self._families: dict[Any, Family] = {}
        self._orphans: list[Any] = []
        self.titled: weakref.WeakSet[Any] = weakref.WeakSet()
        self.changed = EventEmitter(type_name="views")
        self.slider = BandSlider(viewer, self._views_on_show)
        viewer.layers.events.inserted.connect(self._adopt, position="last")
        viewer.layers.events.removed.connect(self._let_go, position="last")
        viewer.canvas.grid.events.enabled.connect(self._follow_grid)

    @property
    def viewer(self) -> Any:
        return self._viewer()

    def views_of(self, stack: Any) -> Views | None:
        """None if it has none, or none of them is left."""
        return self._families[stack].views if self.layers_of(stack) else None

    def layers_of(self, stack: Any) -> list[Any]:
        layers = self._families[stack].layers if stack in self._families else []
        return [each for each in layers if each in self.viewer.layers]

    def stack_of(self, layer: Any) -> Any:
        """The stack that `layer` shows, which may be itself."""
        return next((s for s, family in self._families.items() if layer in family.layers), layer)

    def show(self, stack: Any, views: Views) -> list[Any]:
        """Give `stack` these `views` in place of any that it has, and bring them into sight."""
        family = self._families.get(stack)
        if family and [each.role for each in family.views.layers] == _roles(views):
            family.views = views
        else:
            self._remove(self._disband(stack))
            family = self._families[stack] = Family(views, stack.name, [None] * len(views.layers))
            for emitter, listener in self._listeners(stack):
                emitter.connect(listener)
        self._put(stack, family, missing=True)
        self.uncover(stack)
        self.changed()
        return self.layers_of(stack)

    def uncover(self, stack: Any, *, grid: bool = False) -> None:
        """Make `stack` or its views visible. With `grid`, polarisation is shown side by side."""
        layers, views = self.layers_of(stack), self.views_of(stack)
        for layer in layers:
            layer.visible = True
        if views is None or views.look == "composite":
            stack.visible = True
        else:
            # Channels would add their light to what lies below, and a grid would show it all.
            family, below = self._families[stack], self.viewer.layers.index(layers[0])
            for other in self.viewer.layers[:below]:
                if other is stack or (other.visible and overlaps(other, stack)):
                    other.visible = False
                    family.hidden.add(other)
            if grid and views.look == "polarization":
                stacked = not self.viewer.canvas.grid.enabled
                show_side_by_side(self.viewer, layers)
                if stacked:
                    family.grid = True
                    self.viewer.fit_to_view()
        self.slider.refresh()

    def _put(self, stack: Any, family: Family, *, missing: bool) -> None:
        """Update the views. With `missing`, those that are not in the viewer are added."""
        layers, below = self.viewer.layers, stack
        with _same_selection(layers):
            for place, (view, old) in enumerate(list(family.members())):
                if (new := old is None or old not in layers) and not missing:
                    continue
                data, options, kind = view.layer_data
                options = options | _placement(stack) | {"name": _name(stack.name, view)}
                layer = family.layers[place] = put_layer(self.viewer, (data, options, kind), old)
                if new and layers.index(layer) > layers.index(below) + 1:
                    layers.move(layers.index(layer), layers.index(below) + 1)
                below = layer

    def _follow_grid(self) -> None:
        """Outside the grid, the names of layers that cannot be seen would pile up on the image."""
        for layer in self.titled:
            layer.name_overlay.visible = self.viewer.canvas.grid.enabled

    def _listeners(self, stack: Any) -> list[tuple[Any, Any]]:
        moves = [(getattr(stack.events, name), self._move) for name in PLACEMENT_OPTIONS]
        return [*moves, (stack.events.name, self._rename)]

    def _adopt(self, event: Any) -> None:
        self._sweep()
        if isinstance(stack := event.value, Image):
            stack.events.data.connect(self._follow_data, position="last")
            self._take_views(stack)

    def _take_views(self, stack: Any) -> bool:
        """They leave the metadata, or each copy of the stack would bring them along."""
        views = stack.metadata.pop(VIEWS_KEY, None)
        if fits := views is not None and views.origin is origin_of(stack):
            self.show(stack, views)
        return fits

    def _follow_data(self, event: Any) -> None:
        if not self._take_views(event.source):
            self.refresh(event.source)

    def refresh(self, stack: Any) -> None:
        """Make the views anew, for other pixels or facts. They go if they no longer fit."""
        if (views := self.views_of(stack)) is not None:
            origin, family = stack_origin(stack), self._families[stack]
            if origin is None or not _fits(origin, views):
                self._remove(self._disband(stack))
            elif _roles(new := make_views(origin, levels_of(stack), views.look, views.bands)) == (
                _roles(views)
            ):
                family.views = new
                self._put(stack, family, missing=False)
            else:
                self.show(stack, new)
        self.slider.refresh()

    def _move(self, event: Any) -> None:
        placement = _placement(stack := event.source)
        for layer in self.layers_of(stack):
            now = layer.as_layer_data_tuple()[1]
            for name, value in placement.items():
                if layer.ndim == stack.ndim - 1 and not np.array_equal(now[name], value):
                    setattr(layer, name, value)

    def _rename(self, event: Any) -> None:
        self._sweep()  # The views of a stack that this one replaces still hold the names.
        family = self._families[stack := event.source]
        for view, layer in family.members():
            if layer is not None and layer.name == _name(family.name, view):
                layer.name = _name(stack.name, view)
        family.name = stack.name

    def _let_go(self, event: Any) -> None:
        if isinstance(gone := event.value, Image):
            gone.events.data.disconnect(self._follow_data)
        stack = self.stack_of(gone)
        if stack is gone or not self.layers_of(stack):
            # Whoever is removing layers one by one may still have the views on their list.
            self._orphans += self._disband(stack)
        for layer in self._orphans:
            layer.visible = False
        if self._orphans and QCoreApplication.instance() is not None:
            QTimer.singleShot(0, self._sweep)

    def _disband(self, stack: Any) -> list[Any]:
        """Forget the views of `stack`, undo what they did, and return those in the viewer."""
        layers = self.layers_of(stack)
        if (family := self._families.pop(stack, None)) is not None:
            for emitter, listener in self._listeners(stack):
                emitter.disconnect(listener)
            for layer in family.hidden:
                layer.visible = True
            if family.grid:
                self.viewer.canvas.grid.enabled = False
            self.changed()
        return layers

    def _sweep(self) -> None:
        orphans, self._orphans = self._orphans, []
        if self.viewer is not None:
            self._remove(orphans)

    def _remove(self, layers: list[Any]) -> None:
        for layer in layers:
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def _views_on_show(self) -> dict[Any, tuple[View, Any]]:
        return {
            layer: (view, stack)
            for stack, family in self._families.items()
            for view, layer in family.members()
            if layer is not None
        }


def show_side_by_side(viewer: Any, layers: list[Any]) -> None:
    """Turn the grid on, with the names of `layers` over them."""
    viewer.canvas.grid.enabled = True
    views_in(viewer).titled.update(layers)
    for layer in layers:
        layer.name_overlay.font_size, layer.name_overlay.visible = 8, True


def overlaps(layer: Any, other: Any) -> bool:
    """Whether `layer` is an image that shares some of the plane with `other`."""
    (low, high), (start, end) = (each.extent.world[:, -2:] for each in (layer, other))
    return isinstance(layer, Image) and bool((low <= end).all() and (start <= high).all())


def _fits(origin: Origin, views: Views) -> bool:
    now, before = origin.frame, views.origin.frame
    same_names = getattr(now, "band_names", None) == getattr(before, "band_names", None)
    same_count = now.data.shape[-1] == before.data.shape[-1]
    return same_count and (same_names or views.look != "polarization")


def _name(stack: str, view: View) -> str:
    """Short enough to be read over a cell of the grid."""
    return f"{stack.removesuffix(' polarisation')} {view.role}"


def _roles(views: Views) -> list[str]:
    return [each.role for each in views.layers]


def _placement(stack: Any) -> dict[str, Any]:
    return select_axes(stack.as_layer_data_tuple()[1], range(1, stack.ndim))


@contextmanager
def _same_selection(layers: Any) -> Iterator[None]:
    """The stack stays selected, so that saving saves the values."""
    selected = set(layers.selection)
    yield
    if selected != set(layers.selection):
        layers.selection = {each for each in selected if each in layers}
