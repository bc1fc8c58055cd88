"""What OME-XML says about an image (OME data model, 2016-06)."""

from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_l3.io.readers.units import (
    even_step,
    positive,
    to_micrometres,
    to_nanometres,
    to_seconds,
)


def ome_facts(ome: Element, index: int) -> dict[str, Any]:
    """The attributes of image `index`. None stands for unknown."""
    pixels = ome.findall("Image/Pixels")[index]
    planes = pixels.findall("Plane")
    depth, height, width = (positive(_length(pixels, f"PhysicalSize{n}", "um")) for n in "ZYX")
    exposures = {_time(plane, "ExposureTime") for plane in planes}
    times = [_time(plane, "DeltaT") for plane in _along("T", planes)]
    depths = [_length(plane, "PositionZ") for plane in _along("Z", planes)]
    return {
        "pixel_size": (height, width) if height and width else None,
        "z_step": depth or positive(abs(even_step(depths) or 0)),
        "time_step": positive(_time(pixels, "TimeIncrement")) or positive(even_step(times)),
        "translation": _position(_along("Z", planes)),
        "exposure": positive(exposures.pop()) if len(exposures) == 1 else None,
    } | _channel_facts(pixels.findall("Channel"))


def _length(element: Element, name: str, usual: str = "") -> float | None:
    """A position without a unit is in the stage's own steps, and so unknown."""
    return to_micrometres(element.get(name), element.get(f"{name}Unit", usual))


def _time(element: Element, name: str) -> float | None:
    return to_seconds(element.get(name), element.get(f"{name}Unit", "s"))


def _along(axis: str, planes: list[Element]) -> list[Element]:
    """The planes that are the first on the other axes, in order."""
    others = [f"The{name}" for name in "ZTC" if name != axis]
    line = [plane for plane in planes if all(plane.get(name, "0") == "0" for name in others)]
    return sorted(line, key=lambda plane: int(plane.get(f"The{axis}", 0)))


def _position(planes: list[Element]) -> tuple[float, ...] | None:
    if not planes:
        return None
    z, y, x = (_length(planes[0], f"Position{axis}") for axis in "ZYX")
    if y is None or x is None:
        return None
    return (y, x) if z is None else (z, y, x)


def _channel_facts(channels: list[Element]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if not channels or any(int(channel.get("SamplesPerPixel", 1)) > 1 for channel in channels):
        return facts
    if any(names := [channel.get("Name") for channel in channels]):
        facts["band_names"] = [name or str(number) for number, name in enumerate(names)]
    emitted = [
        to_nanometres(float(c.get("EmissionWavelength", 0)), c.get("EmissionWavelengthUnit", "nm"))
        for c in channels
    ]
    if all(each is not None for each in emitted):
        facts["wavelengths"] = np.array(emitted).ravel()
    return facts
