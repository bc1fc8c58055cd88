"""The values and facts of a frame as a DataArray."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l3.core.arrays import Array, is_dask
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.stored_cfa import store_cfa
from napari_l3.sensor.xarrays.layout import (
    COORDINATES,
    FORMAT,
    MATRIX_ROWS,
    RECORD,
    STEPS,
    UNNAMED,
    index_name,
    parity_name,
)

if TYPE_CHECKING:
    import xarray

_CHUNK = 1024
"""The side of a lazy chunk: few tasks for a large frame, and little read for a small crop."""


def as_data_array(data: Array, facts: dict[str, Any], *, cube: bool) -> xarray.DataArray:
    """`data` with named dimensions, and `facts` in its coordinates and one attribute."""
    try:
        import xarray
    except ImportError as error:
        raise L3Error('This needs xarray. Run pip install "napari-l3[xarray]".') from error

    facts = {name: value for name, value in facts.items() if value is not None and name[0] != "_"}
    last = ("y", "x", "band") if cube else ("y", "x")
    count, axes = len(data.shape) - len(last), facts.get("axes", ())
    if len(axes) == count == len(set(axes) - {"y", "x", "band"}):
        facts.pop("axes", None)
    else:
        axes = tuple(f"{UNNAMED}{number}" for number in range(count))
    sizes = dict(zip((*axes, *last), data.shape, strict=True))
    coordinates = _place_coordinates(sizes, facts)
    moved = _band_coordinates(sizes, facts) if cube else {}
    for own in moved.values():
        coordinates |= own
    record = FORMAT.mark() | {
        "bands": sizes.get("band"),
        "coordinates": list(moved),
        "facts": {name: value for name, value in facts.items() if name not in moved},
    }
    attributes = {RECORD: json.dumps(record, default=_plain, skipkeys=True)}
    values = _numpy_or_dask(data, cube)
    return xarray.DataArray(values, coordinates, tuple(sizes), "image", attributes)


def _place_coordinates(sizes: dict[str, int], facts: dict[str, Any]) -> dict[str, tuple]:
    steps = dict(zip("yx", facts.get("pixel_size", (None, None)), strict=True))
    steps |= {dim: facts[name] for dim, name in STEPS.items() if dim in sizes and name in facts}
    starts = dict(zip("xyz", facts.get("translation", ())[::-1], strict=False))
    coordinates: dict[str, tuple] = {}
    for dim, step in steps.items():
        index = np.arange(sizes[dim])
        coordinates[index_name(dim)] = dim, index
        if "cfa" in facts and dim in ("y", "x"):
            coordinates[parity_name(dim)] = dim, index % 2
        if step is None:
            coordinates[dim] = dim, index
        else:
            # NetCDF readers turn a coordinate in "seconds" into time spans, but not one in "s".
            unit = "s" if dim == "t" else "um"
            coordinates[dim] = dim, starts.get(dim, 0) + index * step, {"units": unit}
    return coordinates


def _band_coordinates(sizes: dict[str, int], facts: dict[str, Any]) -> dict[str, dict[str, tuple]]:
    """The coordinates of each fact that has a value for every band, or for every sample."""
    bands, moved = sizes["band"], {}
    for fact, value in facts.items():
        name, shape = COORDINATES.get(fact, fact), tuple(getattr(value, "shape", ()))
        own: dict[str, tuple]
        if fact == "band_names":
            own = {"band": ("band", list(value))}
        elif fact == "bad_bands":
            own = {name: ("band", np.isin(np.arange(bands), value))}
        elif fact == "color_matrix":
            own = {row: ("band", each) for row, each in zip(MATRIX_ROWS, value, strict=True)}
        elif shape == (bands,):
            in_nm = fact in ("wavelengths", "band_widths")
            own = {name: ("band", value, {"units": "nm"} if in_nm else {})}
        elif shape == tuple(sizes.values()):
            own = {name: (tuple(sizes), _numpy_or_dask(value, cube=True))}
        else:
            continue
        moved[fact] = own
    return moved


def _numpy_or_dask(data: Array, cube: bool) -> Array:
    """xarray would read any other lazy array whole."""
    if isinstance(data, np.ndarray) or is_dask(data):
        return data
    import dask.array

    last = (_CHUNK, _CHUNK, -1) if cube else (_CHUNK, _CHUNK)
    chunks = (1,) * (len(data.shape) - len(last)) + last
    meta = np.empty((0,) * len(chunks), data.dtype)
    return dask.array.from_array(data, chunks, name=False, asarray=True, fancy=False, meta=meta)


def _plain(value: object) -> Any:
    if isinstance(value, CFA):
        return store_cfa(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
