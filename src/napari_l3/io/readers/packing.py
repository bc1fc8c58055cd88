"""Samples of 10 to 14 bits, packed into bytes (MIPI CSI-2; GenICam PFNC; GigE Vision)."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_l3.core.errors import check_choice
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.file_array import Box, FileArray, box_shape
from napari_l3.sensor.pixel_formats import parse_pixel_format

Field = tuple[int, int, int]
"""A byte of the group, the lowest bit taken from it, and the number of bits."""


@dataclass(frozen=True)
class Packing:
    """A group of bytes that holds whole pixels.

    Attributes
    ----------
    pixels : for each pixel of a group, its fields from the least significant up
    whole_rows : bool
        Whether each row ends on a whole group. Otherwise the next one starts within it.
    """

    pixels: tuple[tuple[Field, ...], ...]
    whole_rows: bool = False

    @property
    def bits(self) -> int:
        return sum(count for _, _, count in self.pixels[0])

    @property
    def group_bytes(self) -> int:
        return 1 + max(byte for pixel in self.pixels for byte, _, _ in pixel)

    def bytes_for(self, count: int) -> int:
        """The bytes that `count` pixels in a run take."""
        if self.whole_rows:
            return -(-count // len(self.pixels)) * self.group_bytes
        return -(-count * self.group_bytes // len(self.pixels))

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """From bytes to pixels along the last axis. A last group may be incomplete."""
        if missing := -packed.shape[-1] % self.group_bytes:
            packed = np.pad(packed, [(0, 0)] * (packed.ndim - 1) + [(0, missing)])
        groups = packed.reshape(*packed.shape[:-1], -1, self.group_bytes)
        result = np.empty((*groups.shape[:-1], len(self.pixels)), np.uint16)
        for number, fields in enumerate(self.pixels):
            value = np.zeros(groups.shape[:-1], np.uint16)
            for byte, lowest, count in reversed(fields):
                value <<= count
                value |= groups[..., byte] >> lowest & (1 << count) - 1
            result[..., number] = value
        return result.reshape(*packed.shape[:-1], -1)


def _fields(start: int, count: int) -> tuple[Field, ...]:
    """`count` bits from bit `start` of a little-endian stream."""
    here = min(count, 8 - start % 8)
    return ((start // 8, start % 8, here), *_fields(start + here, count - here)) if count else ()


def _mipi(bits: int) -> Packing:
    """Each pixel's high byte, then all their low bits."""
    count, low = 8 // math.gcd(bits, 8), bits - 8
    pixels = tuple((*_fields(8 * count + low * n, low), (n, 0, 8)) for n in range(count))
    return Packing(pixels, whole_rows=True)


def _stream(bits: int) -> Packing:
    """One pixel after another, lowest bit first."""
    return Packing(tuple(_fields(bits * n, bits) for n in range(8 // math.gcd(bits, 8))))


def high_bits_first(bits: int) -> Packing:
    """One pixel after another, highest bit first."""
    starts = (bits * n for n in range(8 // math.gcd(bits, 8)))
    mirrored = (reversed(_fields(start, bits)) for start in starts)
    return Packing(
        tuple(
            tuple((byte, 8 - low - count, count) for byte, low, count in each) for each in mirrored
        )
    )


def _gige(bits: int) -> Packing:
    """Two high bytes around one that holds the low bits of both."""
    return Packing((((1, 0, bits - 8), (0, 0, 8)), ((1, 4, bits - 8), (2, 0, 8))))


PACKINGS = {
    **{f"mipi{bits}": _mipi(bits) for bits in (10, 12, 14)},
    **{f"{bits}p": _stream(bits) for bits in (10, 12, 14)},
    **{f"{bits}packed": _gige(bits) for bits in (12, 10)},
}
UNPACKED_BITS = {f"unpacked{bits}": bits for bits in (8, 10, 12, 14, 16)}


def packing_name(text: str) -> str | None:
    """Our name for a packing as vendors spell it: ``"MIPI RAW10"``, ``"BayerRG12p"``.

    A pixel format whose samples fill whole bytes gives ``"unpacked"`` and its bits.
    """
    if pixel_format := parse_pixel_format(text):
        text = pixel_format.packing or f"unpacked{pixel_format.bits}"
    key = re.sub(r"[-_ ]|genicam|pfnc|gige|mono|bayer[rgb]{2}|csi-?2", "", text.lower())
    key = re.sub(r"^(mipi)?raw", "mipi", key)
    if key in ("none", "unpacked"):
        return None
    if key in UNPACKED_BITS:
        return key
    check_choice("packing", key if key in PACKINGS else text, PACKINGS)
    return key


class PackedArray(FileArray):
    """Frames ``(frame, y, x)`` of packed pixels, whose rows lie `stride` bytes apart."""

    def __init__(
        self, path: Path, shape: tuple[int, int, int], packing: Packing, offset: int, stride: int
    ) -> None:
        super().__init__(path, shape, np.uint16)
        self.packing = packing
        rows, strides = (*shape[:2], packing.bytes_for(shape[2])), (shape[1] * stride, stride, 1)
        self.packed = BinaryArray(path, rows, np.uint8, offset, strides)

    def _read(self, box: Box) -> np.ndarray:
        frames, rows, columns = box
        group, size = len(self.packing.pixels), self.packing.group_bytes
        first, last = columns.start // group, -(-columns.stop // group)
        within = slice(columns.start - first * group, columns.stop - first * group, columns.step)
        packed = self.packed[frames, rows, first * size : last * size]
        return self.packing.unpack(packed)[..., within]


class PackedStream(FileArray):
    """Frames ``(frame, y, x)`` of packed pixels, whose rows start in the middle of a group."""

    def __init__(
        self, path: Path, shape: tuple[int, int, int], packing: Packing, offset: int
    ) -> None:
        super().__init__(path, shape, np.uint16)
        self.packing, self.offset = packing, offset

    def _read(self, box: Box) -> np.ndarray:
        frames, rows, columns = box
        group, size = len(self.packing.pixels), self.packing.group_bytes
        count, height, width = self.shape
        frame_bytes = self.packing.bytes_for(height * width)
        result = np.empty(box_shape(box), np.uint16)
        length = ((columns.stop - columns.start) // group + 2) * size
        with self.path.open("rb") as stream:
            for out, frame in zip(result, range(count)[frames], strict=True):
                first, skip = np.divmod(np.arange(height)[rows] * width + columns.start, group)
                packed = np.zeros((len(first), length), np.uint8)
                for row, start in zip(packed, first.tolist(), strict=True):
                    stream.seek(self.offset + frame * frame_bytes + start * size)
                    stream.readinto(row.data)
                wanted = skip[:, None] + np.arange(0, columns.stop - columns.start, columns.step)
                out[...] = np.take_along_axis(self.packing.unpack(packed), wanted, axis=1)
        return result
