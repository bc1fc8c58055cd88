"""The steps that find what only one band saw. Images are flat, with spare rows at both ends."""

import math

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import (
    LANES,
    absolute,
    at_least,
    fma,
    load,
    splat,
    sqrt,
    store,
)


@kernel
def predict_sites(
    image: np.ndarray, rim: int, offsets: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Filter `image`, but for `rim` rows at each end, with one filter for each site of a CFA.

    `weights` is ``(phase y, phase x, tap, lane)``, with a multiple of four taps.
    """
    (rows, width), (down, across, taps, _) = image.shape, weights.shape
    for y in range(rim, rows - rim):
        for x in range(0, width, LANES):
            at, w = y * width + x, (y % down * across + x % across) * taps * LANES
            a = b = c = d = splat(0)
            for k in range(0, taps, 4):
                a = fma(load(image, at + offsets[k]), load(weights, w), a)
                b = fma(load(image, at + offsets[k + 1]), load(weights, w + LANES), b)
                c = fma(load(image, at + offsets[k + 2]), load(weights, w + 2 * LANES), c)
                d = fma(load(image, at + offsets[k + 3]), load(weights, w + 3 * LANES), d)
                w += 4 * LANES
            store(out, at, (a + b) + (c + d))


@kernel
def score_misses(
    image: np.ndarray,
    misses: np.ndarray,
    scales: np.ndarray,
    reach: int,
    floor: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn predictions into `misses` in place, and give each one's size over the local typical one.

    That is the squared mean of roots within `reach`, which a few large misses hardly move, and at
    least `floor` times the sample. `scales` ``(phase y, x)`` evens out the sites.
    """
    rows, width = image.shape
    for y in range(rows):
        for x in range(0, width, LANES):
            at = y * width + x
            miss = load(image, at) - load(misses, at)
            store(misses, at, miss)
            store(out, at, sqrt(absolute(miss) * load(scales, y % len(scales) * width + x)))
    for at in range(reach * width, (rows - reach) * width, LANES):
        total = load(out, at)
        for step in range(width, (reach + 1) * width, width):
            total += load(out, at - step) + load(out, at + step)
        store(work, at, total)
    for at in range(reach * width, (rows - reach) * width, LANES):
        total = load(work, at)
        for step in range(1, reach + 1):
            total += load(work, at - step) + load(work, at + step)
        typical, root = total / (2 * reach + 1) ** 2, load(out, at)
        least = fma(absolute(load(image, at)), floor, 1e-30)
        store(out, at, at_least(root * root / fma(typical, typical, least), 0))


@kernel
def choose_own(
    misses: np.ndarray,
    scores: np.ndarray,
    own: np.ndarray,
    rim: int,
    kin: np.ndarray,
    limits: tuple,
    shares: np.ndarray,
) -> None:
    """The share of each miss that counts as its band's own, given the `own` part so far.

    A sample joins where its score peaks above the high limit, or passes the low one beside a
    sample of its band that has joined with the same sign. `kin` ``(phase y, phase x, n)`` locates
    those samples.
    """
    (rows, width), (down, across, _), (high, low, shrink) = misses.shape, kin.shape, limits
    miss, score, before = misses.ravel(), scores.ravel(), own.ravel()
    for y in range(rim, rows - rim):
        for x in range(width):
            at = y * width + x
            if score[np.uintp(at)] <= low:
                continue
            joins = before[at] != 0
            if not joins and score[at] > high:
                joins = True
                for near in (-width - 1, -width, 1 - width, -1, 1, width - 1, width, width + 1):
                    joins &= score[at + near] <= score[at] or before[at + near] != 0
            for near in kin[y % down, x % across]:
                joins |= (before[at + near] > 0 and miss[at] > 0) or (
                    before[at + near] < 0 and miss[at] < 0
                )
            if joins and math.isfinite(miss[at]):
                shares[y, x] = 1 - (shrink / score[at]) ** 2


@kernel
def add_tents(
    own: np.ndarray, top: int, left: int, bands: np.ndarray, tents: np.ndarray, out: np.ndarray
) -> None:
    """Interpolate the few samples of `own` into their bands of `out`, which starts at (top, left).

    `tents` is ``(phase y, phase x, y, x)``: the weight of such a sample at the pixels around it.
    """
    (height, width, _), (down, across, side, _) = out.shape, tents.shape
    reach = side // 2
    for y in range(-reach, height + reach):
        for x in range(-reach, width + reach):
            value = own[np.uintp(top + y), np.uintp(left + x)]
            if value != 0:
                i, j = (top + y) % down, (left + x) % across
                band, tent = bands[i, j], tents[i, j]
                for row in range(max(y - reach, 0), min(y + reach + 1, height)):
                    for column in range(max(x - reach, 0), min(x + reach + 1, width)):
                        out[row, column, band] += value * tent[row - y + reach, column - x + reach]
