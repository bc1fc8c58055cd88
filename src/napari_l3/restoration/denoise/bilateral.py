"""Bilateral denoising at several scales, or guided by another band (Lukac 2011, 13.2)."""

from functools import partial

import numpy as np
import pywt
from scipy import fft

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.restoration.denoise.source import TINY, Source
from napari_l3.restoration.neighborhoods import box_mean, fill_holes, grid_operation, trim
from napari_l3.tiling.operation import LocalOperation

_WAVELET = "sym4"
"""Nearly symmetric, so edges stay in place, and short, so the overlap of tiles stays small."""
_LEVELS = 2
"""Each level removes coarser noise, and doubles the overlap of tiles."""
_RIM = 56
"""Covers the reach of the wavelets and filters at all levels, so that tiles agree."""
_RADIUS = 3
"""Time grows with its square. The coarser levels supply the wider reach."""
_SPATIAL_SIGMA = 1.8
"""In pixels. Wider averages more noise away, and more texture."""
_RANGE_SIGMAS = 0.6
"""The step that stops the averaging, over the noise. It is small as each level filters again."""
_GUIDED_RADIUS = 5
"""Wider than the other filter, since it works at one scale only."""
_GUIDED_SIGMA = 3.0
"""In pixels. Wider averages more noise away, and more of what the guide does not show."""
_GUIDED_RANGE = 1.3
"""The step in the bands that stops the averaging, over the noise. Less keeps more noise."""
_FILL_REACH = 2
"""Missing samples are filled from this near, so that they make no false edge."""


def multiresolution_operation(source: Source) -> LocalOperation:
    cell, function = (2**_LEVELS,) * 2, partial(_multiresolution, source)
    return grid_operation(
        function, cell, (_RIM, _RIM), side=512, bands=len(source.scales), cube=True
    )


def guided_operation(source: Source, step: float) -> LocalOperation:
    """For cubes with the guide as a further band. `step` is the least edge in the guide."""
    halo = _GUIDED_RADIUS + _FILL_REACH + 1
    function = partial(_guided, source, step, halo)
    return LocalOperation(function, halo=halo, bands=len(source.scales), cube=True, tile=(256, 256))


def _multiresolution(source: Source, window: np.ndarray, y: int, x: int) -> np.ndarray:
    given = source.values(window)
    values = fill_holes(given, _FILL_REACH)
    variance = (source.variance(box_mean(values, 3)) / source.scales**2).mean(axis=-1)
    # Across the bands, a cosine transform gathers the signal and leaves the noise white.
    basis = fft.dct(np.eye(values.shape[-1], dtype=np.float32), norm="ortho")
    planes = np.moveaxis(values / source.scales @ basis, -1, 0)
    out = np.moveaxis(_denoise_level(planes, variance, _LEVELS), 0, -1) @ basis.T * source.scales
    return trim(np.where(source.kept(window), given, out), _RIM)


def _denoise_level(planes: np.ndarray, variance: np.ndarray, levels: int) -> np.ndarray:
    """Details are thresholded, and each approximation is filtered on the way back (13.2.1)."""
    if levels:
        coarse, details = pywt.dwt2(planes, _WAVELET, "periodization")
        halved = box_mean(variance, 2)[1::2, 1::2]
        coarse = _denoise_level(coarse, halved, levels - 1)
        details = [_threshold(detail, halved) for detail in details]
        planes = pywt.idwt2((coarse, details), _WAVELET, "periodization")
    unit = 1 / (_RANGE_SIGMAS**2 * variance * len(planes))
    return _filter(planes, planes, unit, _RADIUS, _SPATIAL_SIGMA)


def _threshold(detail: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """BayesShrink with a local estimate of the signal, so that tiles agree."""
    energy = np.moveaxis(box_mean(np.moveaxis(detail**2, 0, -1), 5), -1, 0)
    limit = variance / np.sqrt(np.maximum(energy - variance, 0) + TINY)
    return detail - np.clip(detail, -limit, limit)


def _guided(
    source: Source, step: float, halo: int, window: np.ndarray, y: int, x: int
) -> np.ndarray:
    """An edge in either the guide or the bands stops the averaging (equation 13.11)."""
    given = source.values(window[..., :-1])
    values = fill_holes(given, _FILL_REACH)
    guide = fill_holes(window[..., -1].astype(np.float32), _FILL_REACH)
    calm = box_mean(values, 3)
    variance = (source.variance(calm) / source.scales**2).sum(axis=-1)
    unit = 1 / (_GUIDED_RANGE**2 * variance)
    edges = np.moveaxis(calm / source.scales, -1, 0)
    out = _filter(
        np.moveaxis(values, -1, 0), edges, unit, _GUIDED_RADIUS, _GUIDED_SIGMA, guide / step
    )
    out = np.where(source.kept(window[..., :-1]), given, np.moveaxis(out, 0, -1))
    return trim(out, halo)


def _filter(
    planes: np.ndarray,
    edges: np.ndarray,
    unit: np.ndarray,
    radius: int,
    sigma: float,
    guide: np.ndarray | None = None,
) -> np.ndarray:
    """`planes` averaged by the squared steps in `edges` times `unit`, and by those in `guide`."""
    offsets = np.arange(-radius, radius + 1)
    distances = (np.add.outer(offsets**2, offsets**2) / sigma**2).astype(np.float32)
    guide = np.zeros_like(unit) if guide is None else guide
    arrays = (np.ascontiguousarray(each, np.float32) for each in (planes, edges, unit, guide))
    out = np.array(planes, np.float32, order="C")
    _bilateral(*arrays, distances, out)
    return out


@kernel
def _bilateral(
    planes: np.ndarray,
    edges: np.ndarray,
    unit: np.ndarray,
    guide: np.ndarray,
    distances: np.ndarray,
    out: np.ndarray,
) -> None:
    """Adds to `out`, which starts as `planes`. The rim stays as it is."""
    side, one = len(distances), np.float32(1)
    radius, width = side // 2, planes.shape[2] - side + 1
    weight, total = np.empty(width, np.float32), np.empty(width, np.float32)
    sums = np.empty((len(planes), width), np.float32)
    for y in range(radius, planes.shape[1] - radius):
        total[:], sums[:] = 0, 0
        for i in range(side):
            for j in range(side):
                weight[:] = 0
                for band in range(len(edges)):
                    near, own = edges[band, y + i - radius, j:], edges[band, y, radius:]
                    for x in range(width):
                        weight[x] += (near[x] - own[x]) * (near[x] - own[x])
                near, own, scale = guide[y + i - radius, j:], guide[y, radius:], unit[y, radius:]
                distance = distances[i, j]
                for x in range(width):
                    squared = weight[x] * scale[x] + (near[x] - own[x]) ** 2 + distance
                    # (1 - s/16)**8 is nearly exp(-s/2), and unlike it runs on vectors.
                    value = one - squared * np.float32(1 / 16)
                    value = value * value if value > 0 else np.float32(0)
                    value *= value
                    weight[x] = value * value
                    total[x] += value * value
                for band in range(len(planes)):
                    near, own = planes[band, y + i - radius, j:], planes[band, y, radius:]
                    into = sums[band]
                    for x in range(width):
                        into[x] += weight[x] * (near[x] - own[x])
        for band in range(len(planes)):
            for x in range(width):
                out[band, y, radius + x] += sums[band, x] / total[x]
