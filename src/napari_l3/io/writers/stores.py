"""Places in a file that take an image block by block, in any order and from any thread."""

import math
import shutil
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.writers.job import Job
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.stream_blocks import Put, list_blocks, stream_blocks


def copy_image(job: Job, put: Put) -> None:
    """Hand every block of the job's image to `put`."""
    blocks = list_blocks(job.image, job.block())
    with closing(stream_blocks(job.image, blocks, put, job.workers)) as stream:
        for done, _ in enumerate(stream, 1):
            job.progress(done / len(blocks))


def check_space(job: Job, share: float = 1) -> None:
    """Refuse at once where `share` times the job's uncompressed size does not fit."""
    needed = share * math.prod(job.image.shape) * job.image.dtype.itemsize
    if needed > (free := shutil.disk_usage(job.target.parent).free):
        raise L3Error(
            f"{job.target} needs {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free. "
            "Make room, choose a smaller dtype, or write .ome.zarr, which is compressed."
        )


def put_flat(
    path: Path, offset: int, shape: Sequence[int], corner: Sequence[int], block: np.ndarray
) -> None:
    """Write `block` at `corner` of the C-ordered array of `shape` that lies at `offset`."""
    block = np.ascontiguousarray(block, block.dtype.newbyteorder("<"))
    cut = max((axis for axis, n in enumerate(shape) if block.shape[axis] != n), default=0)
    starts = np.array([offset])
    for axis, first in enumerate(corner[: cut + 1]):
        step = math.prod(shape[axis + 1 :]) * block.itemsize
        count = block.shape[axis] if axis < cut else 1
        starts = (starts[:, None] + (first + np.arange(count)) * step).ravel()
    with path.open("r+b") as stream:
        for start, run in zip(starts.tolist(), block.reshape(len(starts), -1), strict=True):
            stream.seek(start)
            stream.write(run.data)


class Level(Computed):
    """One level of a pyramid. It is read back to make the next."""

    @abstractmethod
    def put(self, index: Index, region: Region, block: np.ndarray) -> None:
        """Store `block`, which is made of whole tiles but at the image's edge."""
