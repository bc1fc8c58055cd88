"""A level of a layer as tiles, which are looked up in one thread and computed in others."""

import math
import time
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from napari_l3.tiling.cache import Cached
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.grids import Piece
from napari_l3.tiling.screen_arrays import BandPlanes

_FILE_TILE = 1024, 1024
"""For a level that is only read. Smaller tiles would decode a file's chunks many times over."""
_WAITING_SHARE = 0.25
"""The wall clock counts only in part: it shows a slow disk, but also the window's own drawing."""

Cell: TypeAlias = tuple[int, ...]


class TiledLevel:
    """One level of a pyramid as tiles, and how long they have been taking.

    An index counts along the layer's sliders. `picks` says where those lie in the image, of which
    the layer may show a single band.
    """

    def __init__(self, image: Computed, picks: Sequence[int | range]) -> None:
        self.image, self._picks = image, picks[: len(image.leading)]
        self.seconds_per_pixel = 0.0
        inner = image.source if isinstance(image, BandPlanes) else image
        self._banded = inner is not image and isinstance(inner, Cached)
        self.cached = inner if isinstance(inner, Cached) else Cached(image, _FILE_TILE)
        self.whole: Region = slice(0, image.plane[0]), slice(0, image.plane[1])

    def stand_in(self) -> "TiledLevel | None":
        if (small := self.cached.stand_in) is None:
            return None
        return TiledLevel(BandPlanes(small) if self._banded else small, self._picks)

    def holds(self, index: Index) -> bool:
        counts = (len(pick) for pick in self._picks if isinstance(pick, range))
        return all(0 <= place < count for place, count in zip(index, counts, strict=True))

    def from_image(self, index: Index) -> Index:
        pairs = zip(self._picks, index, strict=True)
        return tuple(pick.index(place) for pick, place in pairs if isinstance(pick, range))

    def to_image(self, index: Index) -> Index:
        places = iter(index)
        return tuple(
            each[next(places)] if isinstance(each, range) else each for each in self._picks
        )

    def peek(self, index: Index, cell: Cell) -> np.ndarray | None:
        index = self.to_image(index)
        tile = self.cached.peek(index[self._banded :], cell)
        return tile[..., index[0]] if self._banded and tile is not None else tile

    def compute(self, index: Index, region: Region) -> np.ndarray:
        """A copy where it is a band, since a view would keep all the other bands in memory."""
        start, busy = time.perf_counter(), time.thread_time()
        source = self.image if self._banded else self.cached
        pixels = np.ascontiguousarray(source.read(self.to_image(index), region))
        seconds = max(time.thread_time() - busy, _WAITING_SHARE * (time.perf_counter() - start))
        pace = seconds / math.prod(pixels.shape[:2])
        self.seconds_per_pixel = (pace + (self.seconds_per_pixel or pace)) / 2
        return pixels

    def box(self, cell: Cell) -> Region:
        rows, columns = self.cached.grid.box(cell)
        return rows, columns

    def area(self, pieces: Sequence[Piece]) -> int:
        boxes = (self.box(piece.cell) for piece in pieces)
        return sum(math.prod(span.stop - span.start for span in box) for box in boxes)
