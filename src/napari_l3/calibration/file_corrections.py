"""The corrections that a raw file carries: black by row and column, and gain maps."""

import numpy as np

from napari_l3.core.errors import warn
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.pending_corrections import (
    CORRECTIONS,
    has_pending_corrections,
    listed_corrections,
)


def needs_file_corrections(frame: Mosaic | Cube) -> bool:
    """Whether any can be applied, after a warning of those that no longer fit the frame."""
    if not isinstance(frame, Mosaic) or frame.cfa is None:
        return False
    if CORRECTIONS in frame.metadata and not listed_corrections(frame):
        warn(
            "The gain maps and black offsets of this frame's file are for another size, and are "
            "not applied. Correct the whole frame with l3.correct, and crop the result."
        )
    return has_pending_corrections(frame)


def black_offsets(frame: Mosaic) -> np.ndarray:
    """What the black level of each pixel adds to that of its site."""
    rows, columns = (
        np.array(listed_corrections(frame).get(name, [0]), np.float32)
        for name in ("black_rows", "black_columns")
    )
    return rows[:, None] + columns if rows.size * columns.size > 1 else np.zeros((), np.float32)


def shading_gains(frame: Mosaic | Cube) -> np.ndarray | None:
    """The gain of each pixel by the file's maps (DNG specification, opcode GainMap), or None."""
    if not (maps := listed_corrections(frame).get("gain_maps")):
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
