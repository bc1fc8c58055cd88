"""A series as cells that each hold every band: the pixels of a cube, or squares of a mosaic."""

from typing import NamedTuple

import numpy as np

from napari_l3.calibration.series import Series
from napari_l3.core.errors import L3Error
from napari_l3.sensor.true_values import scale_and_offset
from napari_l3.tiling.computed import Index, Region
from napari_l3.tiling.windows import Window

_MOST_BANDS = 32
"""More bands are averaged with their neighbours, which bounds a tile's memory."""


class View(NamedTuple):
    """Each is ``(band, y, x)``. `counts` says how many samples are behind each value."""

    values: np.ndarray
    clipped: np.ndarray
    counts: np.ndarray


class Cells:
    """Regions count in cells. Values count from no light, and are NaN where they are missing."""

    def __init__(self, series: Series, index: Index) -> None:
        self.series, self.index, first = series, index, series.first
        self.cfa = first.cfa if first.cfa and len(first.cfa.bands) > 1 else None
        self.side = self.cfa.spacing if self.cfa else 1
        self.plane = tuple(-(-length // self.side) for length in series.plane)
        count = len(self.cfa.bands) if self.cfa else series.depth
        self.good = np.setdiff1d(np.arange(count), first.bad_bands or ())
        if not self.good.size:
            raise L3Error("All bands are marked as bad. Clear the image's bad_bands.")
        self.bands = min(len(self.good), _MOST_BANDS)
        scale, offset = scale_and_offset(first)
        self.offset = np.broadcast_to(offset / scale, count).astype(np.float32)[:, None, None]

    def read(self, number: int, region: Region) -> View:
        if self.cfa is None:
            signal, clipped = self.series.read(number, self.index, region)
            values, clipped = np.moveaxis(signal, -1, 0), np.moveaxis(clipped, -1, 0)
            view = View(values, clipped, np.ones((len(values), 1, 1), np.float32))
        else:
            view = self._of_mosaic(number, region)
        values, clipped, counts = (
            each[self.good] for each in view._replace(values=view.values + self.offset)
        )
        if len(values) > self.bands:
            starts = np.arange(self.bands) * len(values) // self.bands
            total, counts = (np.add.reduceat(each, starts) for each in (values * counts, counts))
            values, clipped = total / counts, np.logical_or.reduceat(clipped, starts)
        return View(np.ascontiguousarray(values), np.ascontiguousarray(clipped), counts)

    def _of_mosaic(self, number: int, region: Region) -> View:
        assert self.cfa is not None
        rows, columns = (slice(span.start * self.side, span.stop * self.side) for span in region)
        window = Window.around((rows, columns), 0, self.series.plane, self.cfa.pattern)
        signal, clipped = (
            window.pad(each[..., 0]) for each in self.series.read(number, self.index, window.bounds)
        )
        shape = len(self.cfa.bands), *(span.stop - span.start for span in region)
        y, x = np.ogrid[: len(signal), : signal.shape[1]]
        bands = self.cfa.band_map(signal.shape, origin=(rows.start, columns.start))
        keys = np.ravel_multi_index((bands, y // self.side, x // self.side), shape).ravel()
        known = ~np.isnan(signal)
        total, hits, counts = (
            np.bincount(keys, each.ravel(), np.prod(shape)).reshape(shape).astype(np.float32)
            for each in (np.where(known, signal, 0), clipped, known)
        )
        return View(total / np.where(counts, counts, np.nan), hits > 0, np.maximum(counts, 1))
