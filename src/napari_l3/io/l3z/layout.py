"""What comes before the tiles: the header, and the index that finds and checks them."""

import json
import math
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.core.stored_format import StoredFormat
from napari_l3.io.l3z.neighbors import Pattern
from napari_l3.io.l3z.pattern import LONGEST_PERIOD
from napari_l3.tiling.computed import Index, Region

SIGNATURE = b"\x89L3Z\r\n\x1a\n"
ENTRY = np.dtype([("length", "<u4"), ("bytes_crc", "<u4"), ("values_crc", "<u4")])
"""A tile's entry in the index. The second checksum would also show a fault of a decoder."""

_FORMAT = StoredFormat("napari-l3 archive", 1)
_NUMBER = struct.Struct("<I")
_LARGEST_HEADER = 64 << 20
_LARGEST_TILE_SIDE = 1024
_TYPES = {np.dtype(code).name for code in "?bBhHiIqQefd"}


@dataclass(frozen=True, eq=False)
class Header:
    """What is needed to decode the tiles, and the `record` of the mosaic's facts."""

    shape: tuple[int, ...]
    dtype: str
    tile: tuple[int, ...]
    pattern: Pattern
    record: dict[str, Any]

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        sides = zip(self.shape[-2:], self.tile, strict=True)
        return *self.shape[:-2], *(-(-length // side) for length, side in sides)

    def place(self, number: int) -> tuple[Index, Region]:
        """The plane that tile `number` is in, and its rows and columns."""
        *index, row, column = map(int, np.unravel_index(number, self.grid))
        sides = zip((row, column), self.tile, self.shape[-2:], strict=True)
        rows, columns = (slice(n * side, min((n + 1) * side, end)) for n, side, end in sides)
        return tuple(index), (rows, columns)

    def pack(self) -> bytes:
        """The start of the file, up to the index."""
        text = json.dumps(_FORMAT.mark() | vars(self), separators=(",", ":")).encode()
        if len(text) > _LARGEST_HEADER:
            raise L3Error(
                f"The mosaic's facts take over {_LARGEST_HEADER >> 20} MiB. Shorten its metadata."
            )
        packed = zlib.compress(text, 9, wbits=-15)
        return SIGNATURE + with_checksum(_NUMBER.pack(len(packed)) + packed)


def with_checksum(part: bytes) -> bytes:
    return part + _NUMBER.pack(zlib.crc32(part))


def values_checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values, "<i4").data)


def read_layout(path: Path) -> tuple[Header, np.ndarray, int]:
    """The header, the index, and where the first tile starts. Damage raises `ValueError`."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if stream.read(len(SIGNATURE)) != SIGNATURE:
            raise ValueError("it does not start as an L3Z archive does")
        length = _NUMBER.size + int.from_bytes(stream.read(_NUMBER.size), "little")
        stream.seek(len(SIGNATURE))
        packed = _checked(stream, length, size, "header")[_NUMBER.size :]
        text = zlib.decompressobj(-15).decompress(packed, _LARGEST_HEADER)
        _FORMAT.check(document := json.loads(text), path.name)
        header = _as_header(document)
        index = _checked(stream, math.prod(header.grid) * ENTRY.itemsize, size, "index")
        return header, np.frombuffer(index, ENTRY), stream.tell()


def _checked(stream: BinaryIO, length: int, file_size: int, name: str) -> bytes:
    if stream.tell() + length + _NUMBER.size > file_size:
        raise ValueError(f"it ends within its {name}")
    part = stream.read(length)
    if stream.read(_NUMBER.size) != _NUMBER.pack(zlib.crc32(part)):
        raise ValueError(f"its {name} fails its checksum")
    return part


def _as_header(document: dict[str, Any]) -> Header:
    shape, tile = tuple(document["shape"]), tuple(document["tile"])
    pattern = tuple(map(tuple, document["pattern"]))
    period = len(pattern), len(pattern[0])
    sound = (
        2 <= len(shape) <= 32
        and _are_within(shape, 1, math.inf)
        and len(tile) == 2
        and _are_within(tile, 1, _LARGEST_TILE_SIDE)
        and _are_within(period, 1, LONGEST_PERIOD)
        and all(len(row) == period[1] for row in pattern)
        and all(_are_within(row, 0, math.prod(period) - 1) for row in pattern)
        and document["dtype"] in _TYPES
    )
    if not sound:
        raise ValueError("its header describes no possible mosaic")
    return Header(shape, document["dtype"], tile, pattern, document["record"])


def _are_within(numbers: tuple, low: float, high: float) -> bool:
    return all(type(number) is int and low <= number <= high for number in numbers)
