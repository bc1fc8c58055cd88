"""Choosing the files of a folder that make up one image or one series."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from fnmatch import fnmatch
from glob import escape
from pathlib import Path

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.companions import (
    counting_order,
    envi_header_of,
    is_envi_header,
)
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.formats import DUMP_SUFFIXES, image_files, image_folders
from napari_l3.io.readers.pi_jpeg import find_raw_block
from napari_l3.io.readers.units import wavelength_in
from napari_l3.io.readers.unread import note_unread

logger = logging.getLogger(__name__)

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_REFERENCE = re.compile(r"(?:dark|white)[-_ ]?ref|^(?:dark|white)$", re.I)
_CAPTURE = re.compile(r"(.*\d.*[-_ ])[a-z][a-z ]*|(DJI_\d{3})[1-5]", re.I)
"""A capture's name and then its band: a word, or for a Phantom 4 the number's last digit."""
_JPEG = ".jpg", ".jpeg"
_PICTURES = *_JPEG, ".png", ".bmp", ".webp"
_USUAL = *_PICTURES, ".tif", ".tiff", ".pgm", ".npy", ".fits", ".fit"
_TEXT = ".json", ".xml", ".txt", ".csv", ".md", ".log", ".ini"


def candidate_files(folder: Path, variable: str | None, *, headerless: bool) -> list[Path]:
    """The images that match the pattern `variable`, without previews and references."""
    files = [file for each in image_folders(folder) for file in image_files(each)]
    if headerless:
        files = [f for f in files if f.suffix.lower() in (*DUMP_SUFFIXES, ".npy")] or _unnamed(
            folder
        )
    if variable is not None:
        files = [f for f in files if fnmatch(f.name, variable) or f.name.startswith(variable)]
    if headers := [f for f in files if f.suffix.lower() == ".hdr" and is_envi_header(f)]:
        # A line scanner saves a picture of the scan, and references, beside it.
        others = (f for f in files if f.suffix.lower() not in (".hdr", *_PICTURES))
        scans = [header for header in headers if not _REFERENCE.search(header.stem)]
        files = (scans or headers) + [f for f in others if not envi_header_of(f)]
    if not all(file.suffix.lower() in _JPEG for file in files):
        files = [file for file in files if not _is_preview(file)]
    if not files:
        raise L3Error(
            f"The folder {folder.name} holds no images{f' like {variable!r}' * bool(variable)}. "
            "Open a file in it, or a folder with one file for each band or frame."
        )
    usual = [file for file in files if file.suffix.lower() in _USUAL]
    # Beside a set of bands, a MATLAB file or the like holds notes.
    return usual if len(usual) > max(1, len(files) - len(usual)) and not variable else files


def lone_image(folder: Path) -> Path | None:
    """The file to open in place of `folder`, if that holds one image and no band of several."""
    try:
        files = candidate_files(folder, None, headerless=False)
    except L3Error:
        return None
    return files[0] if len(files) == 1 and not wavelength_in(files[0].stem) else None


def only_series(folder: Path, files: list[Path], *, frames: bool) -> list[Path]:
    """The files whose names differ only in a number; or all, if bands have names.

    If they are known to be `frames`, several numbers may change, as in a time of day.
    """
    captures = {} if frames else _captures(files)
    series: dict[str, list[Path]] = {}
    for group in _grouped(files, lambda file: _NUMBER.sub("*", file.name.lower())):
        series |= {
            _pattern(scene): scene for scene in ([group] if frames else _split_scenes(group))
        }
    numbered = {pattern: group for pattern, group in series.items() if len(group) > 1}
    suffix = Counter(file.suffix.lower() for file in files).most_common(1)[0][0]
    alike = [file for file in files if file.suffix.lower() == suffix]
    if captures or [alike] != (list(numbered.values()) or [files]):
        single = () if numbered or captures else (escape(file.name) for file in files)
        raise HintNeeded(
            f"The images in {folder.name} are not one series. Choose with variable=.",
            [{"variable": pattern} for pattern in (*captures, *numbered, *single, "*")],
        )
    if others := [file.name for file in files if file.suffix.lower() != suffix]:
        logger.warning("Not read as part of %s: %s.", folder.name, ", ".join(others[:5]))
        note_unread(f"the files that are no {suffix}")
    return alike


def _unnamed(folder: Path) -> list[Path]:
    shown = (file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    return sorted((file for file in shown if file.suffix.lower() not in _TEXT), key=counting_order)


def _is_preview(file: Path) -> bool:
    """Cameras and drones save a colour JPEG beside their raw files."""
    if file.suffix.lower() not in _JPEG:
        return False
    from PIL import Image

    try:
        with Image.open(file) as image:
            return image.mode != "L" and find_raw_block(file) is None
    except (OSError, Image.DecompressionBombError):
        return False


def _captures(files: list[Path]) -> dict[str, list[Path]]:
    """The files of each capture, if the names tell several apart."""
    captures = defaultdict(list)
    for file in files:
        if found := _CAPTURE.fullmatch(file.stem):
            captures[f"{escape(found[1] or found[2])}*{file.suffix}"].append(file)
    whole = {pattern: group for pattern, group in captures.items() if len(group) > 1}
    return whole if len(whole) > 1 else {}


def _split_scenes(files: list[Path]) -> list[list[Path]]:
    """A band's number is its wavelength, or the last. If it repeats, another counts scenes."""
    columns = zip(*(_NUMBER.finditer(file.name) for file in files), strict=False)
    varying = [column for column in columns if len({number[0] for number in column}) > 1]
    named = [found for file in files if (found := wavelength_in(file.name))]
    bands = named if len(named) == len(files) else varying[-1] if varying else ()
    if len({number[0] for number in bands}) in (0, len(files)):
        return [files]
    rest = {n.string: n.string[: n.start()] + n.string[n.end() :] for n in bands}
    return _grouped(files, lambda file: rest[file.name])


def _pattern(files: list[Path]) -> str:
    """The files' name, with a star for each number that changes."""
    pieces = zip(*(re.split(f"({_NUMBER.pattern})", file.name) for file in files), strict=False)
    return "".join(escape(piece[0]) if len(set(piece)) == 1 else "*" for piece in pieces)


def _grouped(files: list[Path], key: Callable[[Path], str]) -> list[list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return list(groups.values())
