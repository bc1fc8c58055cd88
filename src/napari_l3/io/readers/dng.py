"""DNG, from its own tags. LibRaw knows only some patterns, and rounds levels and floats."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.binary import check_length
from napari_l3.io.readers.dng_color import color_facts
from napari_l3.io.readers.dng_opcodes import (
    MAP_POLYNOMIAL,
    take_gain_maps,
    warn_of_corrections,
)
from napari_l3.io.readers.dng_tags import (
    active_corner,
    number,
    numbers,
    plane_names,
    tagged_cfa,
    tagged_levels,
)
from napari_l3.io.readers.exif import exposure_facts
from napari_l3.io.readers.libraw_levels import margin_shift
from napari_l3.io.readers.limits import check_shape, check_unpacked
from napari_l3.io.readers.stored import Stored
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.pending_corrections import CORRECTIONS

logger = logging.getLogger(__name__)

_RAW = tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW
_LOSSLESS_JPEG, _LOSSY_JPEG = 7, 34892
_ROW_INTERLEAVE, _COLUMN_INTERLEAVE = 50975, 52547
_SUB_TILE_BLOCKS = 50974
_LOWEST_LINEAR_LIMIT = 0.5
"""A smaller LinearResponseLimit is taken for a mistake."""

Decoder = Callable[[Path], np.ndarray | None]


def read_dng(path: Path, decode: Decoder | None = None) -> Stored | None:
    """The active area of a DNG, or None if `path` is none or is better left to LibRaw.

    `decode` gives the linear samples of the whole sensor, and is tried first for lossless JPEG.
    """
    with path.open("rb") as stream:
        if stream.read(4) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            return None
    try:
        file = tifffile.TiffFile(path)
    except (ValueError, tifffile.TiffFileError):
        return None
    with file:
        if not len(file.pages) or (page := _raw_page(file)) is None:
            return None
        if page.compression == _LOSSY_JPEG or number(page, "CFALayout", 1) != 1:
            warn_of_corrections(path, page, applied=MAP_POLYNOMIAL)
            return None
        return _describe(path, file.pages.first, page, _samples(path, page, decode))


def needs_decoding(page: Any) -> bool:
    """Whether the samples of `page` mean nothing as a plain TIFF reader gives them."""
    interleaved = max(number(page, tag, 1) for tag in (_ROW_INTERLEAVE, _COLUMN_INTERLEAVE)) > 1
    return page.photometric in _RAW and (interleaved or "LinearizationTable" in page.tags)


def _raw_page(file: tifffile.TiffFile) -> Any:
    """The largest raw image that is no preview, mask or enhanced copy."""
    if not (file.pages.first.is_dng or needs_decoding(file.pages.first)):
        return None
    raw = (page for page in _pages(file) if page.photometric in _RAW)
    return max(raw, key=lambda page: (page.subfiletype == 0, page.size), default=None)


def _pages(file: tifffile.TiffFile) -> Iterator[Any]:
    for page in file.pages:
        yield page
        yield from page.pages or ()


def _samples(path: Path, page: Any, decode: Decoder | None) -> np.ndarray:
    """Linear samples ``(y, x, sample)``, each in its place on the sensor."""
    shape = page.imagelength, page.imagewidth, page.samplesperpixel
    check_shape(path, shape)
    if (blocks := numbers(page, _SUB_TILE_BLOCKS)) is not None and blocks.max() > 1:
        raise L3Error(
            f"{path.name} stores its pixels in blocks within tiles, which are not read. "
            "Save it again with a DNG converter."
        )
    for piece in shape, page.chunks:
        check_unpacked(path, piece, page.dtype)
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
    data = decode(path) if decode and page.compression == _LOSSLESS_JPEG else None
    if data is not None and data.shape[:2] == shape[:2]:
        data = np.atleast_3d(data)[..., : shape[2]]
        if end > path.stat().st_size:
            message = "%s ends before its pixels do, and those missing are zero. Copy it again."
            logger.warning(message, path.name)
    else:
        check_length(path, end)
        data = page.asarray()
        data = np.moveaxis(data, 0, -1) if page.axes == "SYX" else data.reshape(shape)
        if (table := numbers(page, "LinearizationTable")) is not None and data.dtype.kind == "u":
            data = table.astype(np.uint16).take(data, mode="clip")
    for axis, tag in enumerate((_ROW_INTERLEAVE, _COLUMN_INTERLEAVE)):
        if (fields := int(number(page, tag, 1))) > 1:
            # The file holds rows 0, n, 2n ... and then rows 1, n + 1 ...
            stored_order = np.argsort(np.arange(shape[axis]) % fields, kind="stable")
            data = data.take(np.argsort(stored_order), axis)
    return data.astype(
        np.promote_types(data.dtype, "f4" if data.dtype.kind == "f" else "u2"), copy=False
    )


def _describe(path: Path, first: Any, page: Any, whole: np.ndarray) -> Stored:
    (top, left), area = active_corner(page), numbers(page, "ActiveArea")
    bottom, right = whole.shape[:2] if area is None else area[2:].astype(int)
    visible = slice(top, bottom), slice(left, right)
    data = np.ascontiguousarray(whole[visible])
    count, names = data.shape[-1], plane_names(page)
    cfa = None if count > 1 else tagged_cfa(page)
    if count == 1 and page.photometric == tifffile.PHOTOMETRIC.LINEAR_RAW:
        cfa = CFA.parse("mono")
    facts: dict[str, Any] = {"black_level": np.zeros(len(cfa.bands) if cfa else count)}
    offsets: dict[str, list] | None = {} if cfa else None
    facts |= tagged_levels(path, page, cfa, offsets) | exposure_facts(first)
    if offsets is None:
        warn_of_corrections(path, page)
    else:
        facts["metadata"] = _corrections(offsets, take_gain_maps(path, page), data.shape[:2])
    facts |= _white_level(first, page, facts) | _geometry(first, page)
    if count > 1:
        bands = names if len(names) == count else None
        facts |= {"band_names": bands} | color_facts(first, list(range(count)), count)
        return Stored(data, ("y", "x", "band"), facts)
    levels = float(np.mean(facts["black_level"])), facts["white_level"]
    facts["black_level"] += margin_shift(whole[..., 0], *visible, *levels)
    if cfa is None or len(cfa.bands) == 1:
        black = facts["black_level"]
        facts["black_level"] = black if np.size(black) > 1 else np.squeeze(black)
    elif set(cfa.bands) == set(names):
        facts |= color_facts(first, [names.index(band) for band in cfa.bands], len(names))
    return Stored(data[..., 0], ("y", "x"), facts)


def _corrections(offsets: dict[str, list], maps: list, shape: tuple[int, ...]) -> dict:
    for name, length in zip(("black_rows", "black_columns"), shape, strict=True):
        if name in offsets and len(offsets[name]) != length:
            raise ValueError(f"it lists {len(offsets[name])} black offsets for {length} lines")
    listed = offsets | ({"gain_maps": maps} if maps else {})
    return {CORRECTIONS: listed | {"shape": list(shape)}} if listed else {}


def _white_level(first: Any, page: Any, facts: dict[str, Any]) -> dict[str, Any]:
    """Where the sensor stops being linear, which may be short of WhiteLevel."""
    white, black = facts["white_level"], np.max(facts["black_level"])
    if white is None:
        bits = 16 if "LinearizationTable" in page.tags else page.bitspersample
        white = 1 if page.dtype.kind == "f" else 2**bits - 1
    if _LOWEST_LINEAR_LIMIT <= (limit := number(first, "LinearResponseLimit", 1)) < 1:
        white = black + limit * (white - black)
    return {"white_level": white}


def _geometry(first: Any, page: Any) -> dict[str, Any]:
    scale, orientation = numbers(page, "DefaultScale"), int(number(first, "Orientation"))
    return {
        "orientation": orientation if orientation in range(1, 9) else None,
        "pixel_aspect": scale[0] / scale[1] if scale is not None and scale.all() else None,
    }
