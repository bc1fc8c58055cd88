"""The filter step: each block of output pixels is one class's filter times one patch."""

import numpy as np

from napari_l3.pipeline.kernels.compiling import kernel
from napari_l3.pipeline.kernels.vector import LANES, at_least, fma, load, load_one, store

STREAMS = 4
"""Blocks in flight at once. Their sums are independent, which hides the multiply-add latency."""


@kernel
def filter_blocks(
    samples: np.ndarray,
    corner: int,
    block: int,
    classes: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    expansion: np.ndarray,
    row_values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter every block of a tile into `out` ``(y, x + spare, output)``.

    `weights` is ``(phase y, phase x, class, vector, tap + 1, lane)``, with the constant term as
    the last tap. `offsets` locates the taps from a block's first sample. A sum v leaves as
    ``v * (a + b * max(v, 0))``, with a and b from `expansion` ``(2, vector * lane)``.
    """
    rows, columns = classes.shape
    phases_y, phases_x, class_count, vectors, taps, _ = weights.shape
    width, filter_size = vectors * LANES, vectors * taps * LANES
    part = columns // STREAMS
    gap = part * block
    run = block * out.shape[2]
    for row in range(rows):
        phase_x = 0
        for column in range(part):
            at = corner + (row * samples.shape[1] + column) * block
            first = (row % phases_y * phases_x + phase_x) * class_count
            for vector in range(vectors):
                base = vector * taps * LANES
                w0 = base + (first + classes[row, column]) * filter_size
                w1 = base + (first + classes[row, column + part]) * filter_size
                w2 = base + (first + classes[row, column + 2 * part]) * filter_size
                w3 = base + (first + classes[row, column + 3 * part]) * filter_size
                j = (taps - 1) * LANES
                y0, y1 = load(weights, w0 + j), load(weights, w1 + j)
                y2, y3 = load(weights, w2 + j), load(weights, w3 + j)
                for tap in range(taps - 1):
                    i, j = at + offsets[tap], tap * LANES
                    y0 = fma(load_one(samples, i), load(weights, w0 + j), y0)
                    y1 = fma(load_one(samples, i + gap), load(weights, w1 + j), y1)
                    y2 = fma(load_one(samples, i + 2 * gap), load(weights, w2 + j), y2)
                    y3 = fma(load_one(samples, i + 3 * gap), load(weights, w3 + j), y3)
                a, b = load(expansion, vector * LANES), load(expansion, width + vector * LANES)
                k = column * width + vector * LANES
                store(row_values, k, y0 * fma(at_least(y0, 0), b, a))
                store(row_values, k + part * width, y1 * fma(at_least(y1, 0), b, a))
                store(row_values, k + 2 * part * width, y2 * fma(at_least(y2, 0), b, a))
                store(row_values, k + 3 * part * width, y3 * fma(at_least(y3, 0), b, a))
            phase_x = phase_x + 1 if phase_x + 1 < phases_x else 0
        # Each store spills past its block, and the next one overwrites the spill.
        for line in range(block):
            target = (row * block + line) * out.shape[1] * out.shape[2]
            if run <= LANES:
                for column in range(columns):
                    store(out, target + column * run, load(row_values, column * width + line * run))
            else:
                for column in range(columns):
                    for k in range(0, run, LANES):
                        values = load(row_values, column * width + line * run + k)
                        store(out, target + column * run + k, values)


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
