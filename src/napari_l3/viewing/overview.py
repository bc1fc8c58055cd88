"""Small copies of a huge frame, from samples of its raw values and with no pipeline."""

import math

import numpy as np

from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.packing import PackedArray, PackedStream
from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.sensor.cfa import CFA
from napari_l3.tiling.computed import Computed, Index, Region, Sliced
from napari_l3.tiling.regions import CHUNK, Applied
from napari_l3.tiling.screen_arrays import BandPlanes
from napari_l3.tiling.windows import NO_PATTERN

_MOST_AVERAGED = 256
"""The most values for one coarse pixel. Past this it is sampled: quicker, but it aliases."""
_MOST_DECODED = 64
"""Levels that are coarser than this skip most chunks of a chunked source."""
_SKIPPING_PIXELS = 16
"""In those levels, this many coarse pixels a side share a sample: blocky, but quick."""
_READ_VALUES = 1 << 24
"""Bounds one read, to 64 MB as float32. Smaller reads would be more, and slower."""


class Coarse(Computed):
    """`source` shrunk to `plane`, with each pixel centred where napari draws it.

    Each band is the mean of its own samples under a tent, so a CFA leaves no moire.

    Parameters
    ----------
    cfa : CFA, optional
        Makes the mosaic `source` a cube.
    reach : int
        The tent's least half width. A CFA widens it until it holds every band.
    """

    def __init__(
        self, source: Computed, plane: tuple[int, ...], cfa: CFA | None = None, reach: int = 1
    ) -> None:
        band_shape = source.band_shape if cfa is None else (len(cfa.bands),)
        super().__init__((*source.leading, *plane, *band_shape), np.float32, bool(band_shape))
        self.source, self.pattern = source, NO_PATTERN if cfa is None else cfa.pattern
        self.factors = np.divide(source.plane, plane)
        self.gap = _readable_gap(source)
        self.reach = reach if cfa is None else cfa.spacing
        if (factor := self.factors.max()) ** 2 * max(
            math.prod(source.band_shape), 3
        ) <= _MOST_AVERAGED:
            self.reach = max(self.reach, round(factor / 2))

    def read(self, index: Index, region: Region) -> np.ndarray:
        (rows, *down), (columns, *across) = (self._taps(axis, region[axis]) for axis in (0, 1))
        samples = np.atleast_3d(_read_grid(self.source, index, rows, columns, self.gap))
        out = np.zeros((len(down[0]), len(across[0]), math.prod(self.band_shape)), np.float32)
        sites = rows % self.pattern.shape[0], columns % self.pattern.shape[1]
        _average(samples, self.pattern.copy(), *sites, *down, *across, out)
        return out if self.cube else out[..., 0]

    def _taps(self, axis: int, span: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The source's lines that `span` needs, and each pixel's places in them and weights."""
        length, factor = self.source.plane[axis], self.factors[axis]
        centers = np.arange(span.start, span.stop) + 0.5
        if self.gap >= CHUNK and factor > 1.5 * _MOST_DECODED:
            centers = (centers // _SKIPPING_PIXELS + 0.5) * _SKIPPING_PIXELS
        centers = np.minimum(centers * factor - 0.5, length - 1)[:, None]
        lines = np.floor(centers).astype(np.int64) + np.arange(1 - self.reach, self.reach + 1)
        weights = (self.reach - np.abs(lines - centers)) * ((lines >= 0) & (lines < length))
        needed, places = np.unique(lines.clip(0, length - 1), return_inverse=True)
        return needed, places.reshape(lines.shape), weights.astype(np.float32)


def _readable_gap(image: object) -> int:
    """How many unwanted rows cost less to read through than to skip."""
    if isinstance(image, Applied):
        return 2 * image.operation.halo + _readable_gap(image.source)
    if isinstance(image, BandPlanes):
        return _readable_gap(image.source)
    if isinstance(image, Sliced):
        return _readable_gap(image.array)
    if isinstance(image, np.ndarray | BinaryArray | PackedArray | PackedStream):
        return 1
    if hasattr(image, "read_grid"):
        return 1
    return _readable_gap(image.base) if hasattr(image, "base") else CHUNK


def _read_grid(
    image: Computed, index: Index, rows: np.ndarray, columns: np.ndarray, gap: int
) -> np.ndarray:
    """The samples where `rows` and `columns` cross, as float32, in reads of bounded size."""
    if hasattr(image, "read_grid"):
        return image.read_grid(index, rows, columns).astype(np.float32)
    samples = np.empty((len(rows), len(columns), *image.band_shape), np.float32)
    row_runs = _runs(rows, gap, CHUNK)
    tallest = max(bounds.stop - bounds.start for _, bounds, _ in row_runs)
    widest = max(_READ_VALUES // (tallest * math.prod(image.band_shape)), 1)
    column_runs = _runs(columns, CHUNK, 2 ** int(math.log2(widest)))
    for down, row_bounds, kept_rows in row_runs:
        for across, column_bounds, kept_columns in column_runs:
            box = image.read(index, (row_bounds, column_bounds))
            samples[down, across] = box[kept_rows][:, kept_columns]
    return samples


def _runs(lines: np.ndarray, gap: int, step: int) -> list[tuple[slice, slice, np.ndarray | slice]]:
    """Cut `lines` at wider gaps than `gap` and at multiples of `step`.

    Each run has its place in `lines`, its bounds in the image, and its lines within those.
    """
    cuts = 1 + np.flatnonzero((np.diff(lines) > gap) | (np.diff(lines // step) > 0))
    runs = []
    for start, stop in zip([0, *cuts], [*cuts, len(lines)], strict=True):
        first, last = int(lines[start]), int(lines[stop - 1])
        kept = slice(None) if last - first < stop - start else lines[start:stop] - first
        runs.append((slice(start, stop), slice(first, last + 1), kept))
    return runs


@kernel
def _average(
    samples: np.ndarray,
    pattern: np.ndarray,
    row_sites: np.ndarray,
    column_sites: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Down the columns for each row of the CFA, and then across. NaN counts for nothing."""
    width, depth = samples.shape[1:]
    lines = samples.reshape(len(samples), -1)
    sums = np.empty((len(pattern), width * depth), np.float32)
    counts, total = np.empty_like(sums), np.empty(out.shape[2], np.float32)
    for y in range(len(rows)):
        sums[:], counts[:] = 0, 0
        for tap in range(rows.shape[1]):
            row, weight = rows[y, tap], row_weights[y, tap]
            line, summed, counted = lines[row], sums[row_sites[row]], counts[row_sites[row]]
            for place in range(len(line)):
                known = abs(line[place]) < np.inf
                summed[place] += weight * line[place] if known else np.float32(0)
                counted[place] += weight if known else np.float32(0)
        for x in range(len(columns)):
            total[:] = 0
            for tap in range(columns.shape[1]):
                column, weight = columns[x, tap], column_weights[x, tap]
                for site in range(len(pattern)):
                    band = pattern[site, column_sites[column]]
                    for channel in range(depth):
                        out[y, x, band + channel] += weight * sums[site, column * depth + channel]
                        total[band + channel] += weight * counts[site, column * depth + channel]
            for band in range(len(total)):
                out[y, x, band] /= total[band]
