"""Which format a name asks for, and whether its files may be written."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from napari_l3.core.atomic import PathLike, as_path, check_kind, check_target
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.io.readers.companions import ZARR_MARKS, envi_header_of, is_envi_header, siblings
from napari_l3.io.readers.formats import signed_format
from napari_l3.io.writers.envi import file_pair
from napari_l3.io.writers.tiff_tiles import COMPRESSIONS

_OME_TYPES = "uint8 int8 uint16 int16 uint32 int32 float32 float64"
_ALL_TYPES = f"{_OME_TYPES} uint64 int64 float16"
_BARE_SUFFIXES = "", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".cube", ".hyspex"


@dataclass(frozen=True)
class OutputFormat:
    """`name` is that of the format's module, and `types` are those that it holds."""

    name: str
    title: str
    suffixes: tuple[str, ...]
    types: str


FORMATS = (
    OutputFormat("ome_tiff", "OME-TIFF", (".ome.tif", ".ome.tiff", ".ome.btf"), _OME_TYPES),
    OutputFormat("ome_zarr", "OME-Zarr", (".ome.zarr", ".zarr"), _ALL_TYPES),
    OutputFormat("tiff", "TIFF", (".tif", ".tiff"), _ALL_TYPES),
    OutputFormat("png", "PNG", (".png",), "uint8 uint16"),
    OutputFormat(
        "envi",
        "ENVI",
        (".hdr", ".img", ".dat", ".bsq", ".bil", ".bip"),
        "uint8 uint16 int16 uint32 int32 float32 float64 uint64 int64",
    ),
    OutputFormat("l3z", "L3Z", (".l3z",), _ALL_TYPES),
)


def find_format(name: str) -> OutputFormat | None:
    return next((each for each in FORMATS if name.lower().endswith(each.suffixes)), None)


def require_format(name: str) -> OutputFormat:
    if (format := find_format(name)) is None:
        known = ", ".join(each.suffixes[0] for each in FORMATS)
        raise L3Error(f"The name {name!r} asks for no known format. End it with one of: {known}.")
    return format


def check_output(
    path: PathLike, inputs: Iterable[Path | None], *, overwrite: bool
) -> tuple[Path, OutputFormat]:
    """Raise unless `path` can be written without harm to `inputs`, or unasked to anything else."""
    if not isinstance(path, str | os.PathLike):
        raise L3Error(
            f"Cannot write to a {type(path).__name__}. Give the path first, then the image."
        )
    target = as_path(path)
    format = require_format(target.name)
    files = file_pair(target) if format.name == "envi" else (target,)
    try:
        for source in filter(None, inputs):
            for file in files:
                if source.exists() and _would_harm(file, source):
                    raise L3Error(f"{file} is the input, or belongs to it. Choose another name.")
        for file in files:
            check_target(file, overwrite=overwrite)
            if file.is_dir() and not (format.name == "ome_zarr" and _is_store(file, or_empty=True)):
                raise L3Error(f"{file} is a folder, which is never replaced. Choose another name.")
    except OSError as error:
        raise L3Error(f"Cannot write {target}: {error.strerror}. Choose another name.") from error
    if format.name == "envi":
        _check_no_rival(*files)
    _check_kinds(target, format)
    return target, format


def check_compression(compression: str | None, format: OutputFormat) -> None:
    """Raise unless `format` takes `compression`."""
    if compression is None:
        return
    check_choice("compression", compression, COMPRESSIONS)
    if format.name != "ome_tiff":
        raise L3Error(
            f"{format.title} has no choice of compression. Leave it out, or write .ome.tif."
        )


def _check_kinds(target: Path, format: OutputFormat) -> None:
    """A file may hold another format than its suffix says. One that is only damaged may go."""

    def holds_no_other(path: Path) -> bool:
        found = signed_format(path)
        return found is None or found.name == format.name.removeprefix("ome_")

    if format.name == "envi":
        header, data = file_pair(target)
        check_kind(header, "ENVI header", is_envi_header)
        if not header.is_file():
            check_kind(data, "ENVI data file", lambda path: path == target and holds_no_other(path))
    elif format.name == "ome_zarr":
        if not target.is_dir():
            check_kind(target, "Zarr store but a plain file", lambda path: False)
    else:
        check_kind(target, format.title.removeprefix("OME-"), holds_no_other)
    if format.name in ("tiff", "ome_tiff"):
        from napari_l3.io.readers.tiff import hides_camera_raw

        check_kind(target, "plain TIFF but a camera's raw file", lambda p: not hides_camera_raw(p))


def _would_harm(file: Path, source: Path) -> bool:
    place, origin = file.resolve(), source.resolve()
    if origin.is_dir():
        inside = place.is_relative_to(origin) and (file.exists() or _is_store(origin))
        return inside or origin.is_relative_to(place)
    if origin.is_relative_to(place) or (file.exists() and file.samefile(source)):
        return True
    if source.suffix.lower() == ".hdr":
        return file.exists() and any(
            map(file.samefile, siblings(source, source.stem, _BARE_SUFFIXES))
        )
    if file.suffix.lower() != ".hdr":
        return False
    # A header beside bare samples decides how they are read, whether it is new or not.
    beside = file.parent.samefile(source.parent) and file.stem in (source.stem, source.name)
    return beside and (source.suffix.lower() in _BARE_SUFFIXES or bool(envi_header_of(source)))


def _check_no_rival(header: Path, data: Path) -> None:
    """Programs find the data file by the header's name, and could take the wrong one."""
    for rival in siblings(header, header.stem, _BARE_SUFFIXES):
        if not (data.exists() and rival.samefile(data)):
            raise L3Error(
                f"{rival} could be taken for the data of {header.name}. Choose another name."
            )


def _is_store(folder: Path, *, or_empty: bool = False) -> bool:
    marked = any((folder / name).is_file() for name in ZARR_MARKS)
    return marked or (or_empty and not any(folder.iterdir()))
