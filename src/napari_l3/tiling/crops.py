"""A bounded, spread-out sample of an image, from which its properties are estimated once."""

import math

import numpy as np

from napari_l3.core.arrays import Array, is_dask
from napari_l3.tiling.regions import as_computed, root_of

_GOLDEN = (math.sqrt(5) - 1) / 2
"""Steps of the golden ratio spread any number of crops evenly, and never line them up."""


def sample_crops(
    data: Array,
    period: tuple[int, int] = (1, 1),
    *,
    cube: bool = False,
    side: int = 96,
    count: int = 36,
) -> np.ndarray:
    """At most `count` float32 crops ``(crop, y, x[, band])`` that start on the CFA's first phase.

    They spread over the image and its leading axes, and are the same whether `data` is lazy or
    not. Images that together fit the budget come whole.
    """
    y_axis = len(data.shape) - 2 - cube
    leading, shape = data.shape[:y_axis], data.shape[y_axis : y_axis + 2]
    frames = math.prod(leading)
    if frames * shape[0] * shape[1] <= count * side * side:
        return np.asarray(data, np.float32).reshape(frames, *data.shape[y_axis:])
    size = [min(n, max(side // p, 1) * p) for n, p in zip(shape, period, strict=True)]
    places = []
    for number in range(count):
        # A Fibonacci lattice covers rows and columns evenly and does not lock onto a grid.
        place = (number + 0.5) / count, ((number + 0.5) * _GOLDEN) % 1
        starts = [int(place[a] * (shape[a] - size[a] + 1)) // period[a] * period[a] for a in (0, 1)]
        frame = np.unravel_index(int((number * math.sqrt(2)) % 1 * frames), leading or (1,))
        rows, columns = (slice(start, start + n) for start, n in zip(starts, size, strict=True))
        places.append((tuple(map(int, frame[:y_axis])), (rows, columns)))
    return _read(data, places, cube)


def marked_crops(
    data: Array, mask: np.ndarray, period: tuple[int, int], *, cube: bool, side: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Crops as from `sample_crops` but only where `mask` marks something, and the mask's own.

    `mask` has the shape of one image, or of all of them.
    """
    shape = tuple(data.shape[: len(data.shape) - cube])
    whole = np.broadcast_to(mask, shape)
    if whole.size <= count * side * side:
        crops = sample_crops(data, period, cube=cube, side=side, count=count)
        return crops, whole.reshape(-1, *shape[-2:])
    size = [min(n, max(side // p, 1) * p) for n, p in zip(shape[-2:], period, strict=True)]
    for axis in (-2, -1):
        mask = np.logical_or.reduceat(mask, np.arange(0, shape[axis], size[axis]), axis)
    tiles = np.argwhere(np.broadcast_to(mask, (*shape[:-2], *mask.shape[-2:])))
    if len(tiles) > count:
        steps = np.arange(count)
        tiles = tiles[((steps + steps * _GOLDEN % 1) * len(tiles) / count).astype(int)]
    places, masks = [], []
    for *index, row, column in tiles.tolist():
        starts = row * size[0], column * size[1]
        # The last tile of a row or column moves back to fit, and its overlap is not marked twice.
        y, x = (min(starts[a], (shape[a - 2] - size[a]) // period[a] * period[a]) for a in (0, 1))
        region = slice(y, y + size[0]), slice(x, x + size[1])
        places.append((tuple(index), region))
        masks.append(part := whole[tuple(index)][region].copy())
        part[: starts[0] - y] = part[:, : starts[1] - x] = False
    return _read(data, places, cube), np.stack(masks)


def _read(data: Array, places: list, cube: bool) -> np.ndarray:
    image = as_computed(data, cube=cube)
    if is_dask(data) and is_dask(getattr(root_of(image), "array", None)):
        import dask

        # Copies, so that a crop does not keep its whole chunk alive.
        lazy = (data[(*index, *region)] for index, region in places)
        crops = dask.compute(*(crop.map_blocks(np.array, meta=crop._meta) for crop in lazy))
    else:
        crops = [image.read(*place) for place in places]
    return np.stack(crops).astype(np.float32, copy=False)
