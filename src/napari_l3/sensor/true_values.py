"""From stored numbers to what they mean: missing samples, scale factors and offsets."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import warn
from napari_l3.sensor.frames import Cube, Frame
from napari_l3.sensor.mosaic_record import without_sample_noise

UNSCALED: dict[str, Any] = dict.fromkeys(("value_scale", "value_offset", "reflectance_scale"))
"""The facts of values that need no scaling."""


def has_marker(frame: Frame) -> bool:
    """Whether numbers, and not only NaN, mark the frame's missing samples."""
    numbered = frame.no_data is not None and not np.isnan(frame.no_data)
    return numbered or frame.valid_range is not None


def is_scaled(frame: Frame) -> bool:
    """Whether the frame's stored numbers are in other units than its true values."""
    return any(getattr(frame, name) is not None for name in UNSCALED)


def is_marker(values: Array, marker: Any, valid: tuple[float, float] | None = None) -> Array:
    """Where NumPy or Dask `values` are the no-data value `marker`, or outside the range `valid`."""
    # A header gives numbers in decimals, of which a float32 holds only the nearest.
    nearest = values.dtype.type if values.dtype.kind == "f" else float
    with np.errstate(over="ignore"):
        found = values == nearest(np.nan if marker is None else marker)
        if valid is None:
            return found
        return found | (values < nearest(valid[0])) | (values > nearest(valid[1]))


def marker_as_nan(values: Array, marker: Any, valid: tuple[float, float] | None = None) -> Array:
    """`values` as float32, with NaN in place of `marker` and outside the range `valid`."""
    with np.errstate(over="ignore"):
        missing = is_marker(values, marker, valid)
        return np.where(missing, np.float32(np.nan), values.astype(np.float32))


def scale_and_offset(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """The factor and the term that turn values less the black level into true ones."""
    scale = np.asarray(1.0 if frame.value_scale is None else frame.value_scale)
    offset = np.asarray(0.0 if frame.value_offset is None else frame.value_offset)
    return scale / (frame.reflectance_scale or 1), offset / (frame.reflectance_scale or 1)


def in_true_units(cube: Cube) -> Cube:
    """`cube`, whose data is NumPy or Dask without a no-data marker, with its scaling applied."""
    if not is_scaled(cube):
        return cube
    gains = 1 if cube.value_scale is None else cube.value_scale
    if cube.reflectance_scale not in (None, 1) and np.any(gains != 1):
        warn(
            "The image has both gains and a reflectance scale factor, and both are applied. If "
            "only one holds, read it with value_scale=1 or reflectance_scale=1."
        )
    scale, offset = scale_and_offset(cube)
    black = 0.0 if cube.black_level is None else cube.black_level
    data = cube.data.astype(np.float32) * np.float32(scale) + np.float32(offset - black * scale)
    white = None
    if cube.white_level is not None and np.min(scale) > 0:
        white = float(np.max((cube.white_level - black) * scale + offset))
    balance = cube.white_balance
    if balance is not None and np.ptp(scale):
        balance = balance * scale.mean() / scale if np.min(scale) > 0 else None
    levels: dict[str, Any] = {
        "black_level": None,
        "white_level": white if white and white > 0 else None,
    }
    levels["metadata"] = without_sample_noise(cube.metadata)
    if cube.standard_error is not None:
        levels["standard_error"] = np.multiply(cube.standard_error, np.abs(scale).astype("f4"))
    return replace(cube, data=data, white_balance=balance, **levels, **UNSCALED)
