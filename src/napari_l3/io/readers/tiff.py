"""TIFF and BigTIFF, with the axes that OME, ImageJ or the samples give them."""

import math
import struct
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_l3.io.readers.binary import BinaryArray, check_length
from napari_l3.io.readers.dng import needs_decoding, read_dng
from napari_l3.io.readers.drone import band_metadata
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.exported import with_record
from napari_l3.io.readers.file_array import Box, FileArray, box_shape
from napari_l3.io.readers.limits import MAX_TABLE_BYTES, check_text_size, check_unpacked
from napari_l3.io.readers.stored import Stored, name_axes
from napari_l3.io.readers.text import parse_xml
from napari_l3.io.readers.tiff_facts import tiff_facts
from napari_l3.io.readers.tiff_samples import with_sample_facts
from napari_l3.io.readers.unread import note_unread
from napari_l3.io.readers.variables import choose_variable
from napari_l3.io.record import RECORD_KEY

_PICTURES = tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR
_CAMERA_MAKERS = "canon", "hasselblad", "imacon", "kodak", "leaf", "nikon", "phase one", "sinar"


class _Series(FileArray):
    """A level of a series in strips or tiles, of which a slice decodes those that it meets."""

    def __init__(self, path: Path, index: int, level: int, series: Any) -> None:
        super().__init__(path, series.shape, series.dtype)
        check_unpacked(path, series.keyframe.chunks, series.dtype)
        self.index, self.level = index, level
        self._chunks: Any = None

    def _read(self, box: Box) -> np.ndarray:
        if box_shape(box) == self.shape:
            with _open(self.path) as file:
                return file.series[self.index].levels[self.level].asarray()
        if self._chunks is None:
            import zarr

            # Finding the pages takes long, so the file stays open while this array lives.
            file = _open(self.path)
            weakref.finalize(self, file.close)
            self._chunks = zarr.open(file.series[self.index].aszarr(level=self.level), mode="r")
        return self._chunks[box]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_chunks": None}


def read(path: Path, *, variable: str | None = None) -> Stored:
    with tifffile.TiffFile(path) as file:
        description = file.pages.first.description
        check_text_size(path, len(description), MAX_TABLE_BYTES)
        # Parsed here first, since tifffile would expand entities.
        ome = parse_xml(description, path) if file.is_ome else None
    with _open(path) as file:
        _check_chain(file)
        index = _choose_series(path, file, variable)
        series = file.series[index]
        if needs_decoding(series.keyframe) and (raw := read_dng(path)):
            return raw
        _check_whole(path, file, series)
        data = _array(path, index, 0, series)
        data.levels = tuple(
            _array(path, index, level, smaller)
            for level, smaller in enumerate(series.levels)
            if level
        )
        facts = tiff_facts(path, file, index, ome)
        if "XMP" in file.pages.first.tags and (band := band_metadata(path)):
            facts["metadata"] = (facts.get("metadata") or {}) | band
        planar = series.kind == "shaped" and not series.axes.endswith("S")
        picture = series.keyframe.photometric in _PICTURES and "S" in series.axes and not planar
        notes = (file.shaped_metadata or ())[index] if series.kind == "shaped" else {}
        record = notes.get(RECORD_KEY) if ome is None else ome.findtext(f".//M[@K='{RECORD_KEY}']")
        axes = _axes(series, stated="CFAPattern" in series.keyframe.tags or record is not None)
        stored = with_sample_facts(Stored(data, axes, facts, picture), path, file, index, ome)
        return with_record(stored, path, record, scalable=ome is None)


def linked_files(path: Path) -> set[str]:
    """The names of the files that hold the planes of this TIFF's first image."""
    with naming_damage(path), tifffile.TiffFile(path) as file:
        if not (series := file.series[0]).is_multifile:
            return {path.name}
        return {page.parent.filename for page in series if page is not None}


def hides_camera_raw(path: Path) -> bool:
    """Whether this TIFF is a DNG, or a camera's preview with a larger raw image behind it."""
    try:
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            maker, shown = str(page.tags.valueof("Make")).lower(), math.prod(page.shaped[2:4])
            if page.is_dng:
                return True
    except (ValueError, LookupError, struct.error, tifffile.TiffFileError):
        return False
    if path.suffix.lower() != ".raw" and not any(name in maker for name in _CAMERA_MAKERS):
        return False
    from napari_l3.io.readers.camera_raw import raw_pixels

    return raw_pixels(path) > 2 * shown


def _open(path: Path) -> tifffile.TiffFile:
    """Equal planes that a script appended one by one count as one stack."""
    file = tifffile.TiffFile(path)
    shapes = [series.shape for series in file.series] if file.is_shaped else []
    if len(shapes) > 1 and len(set(shapes)) == 1 and len(shapes) == len(file.pages):
        file.close()
        return tifffile.TiffFile(path, is_shaped=False)
    return file


def _choose_series(path: Path, file: tifffile.TiffFile, variable: str | None) -> int:
    """Thumbnails and slide labels, which are far smaller, do not count."""
    shapes = {str(index): series.shape for index, series in enumerate(file.series)}
    if (count := sum(not series.keyframe.is_reduced for series in file.series)) > 1:
        note_unread(f"all but one of the {count} images")
    if variable is None:
        areas = [math.prod(series.keyframe.shaped[2:4]) for series in file.series]
        large = [index for index, area in enumerate(areas) if 4 * area > max(areas)]
        if len(large) == 1:
            return large[0]
        shapes = {str(index): shapes[str(index)] for index in large}
    names = [series.name for series in file.series]
    return (
        names.index(variable) if variable in names else int(choose_variable(path, shapes, variable))
    )


def _axes(series: Any, *, stated: bool) -> tuple[str, ...] | None:
    """Where tifffile only remembers an array's shape, its letters are made up."""
    unknown = set(series.axes) & set("QI")
    if unknown and "S" not in series.axes and not stated:
        return None
    labels = [
        "" if letter in unknown else "band" if letter == "E" else letter for letter in series.axes
    ]
    return name_axes(labels, len(series.shape))


def _array(path: Path, index: int, level: int, series: Any) -> FileArray:
    if series.dataoffset is not None and series.keyframe.is_final and series.dtype.kind != "b":
        owner = series.keyframe.parent
        dtype = series.dtype.newbyteorder(owner.byteorder)
        return BinaryArray(Path(owner.filehandle.path), series.shape, dtype, series.dataoffset)
    return _Series(path, index, level, series)


def _check_chain(file: tifffile.TiffFile) -> None:
    """tifffile stops at a broken link between pages, and only logs it."""
    handle, form = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset or handle.size)
    link = handle.read(form.offsetsize)
    if len(link) == form.offsetsize and struct.unpack(form.offsetformat, link)[0]:
        raise ValueError(f"it breaks off after page {len(file.pages)}")


def _check_whole(path: Path, file: tifffile.TiffFile, series: Any) -> None:
    """tifffile fills in zeros for missing planes."""
    promised = (file.imagej_metadata or {}).get("images", 0) if file.is_imagej else 0
    if promised > series.size // series.keyframe.size and len(file.series) == 1:
        raise ValueError(f"it holds fewer than its {promised} planes")
    if series.dataoffset is None:
        pages = list(series)
        if any(page is None for page in pages):
            raise ValueError("planes are missing, or files that hold them")
        ends = map(sum, zip(pages[-1].dataoffsets, pages[-1].databytecounts, strict=False))
        check_length(Path(pages[-1].parent.filehandle.path), max(ends))
