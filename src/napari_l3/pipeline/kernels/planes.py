"""The networks' arithmetic, on planes ``(channel, pixel)`` whose pixels run row after row.

Vectors lie along the pixels, so a neighbour is an offset and any number of channels fills them.
Counts of pixels are multiples of `STRIP`.
"""

from typing import Any

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import (
    GROUP,
    LANES,
    ROOMY,
    absolute,
    at_least,
    fma,
    load,
    load_one,
    prefetch,
    splat,
    sqrt,
    store,
)

STRIP = 3 * LANES
"""With AVX-512, three vectors of eight outputs fill 24 of the 32 registers with sums."""
SEGMENT = 4 * STRIP
"""Pixels that go through a whole block at once: their scratch stays in the nearest caches."""
_STEP = STRIP if ROOMY else LANES
_SIZE_FLOOR = 1e-4
"""Contrast below this share of the level is rounding, and must not steer a gate."""
CONTRAST_KNEE = 0.1
"""The contrast, as a share of the level, that a gate sees as middling."""
TYPICAL_SHARE = 0.7
"""About the mean of a response's magnitude over the RMS of all. Gates see the difference."""


@kernel
def _load_strip(array: np.ndarray, at: int) -> Any:
    first = load(array, at)
    if ROOMY:
        return first, load(array, at + LANES), load(array, at + 2 * LANES)
    return first, first, first


@kernel
def _add_product(values: Any, weight: Any, sums: Any) -> Any:
    first = fma(values[0], weight, sums[0])
    if ROOMY:
        return first, fma(values[1], weight, sums[1]), fma(values[2], weight, sums[2])
    return first, first, first


@kernel
def _prefetch_strip(array: np.ndarray, at: int) -> None:
    for i in range(0, _STEP, LANES):
        prefetch(array, at + 2 * STRIP + i)


@kernel
def _thrice(value: Any) -> Any:
    return value, value, value


@kernel
def _store_strip(array: np.ndarray, at: int, sums: Any, rectify: bool) -> None:
    store(array, at, at_least(sums[0], 0) if rectify else sums[0])
    if ROOMY:
        store(array, at + LANES, at_least(sums[1], 0) if rectify else sums[1])
        store(array, at + 2 * LANES, at_least(sums[2], 0) if rectify else sums[2])


@kernel
def multiply_planes(
    source: np.ndarray,
    start: int,
    offsets: np.ndarray,
    panels: np.ndarray,
    rectify: bool,
    count: int,
    out: np.ndarray,
    to: int,
) -> None:
    """``out[row, to + i] = bias[row] + matrix[row] @ source.flat[start + i + offsets]``.

    `panels` is ``(row // GROUP, offset + 1, GROUP)``, with the bias first.
    """
    groups, depth, _ = panels.shape
    stride = out.shape[1]
    share = -(-(depth - 1) // groups)
    for i in range(0, count, _STEP):
        for group in range(groups):
            # The planes are more streams than a processor's own prefetcher follows.
            if source.shape[1] > 2 * SEGMENT:
                for k in range(
                    group * share, min((group + 1) * share, depth - 1), 1 + (depth > 100)
                ):
                    _prefetch_strip(source, start + i + offsets[k])
            if stride > SEGMENT:
                for row in range(group * GROUP, (group + 1) * GROUP):
                    _prefetch_strip(out, row * stride + to + i)
            w = group * depth * GROUP
            y0, y1 = _thrice(load_one(panels, w)), _thrice(load_one(panels, w + 1))
            y2, y3 = _thrice(load_one(panels, w + 2)), _thrice(load_one(panels, w + 3))
            w += GROUP - 4
            y4, y5 = _thrice(load_one(panels, w)), _thrice(load_one(panels, w + 1))
            y6, y7 = _thrice(load_one(panels, w + 2)), _thrice(load_one(panels, w + 3))
            w += 4
            for k in range(depth - 1):
                x = _load_strip(source, start + i + offsets[k])
                y0 = _add_product(x, load_one(panels, w), y0)
                y1 = _add_product(x, load_one(panels, w + 1), y1)
                y2 = _add_product(x, load_one(panels, w + 2), y2)
                y3 = _add_product(x, load_one(panels, w + 3), y3)
                if ROOMY:
                    y4 = _add_product(x, load_one(panels, w + 4), y4)
                    y5 = _add_product(x, load_one(panels, w + 5), y5)
                    y6 = _add_product(x, load_one(panels, w + 6), y6)
                    y7 = _add_product(x, load_one(panels, w + 7), y7)
                w += GROUP
            at = group * GROUP * stride + to + i
            _store_strip(out, at, y0, rectify)
            _store_strip(out, at + stride, y1, rectify)
            _store_strip(out, at + 2 * stride, y2, rectify)
            _store_strip(out, at + 3 * stride, y3, rectify)
            if ROOMY:
                _store_strip(out, at + 4 * stride, y4, rectify)
                _store_strip(out, at + 5 * stride, y5, rectify)
                _store_strip(out, at + 6 * stride, y6, rectify)
                _store_strip(out, at + 7 * stride, y7, rectify)


@kernel
def filter_plane(
    source: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """`multiply_planes` for one row of `weights`, which would leave most of a group idle."""
    for i in range(start, stop, _STEP):
        sums = _thrice(splat(0))
        for k in range(len(offsets)):
            sums = _add_product(_load_strip(source, i + offsets[k]), load_one(weights, k), sums)
        _store_strip(out, i, sums, np.bool_(False))


@kernel
def gate_view(
    features: np.ndarray,
    start: int,
    context: np.ndarray,
    place: int,
    count: int,
    seen: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """What a gate sees: only ratios, so that units do not matter.

    `context` holds the level, the noise, and then ratios; its pixels start at `place`. `seen` gets
    the features' magnitudes over their RMS, that RMS against the level and the noise, the other
    ratios and, if it has room, the features over their RMS. `sizes` gets the RMS.
    """
    (channels, stride), (given, apart), (rows, width) = features.shape, context.shape, seen.shape
    for i in range(0, count, LANES):
        level, noise = load(context, place + i), load(context, apart + place + i)
        squares = splat(0)
        for channel in range(channels):
            value = load(features, channel * stride + start + i)
            prefetch(features, channel * stride + start + i + STRIP)
            prefetch(seen, channel * width + i + STRIP)
            squares = fma(value, value, squares)
        floor = level * _SIZE_FLOOR
        size = sqrt(fma(squares, 1 / channels, fma(floor, floor, 1e-36)))
        store(sizes, i, size)
        unit = 1 / size
        for channel in range(channels):
            share = load(features, channel * stride + start + i) * unit
            store(seen, channel * width + i, absolute(share) - TYPICAL_SHARE)
            if rows > channels + given:
                store(seen, (channels + given + channel) * width + i, share)
        store(seen, channels * width + i, 3 * size / fma(level, CONTRAST_KNEE, size))
        store(seen, (channels + 1) * width + i, 3 * noise / (noise + size))
        for row in range(2, given):
            store(seen, (channels + row) * width + i, load(context, row * apart + place + i))


@kernel
def apply_gains(responses: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    """``out = responses * g / sqrt(1 + g**2)``: the gains come to lie within -1..1."""
    for i in range(0, responses.size, LANES):
        gain = load(gains, i)
        store(out, i, load(responses, i) * gain / sqrt(fma(gain, gain, 1)))


@kernel
def gather_planes(
    source: np.ndarray, starts: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """``out[k, i] = source[starts[i] + offsets[k]]``, where `source` is flat."""
    for first in range(0, len(starts), SEGMENT):
        for k in range(len(offsets)):
            for i in range(first, min(first + SEGMENT, len(starts))):
                out[k, np.uintp(i)] = source[np.uintp(starts[np.uintp(i)] + offsets[k])]
