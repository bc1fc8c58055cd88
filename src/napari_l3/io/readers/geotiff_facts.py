"""What GeoTIFF's tags and GDAL's say about an image."""

import html
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.band_facts import bad_bands, one_or_each, to_numbers, widths_in_nm
from napari_l3.io.readers.crs import map_pixel_size
from napari_l3.io.readers.geotiff_tags import map_facts, read_geo_tags
from napari_l3.io.readers.text import parse_xml
from napari_l3.io.readers.units import to_nanometres, to_pixel_size

_METRE = 9001
_NO_DATA = 42113


def geotiff_facts(path: Path, page: Any) -> dict[str, Any]:
    """The attributes of a tifffile page. None stands for unknown."""
    facts = _from_gdal(path, page)
    if (marker := to_numbers([page.tags.valueof(_NO_DATA, "")])) is not None:
        facts["no_data"] = marker.item()
    if not (tags := read_geo_tags(page)):
        return facts
    facts |= map_facts(tags) | {"metadata": {"geotiff": tags}}
    size = facts["map_transform"] and map_pixel_size(facts["map_transform"], facts["crs"])
    metres = (page.geotiff_tags or {}).get("ProjLinearUnitsGeoKey") == _METRE
    if not size and metres and len(scale := tags.get("scale", ())) > 1:
        size = to_pixel_size(scale[1], scale[0], "m")
    return facts | {"pixel_size": size}


def _from_gdal(path: Path, page: Any) -> dict[str, Any]:
    if not (text := page.tags.valueof("GDAL_METADATA")):
        return {}
    items = {
        (item.get("name", "").lower(), item.get("sample")): html.unescape(item.text or "")
        for item in parse_xml(text, path).iter("Item")
    }

    def per_band(name: str, usual: str = "") -> list[str] | None:
        values = [items.get((name, str(band)), "") for band in range(page.samplesperpixel)]
        values = [value or usual for value in values] if any(values) else values
        return values if all(values) else None

    unit = items.get(("wavelength_units", "0"), items.get(("wavelength_units", None)))
    listed = per_band("wavelength")
    widths = widths_in_nm(to_numbers(per_band("fwhm")), to_numbers(listed), unit)
    if listed is None:
        listed, unit = per_band("central_wavelength_um"), "um"
    if widths is None:
        widths = widths_in_nm(to_numbers(per_band("fwhm_um")), None, "um")
    return {
        "band_names": per_band("description"),
        "wavelengths": listed and to_nanometres(np.array(listed, float), unit),
        "band_widths": widths,
        "bad_bands": bad_bands(to_numbers(per_band("bbl", "1"))),
        "value_scale": one_or_each(to_numbers(per_band("scale", "1"))),
        "value_offset": one_or_each(to_numbers(per_band("offset", "0"))),
    }
