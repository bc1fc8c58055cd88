"""Dask arrays for the screen.

napari crops the rows and columns first, and only then picks the frame. A plain Dask array would
build a task for every frame of a time-lapse at each step, and send each look to the cluster.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import product
from typing import Any, TypeAlias, TypeGuard

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef

from napari_l3.tiling.cache import SCREEN_TILE
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.grids import split_evenly
from napari_l3.tiling.lazy import GridLayer

_Picks: TypeAlias = tuple[int | range, ...]
"""What is kept of each axis of an image."""
_Reader: TypeAlias = Callable[[Computed, Index, Region], np.ndarray]
"""Gives a region of an image as a new array."""

_reader: ContextVar[_Reader | None] = ContextVar("reader", default=None)


@contextmanager
def slices_read_by(reader: _Reader) -> Iterator[None]:
    """Single planes that this thread slices from a `ScreenArray` meanwhile come from `reader`."""
    token = _reader.set(reader)
    try:
        yield
    finally:
        _reader.reset(token)


class ScreenArray(da.Array):
    """A Dask array whose plain slices build no graph, and are read straight from its image.

    Attributes
    ----------
    levels : tuple of ScreenArray
        Smaller copies with the same axes, largest first, where there are any.
    """

    levels: tuple["ScreenArray", ...] = ()
    reader: _Reader | None = None

    @staticmethod
    def of(image: Computed) -> "ScreenArray":
        return _PartLayer(image, tuple(map(range, image.shape))).as_array(kind=ScreenArray)

    @property
    def part(self) -> tuple[Computed, _Picks] | None:
        """Its image and what it keeps of each axis, unless values have been assigned to it."""
        layer = self.dask.layers[self.name]
        return (layer.image, layer.picks) if isinstance(layer, _PartLayer) else None

    def copy(self) -> "ScreenArray":
        """Dask's own copy is a plain array, so a duplicated layer would be slow."""
        return ScreenArray(self.dask, self.name, self.chunks, meta=self._meta)

    def __getitem__(self, index: Any) -> da.Array:
        layer = self.dask.layers[self.name]
        if isinstance(layer, _PartLayer) and (picks := _narrow(layer.picks, index)):
            part = _PartLayer(layer.image, picks).as_array(kind=ScreenArray)
            part.reader = _reader.get()
            return part
        return super().__getitem__(index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        layer = self.dask.layers[self.name]
        if isinstance(layer, _PartLayer):
            return np.asarray(_load(layer.picks, layer.image, self.reader), dtype)
        return super().__array__(dtype)


class BandPlanes(Computed):
    """A cube as a stack ``(band, ..., y, x)``, of which a region reads one band."""

    def __init__(self, source: Computed) -> None:
        super().__init__((*source.band_shape, *source.shape[:-1]), source.dtype, cube=False)
        self.source = source

    def read(self, index: Index, region: Region) -> np.ndarray:
        return self.source.read_band(index[1:], region, index[0])


class _PartLayer(GridLayer):
    def __init__(self, image: Computed, picks: _Picks) -> None:
        steps = *(1,) * len(image.leading), *SCREEN_TILE, *image.band_shape
        pairs = zip(picks, steps, strict=True)
        chunks = tuple(split_evenly(pick, step) for pick, step in pairs if _is_kept(pick))
        super().__init__(image, chunks, image.dtype)
        self.image, self.picks = image, picks

    def task(self, key: tuple, box: tuple[slice, ...]) -> Task:
        return Task(key, partial(_load, _narrow(self.picks, box)), TaskRef(self.shared_key))

    def whole_image(self, array: da.Array) -> Computed | None:
        return self.image if array.shape == self.image.shape else None


def _is_kept(pick: int | range) -> TypeGuard[range]:
    return isinstance(pick, range)


def _narrow(picks: Any, index: Any) -> _Picks:
    """Combine two selections into one, if `index` holds only integers and non-empty slices."""
    items = list(index) if isinstance(index, tuple) else [index]
    axes = [axis for axis, pick in enumerate(picks) if _is_kept(pick)]
    if len(items) > len(axes) or not all(type(item) in (int, slice) for item in items):
        return ()
    narrowed = list(picks)
    for axis, item in zip(axes, items, strict=False):
        narrowed[axis] = picks[axis][item]
    spans = [pick for pick in narrowed if _is_kept(pick)]
    return tuple(narrowed) if spans and all(span and span.step == 1 for span in spans) else ()


def _load(picks: Any, image: Computed, reader: _Reader | None = None) -> np.ndarray:
    spans = [pick if _is_kept(pick) else range(pick, pick + 1) for pick in picks]
    y_axis = len(image.leading)
    rows, columns, *bands = (slice(span.start, span.stop) for span in spans[y_axis:])
    band = bands[0] if bands else slice(None)
    shape = [len(pick) for pick in picks if _is_kept(pick)]
    if reader is not None and math.prod(map(len, spans[:y_axis])) == 1:
        index = tuple(span.start for span in spans[:y_axis])
        return reader(image, index, (rows, columns))[..., band].reshape(shape)
    # Always a copy, so that nobody writes into the cache.
    result = np.empty([len(span) for span in spans], image.dtype)
    planes = result.reshape(-1, *result.shape[y_axis:])
    for plane, index in zip(planes, product(*spans[:y_axis]), strict=True):
        plane[...] = image.read(index, (rows, columns))[..., band]
    return result.reshape(shape)
