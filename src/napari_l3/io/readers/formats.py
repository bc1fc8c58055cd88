"""The formats, and telling them apart: by content first, since suffixes are shared."""

import importlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error, check_choice
from napari_l3.io.readers.companions import (
    envi_header_of,
    image_files,
    imec_description_of,
    is_envi_header,
    is_imec_description,
    is_zarr,
)
from napari_l3.io.readers.errors import HoldsSpectra
from napari_l3.io.readers.stored import Stored


@dataclass(frozen=True)
class Format:
    """A format, whose module is imported when first needed.

    Attributes
    ----------
    name : str
        The value of the hint `format`, and its module's name.
    signatures : (offset, bytes) pairs
        Those too short to rule out a headerless file are left out.
    """

    name: str
    title: str
    suffixes: str = ""
    signatures: tuple[tuple[int, bytes], ...] = ()

    @property
    def read(self) -> Callable[..., Stored]:
        return importlib.import_module(f"{__package__}.{self.name}").read

    @property
    def hints(self) -> tuple[str, ...]:
        """The hints that only some formats take, and this one does."""
        return tuple(inspect.signature(self.read).parameters)[1:]


def _starts(*signatures: bytes) -> tuple[tuple[int, bytes], ...]:
    return tuple((0, signature) for signature in signatures)


_CAMERA_SUFFIXES = (
    "3fr ari arq arw bay cap cr2 cr3 crw cs1 dc2 dcr dcs dng drf erf fff gpr ia iiq k25 kc2 kdc "
    "mdc mef mos mrw nef nrw orf ori pef ptx pxn qtk raf rdc rw2 rwl sr2 srf srw sti x3f"
)
_CAMERA_SIGNATURES = (
    *_starts(b"IIU\0", b"IIRO", b"IIRS", b"MMOR", b"FUJIFILM", b"\0MRM", b"FOVb", b"NOKIARAW"),
    *((0, b"ARRI\x12\x34\x56\x78"), (6, b"HEAPCCDR"), (4, b"ftypcrx "), (8, b"CR\x02\0")),
)
_TIFF_SIGNATURES = _starts(b"II*\0", b"MM\0*", b"II+\0\x08\0\0\0", b"MM\0+\0\x08\0\0")

FORMATS = {
    each.name: each
    for each in (
        Format("camera_raw", "camera raw", _CAMERA_SUFFIXES, _CAMERA_SIGNATURES),
        Format("tiff", "TIFF", "tif tiff btf tf2 tf8", _TIFF_SIGNATURES),
        Format("png", "PNG", "png", _starts(b"\x89PNG\r\n\x1a\n")),
        Format("pnm", "PGM or PPM", "pgm ppm pnm"),
        Format("picture", "BMP, JPEG or WebP", "bmp jpg jpeg webp"),
        Format("npy", "NumPy", "npy npz", _starts(b"\x93NUMPY")),
        Format("fits", "FITS", "fits fit fts fz", _starts(b"SIMPLE  =")),
        Format("ser", "SER", "ser", _starts(b"LUCAM-RECORDER")),
        Format("matlab", "MATLAB", "mat", _starts(b"MATLAB 5.0", b"MATLAB 7.3")),
        Format("hdf5", "HDF5", "h5 hdf5 he5", _starts(b"\x89HDF\r\n\x1a\n")),
        Format("envi", "ENVI", "hdr bil bip bsq"),
        Format("imec", "imec raw"),
        Format("zarr", "Zarr"),
        Format("band_folder", "a folder of bands"),
        Format("headerless", "headerless samples"),
    )
}
_BY_SUFFIX = {f".{suffix}": each for each in FORMATS.values() for suffix in each.suffixes.split()}
_SPECTRA_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".json", ".xml"
_DUMP_SUFFIXES = ".raw", ".bin"


def choose_format(path: Path, hints: Mapping[str, Any]) -> Format:
    """The format that `hints` name, or else the one detected."""
    if "format" in hints:
        check_choice("format", hints["format"], FORMATS)
        return FORMATS[hints["format"]]
    if path.is_dir():
        return FORMATS["zarr" if is_zarr(path) else "band_folder"]
    with path.open("rb") as stream:
        start = stream.read(32)
    if not start:
        raise L3Error(f"{path.name} is empty. Check that it was written and copied whole.")
    suffix = path.suffix.lower()
    by_suffix = _BY_SUFFIX.get(suffix)
    if signed := _by_signature(start, FORMATS.values()):
        camera = signed.name == "tiff" and _is_camera_tiff(path, by_suffix)
        return FORMATS["camera_raw"] if camera else signed
    if start.startswith((b"#?RADIANCE", b"#?RGBE")):
        raise L3Error(f"{path.name} is a Radiance picture, not ENVI. Use napari's own reader.")
    if "width" in hints and suffix != ".hdr":
        return FORMATS["headerless"]
    if suffix == ".xml" and is_imec_description(path):
        return FORMATS["imec"]
    if suffix in _SPECTRA_SUFFIXES:
        raise HoldsSpectra.at(path)
    if by_suffix is None and imec_description_of(path):
        return FORMATS["imec"]
    return by_suffix or FORMATS["envi" if envi_header_of(path) else "headerless"]


def recognises(path: Path, *, described: bool) -> bool:
    """Whether `path` is more than a guess of `choose_format`, or is `described` by a sidecar."""
    name = choose_format(path, {}).name
    if name == "band_folder":
        return len(image_files(path)) > 1
    if name == "envi":
        return is_envi_header(path) or envi_header_of(path) is not None
    return name != "headerless" or described or path.suffix.lower() in _DUMP_SUFFIXES


def _by_signature(start: bytes, formats: Iterable[Format]) -> Format | None:
    signed = (f for f in formats if any(start.startswith(sign, at) for at, sign in f.signatures))
    return next(signed, None)


def _is_camera_tiff(path: Path, by_suffix: Format | None) -> bool:
    """Most camera raw files are TIFFs, and some are called ``.tif`` or ``.raw``."""
    if by_suffix is FORMATS["camera_raw"]:
        return True
    from napari_l3.io.readers.tiff import hides_camera_raw

    return hides_camera_raw(path)
