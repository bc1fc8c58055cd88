"""What a file holds, in words."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l3.io.read import examine
from napari_l3.io.readers.errors import HoldsSpectra
from napari_l3.io.readers.text import peek_text
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra

if TYPE_CHECKING:
    from napari_l3.pipeline.pipeline import Pipeline


def describe_file(path: Path, **hints: Any) -> dict[str, Any]:
    """The facts about an image, spectra, a sensor's calibration or a pipeline, as JSON values."""
    if path.suffix.lower() == ".l3":
        from napari_l3.pipeline.load import load

        return describe_pipeline(load(path))
    reading = examine(path, **{**hints, "lazy": True})
    if isinstance(reading.problem, HoldsSpectra):
        return _describe_curves(path.expanduser(), hints.get("variable"))
    facts = describe_frame(reading.require_frame())
    found = {"format": reading.format and reading.format.title, "sidecar": reading.sidecar}
    return {**{name: str(value) for name, value in found.items() if value}, **facts}


def describe_frame(frame: Mosaic | Cube) -> dict[str, Any]:
    """The known facts about `frame`, as JSON values. No pixel is read."""
    facts: dict[str, Any] = {
        "kind": type(frame).__name__.lower(),
        "shape": frame.data.shape,
        "type": str(frame.data.dtype),
    }
    if isinstance(frame, Mosaic):
        facts |= {"cfa": str(frame.cfa or "unknown"), "bands": frame.cfa and frame.cfa.bands}
    for name, value in vars(frame).items():
        if name not in ("data", "cfa", "source"):
            facts[name] = value.round(4).tolist() if isinstance(value, np.ndarray) else value
    return {name: value for name, value in facts.items() if value not in (None, {})}


def describe_pipeline(pipeline: Pipeline) -> dict[str, Any]:
    """What a pipeline takes and gives, and how it was trained."""
    facts = {
        name: getattr(pipeline, name) for name in ("bands", "wavelengths", "linear", "training")
    }
    facts = {"kind": "pipeline", "cfa": str(pipeline.cfa), "noise": str(pipeline.noise), **facts}
    return {name: value for name, value in facts.items() if value is not None}


def describe_spectra(spectra: Spectra) -> dict[str, Any]:
    """The curves' names, wavelengths and gaps."""
    return {
        "kind": "spectra",
        "shape": spectra.values.shape,
        "names": spectra.names,
        "wavelengths": spectra.wavelengths.round(4).tolist(),
        "missing_values": int(np.isnan(spectra.values).sum()),
    }


def _describe_curves(path: Path, variable: str | None) -> dict[str, Any]:
    from napari_l3.io.read_calibration import read_calibration
    from napari_l3.io.read_spectra import read_spectra

    if "<sensor_calibration" not in peek_text(path):
        return describe_spectra(read_spectra(path, variable=variable))
    sensor = read_calibration(path)
    rows, columns = ((span.start, span.stop) for span in sensor.active_area)
    return describe_spectra(sensor.spectra) | {
        "kind": "sensor calibration",
        "cfa": str(sensor.cfa),
        "peaks": sensor.wavelengths.round(1).tolist(),
        "corrections": [each.name for each in sensor.corrections],
        "active_rows": rows,
        "active_columns": columns,
    }
