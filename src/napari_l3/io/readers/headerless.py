"""Samples with no header: the hints say how they lie, and the file's size checks them."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.file_array import FileArray
from napari_l3.io.readers.limits import MAX_SIDE, check_shape
from napari_l3.io.readers.packing import PACKINGS, PackedArray, PackedStream
from napari_l3.io.readers.stored import Stored

logger = logging.getLogger(__name__)

_ENCODINGS: tuple[dict[str, Any], ...] = (
    *({"dtype": name, "packing": None} for name in ("uint16", "uint8", "float32")),
    *({"dtype": None, "packing": name} for name in ("mipi10", "mipi12", "10p", "12p", "12packed")),
)
_USUAL_ASPECTS = 4 / 3, 16 / 9, 3 / 2, 5 / 4, 16 / 10, 1, 2448 / 2048, 2048 / 1088, 2
_MOST_CANDIDATES = 12


@dataclass(frozen=True)
class _Layout:
    width: int
    height: int
    dtype: str | None
    packing: str | None
    offset: int
    stride: int | None
    frames: int | None

    def bytes_for(self, pixels: int) -> int:
        if self.packing:
            return PACKINGS[self.packing].bytes_for(pixels)
        return pixels * np.dtype(self.dtype or "uint16").itemsize

    @property
    def row_bytes(self) -> int:
        return self.bytes_for(self.width)

    @property
    def frame_bytes(self) -> int:
        if self.stride or (self.packing and PACKINGS[self.packing].whole_rows):
            return self.height * (self.stride or self.row_bytes)
        return self.bytes_for(self.height * self.width)

    def count_frames(self, size: int) -> int:
        """How many frames a file of `size` bytes gives, or 0 where it does not fit."""
        padding = (self.stride or self.row_bytes) - self.row_bytes
        if padding < 0 or not self.frame_bytes:
            return 0
        # The last row's padding may be absent.
        count, spare = divmod(size - self.offset + padding, self.frame_bytes)
        if self.frames:
            return self.frames if count >= self.frames else 0
        return max(count, 0) if spare in (0, padding) else 0


def read(
    path: Path,
    *,
    width: int | None = None,
    height: int | None = None,
    dtype: str | None = None,
    byte_order: str | None = None,
    packing: str | None = None,
    offset: int = 0,
    stride: int | None = None,
    frames: int | None = None,
) -> Stored:
    """Whole frames of little-endian uint16, unless the hints or the file's size say otherwise."""
    size = path.stat().st_size
    if packing and (dtype not in (None, "uint16") or byte_order == "big"):
        raise L3Error(f"packing={packing!r} fixes the type and the byte order. Leave those out.")
    if offset >= size:
        raise L3Error(f"{path.name} holds {size} bytes, so offset={offset} is past its end.")
    layout = _Layout(width or 0, height or 0, dtype, packing, offset, stride, frames)
    if width and not height:
        layout = _with_height(layout, size)
    if not layout.width:
        raise HintNeeded(
            f"{path.name} has no header that is known here, and no ENVI .hdr beside it. "
            f"If its {size} bytes are bare samples, give width= and height= (--width, --height).",
            _suggest(layout, path, size),
        )
    check_shape(path, (layout.height, layout.width))
    if not (dtype or packing) and replace(layout, dtype="uint8").count_frames(size) == 1:
        layout = layout if frames and layout.count_frames(size) else replace(layout, dtype="uint8")
    if not (count := layout.count_frames(size)):
        raise HintNeeded(_misfit(layout, path, size), _suggest(layout, path, size))
    if (spare := size - offset - count * layout.frame_bytes) > 0:
        logger.info("The last %d bytes of %s are left unread.", spare, path.name)
    if not (dtype or packing or frames) and count > 1:
        _rule_out_floats(path, layout, count, byte_order)
        logger.warning("%s is taken for %d frames of uint16; dtype= confirms it.", path.name, count)
    white = 2 ** PACKINGS[packing].bits - 1 if packing else None
    return Stored(_array(path, layout, count, byte_order), ("t", "y", "x"), {"white_level": white})


def _array(path: Path, layout: _Layout, count: int, byte_order: str | None) -> FileArray:
    shape, stride = (count, layout.height, layout.width), layout.stride or layout.row_bytes
    if layout.packing is None:
        dtype = np.dtype(layout.dtype or "uint16")
        if byte_order is not None:
            dtype = dtype.newbyteorder(">" if byte_order == "big" else "<")
        strides = layout.frame_bytes, stride, dtype.itemsize
        return BinaryArray(path, shape, dtype, layout.offset, strides)
    packing = PACKINGS[layout.packing]
    if layout.stride or packing.whole_rows or layout.width % len(packing.pixels) == 0:
        return PackedArray(path, shape, packing, layout.offset, stride)
    return PackedStream(path, shape, packing, layout.offset)


def _rule_out_floats(path: Path, layout: _Layout, count: int, byte_order: str | None) -> None:
    """Two frames of uint16 are as long as one of float32, but make absurd floats."""
    floats = replace(layout, dtype="float32")
    if fewer := floats.count_frames(path.stat().st_size):
        sample = _array(path, floats, fewer, byte_order)[0, layout.height // 2, :4096]
        values = np.abs(sample[sample != 0])
        if values.size and ((values > 1e-12) & (values < 1e12)).all():
            raise HintNeeded(
                f"{path.name} may hold {fewer} frames of float32 or {count} of uint16.",
                [{"dtype": "float32"}, {"dtype": "uint16"}],
            )


def _with_height(layout: _Layout, size: int) -> _Layout:
    row = replace(layout, height=8).frame_bytes / 8
    return replace(layout, height=max(int((size - layout.offset) / (layout.frames or 1) / row), 1))


def _misfit(layout: _Layout, path: Path, size: int) -> str:
    if layout.stride and layout.stride < layout.row_bytes:
        return f"stride={layout.stride} is less than the {layout.row_bytes} bytes of one row."
    count = layout.frames or max((size - layout.offset) // layout.frame_bytes, 1)
    needed = layout.offset + count * layout.frame_bytes
    what = "1 frame" if count == 1 else f"{count} frames"
    return (
        f"{path.name} holds {size} bytes, but {what} of {layout.width}x{layout.height} "
        f"{layout.packing or layout.dtype or 'uint16'} would take {needed}: "
        f"{abs(size - needed)} bytes are {'spare' if size > needed else 'missing'}."
    )


def _suggest(layout: _Layout, path: Path, size: int) -> list[dict[str, Any]]:
    """Changes to the hints with which the file fits."""
    before, found = asdict(layout), []
    for other in (*_named(layout, path.stem.lower()), *_nearby(layout, size)):
        change = {name: value for name, value in asdict(other).items() if value != before[name]}
        possible = 0 < min(other.width, other.height) <= max(other.width, other.height) <= MAX_SIDE
        if possible and other.count_frames(size) and change not in found:
            found.append(change)
    return found[:_MOST_CANDIDATES]


def _named(layout: _Layout, name: str) -> Iterator[_Layout]:
    """What a name such as ``cam_1920x1080_raw10_stride2432`` suggests."""
    if sides := re.search(r"(\d{2,6})[x\u00d7](\d{2,6})", name):
        stride = re.search(r"stride[-_]?(\d{1,9})", name)
        layout = replace(layout, width=int(sides[1]), height=int(sides[2]))
        layout = replace(layout, stride=int(stride[1])) if stride else layout
        spelt = re.sub(r"(?:mipi[-_]?)?raw(?=1[024])", "mipi", name)
        if named := [each for each in PACKINGS if each in spelt]:
            yield replace(layout, dtype=None, packing=named[-1])
        yield replace(layout, **_encodings(layout)[0])


def _nearby(layout: _Layout, size: int) -> Iterator[_Layout]:
    room = (size - layout.offset) // (layout.frames or 1)
    if layout.width:
        others = [replace(layout, **encoding) for encoding in _ENCODINGS]
        yield from (other for other in others if other.frame_bytes == room)
        if room % layout.height == 0 and room < 2 * layout.frame_bytes:
            yield replace(layout, stride=room // layout.height)
        if not layout.frames and room > layout.frame_bytes:
            yield replace(layout, offset=layout.offset + room % layout.frame_bytes)
            yield replace(layout, frames=room // layout.frame_bytes)
        yield _with_height(layout, size)
    ranked = []
    for rank, encoding in enumerate(_encodings(layout)):
        encoded = replace(layout, **encoding, stride=None)
        pixels, rest = divmod(room * 8, encoded.bytes_for(8))
        heights = np.arange(max(math.isqrt(pixels // 4), 1), math.isqrt(pixels * 2) + 1)
        for height in heights[(pixels % heights == 0) & (rest == 0)].tolist():
            width = pixels // height
            aspects = (layout.width / layout.height,) if layout.width else _USUAL_ASPECTS
            oddness = min(abs(math.log(width / height / aspect)) for aspect in aspects)
            oddness += 0.02 * (rank + (width % 8 > 0) + 4 * (height % 2))
            ranked.append((oddness, replace(encoded, width=width, height=height)))
    yield from (other for _, other in sorted(ranked, key=lambda pair: pair[0]))


def _encodings(layout: _Layout) -> tuple[dict[str, Any], ...]:
    return ({},) if layout.dtype or layout.packing else _ENCODINGS[:5]
