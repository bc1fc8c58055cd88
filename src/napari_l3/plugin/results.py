"""Each result has one layer, which a later run from the same source updates."""

import math
from typing import Any

from napari.layers import Image

from napari_l3.plugin.layer_frames import ORIGIN_KEY, RESULT_KEY, frame_of, origin_of
from napari_l3.plugin.layers import LayerData, put_layer
from napari_l3.plugin.view_layers import VIEWS_KEY, with_views
from napari_l3.plugin.views import show_side_by_side, views_in
from napari_l3.viewing.previews import MOST_SETTLED_BYTES

__all__ = [
    "APPLIED",
    "POLARIZATION_NOTE",
    "RESULT_KEY",
    "describe_result",
    "opened_picture",
    "put_result",
    "show_side_by_side",
]

APPLIED = "L3"
POLARIZATION_NOTE = (
    "Intensity, degree, angle and hue are side by side; the grid button stacks them."
)


def put_result(viewer: Any, source: Any, role: str, layer_data: LayerData) -> Any:
    """Show `layer_data` as "<source> <role>". The source, if any, may be renamed or gone.

    Polarisation, and a few bands that the source lacks, also get a layer each.
    """
    if layer_data[2] == "image" and VIEWS_KEY not in layer_data[1].get("metadata", {}):
        beside = frame_of(source) if isinstance(source, Image) else None
        layer_data = with_views(layer_data, beside, "slider")
    data, options, kind = layer_data
    key = role if source is None else f"{source.unique_id} {role}"
    old = next((layer for layer in viewer.layers if _is_result(layer, key)), None)
    if old is None and role == APPLIED:
        old = opened_picture(viewer, source)
    options = options | {
        "name": role if source is None else f"{source.name} {role}",
        "metadata": options.get("metadata", {}) | {RESULT_KEY: key},
    }
    if kind == "image":
        views = views_in(viewer)
        layer = put_layer(viewer, (data, options, kind), old)
        if source is not None and not viewer.canvas.grid.enabled:
            _hide_results_over(viewer, layer, source)
        views.uncover(layer, grid=True)
        return layer
    if old is not None:
        viewer.layers.remove(old)
        options["name"] = old.name
    return getattr(viewer, f"add_{kind}")(data, **options)


def opened_picture(viewer: Any, source: Any) -> Any:
    """The picture that came with `source` from the reader, unless Apply has replaced it."""
    values = origin_of(source) if isinstance(source, Image) else None
    for layer in viewer.layers if values else ():
        if isinstance(layer, Image) and RESULT_KEY not in layer.metadata:
            plan = getattr(origin_of(layer), "plan", None)
            if plan and values and plan.frame is values.frame:
                return layer
    return None


def _is_result(layer: Any, key: str) -> bool:
    """The bands that napari splits from a result inherit its key."""
    origin = layer.metadata.get(ORIGIN_KEY)
    split = isinstance(layer, Image) and origin and len(origin.shown.shape) > len(layer.data.shape)
    return layer.metadata.get(RESULT_KEY) == key and not split


def _hide_results_over(viewer: Any, layer: Any, source: Any) -> None:
    """An update must show, also under a later result of the same source."""
    views = views_in(viewer)
    for other in viewer.layers[viewer.layers.index(layer) + 1 :]:
        stack = views.stack_of(other)
        sibling = stack.metadata.get(RESULT_KEY, "").startswith(str(source.unique_id))
        if sibling and stack is not layer and isinstance(other, Image):
            other.visible = False


def describe_result(layer: Any) -> str:
    """A sentence for a layer that was made of a settled frame."""
    first = layer.data[0] if layer.multiscale else layer.data
    partly = math.prod(first.shape) * first.dtype.itemsize > MOST_SETTLED_BYTES
    return f"Made {layer.name}." + " It is large, so it shows only where you zoom in." * partly
