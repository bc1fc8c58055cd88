"""Where an image lies on a map, in the tags of a TIFF (OGC GeoTIFF standard 1.1)."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_l3.io.readers.crs import epsg_code, esri_text, parse_crs, warn_of_lost_crs
from napari_l3.sensor.frames import Frame

GEO_TAGS = {
    "scale": (33550, "d"),
    "tiepoints": (33922, "d"),
    "matrix": (34264, "d"),
    "keys": (34735, "H"),
    "doubles": (34736, "d"),
    "text": (34737, "s"),
}
"""The code and the type of each tag, by our name for it."""
_MODEL, _RASTER, _GEOGRAPHIC, _PROJECTED, _CITATION = 1024, 1025, 2048, 3072, 3073
_USER_DEFINED, _PIXEL_IS_POINT = 32767, 2
_ESRI, _OWN = "ESRI PE String = ", "GeoTIFF:"


def read_geo_tags(page: Any) -> dict[str, Any]:
    """The GeoTIFF tags of a tifffile page, as plain JSON values."""
    found = {name: page.tags.valueof(code) for name, (code, _) in GEO_TAGS.items()}
    return {
        name: value if isinstance(value, str) else np.ravel(value).tolist()
        for name, value in found.items()
        if value is not None and not isinstance(value, bytes)
    }


def map_facts(tags: Mapping[str, Any]) -> dict[str, Any]:
    """`map_transform` and `crs`, from what `read_geo_tags` gives."""
    keys = _keys(tags)
    return {"map_transform": _transform(tags, keys), "crs": _crs(tags, keys)}


def geo_extratags(frame: Frame) -> list[tuple]:
    """The tags for the frame's map, as tifffile takes them. Those that it came with are kept."""
    tags = frame.metadata.get("geotiff")
    wanted = {"map_transform": frame.map_transform, "crs": frame.crs}
    if not isinstance(tags, dict) or map_facts(tags) != wanted:
        tags = _crs_tags(frame.crs)
        tags |= _transform_tags(frame.map_transform, _keys(tags))
    return [
        (code, kind, len(tags[name]), tags[name].encode() if kind == "s" else tags[name], True)
        for name, (code, kind) in GEO_TAGS.items()
        if name in tags
    ]


def _keys(tags: Mapping[str, Any]) -> dict[int, int]:
    """The keys whose value is one small number, which the directory itself holds."""
    listed = tags.get("keys", [])
    rows = (listed[start : start + 4] for start in range(4, len(listed) - 3, 4))
    return {key: value for key, place, _, value in rows if place == 0}


def _transform(tags: Mapping[str, Any], keys: dict[int, int]) -> tuple[float, ...] | None:
    matrix, scale, tie = (tags.get(name, ()) for name in ("matrix", "scale", "tiepoints"))
    if len(matrix) == 16:
        rows = np.array([[matrix[3], *matrix[:2]], [matrix[7], *matrix[4:6]]], float)
    elif len(scale) >= 2 and len(tie) >= 6:
        east, north = tie[3] - tie[0] * scale[0], tie[4] + tie[1] * scale[1]
        rows = np.array([[east, scale[0], 0], [north, 0, -scale[1]]], float)
    else:
        return None
    if not np.isfinite(rows).all():
        return None
    if keys.get(_RASTER) == _PIXEL_IS_POINT:
        rows[:, 0] -= rows[:, 1:].sum(axis=1) / 2
    return tuple(rows.ravel().tolist())


def _crs(tags: Mapping[str, Any], keys: dict[int, int]) -> str | None:
    code = keys.get(_PROJECTED if keys.get(_MODEL) == 1 or _PROJECTED in keys else _GEOGRAPHIC, 0)
    if 0 < code < _USER_DEFINED and keys.get(_MODEL) != _USER_DEFINED:
        return f"EPSG:{code}"
    if text := tags.get("text", "").partition(_ESRI)[2].partition("|")[0]:
        return text
    if not keys.keys() - {_RASTER}:
        return None
    return _OWN + json.dumps({n: tags[n] for n in ("keys", "doubles", "text") if n in tags})


def _crs_tags(crs: str | None) -> dict[str, Any]:
    if crs is None:
        return {}
    if crs.startswith(_OWN):
        return json.loads(crs.removeprefix(_OWN))
    system, code, tags = parse_crs(crs), epsg_code(crs), {}
    if code and code < _USER_DEFINED and not system.is_compound:
        model, key = (1, _PROJECTED) if system.is_projected else (2, _GEOGRAPHIC)
        last = key, 0, 1, code
    elif text := esri_text(crs):
        # The standard has no key for well-known text, but GDAL and ArcGIS read this citation.
        model, tags = _USER_DEFINED, {"text": f"{_ESRI}{text}|"}
        last = _CITATION, GEO_TAGS["text"][0], len(tags["text"].encode()), 0
    else:
        warn_of_lost_crs(crs, "GeoTIFF")
        return {}
    return {"keys": [1, 1, 0, 3, _MODEL, 0, 1, model, _RASTER, 0, 1, 1, *last], **tags}


def _transform_tags(transform: tuple[float, ...] | None, keys: dict[int, int]) -> dict[str, Any]:
    if transform is None:
        return {}
    east, east_by_x, east_by_y, north, north_by_x, north_by_y = transform
    if keys.get(_RASTER) == _PIXEL_IS_POINT:
        east, north = east + (east_by_x + east_by_y) / 2, north + (north_by_x + north_by_y) / 2
    if east_by_y == north_by_x == 0 and north_by_y < 0:
        return {"scale": [east_by_x, -north_by_y, 0], "tiepoints": [0, 0, 0, east, north, 0]}
    rows = [east_by_x, east_by_y, 0, east, north_by_x, north_by_y, 0, north]
    return {"matrix": [*rows, 0, 0, 0, 0, 0, 0, 0, 1]}
