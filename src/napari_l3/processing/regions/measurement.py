"""One run of `measure`: from tiles to the table."""

import math
from collections.abc import Iterator

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress
from napari_l3.processing.error_bars import warn_of_extreme_units
from napari_l3.processing.regions.angles import angle_statistics, angle_sums
from napari_l3.processing.regions.labels import LabelTile, labelled_tiles, read_label_tile
from napari_l3.processing.regions.sampling import Sampling
from napari_l3.processing.regions.sums import (
    Sums,
    merge_moments,
    merge_sums,
    region_totals,
    tile_sums,
)
from napari_l3.processing.regions.table import COUNTS, RegionTable
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.levels import Levels
from napari_l3.sensor.mosaic_record import MosaicRecord
from napari_l3.sensor.stokes import angle_bands
from napari_l3.sensor.true_values import scale_and_offset
from napari_l3.tiling.computed import Computed, Index
from napari_l3.tiling.regions import as_computed, fit_chunk

_TILE = 512
"""Large enough to show its own noise, and small enough to skip what has no label."""
_WORKING_COPIES = 8
"""About how many float32 copies of a tile its sums need."""
_SAMPLES_SHARED = 4
"""A pixel leans mostly on the four nearest samples of a band."""


class Measurement:
    """Sums each labelled tile of each frame, and makes the table from the sums."""

    def __init__(self, frame: Mosaic | Cube, labels: Computed, record: MosaicRecord | None) -> None:
        self.frame, self.labels, self.record, self.levels = frame, labels, record, Levels(frame)
        self.image = image = as_computed(frame.data, cube=isinstance(frame, Cube))
        if labels.plane != image.plane or labels.leading not in ((), image.leading):
            raise L3Error(
                f"The labels have shape {labels.shape} and the image {image.shape}. Give labels "
                f"of shape {image.plane}, drawn on the image as the sensor lies."
            )
        errors = getattr(frame, "standard_error", None)
        self.errors = None if errors is None else as_computed(errors, cube=True)
        self.sampling = None
        if record is not None and record.sensor_bands:
            # After a flat field, the error bars of the measured samples tell their noise best.
            usable = record.uneven and not record.denoised and record.matrix is None
            self.sampling = Sampling(self.levels, record, image, self.errors if usable else None)
        names = frame.cfa.bands if frame.cfa else getattr(frame, "band_names", None)
        if names is None and frame.wavelengths is not None:
            names = tuple(f"{nm:g} nm" for nm in frame.wavelengths)
        self.bands: tuple[str, ...] = names or tuple(map(str, range(image.shape[-1])))
        self.angles = angle_bands(names) if image.cube else []

    def tiles(self, progress: Progress) -> Iterator[tuple[Index, LabelTile]]:
        rim = self.sampling.label_rim if self.sampling else 0
        regions = labelled_tiles(self.labels, tile_side(len(self.bands)))
        frames = [*np.ndindex(self.image.leading)]
        for number, region in enumerate(regions):
            for step, index in enumerate(frames):
                progress((number + step / len(frames)) / len(regions))
                if self.labels.leading or not step:
                    own = index if self.labels.leading else ()
                    tile = read_label_tile(self.labels, own, region, rim)
                if tile is not None:
                    yield index, tile

    def sums(self, job: tuple[Index, LabelTile]) -> tuple[Index, np.ndarray, Sums, Sums]:
        index, tile = job
        bounds = self.sampling.window(tile).bounds if self.sampling else tile.region
        stored = self.image.read(index, bounds)
        own = tuple(
            slice(span.start - outer.start, span.stop - outer.start)
            for span, outer in zip(tile.region, bounds, strict=True)
        )
        terms: Sums = {}
        if self.sampling:
            terms = self.sampling.tile_terms(tile, index, stored)
        elif self.errors:
            terms = {"variance": region_totals(tile, self.errors.read(index, tile.region) ** 2)}
        if self.angles:
            scale, offset = scale_and_offset(self.frame)
            degrees = self.levels.signal(stored[own], (0, 0)) * scale + offset
            terms |= angle_sums(tile, degrees[..., self.angles])
        return index, tile.labels, tile_sums(self.levels, tile, stored[own]), terms

    def table(self, results: list[tuple[Index, np.ndarray, Sums, Sums]]) -> RegionTable:
        leading, named = self.image.leading, self.frame.axes or ()
        axes = named if len(named) == len(leading) and all(named) else _axis_names(len(leading))
        if not results:
            counts, values = (np.empty((*leading, 0, len(self.bands)), t) for t in (int, float))
            none = np.empty(0, np.int64)
            return RegionTable(
                none, self.bands, axes, counts, values, values, values, counts, counts
            )
        indices, found, parts, more = zip(*results, strict=True)
        labels, rows = np.unique(np.concatenate(found), return_inverse=True)
        frames = [np.ravel_multi_index(index, leading) if leading else 0 for index in indices]
        rows += len(labels) * np.repeat(frames, [len(each) for each in found])
        size = math.prod(leading) * len(labels)
        sums, terms = merge_moments(parts, rows, size), merge_sums(more, rows, size)
        count = sums["count"]
        sd = np.sqrt(sums["squares"] / np.where(count > 1, count - 1, np.nan))
        if self.sampling or self.errors:
            warn_of_extreme_units(np.max(sd, initial=0, where=np.isfinite(sd)))
        if self.sampling:
            mean, variance = self.sampling.mean_and_variance(sums, terms)
        else:
            mean = np.where(count > 0, sums["mean"], np.nan)
            variance = self._plain_variance(count, sd, terms)
        scale, offset = scale_and_offset(self.frame)
        columns = {name: sums[name].astype(np.int64) for name in COUNTS}
        columns |= {"mean": mean * scale + offset, "sd": sd * abs(scale)}
        columns["standard_error"] = np.sqrt(variance) * abs(scale)
        if self.angles:
            self._put_angles(columns, terms)
        shaped = {name: each.reshape(*leading, len(labels), -1) for name, each in columns.items()}
        return RegionTable(labels, self.bands, axes, **shaped)

    def _put_angles(self, columns: Sums, terms: Sums) -> None:
        count = columns["count"][:, self.angles]
        mean, sd, spread = angle_statistics(terms, count)
        columns["mean"][:, self.angles], columns["sd"][:, self.angles] = mean, sd
        if not self.errors:
            variance = self._plain_variance(count, spread, terms)
            columns["standard_error"][:, self.angles] = np.sqrt(variance)

    def _plain_variance(self, count: np.ndarray, sd: np.ndarray, terms: Sums) -> np.ndarray:
        """The squared error of a mean whose samples cannot be found among the pixels."""
        pixels = independent = np.where(count > 0, count, np.nan)
        if self.record is not None:
            pattern = self.record.cfa.pattern
            area = pattern.size / np.bincount(pattern.ravel()).min()
            independent = np.maximum(pixels / min(_SAMPLES_SHARED * area, area**2), 1)
            sd = np.where(independent > 1, sd, np.nan)
        return (terms["variance"] / pixels if self.errors else sd**2) / independent


def tile_side(bands: int) -> int:
    return fit_chunk(_TILE, _WORKING_COPIES * bands)


def _axis_names(count: int) -> tuple[str, ...]:
    return ("frame",) if count == 1 else tuple(f"axis_{number}" for number in range(count))
