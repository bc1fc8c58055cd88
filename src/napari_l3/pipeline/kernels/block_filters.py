"""The filter step: each block of output pixels is one class's filter times one patch."""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import (
    GROUP,
    LANES,
    ROOMY,
    at_least,
    bayer_block,
    fma,
    load,
    load_one,
    load_two,
    prefetch,
    splat,
    store,
)


@kernel
def sort_blocks(
    classes: np.ndarray, phases: tuple[int, int], ends: np.ndarray, order: np.ndarray
) -> None:
    """Counting sort of the blocks by phase and class.

    `order` gets each block's row in its upper and its column in its lower 16 bits. `ends` comes
    as zeros, and leaves as where each phase and class ends in `order`.
    """
    rows, columns = classes.shape
    count = len(ends) // (phases[0] * phases[1])
    for placing in range(2):
        for row in range(rows):
            for phase in range(phases[1]):
                first, column = (row % phases[0] * phases[1] + phase) * count, phase
                while column < columns:
                    key = np.uintp(first + classes[row, np.uintp(column)])
                    if placing:
                        order[ends[key]] = row << 16 | column
                    ends[key] += 1
                    column += phases[1]
        if not placing:
            total = 0
            for index in range(len(ends)):
                ends[index], total = total, total + ends[index]


@kernel
def _filter_pairs(
    samples: np.ndarray,
    sources: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    base: int,
    out: np.ndarray,
    targets: np.ndarray,
) -> None:
    """A group of RGGB cells that keep their samples, at half the cost.

    Only eight values are missing, so a vector has room for two neighbouring taps of each.
    """
    s0, s1, s2, s3 = sources[0], sources[1], sources[2], sources[3]
    s4, s5, s6, s7 = sources[4], sources[5], sources[6], sources[7]
    y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = splat(0)
    for pair in range(len(offsets) // 2):
        i, w = offsets[2 * pair], load(weights, base + pair * LANES)
        y0 = fma(load_two(samples, s0 + i), w, y0)
        y1 = fma(load_two(samples, s1 + i), w, y1)
        y2 = fma(load_two(samples, s2 + i), w, y2)
        y3 = fma(load_two(samples, s3 + i), w, y3)
        if ROOMY:
            y4 = fma(load_two(samples, s4 + i), w, y4)
            y5 = fma(load_two(samples, s5 + i), w, y5)
            y6 = fma(load_two(samples, s6 + i), w, y6)
            y7 = fma(load_two(samples, s7 + i), w, y7)
    down = samples.shape[1]
    store(out, targets[0], bayer_block(y0, load_two(samples, s0), load_two(samples, s0 + down)))
    store(out, targets[1], bayer_block(y1, load_two(samples, s1), load_two(samples, s1 + down)))
    store(out, targets[2], bayer_block(y2, load_two(samples, s2), load_two(samples, s2 + down)))
    store(out, targets[3], bayer_block(y3, load_two(samples, s3), load_two(samples, s3 + down)))
    if ROOMY:
        store(out, targets[4], bayer_block(y4, load_two(samples, s4), load_two(samples, s4 + down)))
        store(out, targets[5], bayer_block(y5, load_two(samples, s5), load_two(samples, s5 + down)))
        store(out, targets[6], bayer_block(y6, load_two(samples, s6), load_two(samples, s6 + down)))
        store(out, targets[7], bayer_block(y7, load_two(samples, s7), load_two(samples, s7 + down)))


@kernel
def filter_blocks(
    samples: np.ndarray,
    corner: int,
    block: int,
    ends: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    paired: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter the sorted blocks into `out` ``(row, column, vector * lane)``.

    `weights` is ``(phase and class, vector, tap + 1, lane)``, with the constant term as the last
    tap, and `offsets` locates the taps from a block's first sample. Going class by class keeps a
    filter in the first-level cache, so the number of classes costs nothing. The classes that are
    `paired` have the weights of `_filter_pairs` instead.
    """
    _, vectors, taps, _ = weights.shape
    _, columns, width = out.shape
    sources, targets = np.zeros(8, np.intp), np.zeros(8, np.intp)
    start = 0
    for key in range(len(ends)):
        stop = int(np.intp(ends[key]))
        while start < stop:
            for member in range(GROUP):
                # A short group repeats its last block.
                place = order[np.uintp(min(start + member, stop - 1))]
                row, column = place >> 16, place & 0xFFFF
                sources[member] = corner + (row * samples.shape[1] + column) * block
                targets[member] = (row * columns + column) * width
                prefetch(out, targets[member])  # A class's blocks lie scattered.
            start = min(start + GROUP, stop)
            if paired[key]:
                _filter_pairs(samples, sources, offsets, weights, key * taps * LANES, out, targets)
                continue
            s0, s1, s2, s3 = sources[0], sources[1], sources[2], sources[3]
            s4, s5, s6, s7 = sources[4], sources[5], sources[6], sources[7]
            for vector in range(vectors):
                base = (key * vectors + vector) * taps * LANES
                y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = load(weights, base + (taps - 1) * LANES)
                for tap in range(taps - 1):
                    i, w = offsets[tap], load(weights, base + tap * LANES)
                    y0 = fma(load_one(samples, s0 + i), w, y0)
                    y1 = fma(load_one(samples, s1 + i), w, y1)
                    y2 = fma(load_one(samples, s2 + i), w, y2)
                    y3 = fma(load_one(samples, s3 + i), w, y3)
                    if ROOMY:
                        y4 = fma(load_one(samples, s4 + i), w, y4)
                        y5 = fma(load_one(samples, s5 + i), w, y5)
                        y6 = fma(load_one(samples, s6 + i), w, y6)
                        y7 = fma(load_one(samples, s7 + i), w, y7)
                lane = vector * LANES
                store(out, targets[0] + lane, y0)
                store(out, targets[1] + lane, y1)
                store(out, targets[2] + lane, y2)
                store(out, targets[3] + lane, y3)
                if ROOMY:
                    store(out, targets[4] + lane, y4)
                    store(out, targets[5] + lane, y5)
                    store(out, targets[6] + lane, y6)
                    store(out, targets[7] + lane, y7)


@kernel
def unpack_blocks(
    blocks: np.ndarray,
    block: int,
    run: int,
    top: int,
    left: int,
    expansion: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Lay `blocks` out as rows of pixels ``(y, x * output)``, from row `top` and value `left` on.

    A block has `run` values in each row. A value v leaves as ``v * (a + b * max(v, 0))``, with a
    and b from `expansion` ``(2, x * output)``. The rows of `out` may lie apart.
    """
    _, columns, width = blocks.shape
    rows, length = out.shape
    for y in range(rows):
        at = (top + y) // block * columns * width + (top + y) % block * run
        # Each store spills past its block, and the next one overwrites the spill.
        if run <= LANES:
            for column in range(columns):
                store(line, column * run, load(blocks, at + column * width))
        else:
            for column in range(columns):
                for k in range(0, run, LANES):
                    store(line, column * run + k, load(blocks, at + column * width + k))
        for start in range(0, length, LANES):
            x = max(min(start, length - LANES), 0)
            v = load(line, left + x)
            v *= fma(at_least(v, 0), load(expansion, expansion.shape[1] + x), load(expansion, x))
            if length >= LANES:
                store(out, y * (out.strides[0] // 4) + x, v)
                prefetch(out, (y + 1) * (out.strides[0] // 4) + x)
            else:
                store(line, 0, v)
                for k in range(length):
                    out[y, k] = line[k]


@kernel
def gather_patches(
    samples: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    bands: np.ndarray,
    means: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
) -> None:
    """Copy patches into the rows of `out`: less each band's mean, times each patch's factor.

    `samples` is flat, `bands` is the band of each tap, and `means` is ``(patch, band)``.
    """
    for patch in range(len(starts)):
        start, factor = starts[patch], factors[patch]
        for tap in range(len(offsets)):
            band = np.uintp(bands[tap])
            value = samples[np.uintp(start + offsets[tap])]
            out[patch, tap] = (value - means[patch, band]) * factor
