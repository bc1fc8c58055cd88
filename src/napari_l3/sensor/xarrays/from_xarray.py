"""The values and facts of a frame from a DataArray, ours or a foreign one."""

from __future__ import annotations

import json
import sys
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.stored_cfa import restore_cfa
from napari_l3.sensor.xarrays.layout import (
    COORDINATES,
    FORMAT,
    MATRIX_ROWS,
    RECORD,
    STEPS,
    UNNAMED,
)
from napari_l3.sensor.xarrays.selection import selected_facts, stride_of

if TYPE_CHECKING:
    import xarray

_NAMES = {
    "y": ("y", "row", "rows", "line", "lat", "latitude"),
    "x": ("x", "column", "columns", "col", "sample", "lon", "longitude"),
    "band": ("band", "bands", "c", "channel", "channels", "wavelength", "wavelengths"),
}
_MICROMETRES = {"nm": 1e-3, "um": 1.0, "\u00b5m": 1.0, "\u03bcm": 1.0, "micron": 1.0, "mm": 1e3}
_MICROMETRES |= {"nanometer": 1e-3, "nanometre": 1e-3, "micrometer": 1.0, "micrometre": 1.0}
"""Metres are left out, since coordinates in them lie on a map and not on a sensor."""
_SECONDS = {"s": 1.0, "second": 1.0, "ms": 1e-3}
_SHORTEST_NM = 100
"""Wavelengths without a unit that lie below this are band numbers or micrometres."""


def frame_arguments(
    array: xarray.DataArray, known: Collection[str], given: dict[str, Any], *, cube: bool
) -> dict[str, Any]:
    """The arguments of a frame whose facts are named `known`. Those `given` win unless None."""
    known = [name for name in known if name[0] != "_"]
    if unknown := [name for name in given if name not in known]:
        raise L3Error(f"There is no fact {unknown[0]!r}. Use: {', '.join(known)}.")
    given = {name: value for name, value in given.items() if value is not None}
    array = _in_order(array, cube)
    read = _own_facts if RECORD in array.attrs else _foreign_facts
    facts = read(array, given, cube)
    axes = tuple(map(str, array.dims[: -3 if cube else -2]))
    if not all(name.startswith(UNNAMED) for name in axes):
        facts["axes"] = axes
    facts = {name: value for name, value in facts.items() if name in known}
    return {"data": array.data, **facts, **given}


def _in_order(array: xarray.DataArray, cube: bool) -> xarray.DataArray:
    """`array` as ``(..., y, x)`` or ``(..., y, x, band)``. Its dimensions keep their names."""
    module = sys.modules.get("xarray")
    if module is None or not isinstance(array, module.DataArray):
        raise L3Error(
            f"This is a {type(array).__name__}. Give an xarray.DataArray, such as one variable "
            "of a Dataset."
        )
    if not array.size:
        raise L3Error(f"The array has the sizes {dict(array.sizes)}. Select at least one pixel.")
    array = _unread(array)
    found = {
        role: [dim for dim in array.dims if str(dim).lower() in names]
        for role, names in _NAMES.items()
    }
    if cube and not found["band"] and _is_one_band(array):
        array, found["band"] = array.expand_dims("band"), ["band"]
    if not cube and found["band"] and array.sizes[found["band"][0]] == 1:
        array = array.squeeze(found["band"].pop(0))
    if not cube and found.pop("band"):
        raise L3Error("This array has bands, and a mosaic has none. Use Cube.from_xarray.")
    for role, dims in found.items():
        if len(dims) != 1:
            raise L3Error(
                f"The dimensions are {array.dims}, and exactly one must be {role!r}. "
                f"Name it with array.rename(old_name={role!r})."
            )
    return array.transpose(..., *(dims[0] for dims in found.values()))


def _is_one_band(array: xarray.DataArray) -> bool:
    """Whether a single band was selected from a cube, which drops the dimension."""
    return "band" in array.coords or (RECORD in array.attrs and bool(_record(array)["bands"]))


def _unread(array: xarray.DataArray) -> xarray.DataArray:
    """An opened file as Dask, since xarray would read it whole. No public name tells one."""
    in_memory = getattr(array.variable, "_in_memory", True)
    return array if in_memory or array.chunks else array.chunk("auto")


def _record(array: xarray.DataArray) -> dict[str, Any]:
    try:
        record = json.loads(array.attrs[RECORD])
        FORMAT.check(record, "The array")
        facts = dict(record["facts"])
        if "cfa" in facts:
            facts["cfa"] = restore_cfa(facts["cfa"])
        return {"facts": facts, "bands": record["bands"], "moved": list(record["coordinates"])}
    except (KeyError, TypeError, ValueError) as error:
        raise L3Error(
            f"The attribute {RECORD!r} is damaged. Delete it, and give the facts as arguments."
        ) from error


def _own_facts(array: xarray.DataArray, given: dict[str, Any], cube: bool) -> dict[str, Any]:
    record = _record(array)
    if cube and not record["bands"]:
        raise L3Error("This array came from a mosaic. Use Mosaic.from_xarray.")
    facts = {name: value for name, value in record["facts"].items() if name not in given}
    if "cfa" in given and np.ndim(facts.get("black_level", 0)) == 2:
        # Levels by site follow the old pattern, whatever the bands are called now.
        facts["cfa"] = record["facts"].get("cfa")
    if "pixel_size" in given and "pixel_size" in record["facts"]:
        facts["pixel_size"] = record["facts"]["pixel_size"]  # It places the start of a crop.
    facts = selected_facts(array, facts)
    for fact in record["moved"] if cube else ():
        facts[fact] = _from_coordinates(array, fact)
    if cube and array.shape[-1] != record["bands"]:
        facts["color_matrix"] = None  # Some of its columns do not give the same colours.
    return facts


def _from_coordinates(array: xarray.DataArray, fact: str) -> Any:
    """The fact, or None if its coordinate was dropped."""
    own = {"band_names": ("band",), "color_matrix": MATRIX_ROWS}
    names = own.get(fact, (COORDINATES.get(fact, fact),))
    if not all(name in array.coords for name in names):
        return None
    first = array[names[0]]
    if first.ndim > 1:
        return first.broadcast_like(array).transpose(*array.dims).data
    rows = [np.broadcast_to(array[name].values, array.shape[-1]) for name in names]
    if fact == "bad_bands":
        return np.flatnonzero(rows[0])
    return rows if fact == "color_matrix" else rows[0]


def _foreign_facts(array: xarray.DataArray, given: dict[str, Any], cube: bool) -> dict[str, Any]:
    attributes = {str(name): np.asarray(value) for name, value in array.attrs.items()}
    facts: dict[str, Any] = {
        "metadata": {k: v.tolist() for k, v in attributes.items() if v.dtype.kind in "biufU"},
        "no_data": array.attrs.get("_FillValue"),
        "value_scale": array.attrs.get("scale_factor"),
        "value_offset": array.attrs.get("add_offset"),
    }
    y, x = (_spacing(array, dim, _MICROMETRES) for dim in array.dims[-2 - cube :][:2])
    if y and x:
        facts["pixel_size"] = abs(y[1]), abs(x[1])
        facts["translation"] = (y[0], x[0]) if y[0] or x[0] else None
    for dim, name in STEPS.items():
        if spacing := _spacing(array, dim, _SECONDS if dim == "t" else _MICROMETRES):
            facts[name] = abs(spacing[1])
    if cube:
        labels = array[array.dims[-1]].values
        facts["band_names"] = labels.astype(str) if labels.dtype.kind in "OSU" else None
        facts["wavelengths"] = None if "wavelengths" in given else _wavelengths(array)
    return facts


def _unit(coordinate: xarray.DataArray, units: dict[str, float]) -> float | None:
    name = str(coordinate.attrs.get("units", "")).lower()
    return units.get(name) or units.get(name.removesuffix("s"))


def _spacing(array: xarray.DataArray, dim: Any, units: dict[str, float]) -> tuple | None:
    """The start and step of an even coordinate in one of `units`."""
    if dim not in array.dims or array.sizes[dim] < 2 or not (unit := _unit(array[dim], units)):
        return None
    stride = stride_of(array[dim].values)
    return stride and (stride.start * unit, stride.step * unit)


def _wavelengths(array: xarray.DataArray) -> np.ndarray | None:
    for name, coordinate in array.coords.items():
        if coordinate.dims not in ((), array.dims[-1:]) or coordinate.dtype.kind not in "iuf":
            continue
        unit, values = _unit(coordinate, _MICROMETRES), np.atleast_1d(coordinate.values)
        named = str(name).lower() in ("wavelength", "wavelengths")
        if unit and (named or name == array.dims[-1]):
            return values * (unit * 1000)
        if named and "units" not in coordinate.attrs and values.min() >= _SHORTEST_NM:
            return values
        if named:
            warn(f"The unit of {name!r} is unclear, so it is left out. Give wavelengths= in nm.")
    return None
