"""The blend's arithmetic: small matrix products that round alike wherever a row lies."""

import math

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
    store,
)

CHUNK = 48
"""Blocks at a time: whole vectors and whole groups of rows, yet few enough to stay in cache."""
CONTEXT = LANES
LEVEL_FLOOR = 1e-4
"""Contrast below this share of the level is rounding, and must not steer the gate."""


@kernel
def multiply(
    source: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    panels: np.ndarray,
    bias: np.ndarray,
    floor: float,
    out: np.ndarray,
) -> None:
    """``out = max(rows @ matrix + bias, floor)``, where a row is ``source[start + offsets]``.

    `panels` is the matrix as ``(vector, row, lane)``. There must be a multiple of eight rows.
    """
    count, depth, _ = panels.shape
    width = out.shape[1]
    for panel in range(count):
        for row in range(0, len(starts), GROUP):
            more = row + GROUP - 4
            s0, s1, s2, s3 = starts[row], starts[row + 1], starts[row + 2], starts[row + 3]
            s4, s5, s6, s7 = starts[more], starts[more + 1], starts[more + 2], starts[more + 3]
            y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = load(bias, panel * LANES)
            for k in range(depth):
                i, w = offsets[k], load(panels, (panel * depth + k) * LANES)
                y0 = fma(load_one(source, s0 + i), w, y0)
                y1 = fma(load_one(source, s1 + i), w, y1)
                y2 = fma(load_one(source, s2 + i), w, y2)
                y3 = fma(load_one(source, s3 + i), w, y3)
                if ROOMY:
                    y4 = fma(load_one(source, s4 + i), w, y4)
                    y5 = fma(load_one(source, s5 + i), w, y5)
                    y6 = fma(load_one(source, s6 + i), w, y6)
                    y7 = fma(load_one(source, s7 + i), w, y7)
            at = row * width + panel * LANES
            store(out, at, at_least(y0, floor))
            store(out, at + width, at_least(y1, floor))
            store(out, at + 2 * width, at_least(y2, floor))
            store(out, at + 3 * width, at_least(y3, floor))
            if ROOMY:
                store(out, at + 4 * width, at_least(y4, floor))
                store(out, at + 5 * width, at_least(y5, floor))
                store(out, at + 6 * width, at_least(y6, floor))
                store(out, at + 7 * width, at_least(y7, floor))


@kernel
def gate_inputs(responses: np.ndarray, context: np.ndarray, out: np.ndarray) -> None:
    """What the gate sees of each row: relative sizes of the `responses`, then the `context`.

    `context` is ``(row, 2 + channel)``: the noise's deviation, the level, and the colour.
    """
    rows, experts = responses.shape
    for row in range(rows):
        at, to = row * experts, row * out.shape[1]
        squares = load(responses, at) * load(responses, at)
        for k in range(LANES, experts, LANES):
            squares = fma(load(responses, at + k), load(responses, at + k), squares)
        store(out, to, squares)
        total, level = np.float32(0), context[row, 1]
        for lane in range(LANES):
            total += out[row, lane]
        size = math.sqrt(total / experts + (LEVEL_FLOOR * level) ** 2 + 1e-36)
        for k in range(0, experts, LANES):
            store(out, to + k, fma(absolute(load(responses, at + k)), 1 / size, -0.7))
        out[row, experts] = 3 * context[row, 0] / (context[row, 0] + size)
        unit = 3 / (level + size)
        out[row, experts + 1] = size * unit
        for k in range(2, context.shape[1]):
            out[row, experts + k] = context[row, k] * unit


@kernel
def blend_rows(
    planes: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    context: np.ndarray,
    matrices: tuple,
    biases: tuple,
    work: tuple,
    gains: np.ndarray,
    out: np.ndarray,
) -> None:
    """The corrections of a multiple of `CHUNK` blocks that share a phase.

    `matrices` are the experts, the gate's three layers and the outputs. `work` holds one chunk
    of responses, gate inputs and two hidden layers. `gains` gets as many rows as it has room for.
    """
    responses, seen, first, second = work
    rows, steps = np.arange(CHUNK), np.arange(seen.shape[1] + first.shape[1])
    wide, hidden, experts = rows * seen.shape[1], rows * first.shape[1], rows * gains.shape[1]
    lowest = -np.inf
    for start in range(0, len(starts), CHUNK):
        stop, at = start + CHUNK, start % len(gains)
        gain = gains[at : at + CHUNK]
        multiply(planes, starts[start:stop], offsets, matrices[0], biases[0], lowest, responses)
        gate_inputs(responses, context[start:stop], seen)
        multiply(seen, wide, steps, matrices[1], biases[1], 0.0, first)
        multiply(first, hidden, steps, matrices[2], biases[2], 0.0, second)
        multiply(second, hidden, steps, matrices[3], biases[3], lowest, gain)
        for k in range(0, responses.size, LANES):
            store(responses, k, load(responses, k) * load(gain, k))
        multiply(responses, experts, steps, matrices[4], biases[4], lowest, out[start:stop])


@kernel
def add_blocks(
    values: np.ndarray, top: int, left: int, steps: tuple, shape: tuple, image: np.ndarray
) -> None:
    """Add each row of `values` to a 2x2 block of `image`, on a grid of `shape` and `steps`.

    The floor in `multiply` turns NaN into an infinity, so values that are not finite are skipped.
    """
    _, width, bands = image.shape
    flat, run = image.reshape(-1), 2 * bands
    for row in range(shape[0]):
        for column in range(shape[1]):
            own = values[row * shape[1] + column]
            if math.isfinite(own[0]):
                at = ((top + row * steps[0]) * width + left + column * steps[1]) * bands
                for k in range(run):
                    flat[np.uintp(at + k)] += own[k]
                    flat[np.uintp(at + width * bands + k)] += own[np.uintp(run + k)]
