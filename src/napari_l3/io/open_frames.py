"""Frames from whatever a user gives for them: arrays, files, folders or lists of these."""

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.sensor.frames import Frame, Mosaic

Frames: TypeAlias = Mosaic | Array | PathLike | Iterable[Mosaic | Array | PathLike]
MOST_FILES = 64


def open_frames(frames: Frames, **hints: Any) -> list[Any]:
    """A list of frames, with files opened. Of a folder, at most 64 that are spread over it."""
    if isinstance(frames, str | os.PathLike):
        from napari_l3.io.find_images import find_images
        from napari_l3.io.read import read

        paths = find_images([frames], headerless="width" in hints)
        return [read(path, **hints) for path in paths[:: 1 + (len(paths) - 1) // MOST_FILES]]
    if isinstance(frames, Frame) or hasattr(frames, "shape") or not isinstance(frames, Iterable):
        return [frames]
    opened = [frame for each in frames for frame in open_frames(each, **hints)]
    if not opened:
        raise L3Error("There are no frames. Give at least one.")
    return opened
