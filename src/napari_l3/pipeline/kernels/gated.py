"""A network's gates and blocks, which pass one `SEGMENT` of pixels through all their layers."""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.planes import (
    SEGMENT,
    STRIP,
    apply_gains,
    gate_view,
    multiply_planes,
)
from napari_l3.pipeline.kernels.vector import LANES, load, prefetch, store

PAIR_WEIGHTS = np.array([[1, 0, 0], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0, 0, 1]], np.float32)
"""From three rows of taps to the four of Winograd's F(2, 3), which serve two rows of pixels."""


@kernel
def _gate(
    features: np.ndarray,
    start: int,
    context: np.ndarray,
    place: int,
    count: int,
    layers: tuple,
    work: tuple,
) -> None:
    seen, hidden, gains, sizes, rows = work
    first = np.intp(0)
    gate_view(features, start, context, place, count, seen, sizes)
    multiply_planes(seen, first, rows, layers[0], np.bool_(True), count, hidden, first)
    multiply_planes(hidden, first, rows, layers[1], np.bool_(False), count, gains, first)


@kernel
def run_gate(
    features: np.ndarray, context: np.ndarray, layers: tuple, work: tuple, out: np.ndarray
) -> None:
    """Fill `out` with the gate's outputs, and its last plane with the RMS of `features`.

    `layers` are the panels of the gate's two layers. `work` has one `SEGMENT` each of what the gate
    sees, its hidden layer, its outputs and the RMS, and then the offsets of their rows.
    """
    gains, sizes, length = work[2], work[3], features.shape[1]
    for at in range(0, length, SEGMENT):
        count = min(SEGMENT, length - at)
        _gate(features, at, context, at, count, layers, work)
        for row in range(len(out)):
            source, start = (gains, row * SEGMENT) if row < len(out) - 1 else (sizes, 0)
            for i in range(0, count, LANES):
                store(out, row * length + at + i, load(source, start + i))


@kernel
def _combine_rows(features: np.ndarray, start: int, down: int, count: int, out: np.ndarray) -> None:
    """The four sums and differences of four rows, `down` apart, that `PAIR_WEIGHTS` apply to."""
    (channels, stride), width = features.shape, out.shape[1]
    part = channels * width
    for channel in range(channels):
        for i in range(0, count, LANES):
            at, to = channel * stride + start + i, channel * width + i
            upper, lower = load(features, at + down), load(features, at + 2 * down)
            for row in range(4):
                prefetch(features, at + stride + row * down)
            store(out, to, load(features, at) - lower)
            store(out, to + part, upper + lower)
            store(out, to + 2 * part, lower - upper)
            store(out, to + 3 * part, upper - load(features, at + 3 * down))


@kernel
def _finish_pair(products: np.ndarray) -> None:
    """Turn the first of four products into the upper row's responses, the last into the lower's."""
    part = products.size // 4
    for i in range(0, part, LANES):
        second, third = load(products, part + i), load(products, 2 * part + i)
        store(products, i, load(products, i) + second + third)
        store(products, 3 * part + i, second - third - load(products, 3 * part + i))


@kernel
def run_block(
    features: np.ndarray,
    context: np.ndarray,
    pairs: np.ndarray,
    steps: tuple[int, int],
    layers: tuple,
    work: tuple,
    out: np.ndarray,
) -> None:
    """``out = features + mix(gains * responses)``, for ``2 * down`` pixels from each of `pairs` on.

    The 3x3 taps of the responses lie `steps` apart, ``(down, across)``. Two pixels `down` apart
    share their products, which saves a third of them. How a value is rounded depends on whether it
    is the upper or the lower of its pair, and on no feature beyond its own taps.

    `layers` are the panels of the four products, of the gate and of the mix. `work` has the
    combined rows, the offsets of their taps, the products, and the gate's work.
    """
    (down, across), (channels, stride) = steps, features.shape
    combined, offsets, products, gate_work = work
    gains, rows, no, first = gate_work[2], gate_work[4], np.bool_(False), np.intp(0)
    segments, size = -(-down // SEGMENT), channels * SEGMENT
    for pair in pairs:
        # The last segment overshoots into the lower row's first, so it comes before that one.
        for segment in range(-1, segments - 1):
            done = segment % segments * SEGMENT
            wanted = min(SEGMENT, down - done)
            count = -(-wanted // STRIP) * STRIP
            _combine_rows(features, pair + done - down - across, down, count + 2 * across, combined)
            for part in range(4):
                start = part * (combined.size // 4)
                multiply_planes(
                    combined, start, offsets, layers[0][part], no, count, products, part * size
                )
            _finish_pair(products)
            for lower in range(2):
                at, responses = pair + done + lower * down, products[3 * lower * channels :]
                _gate(responses[:channels], first, context, at, count, layers[1], gate_work)
                apply_gains(responses[:channels], gains, gains)
                multiply_planes(gains, first, rows, layers[2], no, count, responses, first)
                for channel in range(channels):
                    for i in range(0, wanted, LANES):
                        place, change = channel * stride + at + i, channel * SEGMENT + i
                        prefetch(out, place + stride)
                        store(out, place, load(features, place) + load(responses, change))
