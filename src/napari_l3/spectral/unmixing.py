"""Linear unmixing: how much of each given spectrum a pixel holds."""

from functools import partial

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.pixels import Pixels

_WORST_CONDITION = 1e6
_MOST_PIVOTS = 1000


def unmix(
    cube: Cube | Array,
    spectra: Spectra | Array,
    *,
    constraint: str = "nonnegative",
    progress: Progress | None = silent,
) -> Array:
    """The amounts ``(..., spectrum)`` of `spectra` that best add up to each pixel, as float32.

    Parameters
    ----------
    cube : Cube or (..., band) array
        Lazy data gives lazy Dask.
    spectra : (spectrum, band) array or Spectra
        The pure dyes or materials.
    constraint : str
        "nonnegative"; "fractions", which also sum to 1; or "none", which noise does not bias.

    Examples
    --------
    >>> unmix([2, 5, 3], [[1, 1, 0], [0, 1, 1]]).round(3).tolist()
    [2.0, 3.0]
    """
    progress = as_progress(progress)
    check_choice("constraint", constraint, ("nonnegative", "fractions", "none"))
    pixels = Pixels(cube)
    pure, fractions = pixels.curves(spectra, "set of spectra"), constraint == "fractions"
    # With a fixed sum, a band that is equal in all spectra and pixels changes no answer.
    level = float(np.abs(pure).max()) * fractions
    rows = np.column_stack([pure, np.full(len(pure), level)])
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if (
        len(pure) > pixels.bands + fractions
        or not lengths.all()
        or np.linalg.cond(rows / lengths) > _WORST_CONDITION
    ):
        raise L3Error(
            f"{pixels.bands} bands cannot tell these {len(pure)} spectra apart. "
            "Leave out those that are mixtures of the others."
        )
    if constraint == "none":
        return pixels.map(partial(mix_bands, matrix=np.linalg.pinv(pure).T), len(pure), progress)
    solve = partial(_nonnegative, np.ascontiguousarray(pure), rows @ rows.T, fractions)
    return pixels.map(solve, len(pure), progress)


@kernel
def _nonnegative(
    pure: np.ndarray, gram: np.ndarray, fractions: bool, pixels: np.ndarray
) -> np.ndarray:
    """Murty's pivoting: switch the last amount that is wrongly free or held at 0, until none is.

    The table holds the free amounts and the others' gradients as a linear function of the rest,
    once for the pixel and once for a unit of the multiplier that fixes their sum.
    """
    count = len(pure)
    out = np.zeros((len(pixels), count), np.float32)
    table, free = np.empty((count, count + 2)), np.empty(count, np.bool_)
    for pixel in range(len(pixels)):
        for row in range(count):
            for column in range(count):
                table[row, column] = gram[row, column]
            table[row, count], table[row, count + 1], free[row] = 0.0, -1.0, False
            for band in range(pixels.shape[1]):
                table[row, count] -= pure[row, band] * pixels[pixel, band]
        multiplier, pivot = 0.0, 0
        for step in range(_MOST_PIVOTS):
            # All amounts are freed first, which is the answer for most pixels.
            pivot = step if step < count else pivot
            free[pivot], divisor = not free[pivot], table[pivot, pivot]
            for column in range(count + 2):
                table[pivot, column] /= -divisor
            table[pivot, pivot] = 1 / divisor
            for row in range(count):
                if row != pivot:
                    factor, table[row, pivot] = table[row, pivot], 0.0
                    for column in range(count + 2):
                        table[row, column] += factor * table[pivot, column]
            if step < count - 1:
                continue
            total = rise = 0.0
            for row in range(count):
                total += free[row] * table[row, count]
                rise += free[row] * table[row, count + 1]
            multiplier, pivot = (1 - total) / rise if fractions else 0.0, -1
            for row in range(count):
                if table[row, count] + multiplier * table[row, count + 1] < 0:
                    pivot = row
            if pivot < 0:
                break
        for row in range(count):
            if free[row]:
                out[pixel, row] = max(table[row, count] + multiplier * table[row, count + 1], 0.0)
    return out
