"""One pixel: its values, and what a pipeline does there."""

from dataclasses import dataclass, replace

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.pipeline.pipeline import Pipeline, PixelFilter
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.levels import Levels
from napari_l3.sensor.true_values import scale_and_offset
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.regions import as_computed

_NEGLIGIBLE = 0.01
"""A weight below this share of the largest cannot be told from 0 in a plot."""


@dataclass(frozen=True, eq=False)
class Probe:
    """The `values` of the pixel at `index`, their standard `errors`, and its `filter`."""

    index: tuple[int, ...]
    values: np.ndarray
    errors: np.ndarray
    filter: PixelFilter

    def weights(self, output: int) -> np.ndarray:
        """The weights of one output, without the outer rings in which all are negligible."""
        weights = self.filter.weights[..., output]
        centre, sizes = len(weights) // 2, np.abs(weights)
        reach = np.abs(np.argwhere(sizes > _NEGLIGIBLE * sizes.max()) - centre).max(initial=0)
        kept = slice(max(centre - max(reach, 2), 0), centre + max(reach, 2) + 1)
        return weights[kept, kept]


def probe_pixel(mosaic: Mosaic, pipeline: Pipeline, index: tuple[int, ...]) -> Probe:
    """Reads only the pixel's surroundings, however large the mosaic is."""
    own, lazy = pipeline.filter_at(mosaic, index), lazy_mosaic(mosaic)
    values, errors = (_at(run(lazy), index) for run in (pipeline.apply, pipeline.standard_error))
    return Probe(index, values, errors, own)


def pixel_values(
    frame: Mosaic | Cube, index: tuple[int, ...]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The bands at `index` in true units, and any errors. Both are None outside the frame.

    For a mosaic they are the means of each band's samples in the CFA's cell around `index`.
    """
    image = as_computed(frame.data, cube=isinstance(frame, Cube))
    if not all(0 <= i < n for i, n in zip(index, image.shape, strict=False)):
        return None, None
    scale, offset = scale_and_offset(frame)
    if isinstance(frame, Cube):
        values = Levels(frame).signal(_at(image, index), (0, 0)) * scale + offset
        errors = frame.standard_error
        return values, None if errors is None else _at(errors, index) * abs(scale)
    cfa = frame.require_cfa()
    (top, bottom), (left, right) = (
        (start := max(min(i - i % period, length - period), 0), min(start + period, length))
        for i, period, length in zip(index[-2:], cfa.period, image.plane, strict=True)
    )
    cell = image.read(index[:-2], (slice(top, bottom), slice(left, right)))
    signal = Levels(frame).signal(cell, (top, left)).ravel()
    bands, count = cfa.band_map(cell.shape, origin=(top, left)).ravel(), len(cfa.bands)
    samples = np.bincount(bands, minlength=count)
    means = np.bincount(bands, signal, count) / np.where(samples, samples, np.nan)
    return means * scale + offset, None


def lazy_mosaic(mosaic: Mosaic) -> Mosaic:
    """`mosaic`, such that a pipeline computes nothing until it is asked to."""
    return replace(mosaic, data=as_lazy(mosaic.data))


def _at(image: Array, index: tuple[int, ...]) -> np.ndarray:
    y, x = index[-2:]
    return as_computed(image, cube=True).read(index[:-2], (slice(y, y + 1), slice(x, x + 1)))[0, 0]
