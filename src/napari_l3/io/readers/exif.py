"""The exposure time and gain in a TIFF's tags or its Exif directory."""

from typing import Any

from napari_l3.io.readers.units import positive


def exposure_facts(page: Any) -> dict[str, float | None]:
    """`exposure` in seconds and `gain`, of which ISO 100 is 1."""
    exif = page.tags.valueof("ExifTag")
    exif = exif if isinstance(exif, dict) else {}
    time = exif.get("ExposureTime", page.tags.valueof("ExposureTime"))
    speed = exif.get("ISOSpeedRatings", page.tags.valueof("ISOSpeedRatings"))
    if isinstance(time, tuple) and len(time) == 2 and time[1]:
        time = time[0] / time[1]
    return {"exposure": positive(time), "gain": positive(speed, 1 / 100)}
