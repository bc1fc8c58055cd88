"""Giving a frame what a calibration says, and the names of its camera's other files."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.io.read_calibration import read_calibration
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.imec import SENSOR_OFFSET
from napari_l3.io.readers.text import peek_text
from napari_l3.io.sensor_calibration import BINNING, CALIBRATION, WINDOW, SensorCalibration
from napari_l3.sensor.frames import F

REFERENCE_FILES = "reference_files"
"""The key in a frame's metadata of the references that it was read with, and of its "layout"."""

REFERENCE_HINTS = "dark", "flat", "white_reference"
_LAYOUT_HINTS = "width", "height", "dtype", "byte_order", "packing", "offset", "stride"


def imec_calibration(given: Any, correction: str | None = None) -> SensorCalibration | None:
    """The calibration that `given` is or names; None if it names a table of curves."""
    if isinstance(given, SensorCalibration):
        return given
    if not isinstance(given, str | os.PathLike):
        raise L3Error(f"The calibration is {given!r}. Give a path, or what read_calibration gives.")
    if not (path := Path(given).expanduser()).is_file():
        raise L3Error(f"There is no calibration {path}. Give its place with calibration=.")
    with naming_damage(path):
        is_xml = path.suffix.lower() == ".xml" or peek_text(path).startswith("<")
    return read_calibration(path, correction=correction) if is_xml else None


def placed_on_sensor(frame: F, hints: dict[str, Any]) -> F:
    """`frame` with the hints that say where it lies on the sensor, and name its references."""
    place = {name: hints[name] for name in (SENSOR_OFFSET, BINNING) if name in hints}
    window = frame.metadata.get(WINDOW, {})
    if window.get("shape") == list(frame.data.shape[-2:]) and any(window["within"][0][2:]):
        # A calibration has cut off the raw frame's corner, which the hint is about.
        place.pop(SENSOR_OFFSET, None)
    files = {name: str(hints[name].absolute()) for name in REFERENCE_HINTS if name in hints}
    layout = {name: hints[name] for name in _LAYOUT_HINTS if name in hints}
    if files or (layout and "calibration" in hints):
        # Headerless references are stored as the frame is.
        place[REFERENCE_FILES] = files | {"layout": layout}
    return replace(frame, metadata=frame.metadata | place)


def naming_curves(frame: F, path: Path) -> F:
    """`frame` with the table of its bands' curves in its metadata."""
    return replace(frame, metadata=frame.metadata | {CALIBRATION: {"path": str(path.absolute())}})
