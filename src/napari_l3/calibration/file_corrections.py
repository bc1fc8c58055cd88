"""The corrections that a raw file carries: black by row and column, and gain maps."""

from typing import Any

import numpy as np

from napari_l3.core.errors import warn
from napari_l3.io.readers.dng_opcodes import CORRECTIONS
from napari_l3.sensor.cfa import repeat_pattern, shortest_period
from napari_l3.sensor.frames import Cube, Mosaic


def needs_file_corrections(frame: Mosaic | Cube) -> bool:
    """Whether a pipeline, which takes one black level a site of its pattern, would miss some."""
    if not isinstance(frame, Mosaic) or frame.cfa is None:
        return False
    if _listed(frame):
        return True
    if CORRECTIONS in frame.metadata:
        warn(
            "The gain maps and black offsets of this frame's file are for another size, and are "
            "not applied. Correct the whole frame with l3.correct, and crop the result."
        )
    black, (height, width) = frame.black_sites(), shortest_period(frame.cfa.pattern).shape
    return not np.array_equal(black, repeat_pattern(black[:height, :width], black.shape, (0, 0)))


def black_offsets(frame: Mosaic) -> np.ndarray:
    """What the black level of each pixel adds to that of its site."""
    rows, columns = (
        np.array(_listed(frame).get(name, [0]), np.float32)
        for name in ("black_rows", "black_columns")
    )
    return rows[:, None] + columns if rows.size * columns.size > 1 else np.zeros((), np.float32)


def shading_gains(frame: Mosaic | Cube) -> np.ndarray | None:
    """The gain of each pixel by the file's maps (DNG specification, opcode GainMap), or None."""
    if not (maps := _listed(frame).get("gain_maps")):
        return None
    gains = np.ones(frame.data.shape[-2:], np.float32)
    for each in maps:
        sites = tuple(slice(*span) for span in each["sites"])
        values = np.array(each["gains"], np.float32)
        for axis, length in enumerate(gains.shape):
            # The map's points are placed in shares of the image, and pixels count at their centres.
            centres = (np.arange(length)[sites[axis]] + 0.5) / length
            places = (centres - each["origin"][axis]) / each["spacing"][axis]
            values = _interpolated(values, places, axis)
        gains[sites] *= values
    return gains


def _interpolated(values: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    places = places.clip(0, values.shape[axis] - 1)
    before = places.astype(int)
    share = np.expand_dims(places - before, 1 - axis).astype(np.float32)
    return (
        values.take(before, axis) * (1 - share) + values.take(before + 1, axis, mode="clip") * share
    )


def _listed(frame: Mosaic | Cube) -> dict[str, Any]:
    """Nothing once the frame is cropped or demosaicked."""
    listed = frame.metadata.get(CORRECTIONS, {})
    whole = isinstance(frame, Mosaic) and listed.get("shape") == list(frame.data.shape[-2:])
    return listed if whole else {}
