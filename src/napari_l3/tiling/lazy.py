"""Local operations as Dask graphs.

Halos are cut here and not by ``map_overlap``, which mishandles a new axis, pads without regard
to the CFA, and builds every task up front.
"""

import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Set
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef

from napari_l3.core.arrays import Array, is_dask
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.windows import Window

CHUNK = 1024
_SMALLEST_CHUNK = 64
_CHUNK_VALUES = 1 << 24


def as_lazy(data: Array, *, cube: bool = False, chunk: int = CHUNK) -> da.Array:
    """`data` as a Dask array, without reading, hashing or copying it."""
    if is_dask(data):
        return data
    chunk = _fit_chunk(chunk, data.shape[-1] if cube else 1)
    chunks = (1,) * (len(data.shape) - 2 - cube) + (chunk, chunk) + (-1,) * cube
    meta = np.empty((0,) * len(data.shape), data.dtype)
    return da.from_array(_Slicer(data), chunks, name=False, meta=meta, fancy=False)


def map_tiles_lazily(operation: LocalOperation, source: Array) -> da.Array:
    """`operation` on `source` as a Dask array, in chunks about the size of the source's."""
    source = as_lazy(source, cube=operation.cube)
    if operation.cube:
        source = source.rechunk({-1: -1})
    leading, shape = operation.split_shape(source.shape)
    largest = _fit_chunk(CHUNK, operation.bands or 1)
    chunk = [
        min(max(*source.chunks[len(leading) + axis], _SMALLEST_CHUNK), largest) for axis in (0, 1)
    ]
    chunks = da.core.normalize_chunks(
        (*(1,) * len(leading), *chunk, *operation.band_shape),
        (*leading, *shape, *operation.band_shape),
    )
    layer = _TileLayer(operation, source, chunks)
    graph = HighLevelGraph.from_collections(layer.name, layer, dependencies=[source])
    return da.Array(graph, layer.name, chunks, meta=np.empty((0,) * len(chunks), operation.dtype))


def _fit_chunk(side: int, bands: int) -> int:
    """Halve `side` until a chunk with many bands is small enough to hold several in memory."""
    while side > _SMALLEST_CHUNK and side * side * bands > _CHUNK_VALUES:
        side //= 2
    return side


class _Slicer:
    """Hides an array's ``copy``, with which Dask would load a whole memory map."""

    def __init__(self, data: Array) -> None:
        self.data, self.shape, self.dtype, self.ndim = data, data.shape, data.dtype, len(data.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.asarray(self.data[index])


class _TileLayer(Layer):
    """Makes each task when it is asked for. The operation is one node that all tasks share."""

    def __init__(self, operation: LocalOperation, source: da.Array, chunks: tuple) -> None:
        super().__init__()
        self.name = f"l3-tiles-{uuid.uuid4().hex}"
        self.operation, self.operation_key = operation, f"l3-operation-{uuid.uuid4().hex}"
        self.source_name = source.name
        self.leading, self.shape = operation.split_shape(source.shape)
        self.source_edges = [[0, *accumulate(sizes)] for sizes in source.chunks]
        self.edges = [[0, *accumulate(sizes)] for sizes in chunks]
        self.counts = tuple(map(len, chunks))

    def __getitem__(self, key: Any) -> DataNode | Task:
        if key == self.operation_key:
            return DataNode(key, self.operation)
        if not (isinstance(key, tuple) and key[0] == self.name):
            raise KeyError(key)
        y_axis = len(self.leading)
        spans = [slice(*edges[i : i + 2]) for edges, i in zip(self.edges, key[1:], strict=True)]
        region = spans[y_axis], spans[y_axis + 1]
        window = Window.around(region, self.operation.halo, self.shape, self.operation.pattern)
        wanted = [*spans[:y_axis], *window.bounds]
        pieces = list(product(*map(_overlaps, self.source_edges, wanted)))
        band_index = (0,) * self.operation.cube
        blocks = [(self.source_name, *(i for i, _, _ in piece), *band_index) for piece in pieces]
        cuts = [tuple(zip(*piece, strict=True))[1:] for piece in pieces]
        plan = _Plan(region, self.shape, y_axis, cuts)
        return Task(key, plan, TaskRef(self.operation_key), List(*map(TaskRef, blocks)))

    def __iter__(self) -> Iterator[Any]:
        yield self.operation_key
        yield from product([self.name], *map(range, self.counts))

    def __len__(self) -> int:
        return 1 + math.prod(self.counts)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Set[Any]:
        return set(self)

    def cull(self, keys: set, all_hlg_keys: Any) -> tuple[Layer, dict]:
        tasks: dict = {
            key: self[key] for key in keys if isinstance(key, tuple) and key[0] == self.name
        }
        if tasks:
            tasks[self.operation_key] = self[self.operation_key]
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


def _overlaps(edges: list[int], span: slice) -> list[tuple[int, slice, slice]]:
    """For each chunk that `span` meets: its index, the part of it, and that part within `span`."""
    found = []
    for index in range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop)):
        start, stop = max(span.start, edges[index]), min(span.stop, edges[index + 1])
        in_chunk = slice(start - edges[index], stop - edges[index])
        found.append((index, in_chunk, slice(start - span.start, stop - span.start)))
    return found


class _Plan:
    """Assembles one window from the source's chunks, and runs the operation on it."""

    def __init__(
        self, region: tuple[slice, slice], shape: tuple[int, ...], y_axis: int, cuts: list
    ) -> None:
        self.region, self.shape, self.y_axis, self.cuts = region, shape, y_axis, cuts

    def __call__(self, operation: LocalOperation, blocks: list[np.ndarray]) -> np.ndarray:
        window = Window.around(self.region, operation.halo, self.shape, operation.pattern)
        size = [bound.stop - bound.start for bound in window.bounds]
        ones, bands = (1,) * self.y_axis, blocks[0].shape[self.y_axis + 2 :]
        inside = np.empty((*ones, *size, *bands), blocks[0].dtype)
        for block, (in_chunk, in_window) in zip(blocks, self.cuts, strict=True):
            inside[in_window] = block[in_chunk]
        samples = window.pad(inside.reshape(*size, *bands))
        result = operation.run(samples, self.region[0].start, self.region[1].start)
        return result.reshape(ones + result.shape)
