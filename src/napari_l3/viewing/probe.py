"""What a pipeline does at one pixel."""

from dataclasses import dataclass, replace

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.pipeline.pipeline import Pipeline, PixelFilter
from napari_l3.sensor.frames import Mosaic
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


def lazy_mosaic(mosaic: Mosaic) -> Mosaic:
    """`mosaic`, such that a pipeline computes nothing until it is asked to."""
    return replace(mosaic, data=as_lazy(mosaic.data))


def _at(image: Array, index: tuple[int, ...]) -> np.ndarray:
    y, x = index[-2:]
    return as_computed(image, cube=True).read(index[:-2], (slice(y, y + 1), slice(x, x + 1)))[0, 0]
