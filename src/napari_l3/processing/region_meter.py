"""`measure` for regions that are drawn, and that change one at a time."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from napari_l3.calibration.references import corner_within
from napari_l3.calibration.suggest_cfa import suggest_cfa
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent, stage
from napari_l3.processing.measure import measure, with_corrections
from napari_l3.processing.regions.labels import SparseLabels, labelled_tiles
from napari_l3.processing.regions.measurement import tile_side
from napari_l3.processing.regions.outline_labels import Outline, OutlineLabels, without_overlap
from napari_l3.processing.regions.placed_labels import PlacedLabels
from napari_l3.processing.regions.table import COLUMNS, COUNTS, RegionTable
from napari_l3.processing.regions.unshaded_labels import UnshadedLabels
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.regions import as_computed

Regions: TypeAlias = Sequence[Outline] | PlacedLabels
"""Outlines may overlap, and are labelled from 1 up."""


class RegionMeter:
    """Measures regions of one image, and keeps what it found for those that stay as they are.

    Making one reads a little of the image, and any references that came with it.

    Parameters
    ----------
    frame : Mosaic or Cube
        A mosaic without a CFA counts as one band.
    shadows : array, optional
        What `find_shadows` gave for `frame`. Its shadows are left out of every region.

    Attributes
    ----------
    frame : Mosaic or Cube
        What is measured, after any corrections that the file asks for.
    corner : (int, int)
        Where that starts in the frame that was given, which a calibration may have cut.
    suggested_cfa : str or None
        What the pixels of a mosaic without a CFA look like.
    """

    def __init__(self, frame: Mosaic | Cube, shadows: Array | None = None) -> None:
        self.suggested_cfa, self.corner = None, (0, 0)
        self.shadows = None if shadows is None else as_computed(shadows, cube=False)
        pixels = tuple(frame.data.shape[: -1 if isinstance(frame, Cube) else None])
        if self.shadows is not None and self.shadows.shape != pixels:
            raise L3Error(
                f"The shadows have shape {self.shadows.shape} and the image {pixels}. Choose the "
                "shadows that were found in this series."
            )
        if isinstance(frame, Mosaic):
            shape = tuple(frame.data.shape[-2:])
            if frame.cfa is None:
                self.suggested_cfa = suggest_cfa(frame)
                frame = replace(frame, cfa=CFA.parse("mono"))
            lazy = replace(frame, data=as_lazy(frame.data))
            if (corrected := with_corrections(lazy)) is not lazy:
                frame = corrected
                self.corner = corner_of(frame, shape) or self.corner
        self.frame = _reading(frame, lambda image: image)
        self.image = as_computed(self.frame.data, cube=isinstance(frame, Cube))
        self._found: dict[tuple[Index | None, Hashable], Any] = {}

    @cached_property
    def bands(self) -> tuple[str, ...]:
        """Bands that are only numbered are called by their wavelengths."""
        names, wavelengths = self._empty.bands, self.frame.wavelengths
        if wavelengths is not None and all(name.isdigit() for name in names):
            return tuple(f"{nm:g} nm" for nm in wavelengths)
        return names

    def cost(self, regions: Regions, index: Index | None = None) -> int:
        """How many tiles `table` has yet to read."""
        side, frames = tile_side(len(self.bands)), math.prod(self.image.leading)
        images = self._unmeasured(self._placed(regions), index, self._found)
        return sum(len(labelled_tiles(each, side)) for each in images) * (1 if index else frames)

    def table(
        self, regions: Regions, index: Index | None = None, progress: Progress = silent
    ) -> RegionTable:
        """The table of all frames, or of the one at `index`."""
        regions, index = self._placed(regions), index or None
        keys = {regions.key} if isinstance(regions, PlacedLabels) else set(regions)

        def wanted(at: Index | None, key: Hashable) -> bool:
            return key in keys and at in (None, index)

        found = self._found.copy()  # Another thread may be measuring other frames.
        frame = self.frame if index is None else frame_at(self.frame, index)
        images = self._unmeasured(regions, index, found)
        for done, labels in enumerate(images):
            part = stage(progress, done / len(images), (done + 1) / len(images))
            lit = labels
            if self.shadows is not None:
                lit = UnshadedLabels(labels, self.shadows, index, self.corner)
            table = replace(measure(frame, lit, progress=part), bands=self.bands)
            if isinstance(labels, OutlineLabels):
                rows = {label: row for row, label in enumerate(table.labels.tolist())}
                for label, outline in enumerate(labels.outlines, 1):
                    found[index, outline] = (table, rows[label]) if label in rows else None
            else:
                found[index, next(iter(keys))] = table
        self._found = {k: v for k, v in (self._found | found).items() if wanted(*k)}
        if isinstance(regions, PlacedLabels):
            return found[index, regions.key]
        return self._joined([found[index, outline] for outline in regions], whole=index is None)

    def spectra(self, table: RegionTable, names: Sequence[str]) -> Spectra:
        """The means in the `table` of one frame. Regions without any value are left out."""
        wavelengths = self.require_wavelengths()
        if not (known := np.isfinite(table.mean).any(axis=1)).any():
            raise L3Error("No region holds a value. Move the marks onto the image.")
        kept = tuple(name for name, has in zip(names, known, strict=True) if has)
        return Spectra(wavelengths, table.mean[known], kept)

    def require_wavelengths(self) -> np.ndarray:
        if self.frame.wavelengths is None:
            raise L3Error(
                "These bands have no wavelengths, which a spectral library needs. Give the image "
                "its wavelengths, or save the table as CSV."
            )
        return self.frame.wavelengths

    @cached_property
    def _empty(self) -> RegionTable:
        return measure(self.frame, OutlineLabels([], self.image.plane))

    def _placed(self, regions: Regions) -> Regions:
        return moved(regions, self.corner)

    def _unmeasured(self, regions: Regions, index: Index | None, found: dict) -> list[SparseLabels]:
        index = index or None
        if isinstance(regions, PlacedLabels):
            return [] if (index, regions.key) in found else [regions.over(self.image, index)]
        new = [each for each in dict.fromkeys(regions) if (index, each) not in found]
        return [OutlineLabels(group, self.image.plane) for group in without_overlap(new)]

    def _joined(self, rows: list[tuple[RegionTable, int] | None], *, whole: bool) -> RegionTable:
        """A region outside the image has a count of 0."""
        shape = *(self.image.leading if whole else ()), len(rows), len(self.bands)
        columns = {name: np.full(shape, 0 if name in COUNTS else np.nan) for name in COLUMNS}
        for number, found in enumerate(rows):
            if found is not None:
                for name in COLUMNS:
                    columns[name][..., number, :] = getattr(found[0], name)[..., found[1], :]
        axes = self._empty.axes if whole else ()
        return RegionTable(np.arange(1, len(rows) + 1), self.bands, axes, **columns)


def moved(regions: Regions, corner: tuple[int, int]) -> Regions:
    """`regions` in the part of their image that starts at `corner`."""
    if not any(corner):
        return regions
    offset = np.negative(corner)
    if isinstance(regions, PlacedLabels):
        return regions.moved(offset)
    return [outline.moved(offset) for outline in regions]


def plane_of(frame: Mosaic | Cube) -> tuple[int, ...]:
    """The height and the width."""
    return tuple(frame.data.shape[-2 - isinstance(frame, Cube) :][:2])


def corner_of(frame: Mosaic | Cube, plane: tuple[int, ...]) -> tuple[int, int] | None:
    """Where `frame` starts in an image of `plane`, if it is that image or was cut from it."""
    if plane_of(frame) == plane:
        return 0, 0
    stand_in = Mosaic(np.broadcast_to(np.uint8(0), plane_of(frame)), metadata=frame.metadata)
    return corner_within(plane, stand_in)


def frame_at(frame: Mosaic | Cube, index: Index) -> Mosaic | Cube:
    """One frame of a stack, with its facts. Nothing is read."""
    return _reading(frame, lambda image: _OneFrame(image, index), axes=None)


def _reading(frame: Mosaic | Cube, through: Any, **facts: Any) -> Mosaic | Cube:
    """`frame`, whose values and errors are read `through` a function of their images."""
    if (errors := getattr(frame, "standard_error", None)) is not None:
        facts["standard_error"] = through(as_computed(errors, cube=True))
    data = through(as_computed(frame.data, cube=isinstance(frame, Cube)))
    if data is frame.data:
        return frame
    return replace(frame, data=data, **facts)


class _OneFrame(Computed):
    def __init__(self, stack: Computed, index: Index) -> None:
        super().__init__(stack.shape[len(index) :], stack.dtype, stack.cube)
        self.stack, self.index = stack, index

    def read(self, index: Index, region: Region) -> np.ndarray:
        return self.stack.read(self.index, region)
