"""Keeping the tiles that were used last."""

import math
import threading
import uuid
import weakref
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
        self._unwanted: list[Hashable] = []

    def __contains__(self, key: Hashable) -> bool:
        return key in self._ready

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self.budget,)

    def peek(self, key: Hashable) -> np.ndarray | None:
        """The array of `key` if it is ready, with no wait."""
        with self._lock:
            if key in self._ready:
                self._ready.move_to_end(key)
            return self._ready.get(key)

    def forget(self, owner: Hashable) -> None:
        """Drop the arrays whose keys start with `owner`: now, or else with the next one kept.

        The garbage collector calls this, maybe in a thread that holds the lock.
        """
        self._unwanted.append(owner)
        if self._lock.acquire(blocking=False):
            try:
                self._drop_unwanted()
            finally:
                self._lock.release()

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
            self._drop_unwanted()
            self._ready[key] = value
            self._held += value.nbytes
            while self._held > self.budget and len(self._ready) > _FEWEST_KEPT:
                self._held -= self._ready.popitem(last=False)[1].nbytes
        return value

    def _drop_unwanted(self) -> None:
        while self._unwanted:
            owner = self._unwanted.pop()
            for key in [key for key in self._ready if isinstance(key, tuple) and key[0] == owner]:
                self._held -= self._ready.pop(key).nbytes


_SCREEN_CACHE = Cache(512 << 20)
"""Shared by all layers. More makes panning back instant for longer, and costs memory."""


class Cached(Computed):
    """`source` for the screen: tiles are computed on threads, and all layers share one cache.

    Attributes
    ----------
    stand_in : Cached or None
        A small, cheap likeness to show meanwhile, for an image that has no coarser levels.
    """

    def __init__(self, source: Computed, tile: tuple[int, int] = SCREEN_TILE) -> None:
        super().__init__(source.shape, source.dtype, source.cube)
        self.source, self._name = source, uuid.uuid4().int
        self.stand_in: Cached | None = None
        while tile[0] > 30 and math.prod((*tile, *self.band_shape)) > _TILE_VALUES:
            tile = tile[0] // 2, tile[1] // 2
        self.grid = Grid(map(split_evenly, map(range, self.plane), tile))
        weakref.finalize(self, _SCREEN_CACHE.forget, self._name)

    def tile(self, index: Index, cell: tuple[int, ...]) -> np.ndarray:
        rows, columns = self.grid.box(cell)
        key = self._name, index, cell
        return _SCREEN_CACHE.get(key, lambda: self.source.read(index, (rows, columns)))

    def peek(self, index: Index, cell: tuple[int, ...]) -> np.ndarray | None:
        """The tile, if it need not be computed."""
        return _SCREEN_CACHE.peek((self._name, index, cell))

    def read(self, index: Index, region: Region) -> np.ndarray:
        return self.read_band(index, region, ...)

    def read_band(self, index: Index, region: Region, band: Any) -> np.ndarray:
        def fetch(piece: Piece) -> np.ndarray:
            return self.tile(index, piece.cell)[:, :, band]

        pieces = self.grid.pieces(region)
        missing = sum((self._name, index, piece.cell) not in _SCREEN_CACHE for piece in pieces)
        return assemble(pieces, map_threads(fetch, pieces, None if missing > 1 else 1))
