"""FITS. Astropy parses the headers; plain samples are read directly, so that they stay lazy."""

import gzip
import io
import logging
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.file_array import Box, FileArray
from napari_l3.io.readers.fits_wavelengths import find_spectral_axis
from napari_l3.io.readers.limits import (
    MAX_HEADER_BYTES,
    check_shape,
    check_text_size,
    check_unpacked,
)
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.units import positive, to_pixel_size
from napari_l3.io.readers.variables import choose_variable
from napari_l3.sensor.cfa import CFA

logger = logging.getLogger(__name__)

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_NEEDED = "BAYERPAT XBAYROFF YBAYROFF ROWORDER XPIXSZ YPIXSZ EXPTIME EXPOSURE SATURATE"
_CARD = 80
_FLIPPED = 4
_MOST_AXES = 999


class _Scaled(FileArray):
    """``BZERO + BSCALE * stored``, which is also how FITS holds unsigned words and signed bytes."""

    def __init__(self, base: FileArray, zero: float, scale: float, blank: int | None) -> None:
        kind, size = base.dtype.kind, base.dtype.itemsize
        half = 1 << 8 * size - 1
        other_sign = {("i", half): f"u{size}", ("u", -half): f"i{size}"}.get((kind, int(zero)))
        whole = other_sign if (zero % 1, scale, blank) == (0, 1, None) else None
        dtype = whole or np.promote_types(base.dtype, np.float32)
        super().__init__(base.path, base.shape, dtype)
        self.base, self.zero, self.scale, self.blank = base, zero, scale, blank

    def _read(self, box: Box) -> np.ndarray:
        stored = self.base[box]
        if self.dtype.kind != "f":
            return stored.view(self.dtype) ^ np.array(int(self.zero), self.dtype)
        values = stored.astype(self.dtype) * self.scale + self.zero
        return values if self.blank is None else np.where(stored == self.blank, np.nan, values)


def read(path: Path, *, variable: str | None = None) -> Stored:
    """Rows stay in the file's order, so that darks and flats fit; `orientation` turns them."""
    try:
        from astropy.io import fits
    except ImportError as error:
        raise L3Error("FITS files need Astropy: pip install 'napari-l3[fits]'.") from error

    with (
        naming_damage(path, fits.VerifyError),
        warnings.catch_warnings(action="ignore"),
        _opened(path) as stream,
        fits.open(stream, memmap=False) as units,
    ):
        names = [unit.name for unit in units]
        images = {
            name if name and names.count(name) == 1 else str(number): unit
            for number, (name, unit) in enumerate(zip(names, units, strict=True))
            if unit.is_image and unit.shape
        }
        # Further images are mostly masks and error maps.
        chosen = variable or ("PRIMARY" if "PRIMARY" in images else None)
        unit = images[choose_variable(path, {n: u.shape for n, u in images.items()}, chosen)]
        check_shape(path, unit.shape)
        header = {**_cards(units[0].header), **_cards(unit.header)}
        spectral = find_spectral_axis(path, unit.header, units)
        if isinstance(unit, fits.CompImageHDU) or isinstance(stream, io.BytesIO):
            check_unpacked(path, unit.shape, _TYPES[unit.header["BITPIX"]])
            data: Array = unit.data
        else:
            data = _samples(path, unit)
    return _describe(data, header, spectral)


def _cards(header: Any) -> dict[str, Any]:
    """Capture programs write cards that break the standard; only those needed are parsed."""
    return {key: header[key] for key in _NEEDED.split() if header.get(key) is not None}


def _opened(path: Path) -> IO[bytes]:
    """The file, or if it is gzipped its content, once its first header is known to be sound."""
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"\x1f\x8b"
    with (gzip.open if zipped else open)(path, "rb") as stream:
        while (card := stream.read(_CARD)) and not card.startswith(b"END     "):
            check_text_size(path, stream.tell(), MAX_HEADER_BYTES)
            # Astropy makes a list as long as this, before it looks at anything else.
            if card.startswith(b"NAXIS   ") and int(card[10:].partition(b"/")[0]) > _MOST_AXES:
                raise ValueError("it has too many axes")
        if not zipped:
            return path.open("rb")
        content = io.BytesIO()
        stream.seek(0)
        while piece := stream.read(1 << 24):
            check_unpacked(path, [content.tell() + len(piece)])
            content.write(piece)
    content.seek(0)
    return content


def _samples(path: Path, unit: Any) -> FileArray:
    header = unit.header
    data = BinaryArray(path, unit.shape, _TYPES[header["BITPIX"]], unit.fileinfo()["datLoc"])
    scaling = header.get("BZERO", 0), header.get("BSCALE", 1), header.get("BLANK")
    return data if scaling == (0, 1, None) else _Scaled(data, *scaling)


def _describe(data: Array, header: dict[str, Any], spectral: tuple[int, Any] | None) -> Stored:
    bottom_up = str(header.get("ROWORDER")).strip().upper() == "BOTTOM-UP"
    width = header.get("XPIXSZ", 0)
    facts: dict[str, Any] = {
        "orientation": _FLIPPED if bottom_up else 1,
        "pixel_size": to_pixel_size(header.get("YPIXSZ", width), width, "um"),
        "exposure": positive(header.get("EXPTIME", header.get("EXPOSURE"))),
        "white_level": positive(header.get("SATURATE")),
    }
    leading, pattern = ("",) * (data.ndim - 2), str(header.get("BAYERPAT", "")).strip()
    if spectral is not None:
        axes = [*leading[1:], "y", "x"]
        axes.insert(spectral[0], "band")
        return Stored(data, tuple(axes), facts | {"wavelengths": spectral[1]})
    if data.ndim == 3 and len(data) == 3:
        # Colour planes, even where a BAYERPAT has outlived the demosaicking.
        return Stored(data, ("band", "y", "x"), facts | {"band_names": ("R", "G", "B")})
    if pattern.upper() in ("", "NONE", "MONO", "INVALID"):
        return Stored(data, facts=facts)
    try:
        y, x = (int(float(header.get(f"{axis}BAYROFF", 0))) for axis in "YX")
        cfa = CFA.parse(pattern, offset=(y, x))
    except L3Error:
        logger.warning("BAYERPAT is %r, which is no known pattern. Give one with cfa=.", pattern)
        return Stored(data, (*leading, "y", "x"), facts)
    if bottom_up:
        # BAYERPAT starts at the picture's top, which is the last row stored.
        rows = (data.shape[-2] - 1 - np.arange(cfa.period[0])) % cfa.period[0]
        cfa = CFA(cfa.pattern[rows], cfa.bands)
    return Stored(data, (*leading, "y", "x"), facts | {"cfa": cfa})
