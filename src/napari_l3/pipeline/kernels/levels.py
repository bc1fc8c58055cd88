"""Levels: samples on the filters' scale, each band's local mean, and the noise that follows."""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import (
    LANES,
    at_least,
    fma,
    if_above,
    load,
    load_every,
    load_one,
    splat,
    sqrt,
    store,
)


@kernel
def compress_samples(samples: np.ndarray, levels: np.ndarray, bend: float) -> None:
    """Bring `samples` onto the scale of a `Tone`, in place.

    `levels` is ``(phase y, 3, x)``: each sample's ceiling, black level and gain.
    """
    rows, stride = samples.shape
    for row in range(rows):
        at = row % len(levels) * 3 * stride
        for x in range(0, stride, LANES):
            value, ceiling = load(samples, row * stride + x), load(levels, at + x)
            value = if_above(value, ceiling, ceiling, value) - load(levels, at + stride + x)
            value *= load(levels, at + 2 * stride + x)
            if bend:
                value /= fma(sqrt(fma(at_least(value, 0), bend, 1)), 0.5, 0.5)
            store(samples, row * stride + x, value)


@kernel
def band_means(
    samples: np.ndarray,
    corner: int,
    block: int,
    window: np.ndarray,
    masks: np.ndarray,
    normalisers: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Average each band under the separable `window` into `out` ``(band, row, column)``.

    `corner` is the first sample under the first block's window. `masks` is
    ``(band, phase y, tap, x)``: the window's vertical weight where the band lies, else 0.
    `normalisers` is ``(band, phase y, column)``.
    """
    bands, rows, stride = out.shape
    _, phases, taps, width = masks.shape
    for row in range(rows):
        at = corner + row * block * samples.shape[1]
        for band in range(bands):
            cell = band * phases + row % phases
            for x in range(0, width, 2 * LANES):
                left = right = splat(0)
                for tap in range(taps):
                    i, j = at + tap * samples.shape[1] + x, (cell * taps + tap) * width + x
                    left = fma(load(samples, i), load(masks, j), left)
                    right = fma(load(samples, i + LANES), load(masks, j + LANES), right)
                store(line, x, left)
                store(line, x + LANES, right)
            for column in range(0, stride, LANES):
                total = splat(0)
                for tap in range(taps):
                    values = load_every(line, column * block + tap, block)
                    total = fma(values, load_one(window, tap), total)
                total *= load(normalisers, cell * stride + column)
                store(out, (band * rows + row) * stride + column, total)


@kernel
def noise_variances(means: np.ndarray, floor: float, slope: float, bend: float) -> None:
    """Turn local `means` into noise variances, in place. Both are on the filters' scale."""
    for i in range(0, means.size, LANES):
        mean = at_least(load(means, i), 0)
        level = mean * fma(mean, bend / 4, 1)
        store(means, i, fma(level, slope, floor) / fma(level, bend, 1))
