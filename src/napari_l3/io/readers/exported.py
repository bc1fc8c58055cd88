"""Restoring a frame that we saved, from the record that the writers leave in it."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.io.readers.crs import epsg_code
from napari_l3.io.readers.file_array import Stack, view
from napari_l3.io.readers.stored import Stored
from napari_l3.io.record import record_facts

logger = logging.getLogger(__name__)

_IMAGE_AXES = "y", "x", "band"
_PER_BAND = (
    *("wavelengths", "band_names", "white_balance", "black_level"),
    *("band_widths", "value_scale", "value_offset"),
)
_EDITABLE = (
    *("wavelengths", "band_widths", "bad_bands"),
    *("pixel_size", "z_step", "time_step", "translation", "map_transform"),
)
_SCALING = "value_scale", "value_offset", "reflectance_scale"


def with_record(
    stored: Stored, path: Path, record: str | Mapping[str, Any] | None, *, scalable: bool = False
) -> Stored:
    """`stored` as it was saved, if it has a `record` that still describes it.

    A `scalable` format has fields for scales and the no-data value. If those are gone, another
    program has applied them.
    """
    if not record or stored.axes is None:
        return stored
    document: Any = json.loads(record) if isinstance(record, str) else record
    facts, data, axes = record_facts(document), stored.data, list(stored.axes)
    cube = document.get("kind") == "cube"
    count = data.shape[axes.index("band")] if "band" in axes else 1
    counts = {len(facts[n]) for n in _PER_BAND if np.ndim(facts.get(n, 0)) == 1} if cube else {1}
    if counts - {count}:
        logger.warning("The bands of %s have changed since napari-l3 saved it.", path.name)
        return stored
    facts |= _edited_facts(stored.facts, facts)
    if scalable:
        facts |= _edited_scaling(stored.facts, facts, cube=cube)
    if cube and "band" not in axes:
        data, axes = _with_last_axis(data), [*axes, "band"]
    elif not cube and "band" in axes:
        data = view(data, {axes.index("band"): 0})
        axes.remove("band")
    data, axes = _with_single_axes(data, axes, document.get("leading", []))
    data, axes = _with_saved_names(data, axes, facts.pop("axes", ()))
    return Stored(data, tuple(axes), facts, exported=True)


def _edited_facts(standard: dict[str, Any], recorded: dict[str, Any]) -> dict[str, Any]:
    """Other programs edit the standard fields, and carry the record along unchanged."""
    edited = {
        name: value
        for name in _EDITABLE
        if (value := standard.get(name)) is not None and _differs(name, value, recorded.get(name))
    }
    if "map_transform" in recorded and "map_transform" not in edited:
        edited.pop("pixel_size", None)  # The reader may have taken it from the map.
    crs = standard.get("crs"), recorded.get("crs")
    if (
        crs[0]
        and crs[0] != crs[1]
        and (not crs[1] or epsg_code(crs[0]) not in (None, epsg_code(crs[1])))
    ):
        edited["crs"] = crs[0]
    return edited


def _edited_scaling(
    standard: dict[str, Any], recorded: dict[str, Any], *, cube: bool
) -> dict[str, Any]:
    edited = {"no_data": standard.get("no_data")}
    # No standard field holds a scale for each band of a mosaic.
    if cube or not any(np.ndim(recorded.get(name, 0)) for name in _SCALING):
        pairs = zip(_scaling(standard), _scaling(recorded), strict=True)
        if not all(np.allclose(*pair, 1e-9, 0) for pair in pairs):
            edited |= {name: standard.get(name) for name in _SCALING}
    return edited


def _differs(name: str, standard: Any, recorded: Any) -> bool:
    if standard is None or recorded is None:
        return standard is not recorded
    if name == "translation":  # A format may have no field for z, or need one.
        count = min(len(standard), len(recorded))
        standard, recorded = standard[-count:], recorded[-count:]
    # A TIFF's resolution is a fraction, while a map must be right to a part of a pixel.
    tolerance = 1e-12 if name == "map_transform" else 1e-6
    same_shape = np.shape(standard) == np.shape(recorded)
    return not (same_shape and np.allclose(standard, recorded, tolerance, equal_nan=True))


def _scaling(facts: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    scale, offset, divisor = (facts.get(name) for name in _SCALING)
    return (
        np.divide(1 if scale is None else scale, divisor or 1),
        np.divide(0 if offset is None else offset, divisor or 1),
    )


def _with_last_axis(data: Array) -> Array:
    if isinstance(data, np.ndarray):
        return data[..., None]
    stack = Stack(data.path, [data])
    stack.levels = tuple(map(_with_last_axis, data.levels))
    return stack


def _with_single_axes(data: Array, axes: list[str], leading: list[int]) -> tuple[Array, list[str]]:
    """Put back the axes of length 1 among `leading`, if the file has just the others."""
    sides = zip(axes, data.shape, strict=True)
    if len(leading) > 2 or [n for name, n in sides if name not in _IMAGE_AXES] != [
        n for n in leading if n != 1
    ]:
        return data, axes
    for place, length in enumerate(leading):
        if length == 1:
            at, order = len(axes) if place else 0, list(range(len(axes)))
            order.insert(at, len(axes))
            data, axes = view(_with_last_axis(data), order=order), [*axes[:at], "", *axes[at:]]
    return data, axes


def _with_saved_names(data: Array, axes: list[str], names: tuple[str, ...]) -> tuple[Array, list]:
    """OME calls the leading axes t and z, and OME-Zarr also puts them in that order."""
    places = [axis for axis, name in enumerate(axes) if name not in _IMAGE_AXES]
    if len(names) != len(places) or set(names) & set(_IMAGE_AXES):
        names = ("",) * len(places)
    elif [axes[axis] for axis in places] == ["t", "z"] and (
        names[0].lower() == "z" or names[1].lower() in ("t", "time")
    ):
        order = list(range(len(axes)))
        order[places[0]], order[places[1]] = places[::-1]
        data = view(data, order=order)
    renamed = dict(zip(places, names, strict=True))
    return data, [renamed.get(axis, name) for axis, name in enumerate(axes)]
