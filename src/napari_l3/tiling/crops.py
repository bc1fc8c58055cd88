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
    image = as_computed(data, cube=cube)
    if is_dask(data) and is_dask(getattr(root_of(image), "array", None)):
        import dask

        # Copies, so that a crop does not keep its whole chunk alive.
        lazy = (data[(*index, *region)] for index, region in places)
        crops = dask.compute(*(crop.map_blocks(np.array, meta=crop._meta) for crop in lazy))
    else:
        crops = [image.read(*place) for place in places]
    return np.stack(crops).astype(np.float32, copy=False)
