"""What a TIFF's samples mean: their levels, their encoding and their colours."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from napari_l3.core.errors import L3Error
from napari_l3.io.readers import micro_manager
from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.black_pattern import BLACK_PATTERN
from napari_l3.io.readers.color_marks import profile_facts
from napari_l3.io.readers.dng_opcodes import warn_of_corrections
from napari_l3.io.readers.dng_tags import (
    active_corner,
    number,
    numbers,
    tagged_cfa,
    tagged_levels,
)
from napari_l3.io.readers.exif import exposure_facts
from napari_l3.io.readers.file_array import Box, FileArray
from napari_l3.io.readers.stored import Stored
from napari_l3.sensor.cfa import repeat_pattern

logger = logging.getLogger(__name__)

_JPEG = COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG
_WAVELETS = COMPRESSION.APERIO_JP2000_YCBC, COMPRESSION.JPEG2000
_OTHER_SPACES = PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB
_LUMA = 0.299, 0.587, 0.114
_EXIF_SRGB = 1


class _FromYCbCr(FileArray):
    """R, G and B from luma and chroma along `axis` (TIFF 6.0, sections 20 and 21)."""

    def __init__(self, base: FileArray, axis: int, luma: Any, codes: np.ndarray) -> None:
        super().__init__(base.path, base.shape, base.dtype)
        self.base, self.axis, self.luma, self.codes = base, axis, luma, codes
        self.levels = tuple(_FromYCbCr(level, axis, luma, codes) for level in base.levels)

    def _read(self, box: Box) -> np.ndarray:
        stored = self.base[(*box[: self.axis], slice(None), *box[self.axis + 1 :])]
        top, (zero, full) = np.iinfo(self.dtype.name).max, self.codes.reshape(3, 2).T
        scale = np.array([top, top // 2, top // 2]) / (full - zero)
        scaled = (np.moveaxis(stored, self.axis, -1) - zero.astype("f4")) * scale.astype("f4")
        y, cb, cr = np.moveaxis(scaled, -1, 0)
        red, blue = y + cr * (2 - 2 * self.luma[0]), y + cb * (2 - 2 * self.luma[2])
        green = (y - self.luma[0] * red - self.luma[2] * blue) / self.luma[1]
        return np.stack([red, green, blue][box[self.axis]], self.axis).round().clip(0, top)


def with_sample_facts(
    stored: Stored, path: Path, file: Any, index: int, ome: Element | None
) -> Stored:
    """`stored` with what the tags and Micro-Manager's notes add to its facts."""
    series, data = file.series[index], stored.data
    page, notes = series.keyframe, micro_manager.notes_of(file, series.keyframe)
    facts = _levels(path, page)
    if facts["white_level"] is None:
        bits = micro_manager.bit_depth(notes) or _significant_bits(ome, index) or _tagged_bits(page)
        facts["white_level"] = white_level(data, bits)
    sources = exposure_facts(page), _imagej_zero(file), micro_manager.acquisition_facts(notes)
    for source in (
        *sources,
        {"band_names": micro_manager.channel_names(path, notes, series)},
        stored.facts,
    ):
        facts |= {name: value for name, value in source.items() if value is not None}
    if page.photometric == PHOTOMETRIC.CFA:
        warn_of_corrections(path, page)
    if not file.is_imagej and data.dtype.kind != "b":
        _warn_if_not_light(path, page)
    if _holds_chroma(page):
        data = _as_rgb(path, page, data, series.axes.index("S"))
    marks = _color_marks(path, page)
    # tifffile calls any three planes RGB, so planes need more than that to be a picture.
    marked = _holds_chroma(page) or (bool(marks) and page.photometric == PHOTOMETRIC.RGB)
    picture = stored.picture or (marked and "S" in series.axes)
    return replace(stored, data=data, facts=facts, picture=picture, color_marks=marks)


def _warn_if_not_light(path: Path, page: Any) -> None:
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        message = "%s says that 0 is white. Its values are kept, so a larger one may be darker."
        logger.warning(message, path.name)
    elif page.photometric == PHOTOMETRIC.PALETTE and not _is_ramp(page.colormap):
        logger.warning("%s has a palette, which is not applied: its values are indices.", path.name)
    elif page.photometric in _OTHER_SPACES:
        message = "%s holds CMYK or Lab, whose values are kept as stored. Save it as RGB."
        logger.warning(message, path.name)


def _is_ramp(palette: np.ndarray | None) -> bool:
    """Microscopes save intensities with a palette that only tints them."""
    return palette is None or bool((np.diff(palette.astype(int)) >= 0).all())


def _levels(path: Path, page: Any) -> dict[str, Any]:
    """The tags count from the active area, and a plain TIFF is read with its margins."""
    facts = tagged_levels(path, page, tagged_cfa(page))
    top, left = active_corner(page)
    if (pattern := facts.get(BLACK_PATTERN)) is not None:
        facts[BLACK_PATTERN] = np.roll(pattern, (top, left), (0, 1))
    if (cfa := facts["cfa"]) is not None:
        facts["cfa"] = cfa.shifted(-top, -left)
        if np.ndim(black := facts.get("black_level", 0)) == 2:
            facts["black_level"] = repeat_pattern(black, cfa.period, (-top, -left))
    return facts


def _significant_bits(ome: Element | None, index: int) -> int | None:
    pixels = [] if ome is None else ome.findall("Image/Pixels")[index : index + 1]
    return int(pixels[0].get("SignificantBits", 0)) if pixels else None


def _tagged_bits(page: Any) -> int | None:
    """MaxSampleValue is often the image's own maximum, so only a sensor's range counts."""
    largest = int(number(page, "MaxSampleValue"))
    if largest in (1023, 4095, 16383):
        return largest.bit_length()
    return page.bitspersample if isinstance(page.bitspersample, int) else None


def _imagej_zero(file: Any) -> dict[str, Any]:
    """ImageJ saves signed samples as unsigned ones, with a straight line that restores them."""
    notes = (file.is_imagej and file.imagej_metadata) or {}
    if notes.get("cf") != 0 or not notes.get("c1"):
        return {}
    return {"value_offset": notes.get("c0"), "value_scale": notes["c1"]}


def _holds_chroma(page: Any) -> bool:
    """The JPEG decoders give R, G and B themselves."""
    converted = page.compression in _JPEG + _WAVELETS and page.planarconfig == PLANARCONFIG.CONTIG
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel == 3 and not converted


def _as_rgb(path: Path, page: Any, data: FileArray, axis: int) -> FileArray:
    if page.is_subsampled:
        raise L3Error(f"{path.name} holds subsampled YCbCr, which is not read. Save it as RGB.")
    top, luma = np.iinfo(data.dtype.name).max, numbers(page, "YCbCrCoefficients")
    codes = numbers(page, "ReferenceBlackWhite")
    codes = np.array([0, top, *[top // 2 + 1, top] * 2]) if codes is None else codes
    if not np.diff(codes)[::2].all() or (luma is not None and not luma.all()):
        raise ValueError("its YCbCr has no range")
    return _FromYCbCr(data, axis, _LUMA if luma is None else luma.tolist(), codes)


def _color_marks(path: Path, page: Any) -> dict[str, Any]:
    if profile := page.tags.valueof("InterColorProfile"):
        return profile_facts(path, bytes(profile))
    exif = page.tags.valueof("ExifTag")
    marked = isinstance(exif, dict) and exif.get("ColorSpace") == _EXIF_SRGB
    return {"linear": False} if marked and page.photometric == PHOTOMETRIC.RGB else {}
