"""Where a layer lies: the options that place its axes before y, its y and its x."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.leading_axes import time_and_depth
from napari_l3.sensor.orientation import upright_matrix

Placement: TypeAlias = dict[str, Any]

BAND_LABEL = "band"
_LISTS = {"scale": 1.0, "translate": 0.0, "units": "pixel", "axis_labels": BAND_LABEL}
PLACEMENT_OPTIONS = *_LISTS, "rotate", "shear", "affine"
_METRE = 1e6
_SHOWN_IN_METRES = 1e4
"""Pixels of this many micrometres are those of a map. In micrometres, it would overflow napari's
sliders as soon as a layer of scale 1 lay beside it."""


def frame_placement(frame: Mosaic | Cube) -> Placement:
    """Shows `frame` upright and to scale, without moving its samples."""
    leading = len(frame.data.shape) - 2 - isinstance(frame, Cube)
    affine = np.eye(leading + 3)
    affine[-3:-1, -3:-1] = upright_matrix(frame.orientation)
    known = {"t": (frame.time_step, "s"), "z": (frame.z_step, "um")}
    steps = [known[n] if n and known[n][0] else (1, "pixel") for n in time_and_depth(frame)]
    sizes, length, factor = frame.pixel_size or (1, frame.pixel_aspect), "pixel", 1.0
    if frame.pixel_size:
        length, factor = ("m", _METRE) if max(sizes) >= _SHOWN_IN_METRES else ("um", 1.0)
    placement: Placement = {
        "scale": (*(step for step, _ in steps), *(size / factor for size in sizes)),
        "units": (*(unit for _, unit in steps), length, length),
        "axis_labels": (*(frame.axes or (f"axis {n}" for n in range(leading))), "y", "x"),
        "affine": affine,
    }
    if frame.translation and frame.pixel_size:
        *depth, y, x = frame.translation
        start = [depth[0] if depth and unit == "um" else 0.0 for _, unit in steps]
        placement["translate"] = (*start, y / factor, x / factor)
    return placement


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


def cropped(placement: Placement, corner: tuple[int, int]) -> Placement:
    """The placement of the part of an image that starts at its pixel `corner`."""
    offset = np.zeros(len(placement["scale"]))
    offset[-2:] = np.multiply(placement["scale"][-2:], corner)
    translate = placement["translate"] + placement["rotate"] @ placement["shear"] @ offset
    return placement | {"translate": tuple(translate)}


def magnified(placement: Placement, factor: int) -> Placement:
    """The placement of an image that has `factor` pixels along y and x for each of this one's."""
    scale, offset = np.array(placement["scale"], float), np.zeros(len(placement["scale"]))
    scale[-2:] /= factor
    offset[-2:] = scale[-2:] * (1 - factor) / 2
    translate = placement["translate"] + placement["rotate"] @ placement["shear"] @ offset
    return placement | {"scale": tuple(scale), "translate": tuple(translate)}


def place_facts(placement: Placement, known: Mosaic | Cube | None = None) -> dict[str, Any]:
    """What `placement` says about a frame, whose earlier facts are those of `known`.

    Only axes whose unit is a length or a time say anything.
    """
    count, scale = len(placement["scale"]), np.abs(placement["scale"])
    lengths, times = (_in_unit(scale, placement, unit) for unit in ("um", "s"))
    labels = placement.get("axis_labels", ())[:-2]
    named = bool(labels) and all(label.isalpha() for label in labels)
    deep = [axis for axis in range(count - 2) if lengths[axis]]
    deep = [axis for axis in deep if named and labels[axis].lower() == "z"] or deep[-1:]
    timed = [axis for axis in range(count - 2) if times[axis]]
    depth_first = (count, deep) == (4, [0]) or (count, timed) == (4, [1])
    facts: dict[str, Any] = {
        "pixel_size": tuple(lengths[-2:]) if all(lengths[-2:]) else None,
        "z_step": lengths[deep[0]] if deep else None,
        "time_step": times[timed[0]] if timed else None,
        "axes": labels if named else ("z", "t") if depth_first else None,
    }
    if facts["pixel_size"]:
        places = _in_unit(placement.get("translate", [0] * count), placement, "um")
        earlier = (known.translation if known is not None else None) or ()
        # A layer without an axis z leaves the frame's depth as it was.
        depth = [places[deep[0]]] if deep and (places[deep[0]] or earlier[2:]) else earlier[:-2]
        start = *depth, *places[-2:]
        facts["translation"] = start if earlier or any(start) else None
    return facts


def _in_unit(values: Any, placement: Placement, wanted: str) -> list[float | None]:
    """None on each axis that has another kind of unit. napari turns names into Pint's units."""

    def convert(value: float, unit: Any) -> float | None:
        if not hasattr(unit, "is_compatible_with"):
            in_metres = value * _METRE if (unit, wanted) == ("m", "um") else None
            return value if unit == wanted else in_metres
        fits = unit.is_compatible_with(wanted)
        return float(f"{(value * unit).m_as(wanted):.12g}") if fits else None

    units = placement.get("units") or [None] * len(values)
    return [convert(float(value), unit) for value, unit in zip(values, units, strict=True)]
