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
from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.readers.file_array import FileArray
from napari_l3.io.readers.limits import MAX_SIDE, check_shape
from napari_l3.io.readers.packing import PACKINGS, UNPACKED_BITS, PackedArray, PackedStream
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.unread import note_unread
from napari_l3.sensor.pixel_formats import parse_pixel_format

logger = logging.getLogger(__name__)

_ENCODINGS: tuple[dict[str, Any], ...] = (
    *({"dtype": name, "packing": None} for name in ("uint16", "uint8", "float32")),
    *({"dtype": None, "packing": name} for name in ("mipi10", "mipi12", "10p", "12p", "12packed")),
)
_USUAL_ASPECTS = 4 / 3, 16 / 9, 3 / 2, 5 / 4, 16 / 10, 1, 2448 / 2048, 2048 / 1088, 2
"""The shapes of common sensors, by which sizes that fit are ranked."""
_LARGEST_KNOWN_BY_SIZE = 128 << 20
"""LibRaw is handed a whole file in memory, so larger ones are not tried."""
_MOST_CANDIDATES = 12
"""As many as a list in a panel shows without scrolling."""
_MOST_UNLIKE = 3
"""A high byte varies 256 times less than its low byte, until that is pure noise."""
_ROUGHEST_PICTURE = 40
"""The mean step between bytes. It is 85 in pure noise, as a low byte is where the high varies."""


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
    if bits := UNPACKED_BITS.get(packing or ""):
        dtype, packing = dtype or ("uint8" if bits == 8 else "uint16"), None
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
            _with_camera_raw(_suggest(layout, path, size), path),
        )
    check_shape(path, (layout.height, layout.width))
    if not (dtype or packing):
        layout = _with_type(layout, path, size)
    if not (count := layout.count_frames(size)):
        raise HintNeeded(_misfit(layout, path, size), _suggest(layout, path, size))
    if (spare := size - offset - count * layout.frame_bytes) > 0:
        logger.info("The last %d bytes of %s are left unread.", spare, path.name)
        note_unread(f"the last {spare} bytes")
    if not (layout.dtype or packing or frames) and count > 1:
        _rule_out_floats(path, layout, count, byte_order)
        logger.warning("%s is taken for %d frames of uint16; dtype= confirms it.", path.name, count)
    data = _array(path, layout, count, byte_order)
    white = 2 ** PACKINGS[packing].bits - 1 if packing else white_level(data, bits)
    return Stored(data, ("t", "y", "x"), {"white_level": white})


def _with_type(layout: _Layout, path: Path, size: int) -> _Layout:
    """`layout` with the type uint8 where that fits better than the default, uint16."""
    narrow = replace(layout, dtype="uint8")
    if not (layout.stride and narrow.count_frames(size)):
        single = narrow.count_frames(size) == 1
        if single and not (layout.frames and layout.count_frames(size)):
            return narrow
        if not layout.stride and layout.count_frames(size):
            _doubt_words(_some_rows(layout, path, size), path)
        return layout
    # With a stride the file's size fits any type, so only the rows' bytes can tell.
    rows = _some_rows(layout, path, size)
    # Padding is one value throughout, or repeats each row's last pixel.
    used, varied = (_used_bytes(rows, filling) for filling in (rows[:1, -1:], rows[:, -1:]))
    if layout.stride < layout.row_bytes:
        layout = narrow
    elif used == layout.width or (0 < varied <= layout.width and _are_alike(rows[:, :varied])):
        message = (
            "%s is taken for uint8, since its rows are blank after %d bytes; dtype= confirms it."
        )
        logger.warning(message, path.name, layout.width)
        return narrow
    else:
        _doubt_words(rows[:, : layout.width], path)
    wider = (replace(layout, **encoding) for encoding in _ENCODINGS)
    if fitting := [each for each in wider if layout.row_bytes < each.row_bytes <= used]:
        likeliest = max(fitting, key=lambda each: each.row_bytes)
        logger.warning(
            "%s is taken for %s, but the padding of its rows holds values, as if it were %s. "
            "Give dtype= or packing=.",
            path.name,
            layout.dtype or "uint16",
            likeliest.packing or likeliest.dtype,
        )
    return layout


def _some_rows(layout: _Layout, path: Path, size: int) -> np.ndarray:
    """The bytes of a few rows. An odd step meets both rows of a Bayer cell."""
    stride = layout.stride or layout.row_bytes
    if not (count := min(layout.height, (size - layout.offset) // stride)):
        return np.zeros((0, 1), np.uint8)
    return BinaryArray(path, (count, stride), np.uint8, layout.offset)[:: -(-count // 64) | 1]


def _used_bytes(rows: np.ndarray, filling: np.ndarray) -> int:
    """How far into `rows` their bytes differ from the `filling` at their end."""
    used = np.flatnonzero((rows != filling).any(axis=0))
    return int(used[-1]) + 1 if used.size else 0


def _are_alike(rows: np.ndarray, roughest: float = math.inf) -> bool:
    """Whether even and odd bytes vary alike, which the two halves of 16-bit values do not."""
    pairs = rows[:, : rows.shape[1] // 2 * 2].reshape(len(rows), rows.shape[1] // 2, 2).astype(int)
    # Scaling 8 bits to 16 makes both bytes the same.
    if pairs.shape[1] < 2 or np.array_equal(pairs[..., 0], pairs[..., 1]):
        return False
    low, high = sorted(np.abs(np.diff(pairs, axis=1)).mean(axis=(0, 1)))
    return bool(high < min(_MOST_UNLIKE * low, roughest))


def _doubt_words(rows: np.ndarray, path: Path) -> None:
    if _are_alike(rows, _ROUGHEST_PICTURE):
        message = "%s is taken for uint16, but its bytes look like 8-bit pixels. Give dtype=."
        logger.warning(message, path.name)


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


def _with_camera_raw(candidates: list[dict[str, Any]], path: Path) -> list[dict[str, Any]]:
    """LibRaw knows some cameras by a file's size alone, which a dump may share by chance."""
    from napari_l3.io.readers.camera_raw import raw_pixels

    if path.stat().st_size > _LARGEST_KNOWN_BY_SIZE or not raw_pixels(path):
        return candidates
    return [*candidates[:1], {"format": "camera_raw"}, *candidates[1:]]


def _named(layout: _Layout, name: str) -> Iterator[_Layout]:
    """What a name such as ``cam_1920x1080_raw10_stride2432`` suggests."""
    if sides := re.search(r"(\d{2,6})[x\u00d7](\d{2,6})", name):
        stride = re.search(r"stride[-_]?(\d{1,9})", name)
        layout = replace(layout, width=int(sides[1]), height=int(sides[2]))
        layout = replace(layout, stride=int(stride[1])) if stride else layout
        spelt = re.sub(r"(?:mipi[-_]?)?raw(?=1[024])", "mipi", name)
        formats = map(parse_pixel_format, re.findall(r"[a-z]+\d+(?:_csi2p|packed|p)?", name))
        stated = [each.packing for each in formats if each and each.packing in PACKINGS]
        if named := stated or [each for each in PACKINGS if each in spelt]:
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
