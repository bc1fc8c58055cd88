"""What the denoisers and the merges share in working on windows ``(y, x, ...)``."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from napari_l3.core.arrays import Array, round_up
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.operation import LocalOperation


def sliceable(data: Array, *, cube: bool = False) -> Array:
    """`data` as NumPy if it is that, and else as Dask: either can be indexed without reading."""
    if isinstance(data, np.ndarray):
        return data
    from napari_l3.tiling.lazy import as_lazy

    return as_lazy(data, cube=cube)


def less_black(frame: Cube | Mosaic) -> Array:
    """A cube, or a monochrome frame as a cube of one band, counted from its black level."""
    cube = isinstance(frame, Cube)
    data = sliceable(frame.data, cube=True) if cube else sliceable(frame.data)[..., None]
    return data if frame.black_level is None else data - np.float32(frame.black_level)


def join_bands(cubes: Sequence[Array]) -> Array:
    """One cube with the bands of all `cubes`, so that a tile holds them all. Lazy if any is."""
    return np.concatenate([sliceable(cube, cube=True) for cube in cubes], axis=-1)


def trim(image: np.ndarray, rim: int) -> np.ndarray:
    return image[rim : image.shape[0] - rim, rim : image.shape[1] - rim]


def box_mean(image: np.ndarray, side: int) -> np.ndarray:
    return ndimage.uniform_filter(image, side, axes=(0, 1))


def grow(mask: np.ndarray, reach: int) -> np.ndarray:
    if not reach or not mask.any():
        return mask
    return ndimage.maximum_filter(mask, 2 * reach + 1, axes=(0, 1))


def fill_holes(image: np.ndarray, reach: int) -> np.ndarray:
    """`image` with the mean within `reach`, or else 0, in place of values that are not finite."""
    known = np.isfinite(image)
    if known.all():
        return image
    side, image = 2 * reach + 1, np.where(known, image, 0)
    share = box_mean(known.astype(np.float32), side)
    return np.where(known, image, box_mean(image, side) / np.maximum(share, 0.5 / side**2))


def to_planes(mosaic: np.ndarray, period: tuple[int, int]) -> np.ndarray:
    """One pixel for each period of `mosaic` ``(y, x, ...)``, with its values on the last axis."""
    rows, columns = mosaic.shape[0] // period[0], mosaic.shape[1] // period[1]
    cells = mosaic.reshape(rows, period[0], columns, period[1], -1)
    return cells.swapaxes(1, 2).reshape(rows, columns, -1)


def from_planes(planes: np.ndarray, period: tuple[int, int]) -> np.ndarray:
    """The inverse of `to_planes`, as ``(..., y, x, value)``."""
    *leading, rows, columns, _ = planes.shape
    cells = planes.reshape(*leading, rows, columns, *period, -1).swapaxes(-4, -3)
    return cells.reshape(*leading, rows * period[0], columns * period[1], -1)


def grid_operation(
    function: Callable[[np.ndarray, int, int], np.ndarray],
    cell: tuple[int, int],
    rim: tuple[int, int],
    *,
    side: int,
    **options: Any,
) -> LocalOperation:
    """An operation whose `function` only ever gets whole cells of a grid, and a `rim` around them.

    The grid is fixed to the image, so the result does not depend on where tiles are cut.
    """
    halo = max(rim[0] + cell[0], rim[1] + cell[1]) - 1
    tile = round_up(side, cell[0]), round_up(side, cell[1])
    snapped = partial(_on_grid, function, cell, rim, halo)
    return LocalOperation(snapped, halo=halo, tile=tile, **options)


def _on_grid(
    function: Callable[[np.ndarray, int, int], np.ndarray],
    cell: tuple[int, int],
    rim: tuple[int, int],
    halo: int,
    window: np.ndarray,
    y: int,
    x: int,
) -> np.ndarray:
    cuts, crop = [], []
    for axis, start in enumerate((y, x)):
        before, length = start % cell[axis], window.shape[axis] - 2 * halo
        first = halo - before - rim[axis]
        cuts.append(slice(first, first + round_up(before + length, cell[axis]) + 2 * rim[axis]))
        crop.append(slice(before, before + length))
    return function(window[tuple(cuts)], y - crop[0].start, x - crop[1].start)[tuple(crop)]
