"""Many files of one shape as one array."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields, replace
from functools import lru_cache
from glob import escape
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.black_pattern import BLACK_PATTERN
from napari_l3.io.readers.errors import HintNeeded, naming_damage
from napari_l3.io.readers.file_array import Box, view
from napari_l3.io.readers.formats import choose_format
from napari_l3.io.readers.planes import PlaneArray
from napari_l3.io.readers.stored import Stored, to_frame
from napari_l3.sensor.frames import Cube, Frame, Mosaic

_MOST_HELD = 256 << 20
"""Once so many bytes are decoded, further files are opened only when they are sliced."""
_MOST_OPENED = 1024
"""Opening a file takes milliseconds, so of a long series only the start is checked at once."""


class FileStack(PlaneArray):
    """`files` in C order along the axes `lengths`, and then the axes of each.

    Attributes
    ----------
    frames : list of Mosaic or Cube
        The first files, opened with `hints`; all, unless there are very many.
    """

    def __init__(
        self,
        folder: Path,
        files: list[Path],
        lengths: Sequence[int],
        hints: dict[str, Any],
        opened: dict[Path, Mosaic | Cube] | None = None,
    ) -> None:
        self.files, self.hints = [file.absolute() for file in files], hints
        self.frames: list[Mosaic | Cube] = []
        held = 0
        while len(self.frames) < min(len(files), _MOST_OPENED) and held < _MOST_HELD:
            file = files[len(self.frames)]
            self.frames.append(frame := (opened or {}).get(file) or open_member(file, hints))
            self._check(frame)
            held += isinstance(frame.data, np.ndarray) * frame.data.nbytes
        first = self.frames[0].data
        super().__init__(folder, (*lengths, *first.shape), first.dtype, len(lengths))

    def _open(self) -> AbstractContextManager:
        return nullcontext()

    def _read_plane(self, file: Any, index: tuple[int, ...], box: Box) -> np.ndarray:
        number = np.ravel_multi_index(index, self.shape[: self.leading])
        if number < len(self.frames):
            return self.frames[number].data[box]
        member = self.files[number]
        frame = _recent_member(member, member.stat().st_mtime_ns, tuple(self.hints.items()))
        self._check(frame)
        return frame.data[box]

    def _check(self, frame: Mosaic | Cube) -> None:
        if (found := _describe(frame)) != (wanted := _describe(self.frames[0])):
            names = [file.name for file in (self.files[0], frame.source) if file]
            raise HintNeeded(
                f"{names[-1]} is {found}, but {names[0]} is {wanted}. "
                "Choose one file, or those that are alike, with variable='a*.tif'.",
                [{"variable": escape(name)} for name in names],
            )


def read_member(file: Path, hints: dict[str, Any]) -> Stored:
    """One file of a folder, read with the folder's `hints`."""
    with naming_damage(file):
        format = choose_format(file, hints)
        if unusable := [name for name in hints if name not in format.hints]:
            raise L3Error(f"{file.name} is read as {format.title}. Leave {unusable[0]}= out.")
        return format.read(file, **hints)


def open_member(file: Path, hints: dict[str, Any]) -> Mosaic | Cube:
    """The frame in one file of a folder. A cube of one band counts as a plane."""
    stored = read_member(file, hints)
    # Whether a pattern of black levels can be used is decided for the folder as a whole.
    pattern = stored.facts.get(BLACK_PATTERN)
    stored = replace(stored, facts=stored.facts | {BLACK_PATTERN: None})
    with naming_damage(file):
        frame = to_frame(stored, file, {})
        if pattern is not None and isinstance(frame, Mosaic):
            return replace(frame, black_level=pattern)
    if not isinstance(frame, Cube) or frame.data.shape[-1] > 1:
        return frame
    facts = {each.name: getattr(frame, each.name) for each in fields(Frame)[1:]}
    return Mosaic(view(frame.data, {frame.data.ndim - 1: 0}), **facts)


@lru_cache(maxsize=2)
def _recent_member(file: Path, modified: int, hints: tuple) -> Mosaic | Cube:
    """Tiles come one after another from the same file, which is then decoded once."""
    return open_member(file, dict(hints))


def _describe(frame: Mosaic | Cube) -> str:
    pattern = f" with the CFA {frame.cfa}" if frame.cfa else ""
    return f"{frame.data.shape} {frame.data.dtype.name}{pattern}"
