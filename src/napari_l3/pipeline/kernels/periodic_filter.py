"""Sparse linear filters whose weights repeat with the CFA."""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel


@kernel
def filter_planes(
    planes: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    margin: int,
    origin: tuple[int, int],
    anchor: np.float32,
    out: np.ndarray,
) -> None:
    """Fill `out` ``(y, x, output)``, whose first pixel lies at `origin` on the CFA.

    `planes` is ``(y, x % period, x // period)``, so that a tap's samples lie side by side. With
    `anchor` 1 the taps weigh differences from the first one, which keeps a flat field exact.
    Every pixel sums its taps in one order, so its value does not depend on where the tile lies.
    """
    height, width, outputs, taps = weights.shape
    sums = np.empty(planes.shape[2], np.float32)
    for y in range(out.shape[0]):
        row = (y + origin[0]) % height
        for x in range(min(width, out.shape[1])):
            column, count = (x + origin[1]) % width, (out.shape[1] - x + width - 1) // width
            for output in range(outputs):
                steps, factors = offsets[row, column, output], weights[row, column, output]
                start = margin + x + steps[0, 1]
                first = planes[margin + y + steps[0, 0], start % width, start // width :]
                sums[:count] = 0
                for tap in range(taps):
                    weight = factors[tap]
                    if weight == 0:
                        break
                    start = margin + x + steps[tap, 1]
                    line = planes[margin + y + steps[tap, 0], start % width, start // width :]
                    for i in range(count):
                        sums[i] += weight * (line[i] - anchor * first[i])
                target = out[y, x::width, output]
                for i in range(count):
                    target[i] = sums[i] + anchor * first[i]


@kernel
def region_variances(
    pixels: np.ndarray,
    regions: np.ndarray,
    counted: np.ndarray,
    variances: np.ndarray,
    sources: tuple[np.ndarray, np.ndarray],
    offsets: np.ndarray,
    weights: np.ndarray,
    origin: tuple[int, int],
    out: np.ndarray,
) -> None:
    """Add to `out` ``(region, output)`` the variance of each region's sum of filtered values.

    `pixels` is ``(pixel, 2)``, sorted by `regions`. Each adds its covariance with its whole
    region if it is `counted`, so that the shares of tiles add up. `sources` gives the real row and
    column behind each of `variances`, which differ where the image was mirrored.
    """
    height, width, outputs, taps = weights.shape
    totals, owners = np.zeros(variances.shape), np.full(variances.shape, -1)
    start = 0
    while start < len(pixels):
        region, stop = regions[start], start
        while stop < len(pixels) and regions[stop] == region:
            stop += 1
        for gather in (False, True):
            for pixel in range(start, stop):
                if gather and not counted[pixel]:
                    continue
                y, x = pixels[pixel, 0], pixels[pixel, 1]
                row, column = (y + origin[0]) % height, (x + origin[1]) % width
                for output in range(outputs):
                    covariance = 0.0
                    for tap in range(taps):
                        weight = weights[row, column, output, tap]
                        if weight == 0:
                            break
                        i = sources[0][y + offsets[row, column, output, tap, 0]]
                        j = sources[1][x + offsets[row, column, output, tap, 1]]
                        if gather:
                            covariance += weight * totals[i, j] * variances[i, j]
                        elif owners[i, j] == region:
                            totals[i, j] += weight
                        else:
                            owners[i, j], totals[i, j] = region, weight
                    out[region, output] += covariance
        start = stop
