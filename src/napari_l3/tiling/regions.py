"""Images whose regions are computed when asked for, with no Dask graph in between."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.arrays import Array, is_dask
from napari_l3.tiling.computed import Computed, Index, Region, Sliced
from napari_l3.tiling.operation import LocalOperation, pointwise_operation
from napari_l3.tiling.windows import Window

CHUNK = 1024
"""The side of a lazy chunk. Larger ones waste less on halos and tasks, and take more memory."""
SMALLEST_CHUNK = 64
"""Below this side, halos and Dask's overhead outweigh the work itself."""
_CHUNK_VALUES = 1 << 24
"""64 MB as float32, so that every thread can hold a chunk with many bands."""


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
    """Wrap any array so that its regions can be read with the least overhead."""
    if isinstance(data, Computed):
        return data
    if is_dask(data):
        from napari_l3.tiling.dask_chunks import without_graph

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
    """The original source at the start of the chain of operations that gives `image`."""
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
