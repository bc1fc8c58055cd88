"""Finding the files that belong together."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.text import peek_text

ZARR_MARKS = "zarr.json", ".zarray", ".zgroup"
JOURNAL = "unfinished.json"


def siblings(path: Path, stem: str, suffixes: Iterable[str]) -> list[Path]:
    """The other files beside `path` that are called `stem` and one of `suffixes`, in any case."""
    found = []
    for suffix in suffixes:
        spellings = (
            path.with_name(stem + each) for each in (suffix, suffix.upper(), suffix.title())
        )
        match = next(filter(os.path.isfile, spellings), None)
        if match is not None and not (path.exists() and match.samefile(path)):
            found.append(match)
    return found


def is_envi_header(path: Path) -> bool:
    """Whether `path` starts as an ENVI header does, or as its ESRI relative."""
    start = r"ENVI\b|(?:BYTEORDER|LAYOUT|NROWS|NCOLS)\s|(?:samples|lines|bands)\s*="
    return re.search(rf"^\s*(?:{start})", peek_text(path), re.I | re.M) is not None


def envi_header_of(path: Path) -> Path | None:
    """``a.img.hdr`` or ``a.hdr`` for ``a.img``."""
    return next(filter(is_envi_header, _described_by(path, ".hdr")), None)


def is_imec_description(path: Path) -> bool:
    return re.search(r"<(?:array|data_format)\b", peek_text(path)) is not None


def imec_description_of(path: Path) -> Path | None:
    """``a.raw.xml`` or ``a.xml`` for ``a.raw``."""
    return next(filter(is_imec_description, _described_by(path, ".xml")), None)


def is_zarr(folder: Path) -> bool:
    marked = any((folder / name).is_file() for name in (*ZARR_MARKS, JOURNAL))
    return marked or folder.suffix.lower() == ".zarr"


def check_finished(path: Path) -> None:
    """Raise if `path` is an export that was interrupted, or the name that it was to get."""
    folder = path if path.exists() else path.with_name(f"{path.name}.partial")
    if (folder / JOURNAL).is_file() and not (folder / ".zattrs").is_file():
        raise L3Error(f"{folder} is an unfinished export. Run the export again to complete it.")


def _described_by(path: Path, suffix: str) -> list[Path]:
    return [found for stem in (path.name, path.stem) for found in siblings(path, stem, [suffix])]


def counting_order(path: Path) -> list[float | str]:
    """A key that sorts ``b2`` before ``b10``."""
    parts = re.split(r"(\d+(?:\.\d+)?)", path.name.lower())
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
