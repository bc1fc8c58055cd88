"""Keeping the tiles that were used last."""

import math
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any

import numpy as np

from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.grids import Grid, Piece, assemble, split_evenly
from napari_l3.tiling.threads import map_threads

SCREEN_TILE = 240, 480
"""Small enough that a pan computes little beyond the screen."""
_TILE_VALUES = 1 << 22
"""Tiles with many bands shrink to this (16 MB as float32), so that many fit the cache."""
_FEWEST_KEPT = 4
"""The tiles that meet at a corner stay cached even over budget, or each would be redone."""


class Cache:
    """Holds arrays up to `budget` bytes. Threads that want the same one compute it once."""

    def __init__(self, budget: int) -> None:
        self.budget, self._held, self._lock = budget, 0, threading.Lock()
        self._ready: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._pending: dict[Hashable, Future] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._ready

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self.budget,)

    def get(self, key: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            if key in self._ready:
                self._ready.move_to_end(key)
                return self._ready[key]
            future = self._pending.setdefault(key, mine := Future[np.ndarray]())
        if future is mine:
            try:
                future.set_result(self._keep(key, compute()))
            except BaseException as error:
                future.set_exception(error)
                raise
            finally:
                with self._lock:
                    del self._pending[key]
        return future.result()

    def _keep(self, key: Hashable, value: np.ndarray) -> np.ndarray:
        with self._lock:
            self._ready[key] = value
            self._held += value.nbytes
            while self._held > self.budget and len(self._ready) > _FEWEST_KEPT:
                self._held -= self._ready.popitem(last=False)[1].nbytes
        return value


_SCREEN_CACHE = Cache(512 << 20)
"""Shared by all layers. More makes panning back instant for longer, and costs memory."""


class Cached(Computed):
    """`source` for the screen: tiles are computed on threads, and all layers share one cache."""

    def __init__(self, source: Computed) -> None:
        super().__init__(source.shape, source.dtype, source.cube)
        self.source, self._name = source, uuid.uuid4()
        tile = SCREEN_TILE
        while tile[0] > 30 and math.prod((*tile, *self.band_shape)) > _TILE_VALUES:
            tile = tile[0] // 2, tile[1] // 2
        self._grid = Grid(map(split_evenly, map(range, self.plane), tile))

    def read(self, index: Index, region: Region) -> np.ndarray:
        return self.read_band(index, region, ...)

    def read_band(self, index: Index, region: Region, band: Any) -> np.ndarray:
        def fetch(piece: Piece) -> np.ndarray:
            rows, columns = self._grid.box(piece.cell)
            key = self._name, index, piece.cell
            tile = _SCREEN_CACHE.get(key, lambda: self.source.read(index, (rows, columns)))
            return tile[:, :, band]

        pieces = self._grid.pieces(region)
        missing = sum((self._name, index, piece.cell) not in _SCREEN_CACHE for piece in pieces)
        return assemble(pieces, map_threads(fetch, pieces, None if missing > 1 else 1))
