"""Where a layer lies: the options that place its axes before y, its y and its x."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.orientation import upright_matrix

Placement: TypeAlias = dict[str, Any]

BAND_LABEL = "band"
_LISTS = {"scale": 1.0, "translate": 0.0, "units": "pixel", "axis_labels": BAND_LABEL}
PLACEMENT_OPTIONS = *_LISTS, "rotate", "shear", "affine"


def frame_placement(frame: Mosaic | Cube) -> Placement:
    """Shows `frame` upright and to scale, without moving its samples."""
    leading = len(frame.data.shape) - 2 - isinstance(frame, Cube)
    affine = np.eye(leading + 3)
    affine[-3:-1, -3:-1] = upright_matrix(frame.orientation)
    return {
        "scale": (*[1] * leading, *(frame.pixel_size or (1, frame.pixel_aspect))),
        "units": (*["pixel"] * leading, *["um" if frame.pixel_size else "pixel"] * 2),
        "axis_labels": (*(frame.axes or (f"axis {n}" for n in range(leading))), "y", "x"),
        "affine": affine,
    }


def with_band_axis(placement: Placement) -> Placement:
    """napari lines layers up by their last axes, so the bands go first."""
    return select_axes(placement, [None, *range(len(placement["scale"]))])


def select_axes(options: Mapping[str, Any], axes: Sequence[int | None]) -> Placement:
    """The placement in `options`, for `axes` only. None stands for a new band axis."""
    count = len(options["scale"])
    placement: Placement = {
        name: tuple(plain if axis is None else options[name][axis] for axis in axes)
        for name, plain in _LISTS.items()
        if name in options
    }
    for name in {"rotate", "shear", "affine"} & set(options):
        matrix, given = np.eye(count + 2), np.asarray(options[name], float)
        if given.ndim == 1:
            matrix[np.triu_indices(count, 1)] = given
        else:
            matrix[: len(given), : len(given)] = given
        kept = [count + 1 if axis is None else axis for axis in axes] + [count] * (name == "affine")
        placement[name] = matrix[np.ix_(kept, kept)]
    return placement


def magnified(placement: Placement, factor: int) -> Placement:
    """The placement of an image that has `factor` pixels along y and x for each of this one's."""
    scale, offset = np.array(placement["scale"], float), np.zeros(len(placement["scale"]))
    scale[-2:] /= factor
    offset[-2:] = scale[-2:] * (1 - factor) / 2
    translate = placement["translate"] + placement["rotate"] @ placement["shear"] @ offset
    return placement | {"scale": tuple(scale), "translate": tuple(translate)}


def pixel_size_of(placement: Placement) -> tuple[float, float] | None:
    """In micrometres, where the units of y and x are lengths."""
    sizes = []
    for scale, unit in zip(placement["scale"][-2:], placement.get("units", ())[-2:], strict=False):
        if getattr(unit, "is_compatible_with", None) and unit.is_compatible_with("um"):
            sizes.append(float(f"{(abs(scale) * unit).m_as('um'):.12g}"))
        elif unit == "um":
            sizes.append(abs(float(scale)))
    return (sizes[0], sizes[1]) if len(sizes) == 2 else None
