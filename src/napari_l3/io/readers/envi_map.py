"""Where an image lies on a map, in the entries of an ENVI header.

``map info`` lists the projection, a reference pixel (counted from 1 at the first pixel's corner),
its easting and northing, a pixel's width and height, and then words that depend on the projection.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_l3.core.errors import warn
from napari_l3.io.readers.crs import epsg_code, esri_text, parse_crs, warn_of_lost_crs
from napari_l3.sensor.frames import Frame

MAP_KEYS = "map info", "coordinate system string", "projection info"
_DATUMS = {
    "WGS-84": (4326, 32600, 32700, 60),
    "North America 1983": (4269, 26900, None, 23),
    "North America 1927": (4267, 26700, None, 22),
}
"""The EPSG codes of latitude and longitude and of UTM zone 0 north and south; the last zone."""
_OWN = "ENVI:"


def map_facts(entries: Mapping[str, str]) -> dict[str, Any]:
    """`map_transform` and `crs`, from a header's `entries`."""
    items = [item.strip() for item in entries.get("map info", "").split(",")]
    turns = [item for item in items if item.lower().startswith("rotation")]
    words = [items[0], *(item for item in items[7:] if item and item not in turns)]
    try:
        degrees = float(turns[0].partition("=")[2]) if turns else 0.0
        transform = _transform(*map(float, items[1:7]), degrees=degrees)
    except (TypeError, ValueError):
        transform = None
    text = entries.get("coordinate system string", "").strip() or None
    if parse_crs(text) is not None or transform is None:
        return {"map_transform": transform, "crs": text}
    own = _OWN + json.dumps([words, entries.get("projection info", "")])
    unnamed = words[0].lower() == "arbitrary"
    return {"map_transform": transform, "crs": _code(words) or text or (None if unnamed else own)}


def map_entries(frame: Frame) -> dict[str, str]:
    """The entries for the frame's map, without their braces. Those that it came with are kept."""
    noted = frame.metadata.get("envi")
    noted = {key: str(noted[key]) for key in MAP_KEYS if isinstance(noted, dict) and key in noted}
    if map_facts(noted) == {"map_transform": frame.map_transform, "crs": frame.crs}:
        return noted
    words, projection = _words(frame.crs)
    entries = {"coordinate system string": esri_text(frame.crs), "projection info": projection}
    if frame.map_transform is not None and (grid := _grid(frame.map_transform)):
        *numbers, degrees = grid
        items = [words[0], "1", "1", *map(repr, numbers), *words[1:]]
        entries["map info"] = ", ".join(items + [f"rotation={degrees!r}"] * bool(degrees))
    return {key: text for key in MAP_KEYS if (text := entries.get(key))}


def _transform(*numbers: float, degrees: float) -> tuple[float, ...] | None:
    column, row, east, north, width, height = numbers
    if abs(degrees) == 180:  # How GDAL writes an image whose rows run north.
        degrees, height = 0, -height
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    steps = np.array([[width * cos, height * sin], [width * sin, -height * cos]]) + 0.0
    with np.errstate(all="ignore"):
        transform = np.column_stack([(east, north) - steps @ (column - 1, row - 1), steps])
    return tuple(transform.ravel().tolist()) if np.isfinite(transform).all() else None


def _grid(transform: tuple[float, ...]) -> tuple[float, ...] | None:
    """Easting, northing, width, height and rotation."""
    east, east_by_x, east_by_y, north, north_by_x, north_by_y = transform
    if not (east_by_y or north_by_x):
        return east, north, east_by_x, -north_by_y, 0.0
    angle = math.atan2(north_by_x, east_by_x)
    height = east_by_y * math.sin(angle) - north_by_y * math.cos(angle)
    shear = east_by_y * math.cos(angle) + north_by_y * math.sin(angle)
    if abs(shear) > 1e-9 * abs(height):
        warn("ENVI cannot hold a sheared map, so only napari-l3 will know it. Write .tif.")
        return None
    return east, north, math.hypot(east_by_x, north_by_x), height, math.degrees(angle)


def _code(words: list[str]) -> str | None:
    name, *rest = (re.sub(r"[\s-]", "", word.lower()) for word in words)
    units = {word[6:] for word in rest if word.startswith("units=")}
    for datum, (geographic, north, south, zones) in _DATUMS.items():
        if re.sub(r"[\s-]", "", datum.lower()) not in rest:
            continue
        if name.startswith("geographic") and units <= {"degrees"}:
            return f"EPSG:{geographic}"
        if name == "utm" and units <= {"meters"} and re.fullmatch(r"\d{1,2}", rest[0]):
            first = south if "south" in rest else north
            return f"EPSG:{first + int(rest[0])}" if first and 0 < int(rest[0]) <= zones else None
    return None


def _words(crs: str | None) -> tuple[list[str], str]:
    """The words of ``map info``, and ``projection info``."""
    if crs and crs.startswith(_OWN):
        words, projection = json.loads(crs.removeprefix(_OWN))
        return words, projection
    code, system = epsg_code(crs) or 0, parse_crs(crs)
    for datum, (geographic, north, south, zones) in _DATUMS.items():
        if code == geographic:
            return ["Geographic Lat/Lon", datum], ""
        for first, side in (north, "North"), (south, "South"):
            if first and 0 < code - first <= zones:
                return ["UTM", str(code - first), side, datum], ""
    if esri_text(crs) is None:
        if crs:
            warn_of_lost_crs(crs, "ENVI")
        return ["Arbitrary"], ""
    # The coordinate system string says the rest.
    return ["Geographic Lat/Lon" if system.is_geographic else re.sub("[,{}]", "", system.name)], ""
