"""What a TIFF says about its image: in its tags, or as OME, ImageJ and GDAL write it."""

import html
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_l3.io.readers.text import parse_xml
from napari_l3.io.readers.units import to_nanometres, to_pixel_size

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_PRINTING_DPI = 1, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600
_GEO_METRE = 9001


def tiff_facts(path: Path, file: Any, index: int, ome: Element | None) -> dict[str, Any]:
    """The known attributes of series `index`. Later sources are the more specific."""
    page = file.series[index].keyframe
    sources = [_from_tags(page), _from_imagej(file, page), _from_gdal(path, page)]
    if ome is not None and file.series[index].kind == "ome":
        sources.append(_from_ome(ome, index))
    return {name: value for each in sources for name, value in each.items() if value is not None}


def _from_tags(page: Any) -> dict[str, Any]:
    value = page.tags.valueof
    facts: dict[str, Any] = {}
    if value("Orientation") in range(1, 9):
        facts["orientation"] = int(value("Orientation"))
    size = _resolution(page, _RESOLUTION_UNITS.get(value("ResolutionUnit"), ""))
    if size and round(25400 / size[1]) not in _PRINTING_DPI:
        facts["pixel_size"] = size
    geo = page.geotiff_tags or {}
    if geo.get("ProjLinearUnitsGeoKey") == _GEO_METRE and "ModelPixelScale" in geo:
        width, height = geo["ModelPixelScale"][:2]
        facts["pixel_size"] = to_pixel_size(height, width, "m")
    return facts


def _resolution(page: Any, unit: str) -> tuple[float, float] | None:
    fractions = [page.tags.valueof(f"{axis}Resolution") for axis in "YX"]
    if not all(np.shape(each) == (2,) and all(each) for each in fractions):
        return None
    height, width = (length / pixels for pixels, length in fractions)
    return to_pixel_size(height, width, unit)


def _from_imagej(file: Any, page: Any) -> dict[str, Any]:
    notes = (file.is_imagej and file.imagej_metadata) or {}
    labels, channels = notes.get("Labels"), notes.get("channels", 1)
    return {
        "pixel_size": _resolution(page, str(notes.get("unit", ""))),
        # There is a label for each plane, and channels run fastest.
        "band_names": labels[:channels] if isinstance(labels, list) and channels > 1 else None,
    }


def _from_gdal(path: Path, page: Any) -> dict[str, Any]:
    if not (text := page.tags.valueof("GDAL_METADATA")):
        return {}
    items = {
        (item.get("name", "").lower(), item.get("sample")): html.unescape(item.text or "")
        for item in parse_xml(text, path).iter("Item")
    }

    def per_band(name: str) -> list[str] | None:
        values = [items.get((name, str(band)), "") for band in range(page.samplesperpixel)]
        return values if all(values) else None

    unit = items.get(("wavelength_units", "0"), items.get(("wavelength_units", None)))
    listed = per_band("wavelength")
    if listed is None:
        listed, unit = per_band("central_wavelength_um"), "um"
    return {
        "band_names": per_band("description"),
        "wavelengths": listed and to_nanometres(np.array(listed, float), unit),
    }


def _from_ome(ome: Element, index: int) -> dict[str, Any]:
    pixels = ome.findall("Image/Pixels")[index]
    height, width = (float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "YX")
    units = (pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "YX")
    facts: dict[str, Any] = {"pixel_size": to_pixel_size(height, width, *units)}
    channels = pixels.findall("Channel")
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
