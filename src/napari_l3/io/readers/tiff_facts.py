"""What a TIFF says about its image: in its tags, or as OME, ImageJ and GDAL write it."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_l3.io.readers.geotiff_facts import geotiff_facts
from napari_l3.io.readers.ome_facts import ome_facts
from napari_l3.io.readers.units import positive, to_micrometres, to_pixel_size, to_seconds

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_PRINTING_DPI = 1, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600


def tiff_facts(path: Path, file: Any, index: int, ome: Element | None) -> dict[str, Any]:
    """The known attributes of series `index`. Later sources are the more specific."""
    page = file.series[index].keyframe
    sources = [_from_tags(page), _from_imagej(file, page), geotiff_facts(path, page)]
    if ome is not None and file.series[index].kind == "ome":
        sources.append(ome_facts(ome, index))
    return {name: value for each in sources for name, value in each.items() if value is not None}


def _from_tags(page: Any) -> dict[str, Any]:
    value = page.tags.valueof
    facts: dict[str, Any] = {}
    if value("Orientation") in range(1, 9):
        facts["orientation"] = int(value("Orientation"))
    size = _resolution(page, _RESOLUTION_UNITS.get(value("ResolutionUnit"), ""))
    if size and round(25400 / size[1]) not in _PRINTING_DPI:
        facts["pixel_size"] = size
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
    size = _resolution(page, unit := str(notes.get("unit", "")))
    # ImageJ leaves out a spacing of 1, and counts the origin in pixels.
    spacing = notes.get("spacing", 1 if notes.get("slices", 1) > 1 else None)
    z_step = positive(to_micrometres(str(spacing).lstrip("-"), str(notes.get("zunit", unit))))
    steps = dict(zip("zyx", (z_step, *(size or (None, None))), strict=True))
    moved = size and any(notes.get(f"{axis}origin") for axis in steps)
    start = [-float(notes.get(f"{axis}origin", 0)) * step for axis, step in steps.items() if step]
    return {
        "pixel_size": size,
        "z_step": z_step,
        "time_step": positive(to_seconds(notes.get("finterval"), str(notes.get("tunit", "s")))),
        "translation": start if moved else None,
        # There is a label for each plane, and channels run fastest.
        "band_names": labels[:channels] if isinstance(labels, list) and channels > 1 else None,
    }
