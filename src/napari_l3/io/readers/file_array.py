"""Arrays that stay in their file. A slice reads only what it needs, and they pickle by path."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.limits import check_shape

Box = tuple[slice, ...]
"""One slice an axis, each within bounds, not empty and with a positive step."""


class FileArray(ABC):
    """Slices like a NumPy array, and each slice is one, in this machine's byte order.

    Attributes
    ----------
    levels : tuple of FileArray
        Smaller copies with the same axes, largest first, where the file holds a pyramid.
    """

    levels: tuple["FileArray", ...] = ()

    def __init__(self, path: Path, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.path, self.shape = path.absolute(), tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        check_shape(path, self.shape)
        if self.dtype.kind not in "buif":
            raise L3Error(f"{path.name} holds values of type {self.dtype}. Save real numbers.")

    @abstractmethod
    def _read(self, box: Box) -> np.ndarray: ...

    def load(self) -> np.ndarray:
        """Everything as a NumPy array, which may be a memory map."""
        return self[...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        box, rest = _split_index(index, self.shape)
        if 0 in (shape := box_shape(box)):
            return np.empty(shape, self.dtype)[rest]
        with naming_damage(self.path):
            return np.asarray(self._read(box), self.dtype)[rest]

    def __repr__(self) -> str:
        return f"<lazy array {self.shape} {self.dtype} in {self.path.name}>"


class FileSlice(FileArray):
    """`base[picks].transpose(order)`, where `picks` has a number or a slice for each axis."""

    def __init__(self, base: FileArray, picks: Sequence[int | slice], order: Sequence[int]) -> None:
        self.base, self.picks, self.order = base, tuple(picks), tuple(order)
        self.kept = {
            axis: range(base.shape[axis])[pick]
            for axis, pick in enumerate(picks)
            if isinstance(pick, slice)
        }
        lengths = [len(span) for span in self.kept.values()]
        super().__init__(base.path, [lengths[axis] for axis in order], base.dtype)

    def _read(self, box: Box) -> np.ndarray:
        index = list(self.picks)
        for place, (axis, span) in enumerate(self.kept.items()):
            part = span[box[self.order.index(place)]]
            index[axis] = slice(part.start, part.stop if part.stop >= 0 else None, part.step)
        return self.base[tuple(index)].transpose(self.order)

    def load(self) -> np.ndarray:
        if self.size * 2 < self.base.size:
            return self[...]
        return self.base.load()[self.picks].transpose(self.order)


class Stack(FileArray):
    """Arrays of one shape along a new last axis."""

    def __init__(self, path: Path, parts: Sequence[Array]) -> None:
        self.parts = list(parts)
        super().__init__(path, (*parts[0].shape, len(parts)), parts[0].dtype)

    def _read(self, box: Box) -> np.ndarray:
        return np.moveaxis(np.stack([part[box[:-1]] for part in self.parts[box[-1]]]), 0, -1)


def view(
    data: Array, picks: dict[int, int | slice] | None = None, order: Sequence[int] | None = None
) -> Array:
    """`data` cut by `picks`, which are by axis, and then transposed. Nothing is read."""
    index = tuple((picks or {}).get(axis, slice(None)) for axis in range(len(data.shape)))
    unmoved = tuple(range(sum(isinstance(pick, slice) for pick in index)))
    order = unmoved if order is None else tuple(order)
    if not picks and order == unmoved:
        return data
    if isinstance(data, np.ndarray):
        return data[index].transpose(order)
    result = FileSlice(data, index, order)
    cut = [axis for axis, pick in enumerate(index) if pick != slice(None)]
    result.levels = tuple(
        FileSlice(level, index, order)
        for level in data.levels
        if all(level.shape[axis] == data.shape[axis] for axis in cut)
    )
    return result


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(len(range(span.start, span.stop, span.step)) for span in box)


def _split_index(index: Any, shape: tuple[int, ...]) -> tuple[Box, tuple]:
    """The box that encloses `index`, and the index that then takes the result from that box."""
    items = list(index) if isinstance(index, tuple) else [index]
    unnamed = len(shape) - sum(item is not None and item is not ... for item in items)
    dots = [place for place, item in enumerate(items) if item is ...] or [len(items)]
    if unnamed < 0 or len(dots) > 1:
        raise IndexError(f"too many indices for an array of shape {shape}")
    items[dots[0] : dots[0] + 1] = [slice(None)] * unnamed
    box, rest, lengths = [], [], iter(shape)
    for item in items:
        if item is not None:
            span, item = _enclose(item, next(lengths))
            box.append(slice(span[0], span[-1] + 1, span.step) if span else slice(0, 0, 1))
        rest.append(item)
    return tuple(box), tuple(rest)


def _enclose(item: Any, length: int) -> tuple[range, Any]:
    if isinstance(item, slice):
        span = range(length)[item]
        return (span, slice(None)) if span.step > 0 else (span[::-1], slice(None, None, -1))
    if np.ndim(item) == 0:
        start = range(length)[operator.index(item)]
        return range(start, start + 1), 0
    wanted = np.arange(length)[item]
    if not wanted.size:
        return range(0), wanted
    return range(wanted.min(), wanted.max() + 1), wanted - wanted.min()
