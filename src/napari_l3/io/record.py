"""What a saved image says about itself, as JSON. docs/writing.md tells where each format has it.

The standard fields of a format cannot hold everything, nor every name. The record does.
"""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from napari_l3 import __version__
from napari_l3.core.stored_format import StoredFormat
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.stored_cfa import restore_cfa, store_cfa

RECORD_KEY = "napari-l3"
SOFTWARE = f"napari-l3 {__version__}"
_FORMAT = StoredFormat("napari-l3 image", 2)
_SINCE_VERSION_2 = {
    *("z_step", "time_step", "translation", "map_transform", "crs", "no_data", "value_scale"),
    *("value_offset", "reflectance_scale", "band_widths", "bad_bands", "exposure", "gain"),
}
_FACTS = sorted(
    {each.name for kind in (Cube, Mosaic) for each in fields(kind)}
    - {"data", "source", "standard_error", "_errors_of"}
)


def make_record(frame: Mosaic | Cube) -> dict[str, Any]:
    """The known facts about `frame`, as plain JSON values."""
    facts = {name: getattr(frame, name, None) for name in _FACTS}
    if frame.cfa is not None:
        facts["cfa"] = store_cfa(frame.cfa)
    made = {"software": SOFTWARE} | ({"source": frame.source.name} if frame.source else {})
    earlier = frame.metadata.get("l3")
    facts["metadata"] = {
        **frame.metadata,
        "l3": made | (earlier if isinstance(earlier, dict) else {}),
    }
    head = _FORMAT.mark() | {"kind": type(frame).__name__.lower()}
    if 1 in (leading := frame.data.shape[: -2 - isinstance(frame, Cube)]):
        head["leading"] = leading  # OME-TIFF cannot tell an axis of length 1 from none.
    known = {name: value for name, value in facts.items() if value is not None}
    if not _SINCE_VERSION_2 & set(known):
        head["version"] = 1  # Which earlier releases open too.
    if not np.isfinite(known.get("no_data", 0)):
        known["no_data"] = str(known["no_data"])  # JSON has no NaN.
    text = json.dumps(head | known, default=_plain, skipkeys=True)
    return json.loads(text, parse_constant=lambda name: None)


def record_facts(record: str | Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a frame that `record` holds. Damage raises `ValueError`."""
    found = json.loads(record) if isinstance(record, str) else record
    _FORMAT.check(found, "The image")
    facts = {name: found[name] for name in _FACTS if name in found}
    if "cfa" in facts:
        facts["cfa"] = restore_cfa(facts["cfa"])
    if "no_data" in facts:
        facts["no_data"] = float(facts["no_data"])
    return facts | {name: tuple(facts[name]) for name in ("pixel_size", "axes") if name in facts}


def _plain(value: object) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
