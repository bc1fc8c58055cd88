"""Uncompressed samples at known places in a file."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.file_array import Box, FileArray, box_shape

_SMALLEST_MAPPED = 16 << 20
"""Smaller files are read: a map holds its file open, and crashes if that is then cut short."""
_LONGEST_READ = 16 << 20
_READ_COST = 16 << 10
"""Skipping a gap of fewer bytes is slower than reading through it."""


class BinaryArray(FileArray):
    """An array at `offset`, whose `strides` in bytes fall from axis to axis.

    Slices are read and not mapped, so that a pass over a huge file keeps none of it resident.
    """

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: DTypeLike,
        offset: int = 0,
        strides: Sequence[int] | None = None,
    ) -> None:
        super().__init__(path, shape, dtype)
        self.stored, self.offset = np.dtype(dtype), offset
        dense = (math.prod(self.shape[n + 1 :]) * self.stored.itemsize for n in range(self.ndim))
        self.strides = tuple(strides or dense)
        self.end = offset + self._extent(self.shape, self.strides)
        check_length(path, self.end)

    def load(self) -> np.ndarray:
        dense = self.end - self.offset == self.nbytes
        ready = self.stored.isnative and self.offset % self.stored.itemsize == 0
        if self.nbytes < _SMALLEST_MAPPED or not (dense and ready):
            return self[...]
        return np.memmap(self.path, self.dtype, "c", self.offset, self.shape)

    def _read(self, box: Box) -> np.ndarray:
        shape = box_shape(box)
        steps = [span.step * stride for span, stride in zip(box, self.strides, strict=True)]
        outer = min(range(self.ndim + 1), key=lambda axis: self._cost(shape, steps, axis))
        starts = np.array([self.offset + np.dot([span.start for span in box], self.strides)])
        for count, step in zip(shape[:outer], steps, strict=False):
            starts = (starts[:, None] + np.arange(count) * step).ravel()
        buffer = bytearray(self._extent(shape[outer:], steps[outer:]))
        run = np.ndarray(shape[outer:], self.stored, buffer, strides=steps[outer:])
        result = np.empty((len(starts), *run.shape), self.dtype)
        with self.path.open("rb", buffering=0) as stream:
            for number, start in enumerate(starts.tolist()):
                stream.seek(start)
                if stream.readinto(buffer) < len(buffer):
                    raise EOFError("it has shrunk since it was opened")
                result[number] = run
        return result.reshape(shape)

    def _extent(self, shape: Sequence[int], steps: Sequence[int]) -> int:
        last = sum((count - 1) * step for count, step in zip(shape, steps, strict=True))
        return last + self.stored.itemsize

    def _cost(self, shape: Sequence[int], steps: Sequence[int], outer: int) -> float:
        """The cost of one read for each index into the first `outer` axes."""
        extent = self._extent(shape[outer:], steps[outer:])
        if extent > _LONGEST_READ and outer < self.ndim - 1:
            return math.inf
        return math.prod(shape[:outer]) * (extent + _READ_COST)


def check_length(path: Path, needed: int) -> None:
    """Raise unless the file has `needed` bytes."""
    if (size := path.stat().st_size) < needed:
        raise L3Error(
            f"{path.name} holds {size} bytes, but its header describes {needed}: "
            f"{needed - size} are missing. Check that it was written and copied whole."
        )
