"""The formats, and telling them apart: by content first, since suffixes are shared."""

import gzip
import importlib
import inspect
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error, check_choice
from napari_l3.io.readers.companions import (
    counting_order,
    envi_header_of,
    imec_description_of,
    is_envi_header,
    is_imec_description,
    is_zarr,
)
from napari_l3.io.readers.errors import HoldsSpectra
from napari_l3.io.readers.other_formats import refuse_known_container
from napari_l3.io.readers.pi_jpeg import find_raw_block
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
_CINE_SIGNATURES = _starts(*(b"CI\x2c\0%c\0\x01\0" % coding for coding in range(3)))

FORMATS = {
    each.name: each
    for each in (
        Format("camera_raw", "camera raw", _CAMERA_SUFFIXES, _CAMERA_SIGNATURES),
        Format("tiff", "TIFF", "tif tiff btf tf2 tf8", _TIFF_SIGNATURES),
        Format("png", "PNG", "png", _starts(b"\x89PNG\r\n\x1a\n")),
        Format("pnm", "PGM or PPM", "pgm ppm pnm"),
        Format("picture", "BMP, JPEG or WebP", "bmp jpg jpeg webp"),
        Format("npy", "NumPy", "npy npz", _starts(b"\x93NUMPY")),
        Format("l3z", "L3Z archive", "l3z", _starts(b"\x89L3Z\r\n\x1a\n")),
        Format("fits", "FITS", "fits fit fts fz", _starts(b"SIMPLE  =")),
        Format("ser", "SER", "ser", _starts(b"LUCAM-RECORDER")),
        Format("avi", "AVI", "avi", ((8, b"AVI LIST"),)),
        Format("seq", "Norpix SEQ", "seq", _starts(b"\xed\xfe\0\0N\0o\0")),
        Format("cine", "Phantom CINE", "cine", _CINE_SIGNATURES),
        Format("czi", "Zeiss CZI", "czi", _starts(b"ZISRAWFILE")),
        Format("nd2", "Nikon ND2", "nd2", _starts(b"\xda\xce\xbe\x0a")),
        Format("lif", "Leica LIF", "lif"),
        Format("matlab", "MATLAB", "mat", _starts(b"MATLAB 5.0", b"MATLAB 7.3")),
        Format("hdf5", "HDF5", "h5 hdf5 hdf he5 nc nc4", _starts(b"\x89HDF\r\n\x1a\n")),
        Format("netcdf", "classic NetCDF", "", _starts(b"CDF\x01", b"CDF\x02")),
        Format("envi", "ENVI", "hdr bil bip bsq"),
        Format("imec", "imec raw"),
        Format("zarr", "Zarr"),
        Format("band_folder", "a folder of images"),
        Format("headerless", "headerless samples"),
    )
}
_BY_SUFFIX = {f".{suffix}": each for each in FORMATS.values() for suffix in each.suffixes.split()}
_SPECTRA_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".json", ".xml"
DUMP_SUFFIXES = ".raw", ".bin"
IMAGE_SUFFIXES = *_BY_SUFFIX, *DUMP_SUFFIXES, ".fits.gz", ".fit.gz", ".fts.gz"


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
    if start.startswith(b"\x1f\x8b\x08") and _is_gzipped_fits(path):
        return FORMATS["fits"]
    if _is_jpeg(start, suffix):
        return FORMATS["picture" if find_raw_block(path) is None else "camera_raw"]
    if _is_lif(start):
        return FORMATS["lif"]
    if suffix == ".xml" and is_imec_description(path):
        return FORMATS["imec"]
    if suffix in _SPECTRA_SUFFIXES:
        raise HoldsSpectra.at(path)
    if by_suffix is None and imec_description_of(path):
        return FORMATS["imec"]
    # Some camera suffixes, such as .cap, are also given to the data of line scanners.
    if by_suffix in (None, FORMATS["camera_raw"]) and envi_header_of(path):
        return FORMATS["envi"]
    if by_suffix in (None, FORMATS["hdf5"]):
        refuse_known_container(path)
    return by_suffix or FORMATS["headerless"]


def image_files(folder: Path) -> list[Path]:
    """The files in `folder` that are named like images, in the order a person would count them."""
    files = (path for path in folder.iterdir() if path.name.lower().endswith(IMAGE_SUFFIXES))
    shown = (path for path in files if not path.name.startswith(".") and path.is_file())
    return sorted(shown, key=counting_order)


def image_folders(folder: Path) -> list[Path]:
    """`folder`, or those in it in which a line scanner or Micro-Manager keeps the images."""
    if any((folder / "capture").glob("*.[hH][dD][rR]")):
        return [folder / "capture"]
    if image_files(folder):
        return [folder]
    marks = (mark for name in ("metadata.txt", "NDTiff.index") for mark in folder.glob(f"*/{name}"))
    inner = {mark.parent for mark in marks if not mark.parent.name.startswith("Downsampled")}
    return sorted(inner, key=counting_order) or [folder]


def recognises(path: Path, *, described: bool) -> bool:
    """Whether `path` is more than a guess of `choose_format`, or is `described` by a sidecar."""
    name = choose_format(path, {}).name
    if name == "band_folder":
        return any(map(_is_recognised, image_files(image_folders(path)[0])))
    if name == "envi":
        return is_envi_header(path) or envi_header_of(path) is not None
    return name != "headerless" or described or path.suffix.lower() in DUMP_SUFFIXES


def _is_recognised(file: Path) -> bool:
    try:
        return recognises(file, described=False)
    except L3Error:
        return False


def signed_format(path: Path) -> Format | None:
    """The format that the first bytes of a file name, whatever its suffix."""
    with path.open("rb") as stream:
        start = stream.read(32)
    return FORMATS["picture"] if _is_jpeg(start, "") else _by_signature(start, FORMATS.values())


def _by_signature(start: bytes, formats: Iterable[Format]) -> Format | None:
    signed = (f for f in formats if any(start.startswith(sign, at) for at, sign in f.signatures))
    return next(signed, None)


def _is_jpeg(start: bytes, suffix: str) -> bool:
    named = start[6:10] in (b"JFIF", b"Exif") or suffix in (".jpg", ".jpeg")
    return named and start.startswith(b"\xff\xd8\xff")


def _is_lif(start: bytes) -> bool:
    return start[:4] == b"p\0\0\0" and start[8:9] == b"*" and start[13:15] == b"<\0"


def _is_gzipped_fits(path: Path) -> bool:
    try:
        with gzip.open(path) as stream:
            return stream.read(9) == b"SIMPLE  ="
    except (EOFError, gzip.BadGzipFile, zlib.error):
        return ".fit" in path.name.lower()


def _is_camera_tiff(path: Path, by_suffix: Format | None) -> bool:
    """Most camera raw files are TIFFs, and some are called ``.tif`` or ``.raw``."""
    if by_suffix is FORMATS["camera_raw"]:
        return True
    from napari_l3.io.readers.tiff import hides_camera_raw

    return hides_camera_raw(path)
