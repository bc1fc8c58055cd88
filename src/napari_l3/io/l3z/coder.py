"""Coding the samples of a tile, each with a filter that its site learns on the way.

Chung and Chan (2011, section 3.4) weigh a sample's neighbours by how well their surroundings
match its own, and code the error with an adaptive Rice code. Here the weights are learned, by
normalised least mean squares, for each site, direction and strip; and a range coder, whose odds are
learned too, takes the Rice code's place. The decoder learns what the encoder did, so no
weight is stored.

All is in integers, and every constant is part of format version 1: to change one is to need a
new version. Samples and errors have 8 fractional bits, weights 24 and probabilities 16.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import int64, uint64

from napari_l3.io.l3z.lanes import (
    LANES,
    add,
    bit_length,
    clip,
    count_at_most,
    dot,
    gather,
    if_negative,
    lane_numbers,
    load,
    put,
    scaled,
    shift,
    store,
    subtract,
)
from napari_l3.io.l3z.neighbors import ERROR_TAPS, TAPS, Pattern, find_neighbors
from napari_l3.io.l3z.symbols import BINS, CERTAIN, EXTRA_BITS, GRADES, KINDS, STARTS, first_odds
from napari_l3.pipeline.kernels.compiler import kernel

_INPUTS, _TAP_ROW = 2 * LANES, 3 * LANES
"""A site's row of taps has two vectors for the sample, and one for the size of its error."""
_DIRECTIONS, _LEVELS = 5, 64
_STRIP_CELLS = 16
"""The width, in periods, of the strips that have weights of their own."""
_LARGEST_WEIGHT = 1 << 28
"""Keeps the sum of three weights within 32 bits, and a prediction within 64."""
_LOW, _RANGE, _PLACE = range(3)
_kernel = partial(kernel, _nrt=False, forceinline=True)
"""Counting the references to arrays that are passed on would take longer than the coding."""


def encode_samples(samples: np.ndarray, top: int, pattern: Pattern) -> bytes:
    """The stream for `samples` in 0..`top`. A sample adds at most two words."""
    words = np.zeros(2 * samples.size + 3, np.int32)
    count = _run(np.ascontiguousarray(samples, np.int32), top, pattern, words, decoding=False)
    # The words hold their carries, which one long addition passes on.
    rests, carries = (
        int.from_bytes(part.astype(">u2").tobytes())
        for part in (words[:count] & 0xFFFF, words[:count] >> 16)
    )
    return (rests + (carries << 16)).to_bytes(2 * count)


def decode_samples(stream: bytes, shape: tuple[int, ...], top: int, pattern: Pattern) -> np.ndarray:
    """The samples, all in 0..`top` whatever `stream` holds. Damage may raise `ValueError`."""
    samples, words = np.zeros(shape, np.int32), np.frombuffer(stream, ">u2").astype(np.int32)
    if _run(samples, top, pattern, np.pad(words, (0, 3)), decoding=True) < 0:
        raise ValueError("a sample is out of range")
    return samples


def _run(
    samples: np.ndarray, top: int, pattern: Pattern, words: np.ndarray, *, decoding: bool
) -> int:
    """Set up the model. It is done here since allocations are slow to compile."""
    reach, taps, own, error_taps = find_neighbors(pattern)
    (height, width), period = samples.shape, (len(pattern), len(pattern[0]))
    # Samples, details, sizes of errors and leans, in a margin that every tap stays within.
    planes = np.full((4, height + reach, width + 2 * reach), -1, np.int32)
    planes[1::2] = 0
    area, steps, sites = planes[0].size, (planes.shape[2], 1), len(taps)
    strips = (width - 1) // (_STRIP_CELLS * period[1]) + 1
    # Spare lanes read the sample's own place, which holds -1 until it is coded.
    offsets, is_own = np.zeros((sites, _TAP_ROW), np.int64), np.zeros((sites, _TAP_ROW), np.int32)
    offsets[:, :TAPS], is_own[:, :TAPS] = taps @ steps + area * ~own, -1 * own
    offsets[:, _INPUTS : _INPUTS + ERROR_TAPS] = error_taps @ steps + 2 * area
    return _code_tile(
        samples,
        (int(top), *period, reach, int(decoding)),
        words,
        planes.ravel(),
        offsets,
        is_own,
        np.zeros((sites, 1 + _DIRECTIONS + strips, _INPUTS), np.int32),
        np.full((sites, LANES), 1 << 20, np.int32),
        np.zeros((sites, 2), np.int64),
        np.full((sites, _LEVELS), -1, np.int64),
        np.zeros(width // 8 + 2, np.int64),
        first_odds().flatten(),
        np.zeros(GRADES * KINDS, np.int64),
        np.array([words[:3] @ (1 << 32, 1 << 16, np.int64(1)), 1 << 48, 3 * decoding], np.int64),
    )


@_kernel
def _code_tile(
    samples: np.ndarray,
    settings: tuple[int, int, int, int, int],
    words: np.ndarray,
    planes: np.ndarray,
    taps: np.ndarray,
    own: np.ndarray,
    weights: np.ndarray,
    error_weights: np.ndarray,
    sites: np.ndarray,
    level_errors: np.ndarray,
    column_errors: np.ndarray,
    odds: np.ndarray,
    uses: np.ndarray,
    coder: np.ndarray,
) -> int:
    """Encode or decode `samples`. The number of words that were written, or -1 for a failure.

    One function does both, so they cannot drift apart. Unsigned indices spare numba's test for
    negative ones. `sites` holds each site's count of samples and their running mean.
    """
    top, cell_height, cell_width, reach, decoding = settings
    height, width = samples.shape
    row = width + 2 * reach
    area = row * (height + reach)
    last, recent, drift, level_step = 0, 1024, 0, (_LEVELS << 32) // (256 * top + 1)
    for y in range(height):
        first_site, column, cell = y % cell_height * cell_width, 0, 0
        for x in range(width):
            site, at = uint64(first_site + column), (y + reach) * row + x + reach
            seen, tap = sites[site, 0], (first_site + column) * _TAP_ROW

            # The inputs count from the mean of the two nearest samples of the band.
            near, other = planes[uint64(at + taps[site, 0])], planes[uint64(at + taps[site, 1])]
            if near < 0:
                near = other if other >= 0 else last
            base = (near + (other if other >= 0 else near)) >> 1
            if seen == 0:
                sites[site, 1] = base
            first = _inputs(gather(planes, at, taps, tap), load(own, tap), base)
            second = _inputs(gather(planes, at, taps, tap + LANES), load(own, tap + LANES), base)
            to_mean = min(max(sites[site, 1] - base, -2 * recent), 2 * recent)
            second = put(put(second, LANES - 2, to_mean), LANES - 1, 2 * drift)

            # A lean is how much more the image changes across than down.
            lean_at = at + 3 * area
            lean = planes[uint64(lean_at - 1)] + planes[uint64(lean_at - row - 1)]
            lean += planes[uint64(lean_at - row)] + planes[uint64(lean_at - row + 1)]
            direction = 3 + (lean > recent) + (lean > 4 * recent)
            direction -= (lean < -recent) + (lean < -4 * recent)
            of_site = (first_site + column) * weights.shape[1] * _INPUTS
            of_strip = of_site + (1 + _DIRECTIONS + cell // _STRIP_CELLS) * _INPUTS
            of_direction = of_site + direction * _INPUTS

            total = 0
            for half, inputs in (0, first), (LANES, second):
                both = add(load(weights, of_site + half), load(weights, of_direction + half))
                total += dot(add(both, load(weights, of_strip + half)), inputs)
            expected = min(max(base + (total >> 24), 0), 256 * top)

            # The size of the error is predicted too, from those nearby and at this level.
            level = uint64(base * level_step >> 32)
            if level_errors[site, level] < 0:
                level_errors[site, level] = recent
            block = uint64(x >> 3)
            above = (column_errors[block] + column_errors[uint64((x + 4) >> 3)]) >> 1
            sizes = gather(planes, at, taps, tap + _INPUTS)
            sizes = put(put(sizes, LANES - 3, level_errors[site, level]), LANES - 2, above)
            sizes = if_negative(sizes, recent, sizes)
            shares = load(error_weights, (first_site + column) * LANES)
            scale = min(4 + (dot(shares, sizes) >> 24), (1 << 24) - 1)

            sample = _code_sample(
                samples[y, x], expected, scale, top, odds, uses, coder, words, decoding
            )
            if sample > top:
                return -1
            samples[y, x], last = sample, sample << 8
            error = last - expected
            size = abs(error)

            # A site's own weights learn fast at first. Those of a strip always do, and fade.
            limited = min(max(error, -3 * scale), 3 * scale)
            energy = dot(first, first) + dot(second, second) + 8 * scale * scale + (1 << 18)
            gain = (limited << 38) >> (bit_length(energy) - 1)
            slowness = min(2 + bit_length(seen >> 8), 8)
            for half, inputs in (0, first), (LANES, second):
                step = scaled(inputs, gain, 14)
                for start, bits in (of_site + half, slowness), (of_direction + half, 6):
                    moved = add(load(weights, start), shift(step, bits))
                    store(weights, start, clip(moved, -_LARGEST_WEIGHT, _LARGEST_WEIGHT))
                local = load(weights, of_strip + half)
                faded = subtract(local, shift(local, 9))
                store(weights, of_strip + half, add(faded, shift(step, 4)))
            surprise = (min(size - scale, 4 * scale) << 24) >> bit_length(scale)
            step = scaled(sizes, surprise, bit_length(256 + dot(sizes, 1)) + slowness - 1)
            store(error_weights, (first_site + column) * LANES, clip(add(shares, step), 0, 1 << 25))

            planes[uint64(at)], planes[uint64(at + area)] = last, last - base
            planes[uint64(at + 2 * area)] = size
            across, down = planes[uint64(at - cell_width)], planes[uint64(at - cell_height * row)]
            planes[uint64(lean_at)] = abs(last - across) - abs(last - down)
            sites[site, 0] = seen + 1
            sites[site, 1] += (last - sites[site, 1] + 8) >> 4
            level_errors[site, level] += (size - level_errors[site, level] + 32) >> 6
            column_errors[block] += (size - column_errors[block] + 16) >> 5
            recent += (size - recent + 8) >> 4
            drift += (error - drift + 8) >> 4
            column += 1
            if column == cell_width:
                column, cell = 0, cell + 1
    if not decoding:
        words[coder[_PLACE]] = (coder[_LOW] + (1 << 32) - 1) >> 32
    return coder[_PLACE] + 1


@_kernel
def _inputs(values: Any, own: Any, base: int) -> Any:
    """Samples of the own band count from `base`, or as 0 outside the tile. Details are kept."""
    return if_negative(own, if_negative(values, 0, subtract(values, base)), values)


@_kernel
def _code_sample(
    sample: int,
    expected: int,
    scale: int,
    top: int,
    odds: np.ndarray,
    uses: np.ndarray,
    coder: np.ndarray,
    words: np.ndarray,
    decoding: int,
) -> int:
    """Write `sample`, or read one: the bin of its error, and then its place in that bin."""
    nearest = (expected + 128) >> 8
    fraction = expected - (nearest << 8)
    side = (fraction >> 63) | 1
    octave = bit_length(scale) - 1
    bits = max(octave - 8, 0)
    kind = min(abs(fraction) >> 5, 3) * (bits == 0) if 0 < nearest < top else KINDS - 1
    context = (2 * octave + ((scale >> (octave - 1)) & 1)) * KINDS + kind

    # Errors are folded into 0, 1, -1, 2 and so on, with the likelier sign first.
    chances, part, folded = load(odds, context * LANES), coder[_RANGE] >> 16, 0
    if decoding:
        reached = min(_quotient(coder[_LOW], part), 65535)
        symbol = count_at_most(add(shift(chances, 14), lane_numbers()), reached) - 1
    else:
        distance = (((nearest - sample) * side + 32768) & 65535) - 32768
        folded = (distance << 1) ^ (distance >> 63)
        symbol = BINS[uint64(min(folded >> bits, len(BINS) - 1))]
    start = (odds[uint64(context * LANES + symbol)] >> 14) + symbol
    end = (odds[uint64(context * LANES + symbol + 1)] >> 14) + symbol + 1 if symbol < 15 else 65536
    _narrow(coder, words, start * part, (end - start) * part, decoding)

    target = if_negative(subtract(lane_numbers(), symbol + 1), 0, CERTAIN)
    slowness = min(bit_length(uses[uint64(context)] + 12), 9)
    store(odds, context * LANES, add(chances, shift(subtract(target, chances), slowness)))
    uses[uint64(context)] += 1

    start, bits = STARTS[uint64(symbol)] << bits, min(bits + EXTRA_BITS[uint64(symbol)], 16)
    rest = 0
    if bits:  # A bin of one value has nothing left to code, which spares a division.
        part = coder[_RANGE] >> bits
        rest = min(_quotient(coder[_LOW], part), (1 << bits) - 1) if decoding else folded - start
        _narrow(coder, words, rest * part, part, decoding)
    folded = start + rest
    return (nearest - side * ((folded >> 1) ^ -(folded & 1))) & 65535


@_kernel
def _narrow(coder: np.ndarray, words: np.ndarray, start: int, span: int, decoding: int) -> None:
    """Keep `span` of the range from `start` on, and widen it by a word if it is short.

    In the decoder, `low` is how far the stream lies above the low end of the range. Whether a
    word moves is unpredictable, so there is no branch for it.
    """
    place, moves = coder[_PLACE], (span - (1 << 32)) >> 63
    if decoding:
        word = words[uint64(min(place, len(words) - 1))]
        low = (min(coder[_LOW] - start, span - 1) << (16 & moves)) | (word & moves)
    else:
        low = coder[_LOW] + start
        words[uint64(place)] = low >> 32
        low = (low & ~(moves << 32)) << (16 & moves)
    coder[_LOW], coder[_RANGE], coder[_PLACE] = low, span << (16 & moves), place - moves


@_kernel
def _quotient(dividend: int, divisor: int) -> int:
    return int64(uint64(dividend) // uint64(divisor))
