"""A matrix applied to each pixel. Unlike BLAS, it rounds alike wherever the pixel lies."""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import (
    LANES,
    aligned_zeros,
    fma,
    load,
    load_one,
    splat,
    store,
)


def mix_bands(cube: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``cube @ matrix.T`` in float32, for `matrix` ``(output, band)``."""
    outputs, bands = matrix.shape
    pixels = np.require(cube, np.float32, ["C", "W"]).reshape(-1, bands)
    columns = aligned_zeros((bands, outputs + LANES))
    columns[:, :outputs] = matrix.T
    out = np.empty(len(pixels) * outputs + LANES, np.float32)
    _mix(pixels, columns, outputs, out)
    return out[:-LANES].reshape(*cube.shape[:-1], outputs)


@kernel
def _mix(pixels: np.ndarray, columns: np.ndarray, outputs: int, out: np.ndarray) -> None:
    count, bands = pixels.shape
    for pixel in range(count):
        for start in range(0, outputs, LANES):
            total = splat(0)
            for band in range(bands):
                column = load(columns, band * columns.shape[1] + start)
                total = fma(load_one(pixels, pixel * bands + band), column, total)
            # The store spills into the next pixel, which overwrites it.
            store(out, pixel * outputs + start, total)
