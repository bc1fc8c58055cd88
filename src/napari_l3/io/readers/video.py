"""Uncompressed frames at listed places in a file, as AVI, SEQ and CINE hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.file_array import Box, view
from napari_l3.io.readers.packing import Packing
from napari_l3.io.readers.planes import PlaneArray
from napari_l3.io.readers.stored import Stored


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """How the samples of one frame lie.

    Attributes
    ----------
    channels : str
        A letter for each sample of a pixel: ``"Y"``, ``"BGR"``, ``"BGRX"`` or ``"RGB"``.
    stride : int
        Bytes from one row to the next, or 0 for rows without padding.
    table : array or None
        The linear value of each stored code.
    """

    height: int
    width: int
    dtype: str
    channels: str = "Y"
    stride: int = 0
    bottom_up: bool = False
    packing: Packing | None = None
    table: np.ndarray | None = None

    @property
    def row_bytes(self) -> int:
        if self.packing:
            return self.packing.bytes_for(self.width)
        return self.width * len(self.channels) * np.dtype(self.dtype).itemsize

    @property
    def frame_bytes(self) -> int:
        return self.height * (self.stride or self.row_bytes)


class _Frames(PlaneArray):
    """``(t, y, x, channel)``, with the top row first."""

    def __init__(self, path: Path, starts: Sequence[int], layout: FrameLayout) -> None:
        shape = len(starts), layout.height, layout.width, len(layout.channels)
        super().__init__(path, shape, layout.dtype, leading=1)
        self.starts, self.layout = starts, layout

    def _open(self) -> IO[bytes]:
        return self.path.open("rb")

    def _read_plane(self, file: IO[bytes], index: tuple[int, ...], box: Box) -> np.ndarray:
        layout, rows = self.layout, box[0]
        stride, count = layout.stride or layout.row_bytes, rows.stop - rows.start
        first = layout.height - rows.stop if layout.bottom_up else rows.start
        file.seek(self.starts[index[0]] + first * stride)
        content = np.frombuffer(file.read(count * stride), np.uint8).reshape(count, stride)
        content = content[:: -rows.step if layout.bottom_up else rows.step, : layout.row_bytes]
        samples = layout.packing.unpack(content) if layout.packing else content.view(layout.dtype)
        samples = samples.reshape(len(content), -1, len(layout.channels))[:, box[1], box[2]]
        return samples if layout.table is None else layout.table[samples]


def video_frames(
    path: Path, starts: Sequence[int], layout: FrameLayout, facts: dict[str, Any]
) -> Stored:
    """The frames that begin at `starts`: mosaics, or pictures in the order R, G, B."""
    if 0 < layout.stride < layout.row_bytes:
        raise ValueError(f"its rows of {layout.stride} bytes cannot hold {layout.width} pixels")
    data = _Frames(path, starts, layout)
    if layout.channels == "Y":
        return Stored(view(data, {3: 0}), ("t", "y", "x"), facts)
    rgb = view(data, {3: slice(2, None, -1)} if layout.channels.startswith("B") else None)
    return Stored(rgb, ("t", "y", "x", "band"), facts, picture=True)


def count_frames(path: Path, stated: int, whole: int, wanted: int | None) -> int:
    """How many frames to read: those `wanted`, or else as `stated`, if so many are `whole`."""
    count = wanted or stated
    if not 0 < count <= whole:
        raise HintNeeded(
            f"{path.name} holds {max(whole, 0)} whole frames, not {count}. "
            "The recording may have been cut short.",
            [{"frames": whole}] * (whole > 0),
        )
    return count
