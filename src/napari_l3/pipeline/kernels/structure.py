"""The steps of the hashed classifier: a rough image, its structure tensor, and their bins."""

import math

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import (
    LANES,
    ROOMY,
    absolute,
    fma,
    if_above,
    load,
    load_every,
    load_one,
    splat,
    sqrt,
    store,
)

GUIDE_CHANNELS = 3
"""The mean of the bands, and their two strongest chroma components."""
ORIENTATIONS = 8
"""Steps of 22.5 degrees, which comparisons find without an arc tangent."""
_COS, _SIN = math.cos(math.pi / 8), math.sin(math.pi / 8)


@kernel
def guide_row(
    samples: np.ndarray,
    at: int,
    quarter: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """One row of the rough image's three channels, from sample `at` on, into `out` ``(3, x)``.

    `weights` is ``(phase x, tap, channel, lane)``. The row's quarters share each load of them,
    so `quarter` must be a multiple of the period.
    """
    period, taps, _, _ = weights.shape
    stride = out.shape[1]
    for first in range(0, 4 * quarter, (4 if ROOMY else 2) * quarter):
        for x in range(first, first + quarter, LANES):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = splat(0)
            j = x % period * taps * GUIDE_CHANNELS * LANES
            for tap in range(taps):
                i = at + x + offsets[tap]
                z0, z1 = load(samples, i), load(samples, i + quarter)
                a, b, c = load(weights, j), load(weights, j + LANES), load(weights, j + 2 * LANES)
                j += GUIDE_CHANNELS * LANES
                a0, a1 = fma(z0, a, a0), fma(z1, a, a1)
                b0, b1 = fma(z0, b, b0), fma(z1, b, b1)
                c0, c1 = fma(z0, c, c0), fma(z1, c, c1)
                if ROOMY:
                    z = load(samples, i + 2 * quarter)
                    a2, b2, c2 = fma(z, a, a2), fma(z, b, b2), fma(z, c, c2)
                    z = load(samples, i + 3 * quarter)
                    a3, b3, c3 = fma(z, a, a3), fma(z, b, b3), fma(z, c, c3)
            store(out, x, a0)
            store(out, x + stride, b0)
            store(out, x + 2 * stride, c0)
            store(out, x + quarter, a1)
            store(out, x + quarter + stride, b1)
            store(out, x + quarter + 2 * stride, c1)
            if ROOMY:
                store(out, x + 2 * quarter, a2)
                store(out, x + 2 * quarter + stride, b2)
                store(out, x + 2 * quarter + 2 * stride, c2)
                store(out, x + 3 * quarter, a3)
                store(out, x + 3 * quarter + stride, b3)
                store(out, x + 3 * quarter + 2 * stride, c3)


@kernel
def structure_tensor(
    samples: np.ndarray,
    corner: int,
    block: int,
    quarter: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    window: np.ndarray,
    guide: np.ndarray,
    products: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Smoothed gradient products of the rough image, into `out` ``(4, row, column)``.

    The four are xx, yy and twice xy over all channels, and xx + yy over the chroma channels.
    `guide` ``(3, channel, x)`` and `products` ``(window, 4, x)`` are rings of rows, so that the
    work stays in the first-level cache. `corner` lies one pixel outside the first window.
    """
    _, rows, stride = out.shape
    taps, _, width = products.shape
    row_size = GUIDE_CHANNELS * guide.shape[2]
    for y in range((rows - 1) * block + taps + 2):
        at = corner + y * samples.shape[1]
        guide_row(samples, at, quarter, offsets, weights[y % len(weights)], guide[y % 3])
        if y < 2:
            continue
        above, middle, below = (y - 2) % 3 * row_size, (y - 1) % 3 * row_size, y % 3 * row_size
        slot = (y - 2) % taps * 4 * width
        for x in range(0, width, LANES):
            xx = yy = xy = chroma = splat(0)
            for channel in range(GUIDE_CHANNELS - 1, -1, -1):
                chroma = xx + yy  # Luminance comes last, so this ends without it.
                i = channel * guide.shape[2] + x + 1
                centre = load(guide, middle + i)
                left, right = (
                    centre - load(guide, middle + i - 1),
                    load(guide, middle + i + 1) - centre,
                )
                up, down = centre - load(guide, above + i), load(guide, below + i) - centre
                # One-sided differences see the finest detail, which central ones miss.
                xx = fma(left, left, fma(right, right, xx))
                yy = fma(up, up, fma(down, down, yy))
                xy = fma(left + right, up + down, xy)
            store(products, slot + x, xx)
            store(products, slot + width + x, yy)
            store(products, slot + 2 * width + x, xy)
            store(products, slot + 3 * width + x, chroma)
        top = y - 1 - taps
        if top < 0 or top % block:
            continue
        for x in range(0, 4 * width, 4 * LANES):
            t0 = t1 = t2 = t3 = splat(0)
            ring = top % taps
            for tap in range(taps):
                i, weight = ring * 4 * width + x, load_one(window, tap)
                ring = ring + 1 if ring + 1 < taps else 0
                t0 = fma(load(products, i), weight, t0)
                t1 = fma(load(products, i + LANES), weight, t1)
                t2 = fma(load(products, i + 2 * LANES), weight, t2)
                t3 = fma(load(products, i + 3 * LANES), weight, t3)
            store(line, x, t0)
            store(line, x + LANES, t1)
            store(line, x + 2 * LANES, t2)
            store(line, x + 3 * LANES, t3)
        for column in range(0, stride, LANES):
            t0 = t1 = t2 = t3 = splat(0)
            for tap in range(taps):
                i, weight = column * block + tap, load_one(window, tap)
                t0 = fma(load_every(line, i, block), weight, t0)
                t1 = fma(load_every(line, i + width, block), weight, t1)
                t2 = fma(load_every(line, i + 2 * width, block), weight, t2)
                t3 = fma(load_every(line, i + 3 * width, block), weight, t3)
            i = top // block * stride + column
            store(out, i, t0)
            store(out, i + rows * stride, t1)
            store(out, i + 2 * rows * stride, t2)
            store(out, i + 3 * rows * stride, t3)


@kernel
def hash_classes(
    tensor: np.ndarray,
    variances: np.ndarray,
    snr_edges: np.ndarray,
    coherence_edges: np.ndarray,
    chroma_edges: np.ndarray,
    layout: np.ndarray,
    out: np.ndarray,
) -> None:
    """The class of each block. Each level of signal to noise has its own edges.

    `layout` is ``(level, 3)``: the level's first class, and what one step of orientation and of
    coherence adds to it.
    """
    size = out.size
    for i in range(0, size, LANES):
        xx, yy, xy = load(tensor, i), load(tensor, size + i), load(tensor, 2 * size + i)
        energy, difference = xx + yy, xx - yy
        coherence = sqrt(
            fma(difference / energy, difference / energy, (xy / energy) * (xy / energy))
        )
        chroma = load(tensor, 3 * size + i) / energy
        # Turned by half a bin, so that horizontal and vertical lie in the middle of theirs.
        p, q = difference * _COS - xy * _SIN, difference * _SIN + xy * _COS
        orientation = if_above(p, 0, 4, 0) + if_above(q, 0, 2, 0)
        orientation += if_above(absolute(p), absolute(q), 1, 0)
        variance = load(variances, i)
        label = splat(0)
        for level in range(len(layout)):
            candidate = fma(orientation, layout[level, 1], layout[level, 0])
            for edge in range(coherence_edges.shape[1]):
                candidate += if_above(coherence, coherence_edges[level, edge], layout[level, 2], 0)
            for edge in range(chroma_edges.shape[1]):
                candidate += if_above(chroma, chroma_edges[level, edge], 1, 0)
            if level == 0:
                label = candidate
            else:
                label = if_above(variance * snr_edges[level - 1], energy, label, candidate)
        store(out, i, label)
