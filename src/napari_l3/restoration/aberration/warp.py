"""Resampling bands along their shifts (Llanos 2019, 3.2.5).

The kernel is the six-point cubic of Keys (1981). Bilinear interpolation would blur each band by
an amount that varies over the field, which is a colour fringe of its own.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.restoration.aberration.fields import Field
from napari_l3.tiling.operation import LocalOperation

KERNEL_REACH = 3
"""Pixels that the interpolation may read beyond the shift."""


def warp_halo(fields: Sequence[Field]) -> int:
    return max(field.reach for field in fields) + KERNEL_REACH


def warp_operation(fields: Sequence[Field]) -> LocalOperation:
    """The operation on cubes that reads each band where its field points."""
    halo = warp_halo(fields)
    return LocalOperation(partial(warp, fields, halo), halo=halo, bands=len(fields), cube=True)


def warp_after(first: LocalOperation, fields: Sequence[Field]) -> LocalOperation:
    """`first`, and then the warp of its result, within each tile."""
    second = warp_operation(fields)
    return LocalOperation(
        partial(_one_after_other, first, second),
        halo=first.halo + second.halo,
        bands=second.bands,
        pattern=first.pattern,
        tile=(256, 512),
    )


def warp(fields: Sequence[Field], halo: int, window: np.ndarray, y: int, x: int) -> np.ndarray:
    """The tile at (y, x) of a `window` ``(y, x, band)`` whose `halo` is at least `warp_halo`."""
    height, width = window.shape[0] - 2 * halo, window.shape[1] - 2 * halo
    out = np.empty((len(fields), height, width), np.float32)
    for band, field in enumerate(fields):
        if field.reach:
            plane = np.ascontiguousarray(window[..., band], np.float32)
            _resample(plane, field.over((y, x), (height, width)), halo, out[band])
        else:
            out[band] = window[halo : halo + height, halo : halo + width, band]
    return np.moveaxis(out, 0, -1)


def sample_at(window: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`window` ``(y, x, band)`` at `places` ``(y, x, 2)``. Its border is repeated outwards."""
    last = np.subtract(window.shape[:2], 1)
    places = np.moveaxis(np.clip(np.nan_to_num(places), -0.5, last + 0.5), -1, 0)
    shifts = np.ascontiguousarray(places - np.indices(places.shape[1:]), np.float32)
    out = np.empty((window.shape[2], *places.shape[1:]), np.float32)
    for band, plane in enumerate(out):
        padded = np.pad(window[..., band], KERNEL_REACH, mode="edge")
        _resample(np.ascontiguousarray(padded, np.float32), shifts, KERNEL_REACH, plane)
    return np.moveaxis(out, 0, -1)


def _one_after_other(
    first: LocalOperation, second: LocalOperation, window: np.ndarray, y: int, x: int
) -> np.ndarray:
    return second.function(first.run(window, y - second.halo, x - second.halo), y, x)


@kernel
def _half_weights(t: np.float32) -> tuple[np.float32, ...]:
    """The weights of the samples that lie `t`, ``t + 1`` and ``t + 2`` away."""
    f = np.float32
    far = t * (f(1) - t) * (f(1) - t) * f(1 / 12)
    middle = t * ((f(1.25) - f(7 / 12) * t) * t - f(2 / 3))
    return (f(4 / 3) * t - f(7 / 3)) * t * t + f(1), middle, far


@kernel
def _resample(plane: np.ndarray, shifts: np.ndarray, halo: int, out: np.ndarray) -> None:
    flat, stride, one = plane.ravel(), plane.shape[1], np.float32(1)
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            down, right = np.floor(shifts[0, y, x]), np.floor(shifts[1, y, x])
            v, u = shifts[0, y, x] - down, shifts[1, y, x] - right
            rows = _half_weights(v)[::-1] + _half_weights(one - v)
            columns = _half_weights(u)[::-1] + _half_weights(one - u)
            corner = (y + halo + int(down) - 2) * stride + x + halo + int(right) - 2
            # Summing differences from one sample keeps flat fields exact.
            base, total = flat[corner + 2 * stride + 2], np.float32(0)
            for i in range(6):
                line = np.float32(0)
                for j in range(6):
                    line += columns[j] * (flat[np.uint64(corner + i * stride + j)] - base)
                total += rows[i] * line
            out[y, x] = base + total
