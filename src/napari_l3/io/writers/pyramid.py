"""Filling a pyramid: level 0 from the image, and each other level from the stored one above."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import pairwise

import numpy as np

from napari_l3.core.cast import cast
from napari_l3.io.writers.job import Job
from napari_l3.io.writers.stores import Level
from napari_l3.io.writers.values import cast_marking
from napari_l3.sensor.true_values import has_marker, is_marker
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.regions import halved_shapes
from napari_l3.tiling.stream_blocks import list_blocks, stream_blocks

_COARSEST_SIDE = 512
"""The coarsest level fits in one tile."""
_SHRINKING_COST = 0.5
"""The time for a pixel of a coarse level, over that for one of level 0."""


def level_shapes(job: Job) -> list[tuple[int, ...]]:
    image = job.image
    planes = halved_shapes(image.plane, _COARSEST_SIDE)
    return [(*image.leading, *plane, *image.band_shape) for plane in planes]


def fill_pyramid(
    job: Job, levels: Sequence[Level], done: int = 0, note: Callable[[int], None] | None = None
) -> None:
    """Write all blocks but the first `done`. `note` hears how many are stored, without a gap."""
    steps = [(job.image, levels[0], job.block(job.tile))]
    marker = job.frame.no_data if has_marker(job.frame) else None
    steps += [(_Halved(above, level, marker), level, job.tile) for above, level in pairwise(levels)]
    costs = np.array([math.prod(level.shape) for level in levels], float)
    costs[1:] *= _SHRINKING_COST
    ends = np.cumsum([0, *costs]) / np.cumsum(costs)[-1]
    passed = 0
    for (source, level, shape), span in zip(steps, pairwise(ends), strict=True):
        blocks = list_blocks(source, shape)
        skipped = max(done - passed, 0)
        with closing(stream_blocks(source, blocks[skipped:], level.put, job.workers)) as stream:
            for count, _ in enumerate(stream, skipped + 1):
                if note is not None:
                    note(passed + count)
                job.progress(float(np.interp(count, (0, len(blocks)), span)))
        passed += len(blocks)


class _Halved(Computed):
    """Means of 2x2 pixels. Missing ones, as NaN, `marker` or past the edge, are left out."""

    def __init__(self, above: Level, like: Level, marker: float | None) -> None:
        super().__init__(like.shape, like.dtype, like.cube)
        self.above, self.marker = above, marker

    def read(self, index: Index, region: Region) -> np.ndarray:
        rows, columns = (
            slice(2 * span.start, min(2 * span.stop, length))
            for span, length in zip(region, self.above.plane, strict=True)
        )
        block = self.above.read(index, (rows, columns))
        if any(odd := [length % 2 for length in block.shape[:2]]):
            block = np.pad(block, [(0, n) for n in (*odd, 0)[: block.ndim]], mode="edge")
        if self.marker is not None:
            block = np.where(is_marker(block, self.marker), np.nan, block)
        with np.errstate(all="ignore"):
            means = _sum_squares(block) / 4
            if block.dtype.kind == "f" and np.isnan(means).any():
                known = ~np.isnan(block)
                means = _sum_squares(np.where(known, block, 0)) / _sum_squares(known)
        if self.marker is None:
            return cast(means, self.dtype)
        return cast_marking(means, self.dtype, self.marker)


def _sum_squares(block: np.ndarray) -> np.ndarray:
    rows = np.add(block[::2], block[1::2], dtype=np.result_type(block.dtype, np.float32))
    return rows[:, ::2] + rows[:, 1::2]
