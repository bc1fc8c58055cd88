"""The tiles of a TIFF, stored in any order and from any thread, and read back for a pyramid."""

import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import imagecodecs
import numpy as np

from napari_l3.io.writers.job import Job
from napari_l3.io.writers.stores import Level
from napari_l3.tiling.computed import Index, Region
from napari_l3.tiling.grids import Grid, Piece, assemble

COMPRESSIONS = {"zlib": 8, "zstd": 50000, "lzw": 5}
"""The value of the TIFF tag Compression for each."""


class TileSpace:
    """Hands out the bytes after the end of the file at `path`."""

    def __init__(self, path: Path) -> None:
        self.path, self._end, self._lock = path, path.stat().st_size, threading.Lock()

    def reserve(self, size: int) -> int:
        """Where `size` bytes may go. Aligned samples can be mapped into memory."""
        with self._lock:
            start = self._end + -self._end % 8
            self._end = start + size
        return start


class TiledLevel(Level):
    """One level, in which either each band has its own plane, or one plane holds them all.

    Attributes
    ----------
    offsets, sizes : (..., plane, row, column) array
        Where each tile lies, and its bytes. Those of a compressed one are known once it is put.
    """

    def __init__(self, space: TileSpace, shape: Sequence[int], job: Job, samples: int) -> None:
        super().__init__(shape, job.image.dtype, job.image.cube)
        counts = [-(-length // side) for length, side in zip(self.plane, job.tile, strict=True)]
        self.space, self.compression, self.predictor = space, job.compression, has_predictor(job)
        self.grid = Grid([side] * count for side, count in zip(job.tile, counts, strict=True))
        self.tile_shape = job.bands // samples, *job.tile, samples
        self.stored_type = self.dtype.newbyteorder("<")
        self.sizes = np.zeros((*self.leading, self.tile_shape[0], *counts), np.int64)
        self.offsets = self.sizes.copy()
        if self.compression is None:
            self.sizes[...] = size = np.prod(self.tile_shape[1:]) * self.dtype.itemsize
            start = space.reserve(int(self.sizes.sum()))
            self.offsets = start + size * np.arange(self.sizes.size).reshape(self.sizes.shape)

    def put(self, index: Index, region: Region, block: np.ndarray) -> None:
        planes = np.moveaxis(block.reshape(*block.shape[:2], self.tile_shape[0], -1), 2, 0)
        with self.space.path.open("r+b") as stream:
            for piece in self.grid.pieces(region):
                tiles = np.zeros(self.tile_shape, self.stored_type)
                tiles[:, *piece.in_cell] = planes[:, *piece.in_box]
                for plane, tile in enumerate(tiles):
                    at, content = (*index, plane, *piece.cell), self._encode(tile)
                    if self.compression is not None:
                        self.sizes[at] = len(content)
                        self.offsets[at] = self.space.reserve(len(content))
                    stream.seek(self.offsets[at])
                    stream.write(content)

    def read(self, index: Index, region: Region) -> np.ndarray:
        pieces = self.grid.pieces(region)
        return assemble(pieces, self._read_tiles(index, pieces))

    def _read_tiles(self, index: Index, pieces: list[Piece]) -> Iterator[np.ndarray]:
        for piece in pieces:
            tiles = np.empty(self.tile_shape, self.stored_type)
            with self.space.path.open("rb") as stream:
                for plane in range(len(tiles)):
                    at = *index, plane, *piece.cell
                    stream.seek(self.offsets[at])
                    tiles[plane] = self._decode(stream.read(self.sizes[at]))
            yield np.moveaxis(tiles, 0, 2).reshape(*self.tile_shape[1:3], *self.band_shape)

    def _encode(self, tile: np.ndarray) -> bytes | memoryview:
        if self.compression is None:
            return tile.data
        if self.predictor:
            tile = imagecodecs.delta_encode(tile, axis=1)
        return getattr(imagecodecs, f"{self.compression}_encode")(tile.tobytes())

    def _decode(self, content: bytes) -> np.ndarray:
        if self.compression is not None:
            content = getattr(imagecodecs, f"{self.compression}_decode")(content)
        tile = np.frombuffer(content, self.stored_type).reshape(self.tile_shape[1:])
        return imagecodecs.delta_decode(tile, axis=1) if self.predictor else tile


def has_predictor(job: Job) -> bool:
    """Integers compress better as differences along a row. Few programs read that for floats."""
    return job.compression is not None and job.image.dtype.kind in "iu"
