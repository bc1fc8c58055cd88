"""Copying an image into another format, with proof that the copy reads as the original does."""

import json
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.atomic import atomic_file, stamp
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.io.camera_facts import REFERENCE_FILES, REFERENCE_HINTS
from napari_l3.io.profile import PROFILE, read_profile
from napari_l3.io.read import read
from napari_l3.io.readers.unread import collecting_unread
from napari_l3.io.record import make_record
from napari_l3.io.sensor_calibration import CALIBRATION
from napari_l3.io.write import write
from napari_l3.io.writers.origins import files_behind
from napari_l3.io.writers.targets import check_output, require_format
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.operation import regions
from napari_l3.tiling.regions import as_computed

ARCHIVE = ".l3z"
_LEFT_OUT = "Archives hold the mosaic and its facts, but no previews, masked margins or other tags."
_MOST_NAMED = 5
_BLOCK = 2048
"""The side of what is compared at once: tiles enough for many threads, in little memory."""


@dataclass(eq=False)
class Converter:
    """Reads files with `hints`, and never changes one.

    Attributes
    ----------
    sizes : dict
        For each source that is verified: its bytes, and those of its copy.
    partial : set
        Those of them that hold more than their copies, such as a second image.
    needed : set
        The calibrations, profiles and references that the copies name.
    """

    hints: dict[str, Any] = field(default_factory=dict)
    workers: int | None = None
    sizes: dict[Path, tuple[int, int]] = field(default_factory=dict)
    partial: set[Path] = field(default_factory=set)
    needed: set[Path] = field(default_factory=set)

    def convert(
        self, source: Path, target: Path, *, overwrite: bool, progress: Progress = silent
    ) -> None:
        """`target` appears, or is replaced, only once it has been read back and found equal."""
        check_convertible(target.name)
        check_output(target, [source], overwrite=overwrite)
        before = stamp(source.resolve())
        with collecting_unread() as unread:
            frame = read(source, **self.hints)
        check_output(target, [frame.source, *files_behind(frame.data)], overwrite=overwrite)
        with (
            atomic_file(target, overwrite=overwrite) as verified,
            tempfile.TemporaryDirectory(".partial", ".", target.parent) as folder,
        ):
            copy = Path(folder, target.name)
            write(copy, frame, workers=self.workers, progress=stage(progress, 0, 0.5))
            _flush(copy)
            if difference := _difference(frame, copy, stage(progress, 0.5, 1)):
                cure = "Keep the original" if target.suffix == ARCHIVE else "Choose another format"
                raise L3Error(
                    f"{target.name} is not written, as it would differ from {source.name} in its "
                    f"{difference}. {cure}."
                )
            if source.is_file() and stamp(source.resolve()) != before:
                raise L3Error(
                    f"{source.name} changed while it was copied. Convert it once it is complete."
                )
            copy.replace(verified)
        self._note(source, target, frame, unread)

    def verify(self, source: Path, target: Path, progress: Progress = silent) -> None:
        """Raise unless the existing `target` is another file, and reads as `source` does."""
        with collecting_unread() as unread:
            frame = read(source, **self.hints)
        check_output(target, [source, frame.source], overwrite=True)
        if difference := _difference(frame, target, progress):
            raise L3Error(
                f"{target.name} exists, and differs from {source.name} in its {difference}. "
                "Replace it, or choose another place."
            )
        self._note(source, target, frame, unread)

    def _note(self, source: Path, target: Path, frame: Mosaic | Cube, unread: list[str]) -> None:
        self.sizes[source] = _size(source), _size(target)
        self.needed |= _named_files(frame.metadata)
        if unread:
            self.partial.add(source)
            warn(f"Keep {source.name}, since {target.name} lacks {'; and '.join(unread)}.")

    def cautions(self, folders: Iterable[Path] = ()) -> list[str]:
        """What a user must know before deleting the originals, or their whole `folders`."""
        files = (path for folder in folders for path in folder.rglob("*") if path.is_file())
        others = (
            path
            for path in files
            if not path.name.startswith(".")
            and not path.name.lower().endswith((ARCHIVE, ".l3.json"))
            and self.sizes.keys().isdisjoint([path, *path.parents])
        )
        lists = {
            "Keep what holds more than its archive": self.partial,
            "Keep what the archives name and do not hold": self.needed,
            "Not archived": others,
        }
        told = (f"{title}: {text}." for title, paths in lists.items() if (text := _list(paths)))
        return [_LEFT_OUT, *told]

    def describe(self, *sources: Path) -> str:
        """The sizes of `sources` and of their copies; by default, of all."""
        pairs = [self.sizes[source] for source in sources or self.sizes]
        before, after = (sum(pair[side] for pair in pairs) for side in (0, 1))
        return f"{_spell(before)} to {_spell(after)} ({after / max(before, 1):.0%})"


def check_convertible(name: str) -> None:
    """Raise unless `name` asks for a format of one file, which can appear at once."""
    if (format := require_format(name)).name in ("envi", "ome_zarr"):
        raise L3Error(f"convert does not write {format.title}. Choose .l3z, .ome.tif or .tif.")


def without_archives(sources: list[Path], suffix: str) -> list[Path]:
    """Archives are not archived again, since they may lie among their originals."""
    if suffix.lower() != ARCHIVE:
        return sources
    if sources and not (sources := [path for path in sources if path.suffix.lower() != ARCHIVE]):
        raise L3Error("These files are archives already. To unpack them, convert them to .ome.tif.")
    return sources


def _named_files(metadata: dict[str, Any]) -> set[Path]:
    named = [metadata.get(key, {}).get("path") for key in (CALIBRATION, PROFILE)]
    if (profile := named[1]) and Path(profile).is_file():
        for setting in read_profile(profile).settings.values():
            each = setting if isinstance(setting, list) else [setting]
            named += (path for path in each if isinstance(path, Path))
    named += map(metadata.get(REFERENCE_FILES, {}).get, REFERENCE_HINTS)
    return set(map(Path, filter(None, named)))


def _flush(path: Path) -> None:
    """Put the file on the disk, from where it is then read back if the system can be asked to."""
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _difference(frame: Mosaic | Cube, path: Path, progress: Progress) -> str | None:
    """What in the file at `path` is not as in `frame`."""
    copy = read(path, lazy=True, sidecar=False)
    if type(copy) is not type(frame) or copy.data.shape != frame.data.shape:
        return "shape"
    if copy.data.dtype != frame.data.dtype:
        return "type"
    for name in (each.name for each in fields(frame)):
        if name in ("data", "source", "metadata", "standard_error", "_errors_of"):
            continue
        if not _equal(getattr(frame, name), getattr(copy, name)):
            return name.replace("_", " ")
    if _plain_metadata(frame) != _plain_metadata(copy):
        return "metadata"
    if not _same_values(frame.data, copy.data, isinstance(frame, Cube), progress):
        return "values"
    errors, copied = (getattr(each, "standard_error", None) for each in (frame, copy))
    if errors is not None and (copied is None or not _same_values(errors, copied, True, silent)):
        return "standard errors"
    return None


def _equal(a: Any, b: Any) -> bool:
    numbers = all(np.asarray(each).dtype.kind == "f" for each in (a, b))
    return np.array_equal(a, b, equal_nan=numbers)


def _plain_metadata(frame: Mosaic | Cube) -> str:
    """As any file holds it, without the notes of which release saved it from which file."""
    metadata = make_record(frame)["metadata"]
    metadata["l3"] |= {"software": None, "source": None}
    return json.dumps(metadata, sort_keys=True)


def _same_values(first: Any, second: Any, cube: bool, progress: Progress) -> bool:
    a, b = (as_computed(each, cube=cube) for each in (first, second))
    side = _BLOCK // (4 if cube else 1)
    blocks = [(at, area) for at in np.ndindex(a.leading) for area in regions(a.plane, (side, side))]
    for number, block in enumerate(blocks):
        if not _equal(a.read(*block), b.read(*block)):
            return False
        progress((number + 1) / len(blocks))
    return True


def _list(paths: Iterable[Path]) -> str:
    names = sorted(map(str, paths))
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more


def _size(path: Path) -> int:
    files = (each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files)


def _spell(size: int) -> str:
    power = min(max(len(str(size)) - 1, 3) // 3, 4)
    return f"{size / 1000**power:.1f} {' kMGT'[power]}B"
