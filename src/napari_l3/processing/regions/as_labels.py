"""A label image from what users give for one."""

import os
from functools import partial
from typing import Any

import numpy as np

from napari_l3.calibration.per_band import with_arithmetic
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.frames import Cube, Frame, Mosaic
from napari_l3.sensor.true_values import is_marker
from napari_l3.tiling.regions import as_computed, map_pixels

_MOST_CHANNELS = 4
_SIDE_CHECKED = 64
_LEAST_SHARED = 0.25
"""In regions of 2x2 pixels half of all neighbours share a label; in a photograph few do."""


def as_labels(labels: Any, frame: Any) -> Array:
    """`labels` as an array ``(..., y, x)`` for `frame`. Their missing values become 0."""
    for given in frame, labels:
        if isinstance(given, str | os.PathLike):
            raise L3Error(f"{os.fspath(given)!r} is a file's name. Open it with l3.read first.")
    if isinstance(labels, Mosaic) and labels.cfa and not isinstance(frame, Frame):
        raise L3Error("The labels are a raw mosaic. Give the image first, and then the labels.")
    data = labels.data if isinstance(labels, Frame) else labels
    data = np.ma.filled(data, 0) if np.ma.isMaskedArray(data) else data
    data = as_image(data, name="label image")
    if isinstance(labels, Cube) or _has_channels(data.shape, frame):
        if data.shape[-1] > 1:
            raise L3Error(
                f"The labels have {data.shape[-1]} bands or colours at each pixel. Give one whole "
                "number for each pixel, as in a greyscale image, with 0 for none."
            )
        data = with_arithmetic(data, Cube(data))[..., 0]
    if isinstance(labels, Frame):
        data = _without_missing(data, labels)
        if labels.source and labels.source.suffix.lower() in (".jpg", ".jpeg"):
            warn("JPEG changes values at the edges of regions. Save the labels as PNG or TIFF.")
    shape, plane = tuple(getattr(frame, "shape", ())), tuple(data.shape[-2:])
    if len(shape) > 2 and plane not in (shape[-2:], shape[-3:-1]):
        raise L3Error(
            f"The labels have shape {tuple(data.shape)} and the image {shape}. Give labels of "
            f"shape {shape[-3:-1]} if its last axis holds bands, or else {shape[-2:]}."
        )
    if isinstance(data, np.ndarray) and _is_scattered(data):
        warn("Few neighbours share a label, as in a photograph. Check that these are the labels.")
    return data


def _has_channels(shape: tuple[int, ...], frame: Any) -> bool:
    """Whether the last axis is too short for x, unless the frame is known to be that narrow."""
    if len(shape) < 3 or not shape[-1] <= _MOST_CHANNELS < min(shape[-3:-1]):
        return False
    width = frame.data.shape[-1 - isinstance(frame, Cube)] if isinstance(frame, Frame) else None
    return shape[-1] != width


def _without_missing(data: Array, labels: Frame) -> Array:
    if labels.no_data is None and labels.valid_range is None:
        return data
    clear = partial(_cleared, marker=labels.no_data, valid=labels.valid_range)
    if isinstance(data, np.ndarray):
        return clear(data)
    return map_pixels(clear, as_computed(data, cube=False), (), data.dtype)


def _cleared(values: np.ndarray, marker: Any, valid: tuple[float, float] | None) -> np.ndarray:
    missing = is_marker(values, marker, valid) | np.isnan(values)
    return np.where(missing, values.dtype.type(0), values)


def _is_scattered(labels: np.ndarray) -> bool:
    """Whether the middle of the image is all labelled, and hardly alike along either axis."""
    top, left = (max(side - _SIDE_CHECKED, 0) // 2 for side in labels.shape[-2:])
    part = labels[(0,) * (labels.ndim - 2)][top : top + _SIDE_CHECKED, left : left + _SIDE_CHECKED]
    if part.size < 4 * _SIDE_CHECKED or min(part.shape) < 2 or not part.all():
        return False
    return max(np.mean(each[1:] == each[:-1]) for each in (part, part.T)) < _LEAST_SHARED
