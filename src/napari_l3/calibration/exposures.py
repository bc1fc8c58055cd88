"""Averaging references, and allowing for their exposure times and gains."""

import math
from collections.abc import Sequence

import numpy as np

from napari_l3.calibration.per_band import with_arithmetic
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.frames import Cube, Frame, Mosaic

_SAME = 0.01
"""Cameras round their exposure times, so those within 1% count as equal."""


def mean_image(name: str, references: Sequence[Frame], frame: Mosaic | Cube) -> Array:
    """One image of the frame's size: the mean of all that `references` hold."""
    cube, images, counts = isinstance(frame, Cube), [], []
    shape = frame.data.shape[-2 - cube :]
    for reference in references:
        data, own = with_arithmetic(reference.data, frame), reference.data.shape[-2 - cube :]
        if cube and own[1:] == shape[1:] and own[0] != shape[0]:
            # A line scanner's reference has any number of lines.
            data = data.mean(axis=-3, keepdims=True)
        elif own != shape:
            raise L3Error(f"The {name} has shape {own} and the frame {shape}. Record both alike.")
        leading = tuple(range(data.ndim - 2 - cube))
        counts.append(math.prod(data.shape[: len(leading)]))
        images.append((data.mean(axis=leading) if leading else data).astype(np.float32))
    return sum(each * np.float32(n / sum(counts)) for each, n in zip(images, counts, strict=True))


def dark_for(darks: Sequence[Frame], lit: Frame, frame: Mosaic | Cube, *, strict: bool) -> Array:
    """The dark image under `lit`. Darks of several exposure times are interpolated to its own.

    One dark is never scaled, since its offset does not grow with time as its dark current does.
    """
    if fitting := [each for each in darks if _alike(each, lit)]:
        return mean_image("dark frame", fitting, frame)
    by_time: dict[float, list[Frame]] = {}
    for each in darks:
        if each.exposure and _is_one(_ratio(each.gain, lit.gain)):
            by_time.setdefault(each.exposure, []).append(each)
    if len(by_time) > 1 and (wanted := lit.exposure):
        short, long = min(by_time), max(by_time)
        first, last = (mean_image("dark frame", by_time[time], frame) for time in (short, long))
        return first + (last - first) * np.float32((wanted - short) / (long - short))
    if strict:
        warn(
            f"The dark frame was taken at {_setting(darks[0])} and the scene at {_setting(lit)}. "
            "It is subtracted as it is. Give a dark at the scene's setting, or darks at two times."
        )
    return mean_image("dark frame", darks, frame)


def exposure_ratio(whites: Sequence[Frame], frame: Frame) -> float:
    """How many times more counts the same light gives in `whites` than in `frame`."""
    first = whites[0]
    if other := next((each for each in whites if not _alike(each, first)), None):
        raise L3Error(
            f"The white frames were taken at {_setting(first)} and at {_setting(other)}. "
            "Give those of one setting."
        )
    return _ratio(first.exposure, frame.exposure) * _ratio(first.gain, frame.gain)


def _alike(one: Frame, other: Frame) -> bool:
    return _is_one(_ratio(one.exposure, other.exposure)) and _is_one(_ratio(one.gain, other.gain))


def _ratio(top: float | None, bottom: float | None) -> float:
    return top / bottom if top and bottom else 1.0


def _is_one(ratio: float) -> bool:
    return abs(ratio - 1) < _SAME


def _setting(frame: Frame) -> str:
    parts = [f"{frame.exposure * 1e3:g} ms"] if frame.exposure else []
    return " and ".join(parts + ([f"gain {frame.gain:g}"] if frame.gain else []))
