"""Images whose regions are computed when asked for, with no Dask graph in between."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.arrays import Array, is_dask
from napari_l3.tiling.operation import LocalOperation, pointwise_operation
from napari_l3.tiling.windows import Window

Index: TypeAlias = tuple[int, ...]
"""A place on the axes before y."""
Region: TypeAlias = tuple[slice, slice]
"""Rows and columns, within the image and with both ends given."""

CHUNK = 1024
SMALLEST_CHUNK = 64
_CHUNK_VALUES = 1 << 24


class Computed(ABC):
    """An image ``(..., y, x)``, or with `cube` ``(..., y, x, band)``, that holds no pixels."""

    portable = False
    """Whether the workers of a cluster can read it. If not, each task is sent its window."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, cube: bool) -> None:
        self.shape, self.dtype, self.cube = tuple(map(int, shape)), np.dtype(dtype), cube
        y_axis = len(shape) - 2 - cube
        self.leading, self.plane = self.shape[:y_axis], self.shape[y_axis : y_axis + 2]
        self.band_shape = self.shape[y_axis + 2 :]

    @abstractmethod
    def read(self, index: Index, region: Region) -> np.ndarray:
        """The pixels of `region`, which the caller leaves unchanged."""

    def read_band(self, index: Index, region: Region, band: int) -> np.ndarray:
        return self.read(index, region)[..., band]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        whole = slice(0, self.plane[0]), slice(0, self.plane[1])
        planes = [self.read(index, whole) for index in np.ndindex(self.leading)]
        return np.array(planes, dtype).reshape(self.shape)


class Sliced(Computed):
    """An array in memory or in a file, which reads only what is sliced."""

    def __init__(self, array: Array, cube: bool) -> None:
        super().__init__(array.shape, array.dtype, cube)
        self.array, self.portable = array, hasattr(array, "path")

    def read(self, index: Index, region: Region) -> np.ndarray:
        return np.asarray(self.array[(*index, *region)])

    def read_band(self, index: Index, region: Region, band: int) -> np.ndarray:
        return np.asarray(self.array[(*index, *region, band)])


class Applied(Computed):
    """The result of `operation` on `source`."""

    def __init__(self, operation: LocalOperation, source: Array) -> None:
        self.operation, self.source = operation, as_computed(source, cube=operation.cube)
        shape = *self.source.leading, *self.source.plane, *operation.band_shape
        super().__init__(shape, operation.dtype, operation.bands is not None)

    def window(self, region: Region) -> Window:
        return Window.around(region, self.operation.halo, self.plane, self.operation.pattern)

    def read(self, index: Index, region: Region) -> np.ndarray:
        inside = self.source.read(index, self.window(region).bounds)
        return run_region(self.operation, self.plane, region, inside)


def run_region(
    operation: LocalOperation, plane: tuple[int, ...], region: Region, inside: np.ndarray
) -> np.ndarray:
    """The result in `region`, from the part of its window that lies `inside` the image."""
    window = Window.around(region, operation.halo, plane, operation.pattern)
    return operation.run(window.pad(inside), region[0].start, region[1].start)


def as_computed(data: Array, *, cube: bool) -> Computed:
    """The shortest route to regions of `data`, which may be any array."""
    if isinstance(data, Computed):
        return data
    if is_dask(data):
        from napari_l3.tiling.lazy import without_graph

        return without_graph(data, cube=cube)
    return Sliced(data, cube)


def map_pixels(
    function: Callable[[np.ndarray], np.ndarray],
    source: Computed,
    band_shape: tuple[int, ...],
    dtype: DTypeLike = np.float32,
) -> Applied:
    """`function` of single pixels on `source`, within the tiles that `source` itself works on."""
    bands = band_shape[0] if band_shape else None
    if isinstance(source, Applied):
        return Applied(replace(source.operation.then(function, bands), dtype=dtype), source.source)
    operation = pointwise_operation(function, bands)
    return Applied(replace(operation, cube=source.cube, dtype=dtype), source)


def root_of(image: Computed) -> Computed:
    """What `image` is computed from in the end."""
    return root_of(image.source) if isinstance(image, Applied) else image


def fit_chunk(side: int, bands: int) -> int:
    """Halve `side` until a chunk with many bands is small enough to hold several in memory."""
    while side > SMALLEST_CHUNK and side * side * bands > _CHUNK_VALUES:
        side //= 2
    return side


def halved_shapes(plane: tuple[int, ...], coarsest: int) -> list[tuple[int, ...]]:
    """`plane` and its halves, rounded up, until no side is longer than `coarsest`."""
    shapes = [plane]
    while max(shapes[-1]) > coarsest:
        shapes.append(tuple(-(-length // 2) for length in shapes[-1]))
    return shapes
