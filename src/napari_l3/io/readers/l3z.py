"""Our own lossless archive, of which a slice decodes only the tiles that it touches."""

import math
import zlib
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.l3z.layout import Header, read_layout, values_checksum
from napari_l3.io.l3z.tile import decode_tile, largest_tile
from napari_l3.io.readers.black_pattern import BLACK_PATTERN, kept_pattern
from napari_l3.io.readers.file_array import Box, FileArray, box_shape
from napari_l3.io.readers.stored import Stored
from napari_l3.io.record import record_facts
from napari_l3.tiling.threads import map_threads

_KEPT_TILES = 48
"""Neighbouring chunks of a result overlap in their halos, and a tile is slow to decode."""
_MOST_NAMED = 5


def read(path: Path) -> Stored:
    header, index, start = read_layout(path)
    axes = *[""] * (len(header.shape) - 2), "y", "x"
    array = ArchiveArray(path, header, index, start)
    facts = record_facts(header.record)
    facts[BLACK_PATTERN] = kept_pattern(facts, header.shape[-2:])
    return Stored(array, axes, facts, exported=True)


class ArchiveArray(FileArray):
    """The samples of an archive. A slice that touches damaged tiles raises, and names them."""

    def __init__(self, path: Path, header: Header, index: np.ndarray, start: int) -> None:
        super().__init__(path, header.shape, header.dtype)
        self.header, self.index = header, index
        self.ends = start + index["length"].cumsum(dtype=np.int64)
        self._kept: dict[int, np.ndarray] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def _read_tile(self, number: int) -> np.ndarray:
        """One tile from the file, as int32. Damage raises `ValueError`, with its cause."""
        length, bytes_crc, values_crc = self.index[number].tolist()
        shape = box_shape(tuple(slice(s.start, s.stop, 1) for s in self.header.place(number)[1]))
        if length > largest_tile(math.prod(shape)):
            raise ValueError("is longer than a tile can be")
        with self.path.open("rb") as stream:
            stream.seek(int(self.ends[number]) - length)
            stored = stream.read(length)
        if len(stored) < length:
            raise ValueError("is cut off")
        if zlib.crc32(stored) != bytes_crc:
            raise ValueError("fails its checksum")
        try:
            values = decode_tile(stored, shape, self.header.pattern)
        except ValueError as error:
            raise ValueError(f"cannot be decoded, as {error}") from error
        if values_checksum(values) != values_crc:
            raise ValueError("decodes to other values than were stored")
        return values

    def _read(self, box: Box) -> np.ndarray:
        result = np.empty(box_shape(box), self.dtype)
        sides = *[1] * (self.ndim - 2), *self.header.tile
        pieces = list(product(*map(_pieces, box, sides)))

        def fill(piece: Sequence[tuple[int, slice, slice]]) -> tuple[int, str] | None:
            place, source, target = zip(*piece, strict=True)
            number = int(np.ravel_multi_index(place, self.header.grid))
            if (tile := self._kept.get(number)) is None:
                try:
                    tile = self._read_tile(number)
                except ValueError as error:
                    return number, str(error)
            result[target] = part = tile[source[-2:]]
            if part.size < tile.size:
                self._keep(number, tile)
            return None

        if damage := list(filter(None, map_threads(fill, pieces, None if pieces[1:] else 1))):
            raise self._damage_error(damage)
        return result

    def _damage_error(self, damage: list[tuple[int, str]]) -> L3Error:
        """The error for these tiles, each with its cause."""
        named = [f"{self._name(number)} {cause}" for number, cause in damage[:_MOST_NAMED]]
        more = f"; and {len(damage) - _MOST_NAMED} more" * (len(damage) > _MOST_NAMED)
        return L3Error(
            f"{self.path.name} is damaged: {'; '.join(named)}{more}. Copy the file again; or "
            "in Python, read it with lazy=True and slice the other tiles."
        )

    def _name(self, number: int) -> str:
        index, (rows, columns) = self.header.place(number)
        frame = f"frame {', '.join(map(str, index))}, " * bool(index)
        spans = f"rows {rows.start}:{rows.stop}, columns {columns.start}:{columns.stop}"
        return f"tile {number} ({frame}{spans})"

    def _keep(self, number: int, tile: np.ndarray) -> None:
        """Threads share the tiles without a lock, since each step is one call on a dict."""
        self._kept[number] = tile
        for oldest in list(self._kept)[:-_KEPT_TILES]:
            self._kept.pop(oldest, None)


def _pieces(span: slice, side: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each tile that `span` touches, its part of that, and where this goes."""
    wanted, pieces, done = range(span.start, span.stop, span.step), [], 0
    while done < len(wanted):
        tile, first = divmod(wanted[done], side)
        count = min(len(range(first, side, span.step)), len(wanted) - done)
        source = slice(first, first + (count - 1) * span.step + 1, span.step)
        pieces.append((tile, source, slice(done, done := done + count)))
    return pieces
