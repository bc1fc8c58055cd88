"""Nikon ND2, through the nd2 library."""

import math
import warnings
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.file_array import Box
from napari_l3.io.readers.planes import PlaneArray, microscopy_library
from napari_l3.io.readers.stored import Stored, name_axes
from napari_l3.io.readers.units import positive, to_nanometres, to_pixel_size

_WITHIN_FRAME = "CYXS"


def _open(path: Path) -> AbstractContextManager:
    return microscopy_library("nd2", path, "Nikon ND2").ND2File(path)


class _Frames(PlaneArray):
    def _open(self) -> AbstractContextManager:
        return _open(self.path)

    def _read_plane(self, file: Any, index: tuple[int, ...], box: Box) -> np.ndarray:
        number = np.ravel_multi_index(index, self.shape[: self.leading]) if index else 0
        # The library hands out a view of its memory map, which ends when the file closes.
        return file.read_frame(number).reshape(self.shape[self.leading :])[box].copy()


def read(path: Path) -> Stored:
    with warnings.catch_warnings(action="ignore"), _open(path) as file:
        sizes, attributes = dict(file.sizes), file.attributes
        leading = sum(axis not in _WITHIN_FRAME for axis in sizes)
        data = _Frames(path, tuple(sizes.values()), file.dtype, leading)
        if (promised := math.prod(data.shape[:leading])) > attributes.sequenceCount:
            raise ValueError(f"it holds {attributes.sequenceCount} of its {promised} frames")
        facts = _facts(file, sizes)
    facts["white_level"] = white_level(data, attributes.bitsPerComponentSignificant)
    return Stored(data, name_axes(list(sizes), data.ndim), facts, picture="S" in sizes)


def _facts(file: Any, sizes: dict[str, int]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    channels = getattr(file.metadata, "channels", None) or []
    if channels and channels[0].volume.axesCalibrated[0]:
        width, height, _ = file.voxel_size()
        facts["pixel_size"] = to_pixel_size(height, width, "um")
    for loop in file.experiment:
        if loop.type == "ZStackLoop":
            facts["z_step"] = positive(abs(loop.parameters.stepUm))
        elif loop.type == "TimeLoop":
            facts["time_step"] = positive(loop.parameters.periodMs, 1e-3)
    if "C" in sizes and "S" not in sizes and channels:
        facts["band_names"] = [each.channel.name for each in channels]
        emitted = [each.channel.emissionLambdaNm or 0 for each in channels]
        facts["wavelengths"] = to_nanometres(emitted, "nm")
    return facts
