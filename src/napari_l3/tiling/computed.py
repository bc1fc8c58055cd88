"""The base of images that hold no pixels and give a region when asked."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.arrays import Array

Index: TypeAlias = tuple[int, ...]
"""A place on the axes before y."""
Region: TypeAlias = tuple[slice, slice]
"""Rows and columns, within the image and with both ends given."""


class Computed(ABC):
    """An image ``(..., y, x)`` or ``(..., y, x, band)`` whose regions are computed on demand."""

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
