"""One pass over an image in bounded memory, on threads or on the active cluster."""

import mmap
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from napari_l3.tiling.cluster import active_client, map_cluster
from napari_l3.tiling.computed import Computed, Index, Region, Sliced
from napari_l3.tiling.operation import regions
from napari_l3.tiling.regions import Applied, root_of, run_region
from napari_l3.tiling.threads import map_threads

Block: TypeAlias = tuple[Index, Region]
Put: TypeAlias = Callable[[Index, Region, np.ndarray], None]


def list_blocks(image: Computed, shape: tuple[int, int]) -> list[Block]:
    """The blocks of `shape` that cover `image`, plane by plane and row by row."""
    return list(product(np.ndindex(image.leading), regions(image.plane, shape)))


def stream_blocks(
    image: Computed,
    blocks: Sequence[Block],
    put: Put,
    workers: int | None = None,
) -> Generator[None, None, None]:
    """Compute each block once, and `put` it on a thread here. Yields for each, in order."""
    if (results := _on_cluster(image, blocks)) is not None:
        with closing(results):
            pairs = zip(blocks, results, strict=True)
            yield from map_threads(lambda pair: put(*pair[0], pair[1]), pairs, workers, ahead=1)
        return

    def copy(block: Block) -> None:
        put(*block, image.read(*block))
        _release_pages(getattr(root_of(image), "array", None))

    yield from map_threads(copy, blocks, workers if len(blocks) > 1 else 1, ahead=4)


def _on_cluster(image: Computed, blocks: Sequence[Block]) -> Generator | None:
    """The blocks' pixels from the active cluster, if there is one and anything to compute."""
    if (client := active_client()) is None or not blocks or isinstance(image, Sliced):
        return None
    if root_of(image).portable:
        return map_cluster(client, image.read, blocks)
    if not isinstance(image, Applied):
        return None
    calls = ((area, image.source.read(at, image.window(area).bounds)) for at, area in blocks)
    return map_cluster(client, partial(run_region, image.operation, image.plane), calls)


def _release_pages(array: Any) -> None:
    """Keep a pass over a memory map from making all of it resident."""
    if isinstance(array, np.memmap) and array.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        base: Any = array
        while isinstance(base, np.ndarray):
            base = base.base
        if isinstance(base, mmap.mmap):
            base.madvise(mmap.MADV_DONTNEED)
