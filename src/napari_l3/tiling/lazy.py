"""Local operations as Dask graphs.

Halos are cut here and not by ``map_overlap``, which mishandles a new axis, pads without regard
to the CFA, and builds every task up front.
"""

import math
import uuid
from abc import abstractmethod
from collections.abc import Iterator, Set
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef

from napari_l3.core.arrays import Array, is_dask
from napari_l3.tiling.computed import Computed, Region
from napari_l3.tiling.dask_chunks import (
    DaskChunks,
)
from napari_l3.tiling.grids import Grid, Piece, assemble
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.regions import (
    CHUNK,
    SMALLEST_CHUNK,
    Applied,
    as_computed,
    fit_chunk,
    root_of,
    run_region,
)
from napari_l3.tiling.windows import Window


def as_lazy(data: Array, *, cube: bool = False, chunk: int = CHUNK) -> da.Array:
    """`data` as a Dask array, without reading, hashing or copying it."""
    if is_dask(data):
        return data
    image = as_computed(data, cube=cube)
    side = fit_chunk(chunk, math.prod(image.band_shape))
    return RegionLayer(image, _chunks(image, side, side)).as_array()


def map_tiles_lazily(operation: LocalOperation, source: Array) -> da.Array:
    """`operation` on `source` as a Dask array, in chunks about the size of the source's."""
    source = as_lazy(source, cube=operation.cube)
    result = Applied(operation, source)
    largest, y_axis = fit_chunk(CHUNK, operation.bands or 1), len(result.leading)
    sides = (min(max(*sizes, SMALLEST_CHUNK), largest) for sizes in source.chunks[y_axis:][:2])
    chunks = _chunks(result, *sides)
    if isinstance(root_of(result), DaskChunks):
        return _HaloLayer(result, source, chunks).as_array(source)
    return RegionLayer(result, chunks).as_array()


def _chunks(image: Computed, height: int, width: int) -> tuple:
    sizes = *(1,) * len(image.leading), height, width, *image.band_shape
    return da.core.normalize_chunks(sizes, image.shape)


class GridLayer(Layer):
    """Makes each chunk's task when it is asked for. All tasks share one node, `shared`."""

    has_legacy_tasks = False

    def __init__(self, shared: object, chunks: tuple, dtype: np.dtype) -> None:
        super().__init__()
        token = uuid.uuid4().hex
        self.name, self.shared_key = f"l3-tiles-{token}", f"l3-shared-{token}"
        self.shared, self.chunks, self.dtype, self.grid = shared, chunks, dtype, Grid(chunks)

    @abstractmethod
    def task(self, key: tuple, box: tuple[slice, ...]) -> Task: ...

    @abstractmethod
    def whole_image(self, array: da.Array) -> Computed | None:
        """The image that `array` holds, given that this is the last layer of its graph."""

    def as_array(self, *dependencies: da.Array, kind: type = da.Array) -> da.Array:
        graph = HighLevelGraph.from_collections(self.name, self, dependencies=dependencies)
        return kind(
            graph, self.name, self.chunks, meta=np.empty([0] * len(self.chunks), self.dtype)
        )

    def __getitem__(self, key: Any) -> DataNode | Task:
        if key == self.shared_key:
            return DataNode(key, self.shared)
        if not (isinstance(key, tuple) and key[0] == self.name):
            raise KeyError(key)
        return self.task(key, self.grid.box(key[1:]))

    def __iter__(self) -> Iterator[Any]:
        yield self.shared_key
        yield from product([self.name], *(range(len(sizes)) for sizes in self.chunks))

    def __len__(self) -> int:
        return 1 + math.prod(map(len, self.chunks))

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Set[Any]:
        return set(self)

    def cull(self, keys: set, all_hlg_keys: Any) -> tuple[Layer, dict]:
        tasks: dict = {
            key: self[key] for key in keys if isinstance(key, tuple) and key[0] == self.name
        }
        if tasks:
            tasks[self.shared_key] = self[self.shared_key]
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


class RegionLayer(GridLayer):
    """Each task reads its own region of an image."""

    def __init__(self, image: Computed, chunks: tuple) -> None:
        super().__init__(image, chunks, image.dtype)
        self.image = image

    def task(self, key: tuple, box: tuple[slice, ...]) -> Task:
        return Task(key, partial(_read_box, box), TaskRef(self.shared_key))

    def whole_image(self, array: da.Array) -> Computed:
        return self.image


def _read_box(box: tuple[slice, ...], image: Computed) -> np.ndarray:
    y_axis = len(image.leading)
    index = tuple(span.start for span in box[:y_axis])
    return image.read(index, (box[y_axis], box[y_axis + 1]))[(None,) * y_axis]


class _HaloLayer(GridLayer):
    """Each task cuts its window from the chunks of another Dask array."""

    def __init__(self, result: Applied, source: da.Array, chunks: tuple) -> None:
        super().__init__(result.operation, chunks, result.dtype)
        self.operation, self.plane, self.y_axis = (
            result.operation,
            result.plane,
            len(result.leading),
        )
        self.source_grid = Grid(source.chunks)
        self.source_name, self.source_chunks, self.meta = source.name, source.chunks, source._meta

    def task(self, key: tuple, box: tuple[slice, ...]) -> Task:
        region = box[self.y_axis], box[self.y_axis + 1]
        window = Window.around(region, self.operation.halo, self.plane, self.operation.pattern)
        bands = (slice(0, sum(sizes)) for sizes in self.source_chunks[self.y_axis + 2 :])
        pieces = self.source_grid.pieces([*box[: self.y_axis], *window.bounds, *bands])
        chunks = List(*(TaskRef((self.source_name, *piece.cell)) for piece in pieces))
        run = partial(_run_on_chunks, self.plane, region, self.y_axis, pieces)
        return Task(key, run, TaskRef(self.shared_key), chunks)

    def whole_image(self, array: da.Array) -> Computed:
        graph = array.dask.cull_layers([self.source_name])
        source = da.Array(graph, self.source_name, self.source_chunks, meta=self.meta)
        return Applied(self.operation, source)


def _run_on_chunks(
    plane: tuple[int, ...],
    region: Region,
    y_axis: int,
    pieces: list[Piece],
    operation: LocalOperation,
    chunks: list[np.ndarray],
) -> np.ndarray:
    inside = assemble(pieces, map(np.asarray, chunks))[(0,) * y_axis]
    return run_region(operation, plane, region, inside)[(None,) * y_axis]
