"""Putting a frame and its references in the same units, with NaN for missing samples."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.frames import Cube, Frame, Mosaic
from napari_l3.sensor.true_values import (
    UNSCALED,
    has_marker,
    is_scaled,
    marker_as_nan,
    scale_and_offset,
)
from napari_l3.tiling.regions import as_computed, map_pixels

F = TypeVar("F", bound=Mosaic | Cube)


def in_common_units(frame: F, dark: Any, flat: Any, white: Any) -> tuple[F, Any, Any, Any]:
    """`frame` and its references, ready for arithmetic in the frame's stored units.

    The frame keeps only the scaling that is still to be applied once it is corrected.
    """
    dark, flat, white = (_like(frame, each) for each in (dark, flat, white))
    frame = without_marker(frame)
    if dark is not None:
        frame = replace(frame, value_offset=None)  # It cancels in the difference.
    elif frame.value_offset is not None and (flat is not None or white is not None):
        frame = _offset_as_black(frame)
    return frame if white is None else replace(frame, **UNSCALED), dark, flat, white


def without_marker(frame: F) -> F:
    """`frame` with NaN for its missing samples. Lazy data stays lazy."""
    if not has_marker(frame):
        return frame
    return replace(frame, data=_missing_as_nan(frame.data, frame), no_data=np.nan, valid_range=None)


def _missing_as_nan(data: Array, frame: Mosaic | Cube) -> Array:
    convert = partial(marker_as_nan, marker=frame.no_data, valid=frame.valid_range)
    return _map(convert, data, isinstance(frame, Cube))


def _like(frame: Mosaic | Cube, reference: Any) -> Any:
    """A reference that states no facts of its own is taken to be stored as `frame` is."""
    if isinstance(reference, list | tuple) and all(
        hasattr(each, "shape") or isinstance(each, Frame) for each in reference
    ):
        return [_like(frame, each) for each in reference]
    cube = isinstance(frame, Cube)
    if not isinstance(reference, Mosaic | Cube):
        if reference is None or not has_marker(frame):
            return reference
        return _missing_as_nan(as_image(reference, cube=cube, name="reference"), frame)
    reference = without_marker(reference)
    if not is_scaled(reference):
        return reference
    (scale, offset), (own_scale, own_offset) = map(scale_and_offset, (frame, reference))
    if len({each.shape for each in (scale, offset, own_scale, own_offset)} - {()}) > 1:
        raise L3Error("A reference has other bands than the frame. Record both alike.")
    factor, term = own_scale / _nonzero(scale), (own_offset - offset) / _nonzero(scale)
    if np.all(factor == 1) and not np.any(term):
        return reference
    if not cube and (np.ptp(factor) or np.ptp(term)):
        raise L3Error("A reference scales its bands unlike the mosaic. Save both alike.")
    if not cube:
        factor, term = factor.mean(), term.mean()
    data = _map(partial(_rescaled, factor=factor, term=term), reference.data, cube)
    return replace(reference, data=data, black_level=None, white_level=None, **UNSCALED)


def _offset_as_black(frame: F) -> F:
    """A flat field divides true values, whose zero lies where the offset puts it."""
    scale, offset = scale_and_offset(frame)
    shift, black = offset / _nonzero(scale), 0 if frame.black_level is None else frame.black_level
    if isinstance(frame, Mosaic) and shift.ndim and np.ndim(black) == 2:
        shift = shift[frame.require_cfa().pattern]
    return replace(frame, black_level=black - shift, value_offset=None)


def _nonzero(scale: np.ndarray) -> np.ndarray:
    """Some files give a dead band the gain 0."""
    return np.where(scale == 0, 1, scale)


def _rescaled(values: np.ndarray, factor: np.ndarray, term: np.ndarray) -> np.ndarray:
    return (values * factor + term).astype(np.float32)


def _map(function: Any, data: Array, cube: bool) -> Array:
    if isinstance(data, np.ndarray):
        return function(data)
    from napari_l3.tiling.lazy import as_lazy

    image = as_computed(data, cube=cube)
    return as_lazy(map_pixels(function, image, image.band_shape), cube=cube)
