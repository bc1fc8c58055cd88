"""Hints saved beside a file, or for all files of its kind in a folder."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.atomic import PathLike, atomic_file
from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import StoredFormat
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.hints import parse_hints
from napari_l3.io.readers.text import read_text
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.stored_cfa import restore_cfa, store_cfa

_FORMAT = StoredFormat("napari-l3 sidecar", 1)
_NOT_SAVED = "lazy", "sidecar"


def sidecar_path(path: Path, *, folder: bool = False) -> Path:
    """``a.raw.l3.json`` serves ``a.raw``, and ``_folder.raw.l3.json`` every ``.raw`` beside it."""
    path = Path(os.path.normpath(path.absolute()))
    return path.parent / f"{f'_folder{path.suffix.lower()}' if folder else path.name}.l3.json"


def find_sidecar(path: Path) -> Path | None:
    """The file's own sidecar, or else its folder's."""
    places = sidecar_path(path), sidecar_path(path, folder=True)
    return next(filter(os.path.isfile, places), None)


def write_sidecar(path: Path, hints: dict[str, Any], *, folder: bool, overwrite: bool) -> Path:
    """Save parsed `hints` for `path`, and say where."""
    target = sidecar_path(path, folder=folder)
    saved = {name: value for name, value in hints.items() if name not in _NOT_SAVED}
    document = _FORMAT.mark() | {"hints": saved}
    text = json.dumps(document, indent=1, default=lambda value: plain_value(value, target.parent))
    with atomic_file(target, overwrite=overwrite) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")
    return target


def read_sidecar(path: PathLike) -> dict[str, Any]:
    """The parsed hints in the sidecar at `path`."""
    source = Path(path)
    with naming_damage(source):
        document = json.loads(read_text(source))
        _FORMAT.check(document, source)
        return restore_hints(document["hints"], source)


def plain_value(value: Any, folder: Path) -> Any:
    """`value` for a JSON file in `folder`. Paths within that folder become relative."""
    value = getattr(value, "source", None) or value
    if isinstance(value, CFA):
        return store_cfa(value, as_text=True)
    if isinstance(value, Path):
        value = value.absolute()
        return (value.relative_to(folder) if value.is_relative_to(folder) else value).as_posix()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise L3Error(f"A sidecar cannot hold {value!r}. Give plain numbers, text and lists.")


def restore_hints(stored: dict[str, Any], source: Path) -> dict[str, Any]:
    """The parsed hints that the file `source` stores, with their paths located."""
    saved = {name: value for name, value in stored.items() if name not in _NOT_SAVED}
    try:
        if isinstance(saved.get("cfa"), dict):
            saved["cfa"] = restore_cfa(saved["cfa"])
        hints = parse_hints(saved)
    except L3Error as error:
        raise L3Error(f"In {source}: {error}") from error
    for name in hints.keys() & {"calibration", "dark", "flat", "white_reference"}:
        hints[name] = source.parent / hints[name]
    if "profile" in hints and (source.parent / hints["profile"]).is_file():
        hints["profile"] = source.parent / hints["profile"]
    return hints
