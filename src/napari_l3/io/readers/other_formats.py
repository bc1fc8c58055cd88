"""Formats that we know and do not read, so that they are never taken for bare samples."""

from pathlib import Path

from napari_l3.core.errors import L3Error

_VIDEO = "Export its frames as TIFF or as uncompressed AVI."
_ARCHIVE = "Unpack it first."
_PICTURE = "Save it as TIFF or PNG."
_MICROSCOPE = "Convert it to OME-TIFF, for example with Bio-Formats."

_KNOWN = (
    ("an MP4, QuickTime or HEIF file", _VIDEO, ".mp4 .mov .m4v .heic .heif .avif", 4, b"ftyp"),
    ("a Matroska video", _VIDEO, ".mkv .webm", 0, b"\x1a\x45\xdf\xa3"),
    ("a Windows Media video", _VIDEO, ".wmv .asf", 0, b"\x30\x26\xb2\x75\x8e\x66"),
    ("a Magic Lantern video", "Export its frames as DNG.", ".mlv", 0, b"MLVI"),
    ("a ZIP archive", _ARCHIVE, ".zip", 0, b"PK\x03\x04"),
    ("a gzip archive", _ARCHIVE, ".gz .tgz", 0, b"\x1f\x8b\x08"),
    ("a bzip2 archive", _ARCHIVE, ".bz2", 4, b"1AY&SY"),
    ("an xz archive", _ARCHIVE, ".xz", 0, b"\xfd7zXZ\0"),
    ("a Zstandard archive", _ARCHIVE, ".zst", 0, b"\x28\xb5\x2f\xfd"),
    ("a 7-Zip archive", _ARCHIVE, ".7z", 0, b"7z\xbc\xaf\x27\x1c"),
    ("a RAR archive", _ARCHIVE, ".rar", 0, b"Rar!\x1a\x07"),
    ("a tar archive", _ARCHIVE, ".tar", 257, b"ustar"),
    ("a GIF", _PICTURE, ".gif", 0, b"GIF8"),
    ("a JPEG 2000 image", _PICTURE, ".jp2 .j2k", 4, b"jP  \r\n"),
    ("a JPEG XL image", _PICTURE, ".jxl", 4, b"JXL \r\n"),
    ("an OpenEXR image", _PICTURE, ".exr", 0, b"\x76\x2f\x31\x01"),
    ("a Photoshop document", _PICTURE, ".psd .psb", 0, b"8BPS\0"),
    ("a PDF", _PICTURE, ".pdf", 0, b"%PDF-"),
    ("an XISF image", "Save it as FITS.", ".xisf", 0, b"XISF0100"),
    ("a NetCDF file with 64-bit data", "Save it as NetCDF-4.", "", 0, b"CDF\x05"),
    ("a DICOM image", _MICROSCOPE, ".dcm", 128, b"DICM"),
    ("an NRRD image", _MICROSCOPE, ".nrrd", 0, b"NRRD000"),
    ("an MRC image", _MICROSCOPE, ".mrc", 208, b"MAP "),
    ("an Olympus OIR file", _MICROSCOPE, ".oir", 0, b"OLYMPUSRAWFORMAT"),
    ("an OIB, ZVI or other OLE file", _MICROSCOPE, ".oib .zvi", 0, b"\xd0\xcf\x11\xe0\xa1\xb1"),
    ("a Hamamatsu DCIMG file", _MICROSCOPE, ".dcimg", 0, b"DCIMG"),
    ("an Andor SIF file", _MICROSCOPE, ".sif", 0, b"Andor Technology"),
)
"""Each format's name, the cure, its suffixes, and the place and bytes of its signature."""


def refuse_known_container(path: Path) -> None:
    """Raise if `path` is in one of these formats."""
    with path.open("rb") as stream:
        start = stream.read(512)
    for name, cure, suffixes, place, signature in _KNOWN:
        if start.startswith(signature, place) or path.suffix.lower() in suffixes.split():
            raise L3Error(f"{path.name} is {name}, which napari-l3 does not read. {cure}")
