"""From values at each sample to every band at every pixel, for cells that hold each band once.

Bands are counted from the pixel: band ``down * width + across`` is the one whose next sample lies
that far down and to the right. Each band then has the same four corners everywhere.
"""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import LANES, fma, load, splat, store

_RUN = 30 * LANES
"""Pixels for which all bands are done before the next, so that their planes stay in cache."""


@kernel
def spread_planes(
    own: np.ndarray,
    slopes: np.ndarray,
    guides: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """``out[band] = curves @ bilinear(own) + sum(bilinear(slopes) * guides)``.

    `corners` is ``(band, 4)`` offsets. `weights` is their 4 weights, and then the `curves`.
    """
    stride = own.shape[1]
    for first in range(start, stop, _RUN):
        for band in range(len(corners)):
            c0, c1, c2, c3 = corners[band, 0], corners[band, 1], corners[band, 2], corners[band, 3]
            w0, w1, w2, w3 = weights[band, 0], weights[band, 1], weights[band, 2], weights[band, 3]
            for i in range(first, min(first + _RUN, stop), LANES):
                total = splat(0)
                for k in range(len(own)):
                    at = k * stride + i
                    value = fma(load(own, at + c0), w0, load(own, at + c1) * w1)
                    value = fma(load(own, at + c2), w2, fma(load(own, at + c3), w3, value))
                    total = fma(value, weights[band, 4 + k], total)
                for k in range(len(slopes)):
                    at = k * stride + i
                    value = fma(load(slopes, at + c0), w0, load(slopes, at + c1) * w1)
                    value = fma(load(slopes, at + c2), w2, fma(load(slopes, at + c3), w3, value))
                    total = fma(value, load(guides, at), total)
                store(out, band * stride + i, total)


@kernel
def spread_planes_back(
    on_bands: np.ndarray,
    slopes: np.ndarray,
    guides: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    out: tuple,
) -> None:
    """The transpose of `spread_planes`: adds the weights on own, slopes and guides to `out`."""
    (on_own, on_slopes, on_guides), stride = out, slopes.shape[1]
    for first in range(start, stop, _RUN):
        last = min(first + _RUN, stop)
        for band in range(len(corners)):
            for corner in range(4):
                offset, weight = corners[band, corner], weights[band, corner]
                for i in range(first, last if weight else first, LANES):
                    given = load(on_bands, band * stride + i) * weight
                    for k in range(len(on_own)):
                        at = k * stride + i + offset
                        store(on_own, at, fma(given, weights[band, 4 + k], load(on_own, at)))
                    for k in range(len(slopes)):
                        here = k * stride + i
                        at = here + offset
                        store(on_slopes, at, fma(given, load(guides, here), load(on_slopes, at)))
                        store(on_guides, here, fma(given, load(slopes, at), load(on_guides, here)))


@kernel
def sort_bands(
    planes: np.ndarray, start: int, width: int, sources: np.ndarray, out: np.ndarray
) -> None:
    """Lay `planes` out as pixels ``(y, x, band)``, from the pixel `start` on.

    `sources` is ``(y, x, band)`` for one period: the plane that holds each band there.
    """
    (height, columns, bands), (down, across, _) = out.shape, sources.shape
    for y in range(height):
        for phase in range(min(across, columns)):
            rows = sources[y % down, phase]
            for x in range(phase, columns, across):
                at, pixel = np.uintp(start + y * width + x), out[y, x]
                for band in range(bands):
                    pixel[band] = planes[np.uintp(rows[band]), at]
