"""Linear unmixing: how much of each given spectrum a pixel holds."""

from collections.abc import Callable
from functools import partial
from typing import Literal, overload

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error, check_choice, warn
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra
from napari_l3.spectral.pixels import Pixels

_WORST_CONDITION = 1e6
"""Beyond this, the rounding of float32 alone decides the amounts."""
_WORST_NOISE_GAIN = 10
"""An angle of 6 degrees. Noise of 1% then moves an amount by 10%."""
_MOST_PIVOTS = 1000
"""Pivoting ends by itself. This only stops a cycle that rounding causes."""


@overload
def unmix(
    cube: Cube | Array,
    spectra: Spectra | Array,
    *,
    constraint: str = ...,
    return_residual: Literal[False] = ...,
    progress: Progress | None = ...,
) -> Result: ...
@overload
def unmix(
    cube: Cube | Array,
    spectra: Spectra | Array,
    *,
    constraint: str = ...,
    return_residual: Literal[True],
    progress: Progress | None = ...,
) -> tuple[Result, Result]: ...
@checked
def unmix(
    cube: Cube | Array,
    spectra: Spectra | Array,
    *,
    constraint: str = "nonnegative",
    return_residual: bool = False,
    progress: Progress | None = silent,
) -> Result | tuple[Result, Result]:
    """The amounts ``(..., spectrum)`` of `spectra` that best add up to each pixel, as float32.

    Parameters
    ----------
    cube : Cube or (..., band) array
        Lazy data gives lazy Dask.
    spectra : (spectrum, band) array or Spectra
        The pure dyes or materials.
    constraint : str
        "nonnegative"; "fractions", which also sum to 1; or "none", which noise does not bias.
    return_residual : bool
        Whether to return the residual too.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    amounts : (..., spectrum) array
    residual : (...) array
        Only with `return_residual`: the RMS over the bands of what the spectra leave unexplained.
        It is high where a pixel holds something else.

    Warns
    -----
    L3Warning
        If a spectrum is so like a mixture of the others that noise grows more than tenfold.

    Examples
    --------
    >>> l3.spectral.unmix([2, 5, 3], [[1, 1, 0], [0, 1, 1]]).round(3).tolist()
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
    _warn_if_alike(rows / lengths, getattr(spectra, "names", None))
    solve = partial(_nonnegative, np.ascontiguousarray(pure), rows @ rows.T, fractions)
    if constraint == "none":
        solve = partial(mix_bands, matrix=np.linalg.pinv(pure).T)
    if not return_residual:
        return pixels.map(solve, len(pure), progress)
    both = pixels.map(partial(_with_residual, solve, pure), len(pure) + 1, progress)
    return both[..., :-1], both[..., -1]


def _warn_if_alike(units: np.ndarray, names: tuple[str, ...] | None) -> None:
    """An amount's noise grows by 1 / sine of its spectrum's angle to all mixtures of the others."""
    gains = np.linalg.norm(np.linalg.pinv(units), axis=0)
    if (alike := np.flatnonzero(gains > _WORST_NOISE_GAIN)).size:
        listed = ", ".join(names[index] if names else str(index) for index in alike)
        warn(
            f"The spectra {listed} are too alike to separate well: noise in their amounts grows up "
            f"to {gains.max():.0f} times. Merge them, drop one, or add a band where they differ."
        )


def _with_residual(solve: Callable, pure: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    amounts = solve(spectra)
    left = spectra - mix_bands(amounts, pure.T)
    return np.column_stack([amounts, np.sqrt(np.mean(left**2, axis=1))])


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
