"""What a file holds, in words."""

from typing import Any

import numpy as np

from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.sensor.frames import Cube, Mosaic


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
