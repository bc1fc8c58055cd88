"""Between frames and napari layers."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.orientation import upright_matrix
from napari_l3.tiling.lazy import as_lazy, map_tiles_lazily
from napari_l3.workflows.plan import Plan

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

FRAME_KEY = "l3_frame"
_PLACEMENT = "scale", "translate", "rotate", "shear", "units", "axis_labels"


def mosaic_layer(plan: Plan, name: str) -> LayerData:
    """The raw samples in grey. The layer remembers what the file said about them."""
    frame = plan.frame
    black = float(np.min(0 if frame.black_level is None else frame.black_level))
    options = {
        "name": name,
        "rgb": False,
        "contrast_limits": _limits(plan.survey.colors + black),
        "gamma": 0.5 if frame.linear else 1,
        "metadata": {FRAME_KEY: frame},
        **frame_placement(frame),
    }
    return frame.data, options, "image"


def result_layer(plan: Plan, name: str, placement: dict[str, Any]) -> LayerData:
    """The lazy result of `plan`: a picture, or bands along a new first axis."""
    source = as_lazy(plan.frame.data, cube=isinstance(plan.frame, Cube))
    result = plan.describe(map_tiles_lazily(plan.operation(), source))
    options = {"name": name, "metadata": {FRAME_KEY: result}, **placement}
    if plan.display is not None:
        return result.data, {**options, "rgb": True, "contrast_limits": (0, 1)}, "image"
    options |= {"rgb": False, "contrast_limits": _limits(plan.from_colors(plan.survey.colors))}
    return np.moveaxis(result.data, -1, 0), {**options, **_with_band_axis(placement)}, "image"


def frame_of(layer: Any) -> Mosaic | Cube:
    """The layer's pixels, with what its file said about them where we opened it."""
    data = layer.data[0] if layer.multiscale else layer.data
    known = layer.metadata.get(FRAME_KEY)
    if isinstance(known, Cube):
        return known
    if layer.rgb:
        return Cube(data[..., :3], linear=False)
    return replace(known, data=data) if known else Mosaic(data)


def frame_placement(frame: Mosaic | Cube) -> dict[str, Any]:
    """Layer options that show `frame` upright and to scale, without moving its samples."""
    leading = len(frame.data.shape) - 2 - isinstance(frame, Cube)
    affine = np.eye(leading + 3)
    affine[-3:-1, -3:-1] = upright_matrix(frame.orientation)
    return {
        "scale": (*[1] * leading, *(frame.pixel_size or (1, frame.pixel_aspect))),
        "units": (*["pixel"] * leading, *["um" if frame.pixel_size else "pixel"] * 2),
        "axis_labels": (*(frame.axes or (f"axis {n}" for n in range(leading))), "y", "x"),
        "affine": affine,
    }


def layer_placement(layer: Any) -> dict[str, Any]:
    """Layer options that put a result exactly over `layer`."""
    return {"affine": layer.affine.affine_matrix, **{n: getattr(layer, n) for n in _PLACEMENT}}


def _with_band_axis(placement: dict[str, Any]) -> dict[str, Any]:
    """napari pads the other transforms itself."""
    first = {"scale": 1, "translate": 0, "units": "pixel", "axis_labels": "band"}
    return {name: (value, *placement[name]) for name, value in first.items() if name in placement}


def _limits(values: np.ndarray) -> tuple[float, float]:
    low, high = map(float, np.percentile(values, [0.1, 99.9]))
    return low, high if high > low else low + 1
