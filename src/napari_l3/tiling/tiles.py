"""Running a local operation tile by tile: at once on NumPy arrays, lazily on others."""

from itertools import product

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.tiling.computed import Computed
from napari_l3.tiling.operation import LocalOperation, regions
from napari_l3.tiling.threads import map_threads
from napari_l3.tiling.windows import Window


def map_tiles(
    operation: LocalOperation,
    source: Array,
    *,
    workers: int | None = None,
    progress: Progress | None = silent,
) -> Array:
    """Apply `operation` to every image in `source`, whatever its leading axes.

    A NumPy array gives a NumPy array, computed on `workers` threads (default: one a core).
    Any other array gives a Dask array, and nothing is read until that is computed.
    """
    progress = as_progress(progress)
    if not isinstance(source, np.ndarray):
        from napari_l3.tiling.lazy import map_tiles_lazily

        return map_tiles_lazily(operation, source)

    source = np.asarray(source)
    leading, shape = operation.split_shape(source.shape)
    result = np.empty((*leading, *shape, *operation.band_shape), operation.dtype)

    def run(job: tuple[tuple[int, ...], tuple[slice, slice]]) -> None:
        index, region = job
        window = Window.around(region, operation.halo, shape, operation.pattern)
        samples = window.pad(source[index][window.bounds])
        operation.fill(samples, region[0].start, region[1].start, result[index][region])

    jobs = list(product(np.ndindex(leading), regions(shape, operation.tile)))
    for done, _ in enumerate(map_threads(run, jobs, workers if len(jobs) > 1 else 1), 1):
        progress(done / len(jobs))
    return result


def compute_regions(
    image: Computed, tile: tuple[int, int], progress: Progress = silent
) -> np.ndarray:
    """All of `image`, on threads. All frames of one tile are done before the next tile."""
    result = np.empty(image.shape, image.dtype)

    def run(job: tuple[tuple[slice, slice], tuple[int, ...]]) -> None:
        region, index = job
        result[index][region] = image.read(index, region)

    jobs = list(product(regions(image.plane, tile), np.ndindex(image.leading)))
    for done, _ in enumerate(map_threads(run, jobs, None if len(jobs) > 1 else 1, ahead=2), 1):
        progress(done / len(jobs))
    return result
