"""AVI with uncompressed frames, also in the OpenDML form that passes 1 GB."""

import logging
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.limits import check_shape
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.video import FrameLayout, count_frames, video_frames
from napari_l3.sensor.cfa import CFA

logger = logging.getLogger(__name__)

_STREAM = struct.Struct("<4s16x2I4xI")
_BITMAP = struct.Struct("<4x2i2xH4s20x")
_LONGEST_FORMAT = _BITMAP.size + 4 * 256
_BITMAP_CODES = b"\0\0\0\0", b"DIB ", b"RGB ", b"RAW "
_BITMAP_CHANNELS = {8: "Y", 24: "BGR", 32: "BGRX"}
_ROW_ALIGNMENTS = 4, 8, 16, 32, 64
"""Bitmaps pad their rows to 4 bytes. Some programs pad to more, and some not at all."""
_PHASES = "RGGB", "GRBG", "GBRG", "BGGR"
_SINGLE_PLANES: dict[bytes, tuple[str, str | None]] = {
    **dict.fromkeys((b"Y800", b"Y8  ", b"Y8\0\0", b"GREY", b"BY8 "), ("u1", None)),
    **dict.fromkeys((b"Y16 ", b"Y16\0", b"Y1\0\x10"), ("<u2", None)),
    **dict.fromkeys((b"b16g", b"\x10\x001Y"), (">u2", None)),
    b"BA81": ("u1", "BGGR"),
    **{phase.encode(): ("u1", phase) for phase in _PHASES},
    **{b"\xba%s\x08" % phase[:2].encode(): ("u1", phase) for phase in _PHASES},
    **{b"\xba%s\x10" % phase[:2].encode(): ("<u2", phase) for phase in _PHASES},
}
"""The type and Bayer phase for each code that camera programs and FFmpeg write."""


def read(path: Path, *, frames: int | None = None) -> Stored:
    """The first video stream."""
    size, streams, video, form, places = path.stat().st_size, 0, None, b"", []
    with path.open("rb") as stream:
        for name, start, length in _chunks(stream, size):
            if name == b"strh" and video is None:
                kind, scale, rate, stated = _STREAM.unpack(stream.read(_STREAM.size))
                video, streams = b"%02d" % streams if kind == b"vids" else None, streams + 1
            elif name == b"strf" and video and not form:
                form = stream.read(min(length, _LONGEST_FORMAT))
            elif name[:2] == video and name[2:] in (b"db", b"dc") and start + length <= size:
                places.append((start, length))
    if not form:
        raise ValueError("it is an AVI without a video stream")
    layout, phase = _layout(path, form)
    places = places[: count_frames(path, max(stated, len(places)), len(places), frames)]
    starts = [start for start, length in places if length]
    if dropped := len(places) - len(starts):
        logger.warning("%d frames of %s were dropped as it was recorded.", dropped, path.name)
    shortest = min((length for _, length in places if length), default=0)
    layout = _with_stride(path, layout, shortest)
    facts = {
        "cfa": phase and CFA.parse(phase),
        "time_step": scale / rate if scale and rate and not dropped else None,
    }
    return video_frames(path, starts, layout, facts)


def _with_stride(path: Path, layout: FrameLayout, length: int) -> FrameLayout:
    """`layout` with the padding of rows that a frame of `length` bytes shows."""
    if length < layout.frame_bytes:
        raise ValueError(f"a frame has {length} bytes in place of {layout.frame_bytes}")
    strides = [-(-layout.row_bytes // step) * step for step in _ROW_ALIGNMENTS]
    stride, rest = divmod(length, layout.height)
    # Rows twice as long may as well hold samples twice as wide.
    if not rest and stride in strides and stride != 2 * layout.row_bytes:
        return replace(layout, stride=stride)
    if length >= layout.height * strides[0]:
        layout = replace(layout, stride=strides[0])
    if (spare := length - layout.frame_bytes) >= layout.height:
        message = "Each frame of %s has %d bytes more than its size needs. Check the picture."
        logger.warning(message, path.name, spare)
    return layout


def _chunks(stream: IO[bytes], size: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and length of each chunk, with `stream` at its start.

    Lists are entered whatever length they state, since a recording that broke off states none.
    """
    place = 0
    while place + 8 <= size:
        stream.seek(place)
        name, length = struct.unpack("<4sI", stream.read(8))
        if not name.strip(b"\0"):
            return
        if name in (b"RIFF", b"LIST"):
            place += 12
        else:
            yield name, place + 8, length
            place += 8 + length + length % 2


def _layout(path: Path, form: bytes) -> tuple[FrameLayout, str | None]:
    width, height, depth, code = _BITMAP.unpack_from(form)
    check_shape(path, (abs(height), width))
    if code in _SINGLE_PLANES:
        dtype, phase = _SINGLE_PLANES[code]
        return FrameLayout(abs(height), width, dtype), phase
    if code not in _BITMAP_CODES or depth not in _BITMAP_CHANNELS:
        name = code.decode("ascii", "replace").strip("\0 ") or f"{depth}-bit colour"
        raise L3Error(
            f"{path.name} is an AVI coded as {name!r}, which does not keep a sensor's values. "
            "Record it uncompressed, as Y800 or Y16, or export its frames as TIFF."
        )
    palette = np.frombuffer(form, np.uint8, (len(form) - _BITMAP.size) // 4 * 4, _BITMAP.size)
    colours = palette.reshape(-1, 4)[:, :3]
    if depth == 8 and (colours != np.arange(len(colours))[:, None]).any():
        logger.warning("%s has a palette, which is not applied: its values are indices.", path.name)
    return FrameLayout(
        abs(height), width, "u1", _BITMAP_CHANNELS[depth], bottom_up=height > 0
    ), None
