"""The steps that a DNG asks a converter to take (DNG specification, chapter 7)."""

import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.unread import note_unread

logger = logging.getLogger(__name__)

MAP_POLYNOMIAL = 8
_TRIM_BOUNDS, _GAIN_MAP = 6, 9
_AS_STORED, _AFTER_BLACK, _AFTER_DEMOSAICKING = 51008, 51009, 51022
_GAIN_TABLES = 52525, 52544
_GAIN_MAP_HEADER = struct.Struct(">10I4dI")
_MOST_MAPS, _MOST_POINTS = 64, 1 << 16
"""Each map costs a pass over the frame, and its points travel in the metadata."""
_OPCODES = {
    **dict.fromkeys((1, 2, 14), "a lens distortion correction"),
    3: "a vignetting correction",
    **dict.fromkeys((4, 5), "a list of bad pixels"),
    **dict.fromkeys((7, 8), "a curve for its values"),
    _GAIN_MAP: "a gain map for lens shading",
    **dict.fromkeys((10, 11), "offsets for rows or columns"),
    **dict.fromkeys((12, 13), "gains for rows or columns"),
}


def take_gain_maps(path: Path, page: Any) -> list[dict[str, Any]]:
    """The gain maps of a mosaic, after a warning of any other step."""
    listed = list(_opcodes(page, _AFTER_BLACK))
    maps = [_gain_map(body) for code, body in listed if code == _GAIN_MAP]
    usable = [each for each in maps if each is not None]
    if len(usable) < len(maps) or len(maps) > _MOST_MAPS:
        warn_of_corrections(path, page)
        return []
    warn_of_corrections(path, page, applied=_GAIN_MAP)
    # Phones that correct shading on the sensor write maps of ones.
    return [each for each in usable if np.not_equal(each["gains"], 1).any()]


def warn_of_corrections(path: Path, page: Any, applied: int | None = None) -> None:
    """Name the steps that are left out: all but the opcode `applied`, on linear samples."""
    steps = [
        _OPCODES.get(code, f"opcode {code}")
        for tag in (_AS_STORED, _AFTER_BLACK, _AFTER_DEMOSAICKING)
        for code, _ in _opcodes(page, tag)
        if code != _TRIM_BOUNDS and (tag, code) != (_AFTER_BLACK, applied)
    ]
    if any(tag in page.tags for tag in _GAIN_TABLES):
        steps.append("a gain map for local tone mapping")
    if steps:
        note_unread(f"the corrections that are not applied ({', '.join(dict.fromkeys(steps))})")
        logger.warning(
            "%s holds corrections that are not applied: %s. Its values are the sensor's own; "
            "flat= corrects shading, and repair=True bad pixels.",
            path.name,
            ", ".join(dict.fromkeys(steps)),
        )


def _opcodes(page: Any, tag: int) -> Iterator[tuple[int, bytes]]:
    """The number and parameters of each opcode. They are big-endian in every file."""
    content, start = page.tags.valueof(tag), 4
    while isinstance(content, bytes) and start + 16 <= len(content):
        code, length = struct.unpack_from(">I8xI", content, start)
        yield code, content[start + 16 : start + 16 + length]
        start += 16 + length


def _gain_map(body: bytes) -> dict[str, Any] | None:
    """None for one that is damaged, or is not for a single plane."""
    if len(body) < _GAIN_MAP_HEADER.size:
        return None
    fields = _GAIN_MAP_HEADER.unpack_from(body)
    (top, left, bottom, right, plane, _), pitch = fields[:6], fields[6:8]
    points, spacing, origin, planes = fields[8:10], fields[10:12], fields[12:14], fields[14]
    count = points[0] * points[1]
    whole = 0 < count <= _MOST_POINTS and len(body) == _GAIN_MAP_HEADER.size + 4 * count
    if not whole or (plane, planes) != (0, 1) or 0 in pitch:
        return None
    gains = np.frombuffer(body, ">f4", offset=_GAIN_MAP_HEADER.size).reshape(points)
    # Along a side with one point, the spacing means nothing.
    steps = [step if many > 1 else 1 for step, many in zip(spacing, points, strict=True)]
    if not np.isfinite([*gains.flat, *steps, *origin]).all() or min(gains.min(), *steps) <= 0:
        return None
    sites = [[top, bottom or None, pitch[0]], [left, right or None, pitch[1]]]
    return {"sites": sites, "spacing": steps, "origin": list(origin), "gains": gains.tolist()}
