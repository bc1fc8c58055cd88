"""ENVI: a text header beside bare samples."""

import gzip
import logging
import math
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.band_facts import bad_bands, one_or_each, to_numbers, widths_in_nm
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.companions import envi_header_of, siblings
from napari_l3.io.readers.envi_header import DATA_TYPES, read_header, split_list
from napari_l3.io.readers.envi_map import MAP_KEYS, map_facts
from napari_l3.io.readers.errors import HintNeeded, HoldsSpectra
from napari_l3.io.readers.exported import with_record
from napari_l3.io.readers.limits import check_shape, check_unpacked
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.units import positive, to_nanometres, to_pixel_size
from napari_l3.io.record import RECORD_KEY

logger = logging.getLogger(__name__)

_AXES = {"bsq": ("band", "y", "x"), "bil": ("y", "band", "x"), "bip": ("y", "x", "band")}
_DATA_SUFFIXES = "", ".img", ".dat", ".raw", ".bil", ".bip", ".bsq", ".bin", ".cube", ".hyspex"
_SIDECAR_SUFFIXES = ".hdr", ".xml", ".json", ".sta", ".enp", ".ovr", ".aux", ".prj", ".log", ".txt"
_PREVIEW_SUFFIXES = ".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff"
_NOTED = "description", "sensor type", "data ignore value", "reflectance scale factor", *MAP_KEYS
_CALIBRATIONS = {"radiance": "data", "reflectance": "data reflectance"}
"""How the keys of their gains and offsets begin. Each applies to the stored numbers."""


def read(
    path: Path,
    *,
    byte_order: str | None = None,
    interleave: str | None = None,
    variable: str | None = None,
) -> Stored:
    """The cube of a header or of its data file. Values stay as stored."""
    header = Header.of(path)
    if header.is_library():
        raise HoldsSpectra.at(path)
    path, data, axes = open_samples(path, header, byte_order, interleave)
    record = unquote(header.text(RECORD_KEY))
    return with_record(Stored(data, axes, header.facts(variable)), path, record, scalable=True)


def open_samples(
    path: Path, header: "Header", byte_order: str | None = None, interleave: str | None = None
) -> tuple[Path, Array, tuple[str, ...]]:
    """The data file that goes with `path`, its samples, and their axes."""
    header_path = header.path
    sides = {
        "y": header.whole("lines"),
        "x": header.whole("samples"),
        "band": header.whole("bands"),
    }
    check_shape(header_path, list(sides.values()))
    axes = _AXES[interleave or header.interleave()]
    shape, dtype = [sides[axis] for axis in axes], header.dtype(byte_order)
    offset = header.whole("header offset", 0)
    needed = offset + math.prod(shape) * dtype.itemsize
    if path == header_path:
        path = _find_data(header_path, needed, sides)
    if re.search("[1-9]", header.text("major frame offsets") + header.text("minor frame offsets")):
        raise L3Error(f"{header_path.name} has frame offsets, which are not read. Save it without.")
    data: Array
    if header.whole("file compression", 0):
        check_unpacked(path, [needed])
        with gzip.open(path) as stream:
            data = np.frombuffer(bytearray(stream.read(needed)), dtype, -1, offset).reshape(shape)
    else:
        data = BinaryArray(path, shape, dtype, offset)
        if (size := path.stat().st_size) > needed:
            message = "%s holds %d bytes, but its header describes %d. The rest is left unread."
            logger.warning(message, path.name, size, needed)
    return path, data, axes


class Header:
    """The entries of an ENVI header, and what they mean."""

    def __init__(self, path: Path) -> None:
        self.path, self.entries = path, read_header(path)

    @classmethod
    def of(cls, path: Path) -> "Header":
        """The header at `path`, or that of the data file there."""
        header_path = path if path.suffix.lower() == ".hdr" else envi_header_of(path)
        if header_path is None:
            raise L3Error(f"{path.name} has no ENVI header. Put {path.stem}.hdr beside it.")
        return cls(header_path)

    def is_library(self) -> bool:
        return "spectral library" in self.text("file type").lower()

    def numbers(self, key: str, count: int | None = None) -> np.ndarray | None:
        """The list under `key`, if it holds `count` numbers, or one for all."""
        if not (items := re.findall(r"[^\s,;\"']+", self.text(key))):
            return None
        found = to_numbers(items)
        fits = found is not None and found.size in (1, count) and np.isfinite(found).all()
        if count is None or fits:
            return found
        message = "The entry %r of %s does not hold %d numbers, so it is not applied. Correct it."
        logger.warning(message, key, self.path.name, count)
        return None

    def number(self, key: str) -> float | None:
        found = to_numbers([text]) if (text := self.text(key).partition(";")[0]) else None
        if text and found is None:
            logger.warning("The entry %r of %s is no number. Correct it.", key, self.path.name)
        return None if found is None else found.item()

    def value_facts(self, bands: int, variable: str | None = None) -> dict[str, Any]:
        """What the stored numbers mean."""
        scale, offset = self._calibration(bands, variable)
        return {
            "no_data": self.number("data ignore value"),
            "value_scale": scale,
            "value_offset": offset,
            "reflectance_scale": positive(self.number("reflectance scale factor")),
            "bad_bands": bad_bands(self.numbers("bbl", bands)),
        }

    def text(self, key: str) -> str:
        return self.entries.get(key, "").strip("\"'")

    def whole(self, key: str, default: int | None = None) -> int:
        text = self.text(key).partition(";")[0].strip()
        if not text and default is not None:
            return default
        if not re.fullmatch(r"\+?\d{1,20}(\.0*)?", text):
            found = f"gives {text[:40]!r} for" if text else "does not give"
            raise L3Error(f"{self.path.name} {found} {key!r}. Set it to a whole number there.")
        return int(text.partition(".")[0])

    def interleave(self) -> str:
        name = self.text("interleave").partition(";")[0].strip().lower()
        if name in _AXES or self.whole("bands") == 1:
            return name if name in _AXES else "bsq"
        raise HintNeeded(
            f"{self.path.name} gives no known interleave.", [{"interleave": n} for n in _AXES]
        )

    def dtype(self, byte_order: str | None) -> np.dtype:
        if (code := self.whole("data type")) not in DATA_TYPES:
            raise L3Error(
                f"{self.path.name} has data type {code}, which is complex or unknown. "
                f"Save it as one of {', '.join(map(str, DATA_TYPES))}."
            )
        order = int(byte_order == "big") if byte_order else self.whole("byte order", 0)
        if order > 1:
            raise HintNeeded(
                f"{self.path.name} has byte order {order}, where 0 and 1 are possible.",
                [{"byte_order": "little"}, {"byte_order": "big"}],
            )
        return np.dtype("<>"[order] + DATA_TYPES[code])

    def facts(self, variable: str | None) -> dict[str, Any]:
        names = self.entries.get("band names")
        noted = {key: self.entries[key] for key in _NOTED if self.entries.get(key)}
        widths, unit = self.numbers("fwhm"), self.text("wavelength units")
        return {
            "wavelengths": self._wavelengths(),
            "band_names": split_list(names) if names else None,
            "pixel_size": self._pixel_size(),
            "band_widths": widths_in_nm(widths, self.numbers("wavelength"), unit),
            # Line scanners give it in milliseconds.
            "exposure": positive(self.text("tint") or self.text("exposure(ms)"), 1e-3),
            "metadata": {"envi": noted} if noted else None,
            **self.value_facts(self.whole("bands"), variable),
            **map_facts(self.entries),
        }

    def _calibration(self, bands: int, variable: str | None) -> list[Any]:
        """The gains and the offsets that lead to `variable`; by default the first that are set."""
        pairs = {
            name: [
                one_or_each(self.numbers(f"{key} {n} values", bands)) for n in ("gain", "offset")
            ]
            for name, key in _CALIBRATIONS.items()
        }
        stated = [
            name
            for name, (scale, offset) in pairs.items()
            if (scale is not None and np.any(scale != 1)) or np.any(offset)
        ]
        if variable is not None and variable not in stated:
            raise HintNeeded(
                f"{self.path.name} has no gains for {variable!r}. Leave variable= out.",
                [{"variable": name} for name in stated],
            )
        if variable is None and len(stated) > 1:
            logger.warning(
                "%s has gains for radiance and for reflectance, and those for radiance count. "
                "Choose with variable='radiance' or variable='reflectance'.",
                self.path.name,
            )
        return pairs[variable or next(iter(stated), "radiance")]

    def _wavelengths(self) -> np.ndarray | None:
        if not (items := re.findall(r"[^\s,;\"']+", self.text("wavelength"))):
            return None
        unit = self.text("wavelength units")
        try:
            wavelengths = to_nanometres(np.array(items, float), unit)
        except ValueError:
            wavelengths = None
        if wavelengths is not None and to_nanometres(wavelengths) is None:
            message = "By the unit %r in %s, its bands start at %g nm. If not, give wavelengths=."
            logger.warning(message, unit, self.path.name, wavelengths[0])
        if wavelengths is None and unit.lower() != "index":
            message = "The wavelengths in %s (%s ...) make no sense. Give them with wavelengths=."
            logger.warning(message, self.path.name, ", ".join(items[:3]))
        return wavelengths

    def _pixel_size(self) -> tuple[float, float] | None:
        """Both entries give x before y, in metres by default; but a map may be in degrees."""
        for key, start in (("pixel size", 0), ("map info", 5)):
            items = split_list(text := self.text(key))
            unit = re.search(r"units\s*=\s*([^\s,]+)", text, re.I)
            usual = "" if items[0].lower().startswith(("geographic", "arbitrary")) else "m"
            try:
                width, height = map(float, items[start : start + 2])
            except ValueError:
                continue
            return to_pixel_size(height, width, unit[1] if unit else usual)
        return None


def _find_data(header: Path, needed: int, sides: dict[str, int]) -> Path:
    found = siblings(header, header.stem, _DATA_SUFFIXES)
    if not any(path.stat().st_size == needed for path in found):
        others = _namesakes(header)
        exact = [path for path in others if path.stat().st_size == needed]
        found = exact or found or [p for p in others if p.suffix.lower() not in _PREVIEW_SUFFIXES]
    if not found:
        raise L3Error(
            f"{header.name} describes {sides['y']}x{sides['x']} pixels in {sides['band']} bands, "
            f"but its data file is missing. Put {header.stem}, or {header.stem}.img, .dat or .raw, "
            "beside it, or open the data file itself."
        )
    # A file with a header of its own, such as a.raw with a.raw.hdr, is not this header's.
    found = [path for path in found if envi_header_of(path) == header] or found
    fitting = [path for path in found if path.stat().st_size == needed] or found[:1]
    if len(fitting) > 1:
        names = " and ".join(path.name for path in fitting)
        raise L3Error(f"{header.name} fits both {names}. Open the data file that you mean.")
    return fitting[0]


def _namesakes(header: Path) -> list[Path]:
    """The files that could be the header's data under any suffix, largest first."""
    found = [
        path
        for path in header.parent.iterdir()
        if header.stem in (path.stem, Path(path.stem).stem if path.suffix == ".gz" else None)
        and path.suffix.lower() not in _SIDECAR_SUFFIXES
        and path.is_file()
    ]
    return sorted(found, key=lambda path: (-path.stat().st_size, path.name))
