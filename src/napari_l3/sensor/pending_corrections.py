"""Whether a mosaic still needs corrections that its file lists, and that no pipeline makes."""

from typing import Any

import numpy as np

from napari_l3.core.errors import warn
from napari_l3.sensor.cfa import repeat_pattern, shortest_period
from napari_l3.sensor.frames import Cube, Mosaic

CORRECTIONS = "file_corrections"
"""The key in a mosaic's metadata of what `calibration.file_corrections` applies."""


def listed_corrections(frame: Mosaic | Cube) -> dict[str, Any]:
    """The file's gain maps and black offsets. Nothing once the frame is cropped or demosaicked."""
    listed = frame.metadata.get(CORRECTIONS, {})
    whole = isinstance(frame, Mosaic) and listed.get("shape") == list(frame.data.shape[-2:])
    return listed if whole else {}


def has_pending_corrections(mosaic: Mosaic) -> bool:
    """Whether a pipeline, which takes one black level a site of its pattern, would miss some."""
    black = mosaic.black_sites()
    height, width = shortest_period(mosaic.require_cfa().pattern).shape
    repeated = repeat_pattern(black[:height, :width], black.shape, (0, 0))
    return bool(listed_corrections(mosaic)) or not np.array_equal(black, repeated)


def warn_if_uncorrected(mosaic: Mosaic) -> None:
    """For a call that takes the samples as they are."""
    if has_pending_corrections(mosaic):
        warn(
            "This frame has gain maps or an uneven black level, which this call may not apply. "
            "Pass it through l3.correct first."
        )
