"""Each result has one layer, which a later run from the same source updates."""

import math
from collections.abc import Iterable
from typing import Any

from napari_l3.plugin.layer_frames import origin_of
from napari_l3.plugin.layers import LayerData, put_layer
from napari_l3.viewing.previews import MOST_SETTLED_BYTES

APPLIED = "L3"
RESULT_KEY = "l3_result"


def put_result(viewer: Any, source: Any, role: str, layer_data: LayerData) -> Any:
    """Show `layer_data` as "<source> <role>". The source, if any, may be renamed or gone."""
    data, options, kind = layer_data
    key = role if source is None else f"{source.unique_id} {role}"
    old = next((layer for layer in viewer.layers if layer.metadata.get(RESULT_KEY) == key), None)
    if old is None and role == APPLIED:
        old = next((layer for layer in viewer.layers if _opened_with(layer, source)), None)
    options = options | {
        "name": role if source is None else f"{source.name} {role}",
        "metadata": options.get("metadata", {}) | {RESULT_KEY: key},
    }
    if kind == "image":
        layer = put_layer(viewer, (data, options, kind), old)
        layer.visible = True
        return layer
    if old is not None:
        viewer.layers.remove(old)
        options["name"] = old.name
    return getattr(viewer, f"add_{kind}")(data, **options)


def _opened_with(layer: Any, source: Any) -> bool:
    """Whether `layer` is the picture that came with `source` from the reader."""
    if RESULT_KEY in layer.metadata or not hasattr(layer, "rgb"):
        return False
    picture, values = origin_of(layer), origin_of(source)
    return bool(picture and values and picture.plan and picture.plan.frame is values.frame)


def describe_result(layer: Any) -> str:
    """A sentence for a layer that was made of a settled frame."""
    first = layer.data[0] if layer.multiscale else layer.data
    partly = math.prod(first.shape) * first.dtype.itemsize > MOST_SETTLED_BYTES
    return f"Made {layer.name}." + " It is large, so it shows only where you zoom in." * partly


def show_side_by_side(viewer: Any, layers: Iterable[Any]) -> None:
    """Turn the grid on, with the names of `layers` over them."""
    viewer.canvas.grid.enabled = True
    for layer in layers:
        layer.name_overlay.font_size, layer.name_overlay.visible = 8, True
