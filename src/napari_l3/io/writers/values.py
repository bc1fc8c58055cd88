"""Choosing the type in which an image is stored."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.cast import cast
from napari_l3.core.errors import L3Error, warn
from napari_l3.io.writers.targets import OutputFormat
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.true_values import has_marker, is_marker, is_scaled, marker_as_nan
from napari_l3.tiling.computed import Computed
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.regions import as_computed, map_pixels

_UNIT_PEAK, _BYTE_PEAK = 2, 320
"""How far images with a white of 1, or of 255, are taken to overshoot."""

_logger = logging.getLogger(__name__)


def check_dtype(dtype: DTypeLike | None, format: OutputFormat) -> np.dtype | None:
    """`dtype`, if `format` holds it."""
    if dtype is None:
        return None
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError, SyntaxError):
        name = str(dtype)
    if name not in (types := format.types.split()):
        raise L3Error(
            f"{format.title} cannot hold the type {name}. Choose one of: {', '.join(types)}."
        )
    return np.dtype(name)


def stored_values(
    frame: Mosaic | Cube, format: OutputFormat, dtype: DTypeLike | None, rescale: bool | None
) -> tuple[Mosaic | Cube, Computed]:
    """The values to store, and `frame` with the levels that they have."""
    image = as_computed(frame.data, cube=isinstance(frame, Cube))
    stored, peak = check_dtype(dtype, format), None
    if stored is None and format.name != "png":
        types = format.types.split()
        wide_enough = (
            name for name in (image.dtype.name, *types) if np.can_cast(image.dtype, name)
        )
        stored = np.dtype(next(name for name in wide_enough if name in types))
    if rescale is None and image.dtype.kind == "f" and (stored is None or stored.kind != "f"):
        rescale = (peak := _peak(frame)) < _UNIT_PEAK
    if stored is None:
        floats = image.dtype.kind == "f"
        narrow = rescale or (
            (peak or _peak(frame)) < _BYTE_PEAK if floats else image.dtype.itemsize == 1
        )
        stored = np.dtype(np.uint8 if narrow else np.uint16)
        if not floats and not rescale and not np.can_cast(image.dtype, stored):
            _warn_of_clipping(frame, stored)
    gain = 1.0
    if rescale and stored.kind != "f":
        top = np.iinfo(stored).max
        gain = top / (frame.white_level or 1)
        black = None if frame.black_level is None else frame.black_level * gain
        if frame.linear and frame.white_level is not None:
            _logger.info("The values are multiplied by %g to fill %s.", gain, stored)
        frame = replace(frame, white_level=top, black_level=black)
        if is_scaled(frame):
            scale = 1 if frame.value_scale is None else frame.value_scale
            frame = replace(frame, value_scale=scale / gain)
    if stored == image.dtype and gain == 1 and frame.valid_range is None:
        return frame, image
    convert = partial(cast, dtype=stored, gain=gain)
    if frame.no_data is not None or frame.valid_range is not None:
        # No format that we write has a valid range, so all missing samples get one value.
        marker, old = _marker(frame, stored, gain), (frame.no_data, frame.valid_range)
        convert = partial(_recast, old=old, dtype=stored, marker=marker, gain=gain)
        frame = replace(frame, no_data=marker, valid_range=None)
    return frame, map_pixels(convert, image, image.band_shape, stored)


def cast_marking(values: np.ndarray, dtype: np.dtype, marker: float, gain: float = 1) -> np.ndarray:
    """`cast`, with `marker` for NaN. An integer that would be taken for it moves by one."""
    result = np.array(cast(values, dtype, gain))
    missing = np.isnan(values)
    if dtype.kind != "f" and (taken := result == marker).any():
        result[taken] = int(marker) + (1 if marker < np.iinfo(dtype).max else -1)
    if missing.any():
        with np.errstate(over="ignore"):
            result[missing] = marker
    return result


def _recast(
    values: np.ndarray, old: tuple, dtype: np.dtype, marker: float, gain: float
) -> np.ndarray:
    return cast_marking(np.where(is_marker(values, *old), np.nan, values), dtype, marker, gain)


def _marker(frame: Mosaic | Cube, dtype: np.dtype, gain: float) -> float:
    """The frame's no-data value if `dtype` holds it, or else the one least likely to be met."""
    own = np.nan if frame.no_data is None else frame.no_data
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return own if float(dtype.type(own)) == own else np.nan
    # A float holds no integer past 2**53 exactly.
    low, high = max(np.iinfo(dtype).min, -(2**53)), min(np.iinfo(dtype).max, 2**53)
    if gain == 1 and own.is_integer() and low <= own <= high:
        return own
    if gain == 1 and (valid := frame.valid_range) and (low < valid[0] or valid[1] < high):
        return low if low < valid[0] else high
    return high if dtype.kind == "u" and frame.linear else low


def _peak(frame: Mosaic | Cube) -> float:
    """The white level, or else the largest value: of a lazy image, in a sample."""
    if frame.white_level is not None:
        return frame.white_level
    values = _sample(frame)
    return float(np.max(values, where=np.isfinite(values), initial=0))


def _warn_of_clipping(frame: Mosaic | Cube, stored: np.dtype) -> None:
    values, top = _sample(frame), np.iinfo(stored).max
    if (values < 0).any() or (values > top).any():
        warn(f"This PNG holds values from 0 to {top}, and others are clipped. Write .tif for all.")


def _sample(frame: Mosaic | Cube) -> np.ndarray:
    """The values, with NaN for missing ones; of a lazy image, some."""
    values = frame.data
    if not isinstance(values, np.ndarray) or isinstance(values, np.memmap):
        values = sample_crops(values, cube=isinstance(frame, Cube), side=48)
    return marker_as_nan(values, frame.no_data, frame.valid_range) if has_marker(frame) else values
