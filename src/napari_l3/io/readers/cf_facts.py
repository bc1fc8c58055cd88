"""What the CF conventions say about a variable of a NetCDF file, or of a Zarr store from xarray."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from napari_l3.io.readers.band_facts import bad_bands, to_numbers, widths_in_nm
from napari_l3.io.readers.cf_values import Attributes, scaling, value_facts
from napari_l3.io.readers.crs import map_pixel_size, parse_crs
from napari_l3.io.readers.units import even_step, positive, to_micrometres, to_seconds
from napari_l3.io.readers.variables import as_text, is_wavelength_name

logger = logging.getLogger(__name__)

Find: TypeAlias = Callable[[str], tuple[np.ndarray, Attributes] | None]
"""Gives the values and the attributes of a small variable beside the image, by its name."""

_AXES = {"lat": "y", "latitude": "y", "northing": "y", "lon": "x", "longitude": "x", "easting": "x"}
_WIDTHS = "fwhm", "bandwidth", "bandwidths", "band_widths"
_FLAGS = "good_wavelengths", "bbl"
_CENTRES = "wavelength", "wavelengths"


def cf_labels(dimensions: Sequence[Any] | None) -> list[str]:
    """The names of `dimensions`, with "y", "x" and "band" for what stands for those."""
    names = [as_text(name) for name in dimensions or ()]
    return ["band" if is_wavelength_name(n) else _AXES.get(n.lower(), n) for n in names]


def cf_facts(
    attributes: Attributes, stored: np.dtype, dimensions: Sequence[Any] | None, find: Find
) -> dict[str, Any]:
    """The facts of the image that has `attributes`, the type `stored` and `dimensions`."""
    names = dict(zip(map(str.lower, cf_labels(dimensions)), dimensions or (), strict=True))
    coordinates = {axis: _coordinate(find(as_text(name))) for axis, name in names.items()}
    facts = value_facts(attributes, stored) | _band_facts(find)
    if time := coordinates.get("time") or coordinates.get("t"):
        facts["time_step"] = positive(to_seconds(time[1], time[2].partition(" since")[0]))
    if depth := coordinates.get("z"):
        facts["z_step"] = positive(to_micrometres(abs(depth[1]), depth[2]))
    # The extended form, "crs: x y", names the variable first.
    mapping = find(as_text(attributes.get("grid_mapping", "")).partition(":")[0])
    facts |= _place(coordinates, mapping[1] if mapping else {})
    return {name: value for name, value in facts.items() if value is not None}


def _band_facts(find: Find) -> dict[str, Any]:
    def first(names: Sequence[str]) -> tuple[np.ndarray | None, str | None]:
        values, attributes = next(filter(None, map(find, names)), (None, {}))
        return to_numbers(values), as_text(attributes.get("units", "")) or None

    (widths, own_unit), (centres, unit) = first(_WIDTHS), first(_CENTRES)
    if own_unit and own_unit != unit:
        centres, unit = None, own_unit
    good = first(_FLAGS)[0]
    return {"band_widths": widths_in_nm(widths, centres, unit), "bad_bands": bad_bands(good)}


def _coordinate(found: tuple[np.ndarray, Attributes] | None) -> tuple[float, float, str] | None:
    """The first value, the step and the unit of a coordinate variable that is evenly spaced."""
    if found is None or (values := to_numbers(found[0])) is None:
        return None
    facts = scaling(found[1])
    if any(map(np.ndim, facts.values())):
        return None
    values = values * (facts["value_scale"] or 1) + (facts["value_offset"] or 0)
    step = even_step(values)
    return (float(values[0]), step, as_text(found[1].get("units", ""))) if step else None


def _place(coordinates: Mapping[str, Any], mapping: Attributes) -> dict[str, Any]:
    crs = _crs(mapping)
    if not (coordinates.get("y") and coordinates.get("x")):
        stated = to_numbers(as_text(mapping.get("GeoTransform", "")).split())
        return _on_map(tuple(stated) if stated is not None and stated.size == 6 else None, crs)
    (y, height, y_unit), (x, width, x_unit) = coordinates["y"], coordinates["x"]
    degrees = x_unit.lower().startswith("degree")
    if crs or degrees:
        transform = np.array([[x - width / 2, width, 0], [y - height / 2, 0, height]])
        if (system := parse_crs(crs)) is not None and system.is_projected:
            own = system.axis_info[0].unit_conversion_factor * 1e6
            transform *= [[(to_micrometres(1, unit) or own) / own] for unit in (x_unit, y_unit)]
        return _on_map(tuple(transform.ravel().tolist()), crs)
    sides = to_micrometres(abs(height), y_unit), to_micrometres(abs(width), x_unit)
    if not all(sides):
        return {}
    start = [to_micrometres(y, y_unit), to_micrometres(x, x_unit)]
    if (depth := coordinates.get("z")) and (z := to_micrometres(depth[0], depth[2])) is not None:
        start.insert(0, z)
    return {"pixel_size": sides, "translation": start if min(height, width) > 0 else None}


def _on_map(transform: tuple[float, ...] | None, crs: str | None) -> dict[str, Any]:
    size = map_pixel_size(transform, crs) if transform else None
    return {"map_transform": transform, "crs": crs, "pixel_size": size}


def _crs(mapping: Attributes) -> str | None:
    if text := mapping.get("crs_wkt", mapping.get("spatial_ref")):
        return as_text(text)
    if "grid_mapping_name" not in mapping:
        return None
    import pyproj

    plain = {
        name: as_text(value)
        if np.asarray(value).dtype.kind in "OSU"
        else np.squeeze(value).tolist()
        for name, value in mapping.items()
    }
    try:
        return pyproj.CRS.from_cf(plain).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError):
        logger.warning("The grid mapping %s is not known. Give crs=.", plain["grid_mapping_name"])
        return None
