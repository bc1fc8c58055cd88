"""The description of an operation whose output pixels depend only on nearby input."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.tiling.windows import NO_PATTERN


@dataclass(frozen=True, eq=False)
class LocalOperation:
    """A function of windows, and what tiling needs to know about it.

    Attributes
    ----------
    function : callable
        ``function(window, y, x)`` gets a tile with `halo` more pixels on each side, in the
        source's type, and the position of the tile's first pixel. It returns the tile without
        halo, and leaves `window` unchanged. To run on a cluster it must be picklable.
    halo : int
        How far an output pixel looks.
    bands : int or None
        The length of the output's last axis, or None where the output has no band axis.
    cube : bool
        Whether the input has a band axis.
    pattern : 2-D array
        The input's CFA pattern, which padding preserves.
    tile : (int, int)
        The largest tile that `function` gets. The default stays in the processor's cache.
    takes_out : bool
        Whether `function` can write into a fourth argument, which saves a copy.
    """

    function: Callable[..., np.ndarray]
    _: KW_ONLY
    halo: int
    bands: int | None
    cube: bool = False
    pattern: np.ndarray = field(default_factory=lambda: NO_PATTERN)
    dtype: DTypeLike = np.float32
    tile: tuple[int, int] = (120, 1080)
    takes_out: bool = False

    @property
    def band_shape(self) -> tuple[int, ...]:
        return () if self.bands is None else (self.bands,)

    def split_shape(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The leading axes of an input of `shape`, and its (height, width)."""
        y_axis = len(shape) - 2 - self.cube
        return shape[:y_axis], shape[y_axis : y_axis + 2]

    def then(
        self, pointwise: Callable[[np.ndarray], np.ndarray], bands: int | None
    ) -> "LocalOperation":
        """This operation, followed on each tile by a function of single pixels."""
        function = partial(_chain, self.function, pointwise)
        return replace(self, function=function, bands=bands, takes_out=False)

    def fill(self, window: np.ndarray, y: int, x: int, out: np.ndarray) -> None:
        """`function` for one tile, into a part `out` of a C-contiguous array."""
        if self.takes_out:
            self.function(window, y, x, out)
        else:
            out[...] = self.function(window, y, x)

    def run(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        """`function` for a window of any size."""
        rim = 2 * self.halo
        shape = window.shape[0] - rim, window.shape[1] - rim
        result = np.empty((*shape, *self.band_shape), self.dtype)
        for rows, columns in regions(shape, self.tile):
            part = window[rows.start : rows.stop + rim, columns.start : columns.stop + rim]
            self.fill(part, y + rows.start, x + columns.start, result[rows, columns])
        return result


def regions(shape: tuple[int, ...], tile: tuple[int, int]) -> Iterator[tuple[slice, slice]]:
    """The tiles that cover an image of `shape`, row by row."""
    for y in range(0, shape[0], tile[0]):
        for x in range(0, shape[1], tile[1]):
            yield slice(y, min(y + tile[0], shape[0])), slice(x, min(x + tile[1], shape[1]))


def pointwise_operation(
    function: Callable[[np.ndarray], np.ndarray], bands: int | None
) -> LocalOperation:
    """The operation on cubes that applies `function` ``(y, x, band)`` to each tile."""
    return LocalOperation(_unchanged, halo=0, bands=None, cube=True).then(function, bands)


def _unchanged(window: np.ndarray, y: int, x: int) -> np.ndarray:
    return window


def _chain(first: Callable, second: Callable, window: np.ndarray, y: int, x: int) -> np.ndarray:
    return second(first(window, y, x))
