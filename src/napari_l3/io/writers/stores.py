"""Places in a file that take an image block by block, in any order and from any thread."""

import math
import shutil
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.writers.job import Job
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.grids import Grid, Piece, assemble
from napari_l3.tiling.stream_blocks import Put, list_blocks, stream_blocks


def copy_image(job: Job, put: Put) -> None:
    """Hand every block of the job's image to `put`."""
    blocks = list_blocks(job.image, job.block())
    with closing(stream_blocks(job.image, blocks, put, job.workers)) as stream:
        for done, _ in enumerate(stream, 1):
            job.progress(done / len(blocks))


def check_space(job: Job, share: float = 1) -> None:
    """Refuse at once where `share` times the job's uncompressed size does not fit."""
    needed = share * math.prod(job.image.shape) * job.image.dtype.itemsize
    if needed > (free := shutil.disk_usage(job.target.parent).free):
        raise L3Error(
            f"{job.target} needs {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free. "
            "Make room, choose a smaller dtype, or write .ome.zarr, which is compressed."
        )


def put_flat(
    path: Path, offset: int, shape: Sequence[int], corner: Sequence[int], block: np.ndarray
) -> None:
    """Write `block` at `corner` of the C-ordered array of `shape` that lies at `offset`."""
    block = np.ascontiguousarray(block, block.dtype.newbyteorder("<"))
    cut = max((axis for axis, n in enumerate(shape) if block.shape[axis] != n), default=0)
    starts = np.array([offset])
    for axis, first in enumerate(corner[: cut + 1]):
        step = math.prod(shape[axis + 1 :]) * block.itemsize
        count = block.shape[axis] if axis < cut else 1
        starts = (starts[:, None] + (first + np.arange(count)) * step).ravel()
    with path.open("r+b") as stream:
        for start, run in zip(starts.tolist(), block.reshape(len(starts), -1), strict=True):
            stream.seek(start)
            stream.write(run.data)


class Level(Computed):
    """One level of a pyramid. It is read back to make the next."""

    @abstractmethod
    def put(self, index: Index, region: Region, block: np.ndarray) -> None:
        """Store `block`, which is made of whole tiles but at the image's edge."""


class TiledLevel(Level):
    """Uncompressed tiles at `offsets` ``(..., plane, row, column)`` of a file.

    Either each band has its own plane, or one plane holds them all.
    """

    def __init__(self, path: Path, shape: Sequence[int], job: Job, offsets: np.ndarray) -> None:
        super().__init__(shape, job.image.dtype, job.image.cube)
        counts = [-(-length // side) for length, side in zip(self.plane, job.tile, strict=True)]
        self.path, self.offsets = path, offsets.reshape(*self.leading, -1, *counts)
        self.grid = Grid([side] * count for side, count in zip(job.tile, counts, strict=True))
        planes = self.offsets.shape[-3]
        self.tile_shape = planes, *job.tile, job.bands // planes

    def put(self, index: Index, region: Region, block: np.ndarray) -> None:
        planes = np.moveaxis(block.reshape(*block.shape[:2], self.tile_shape[0], -1), 2, 0)
        with self.path.open("r+b") as stream:
            for piece in self.grid.pieces(region):
                tiles = np.zeros(self.tile_shape, self.dtype.newbyteorder("<"))
                tiles[:, *piece.in_cell] = planes[:, *piece.in_box]
                for offset, tile in zip(self._offsets(index, piece), tiles, strict=True):
                    stream.seek(offset)
                    stream.write(tile)

    def read(self, index: Index, region: Region) -> np.ndarray:
        pieces = self.grid.pieces(region)
        return assemble(pieces, self._read_tiles(index, pieces))

    def _read_tiles(self, index: Index, pieces: list[Piece]) -> Iterator[np.ndarray]:
        for piece in pieces:
            tiles = np.empty(self.tile_shape, self.dtype.newbyteorder("<"))
            with self.path.open("rb") as stream:
                for offset, tile in zip(self._offsets(index, piece), tiles, strict=True):
                    stream.seek(offset)
                    stream.readinto(tile)
            yield np.moveaxis(tiles, 0, 2).reshape(*self.tile_shape[1:3], *self.band_shape)

    def _offsets(self, index: Index, piece: Piece) -> list[int]:
        return self.offsets[index][:, piece.cell[0], piece.cell[1]].tolist()
