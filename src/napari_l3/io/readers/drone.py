"""The tags of multi-lens drone cameras: MicaSense, Parrot Sequoia and DJI.

Each band is a TIFF whose XMP follows Pix4D's camera schema, with the maker's own tags beside it.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.text import decode, parse_xml

DRONE = "drone"
"""The key in a capture's metadata of one dict a band, which `calibration.radiance` applies."""

LIGHT_SENSOR = "light-sensor"
"""As a white reference: the light that a drone measured above itself."""

_BAND = "drone_band"
"""The key in the metadata of a band that is read alone. Its archive keeps the tags there."""
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DLS2_TO_SI = 0.01
"""MicaSense's second light sensor reports microwatts a square centimetre."""


def capture_facts(files: Sequence[Path]) -> dict[str, Any]:
    """The attributes of the cube whose bands are `files`; none unless all are a drone's bands."""
    bands = []
    for file in files:
        if (band := _read_band(file)) is None:
            return {}
        bands.append(band)

    def of_all(name: str) -> list | None:
        values = [band.pop(name) for band in bands]
        return None if None in values else values

    names, whites = of_all("name"), of_all("white_level")
    if not names or len(set(names)) < len(names):
        return {}  # One band of many captures is a series, and no cube.
    facts = {
        "band_names": names,
        "wavelengths": of_all("wavelength"),
        "band_widths": of_all("width"),
        "black_level": of_all("black_level"),
        "white_level": whites and min(whites),
        "metadata": {DRONE: bands},
    }
    return {name: value for name, value in facts.items() if value is not None}


def band_metadata(file: Path) -> dict[str, Any]:
    """The metadata of `file` by itself, if it is a drone's band. Bad tags stop only a capture."""
    with suppress(L3Error):
        return {_BAND: band} if (band := _read_band(file)) else {}
    return {}


class _Tags:
    """XMP, Exif and TIFF values by name. Makers write the same tag as attribute, text or list."""

    def __init__(self, page: Any, path: Path) -> None:
        xmp = page.tags.valueof("XMP")
        self.tiff, self.exif = page.tags.valueof, page.tags.valueof("ExifTag") or {}
        self.xmp: dict[str, str] = {}
        text = xmp if isinstance(xmp, str) else decode(bytes(xmp))
        packet = re.search(r"<rdf:RDF\b.*</rdf:RDF>", text, re.S)
        whole = re.search(r"<x:xmpmeta\b.*</x:xmpmeta>", text, re.S) or packet
        for element in parse_xml(whole[0], path).iter() if whole else ():
            self.xmp |= {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
            if content := ",".join(filter(None, map(str.strip, element.itertext()))):
                self.xmp[element.tag] = content

    def numbers(self, name: str) -> list[float]:
        return [float(each) for each in re.findall(_NUMBER, self.xmp.get(name, ""))]

    def number(self, *names: str) -> float | None:
        return next((each for name in names for each in self.numbers(name)), None)

    def from_exif(self, *names: str) -> float | None:
        for name in names:
            if (value := self.exif.get(name, self.tiff(name))) is not None:
                top, bottom = value if np.shape(value) == (2,) else (np.ravel(value)[0], 1)
                return float(top / bottom) if bottom else None
        return None

    def black_level(self, page: Any) -> float | None:
        if (tag := page.tags.get("BlackLevel")) is None:
            return self.number("BlackLevel", "BlackCurrent")
        values = np.ravel(tag.value).astype(float)
        if len(values) == 2 * tag.count:
            values = values[::2] / values[1::2]
        return float(values.mean())


def _read_band(file: Path) -> dict[str, Any] | None:
    if file.suffix.lower() == ".l3z":
        return _archived_band(file)
    if file.suffix.lower() not in (".tif", ".tiff"):
        return None
    import tifffile

    with naming_damage(file), tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        if "BandName" not in str(page.tags.valueof("XMP")) or page.samplesperpixel != 1:
            return None
        tags, counts = _Tags(page, file), page.dtype is not None and page.dtype.kind == "u"
        # DJI writes "560(+/-16)nm": the centre and half the width.
        centre, half = (*map(abs, tags.numbers("BandFreq")), None, None)[:2]
        band = {
            "name": tags.xmp.get("BandName"),
            "wavelength": tags.number("CentralWavelength") or centre,
            "width": tags.number("WavelengthFWHM") or (half and 2 * half),
            "black_level": tags.black_level(page) if counts else None,
            "white_level": 2**page.bitspersample - 1 if counts else None,
            "shape": list(page.shape),
        }
        # Float files were calibrated by other software, which copies the tags along.
        return band | (_radiometry(tags, 2**page.bitspersample) if counts else {})


def _archived_band(file: Path) -> dict[str, Any] | None:
    """The tags no longer hold for a crop, or for values that are not counts."""
    from napari_l3.io.l3z.layout import read_layout

    with naming_damage(file):
        header = read_layout(file)[0]
        band = header.record["metadata"].get(_BAND)
        raw = band and band["shape"] == list(header.shape) and np.dtype(header.dtype).kind == "u"
    return band if raw else None


def _radiometry(tags: _Tags, full_scale: int) -> dict[str, Any]:
    """The band's model: ``(counts - black) * scale / vignetting / (1 + row_slope * y)``."""
    exposure, iso = tags.from_exif("ExposureTime"), tags.from_exif("ISOSpeed", "ISOSpeedRatings")
    found: dict[str, Any] = {"vignetting": _vignetting(tags)}
    gain = iso and iso / 100
    if "SensorGainAdjustment" in tags.xmp or "SensorGain" in tags.xmp:
        microseconds = tags.number("ExposureTime")
        exposure, gain = microseconds / 1e6 if microseconds else exposure, tags.number("SensorGain")
        if exposure and gain:
            adjustment = tags.number("SensorGainAdjustment") or 1
            found["scale"] = adjustment / (gain * exposure * full_scale)
            found["irradiance"] = tags.number("Irradiance")
    elif len(factors := tags.numbers("RadiometricCalibration")) == 3 and exposure and gain:
        found["scale"] = factors[0] / (gain * exposure * full_scale)
        found["row_slope"] = factors[1] / exposure - factors[2]
        found |= {"absolute": True, "irradiance": _micasense_irradiance(tags)}
    elif len(model := tags.numbers("SensorModel")) == 3 and exposure and iso:
        aperture = tags.from_exif("FNumber") or 1
        found["scale"] = aperture**2 / (model[0] * exposure * iso + model[2])
        found["zero"] = model[1]
    found |= {"exposure": exposure, "gain": gain}
    return {name: value for name, value in found.items() if value is not None}


def _vignetting(tags: _Tags) -> dict[str, Any] | None:
    if coefficients := tags.numbers("VignettingPolynomial2D"):
        powers = np.reshape(tags.numbers("VignettingPolynomial2DName"), (len(coefficients), 2))
        return {"coefficients": coefficients, "powers": powers.astype(int).tolist()}
    centre = [tags.number(f"CalibratedOpticalCenter{axis}") for axis in "XY"]
    if (coefficients := tags.numbers("VignettingData")) and None not in centre:
        # DJI's polynomial is the gain that undoes the fall-off, and MicaSense's is the fall-off.
        return {"coefficients": coefficients, "center": centre, "is_gain": True}
    coefficients, middle = tags.numbers("VignettingPolynomial"), tags.numbers("VignettingCenter")
    if coefficients and len(middle) == 2:
        return {"coefficients": coefficients, "center": middle, "is_gain": "SensorGain" in tags.xmp}
    return None


def _micasense_irradiance(tags: _Tags) -> float | None:
    """On level ground, in W/m2/nm. The first light sensor knows only its own, tilted, plane."""
    if (level := tags.number("HorizontalIrradiance")) is None:
        return tags.number("SpectralIrradiance", "Irradiance")
    direct, scattered, elevation = (
        tags.number(name) for name in ("DirectIrradiance", "ScatteredIrradiance", "SolarElevation")
    )
    if direct is not None and scattered is not None and elevation is not None:
        # Early firmware got this sum wrong.
        level = direct * math.sin(elevation) + scattered
    return level * (tags.number("IrradianceScaleToSIUnits") or _DLS2_TO_SI)
