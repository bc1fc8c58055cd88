"""Making the band slider readable: it names what is on show, and never leaves a stack blank."""

import weakref
from collections.abc import Callable
from typing import Any

from napari.components.overlays import TextOverlay
from napari.layers import Image

from napari_l3.plugin.layer_frames import origin_of
from napari_l3.plugin.view_layers import View
from napari_l3.sensor.frames import Cube
from napari_l3.viewing.band_choice import band_labels

CAPTION_KEY = "l3_caption"
"""Among the canvas's overlays. napari's own text overlay is left to the user."""
_LEGEND = {"position": "top_left", "size": (12, 90), "font_size": 8}
"""Small enough for a cell of the grid, where napari puts it below the name."""


class BandSlider:
    """Follows one viewer. `views` gives each further view with its stack, by its layer."""

    def __init__(self, viewer: Any, views: Callable[[], dict[Any, tuple[View, Any]]]) -> None:
        self._viewer, self._views = weakref.ref(viewer), views
        self._shifts: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self._legends: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()
        self._last = viewer.dims.range, viewer.dims.point
        self._busy = False
        self.caption = TextOverlay(position="bottom_left", font_size=9)
        viewer.canvas.overlays[CAPTION_KEY] = self.caption
        layers, dims = viewer.layers.events, viewer.dims.events
        for emitter in (layers.inserted, layers.reordered, dims.order, dims.ndisplay):
            emitter.connect(self.refresh, position="last")
        viewer.canvas.grid.events.enabled.connect(self.refresh)
        layers.connect(self._follow_layer)
        layers.removed.connect(self._follow_removal, position="last")
        dims.point.connect(self._follow_step, position="last")

    @property
    def viewer(self) -> Any:
        return self._viewer()

    def refresh(self, *_: Any) -> None:
        if self._busy:
            return
        self._busy = True
        try:
            for layer in self._images():
                self._hold(layer)
            shown, views = self._on_show(), self._views()
            captions = (
                views[each][0].caption if each in views else self._name(each) for each in shown
            )
            parts = list(dict.fromkeys(filter(None, captions)))
            text = "\n".join("   ".join(parts[n : n + 3]) for n in range(0, len(parts), 3))
            self.caption.text, self.caption.visible = text, bool(text)
            for layer, (view, _stack) in views.items():
                self._show_legend(layer, view, layer in shown or self.viewer.canvas.grid.enabled)
            self._last = self.viewer.dims.range, self.viewer.dims.point
        finally:
            self._busy = False

    def _follow_layer(self, event: Any) -> None:
        if event.type in ("visible", "contrast_limits", "gamma", "blending"):
            self.refresh()

    def _follow_removal(self) -> None:
        """A shifted stack must not keep the slider as long as a layer that has gone made it."""
        for layer in list(self._shifts):
            self._shift(layer, 0)
        self.refresh()

    def _follow_step(self) -> None:
        """Whoever steps through the bands wants to see them, and not the picture over them."""
        dims, (extent, point) = self.viewer.dims, self._last
        images = self._images()
        if extent == dims.range and not self._busy and not self.viewer.canvas.grid.enabled:
            stack = images and self._stack_under(images[-1])
            axis = self._slider_of(stack) if stack else None
            if axis is not None and dims.point[axis] != point[axis]:
                images[-1].visible = False
        self.refresh()

    def _images(self) -> list[Any]:
        return [each for each in self.viewer.layers if isinstance(each, Image) and each.visible]

    def _on_show(self) -> list[Any]:
        """The top image, and the channels that shine with it. In a grid, a stack comes first."""
        images = self._images()
        if self.viewer.canvas.grid.enabled:
            return [each for each in images if self._name(each)][-1:] or images[-1:]
        first = len(images) - 1
        while first > 0 and images[first].blending == "additive":
            first -= 1
        return images[max(first, 0) :]

    def _stack_under(self, layer: Any) -> Any:
        """The visible stack of which `layer` is the composite or the picture."""
        origin = origin_of(layer)
        if origin is None or not layer.rgb:
            return None
        stack, source = self._views().get(layer, (None, None))[1], origin.plan and origin.plan.frame
        for each in self._images():
            if each is stack or (source and getattr(origin_of(each), "frame", None) is source):
                return each
        return None

    def _slider_of(self, layer: Any) -> int | None:
        """The viewer's axis that steps through the bands of `layer`, if it is a stack of ours."""
        origin, axis = origin_of(layer), self.viewer.dims.ndim - layer.ndim
        stack = origin is not None and isinstance(origin.frame, Cube) and not layer.rgb
        return axis if stack and axis in self.viewer.dims.not_displayed else None

    def _name(self, layer: Any) -> str:
        if self._slider_of(layer) is None:
            return ""
        cube: Any = getattr(origin_of(layer), "frame", None)
        labels, band = band_labels(cube), round(layer.world_to_data(self.viewer.dims.point)[0])
        return labels[band] if 0 <= band < len(labels) else ""

    def _hold(self, layer: Any) -> None:
        """All stacks share one slider. Past its last band, a short one moves along with it."""
        if (axis := self._slider_of(layer)) is not None and layer.scale[0] == 1:
            self._shift(
                layer, max(round(self.viewer.dims.point[axis]) + 1 - layer.data.shape[0], 0)
            )

    def _shift(self, layer: Any, shift: int) -> None:
        start, *rest = layer.translate
        if start != shift and start in (0, self._shifts.get(layer)):  # Else the user has moved it.
            self._shifts[layer] = shift
            layer.translate = shift, *rest

    def _show_legend(self, layer: Any, view: View, on_show: bool) -> None:
        """The hue's colour bar reads in degrees only while its contrast is as it was made."""
        made = view.layer_data[1]["contrast_limits"]
        true = not layer.rgb or (tuple(layer.contrast_limits) == made and layer.gamma == 1)
        wanted = view.legend and on_show and true
        if wanted != self._legends.get(layer, False):
            if layer not in self._legends:
                layer.colorbar.update(_LEGEND)
            layer.colorbar.visible = self._legends[layer] = wanted
