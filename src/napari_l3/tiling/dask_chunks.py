"""Reading single regions of a Dask array, without scheduling its whole graph."""

import sys
from functools import partial

import dask
import dask.array as da
import numpy as np

from napari_l3.tiling.cache import Cache, Cached
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.grids import Grid, assemble

_CHUNK_CACHE_BYTES = 128 << 20
"""Holds the chunks that neighbouring regions share. With less they are computed again."""


def without_graph(array: da.Array, *, cube: bool) -> Computed:
    """A way to read regions of a Dask array: its source image if known, or else its chunks."""
    layer = array.dask.layers.get(array.name)
    image = layer.whole_image(array) if hasattr(layer, "whole_image") else None
    if image is None or image.cube != cube:
        return DaskChunks(array, cube)
    return image.source if isinstance(image, Cached) else image


class DaskChunks(Computed):
    """Any Dask array, computed in the calling thread. Neighbouring regions share chunks."""

    def __init__(self, array: da.Array, cube: bool) -> None:
        super().__init__(array.shape, array.dtype, cube)
        self.array, self._grid, self._cache = array, Grid(array.chunks), Cache(_CHUNK_CACHE_BYTES)
        self.portable = not _is_persisted(array)

    def read(self, index: Index, region: Region) -> np.ndarray:
        return self._read(index, *region, *(slice(0, count) for count in self.band_shape))

    def read_band(self, index: Index, region: Region, band: int) -> np.ndarray:
        return self._read(index, *region, slice(band, band + 1))[..., 0]

    def _read(self, index: Index, *spans: slice) -> np.ndarray:
        pieces = self._grid.pieces([*(slice(i, i + 1) for i in index), *spans])
        chunks = (self._cache.get(p.cell, partial(self._compute, p.cell)) for p in pieces)
        return assemble(pieces, chunks)[(0,) * len(index)]

    def _compute(self, cell: tuple[int, ...]) -> np.ndarray:
        if not self.portable:
            return np.asarray(self.array.blocks[cell])
        key = self.array.name, *cell
        return np.asarray(dask.core.get(dict(self.array.dask.cull({key})), [key])[0])


def _is_persisted(array: da.Array) -> bool:
    """Whether some of the chunks lie on a cluster."""
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    layers = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    return bool(distributed.futures_of([list(layer.values()) for layer in layers]))
