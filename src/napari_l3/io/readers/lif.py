"""Leica LIF, through liffile."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.binary import check_length
from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.file_array import Box
from napari_l3.io.readers.planes import PlaneArray, microscopy_library
from napari_l3.io.readers.stored import Stored, name_axes
from napari_l3.io.readers.units import positive, to_nanometres, to_pixel_size
from napari_l3.io.readers.variables import choose_image

_EMISSION = "\u03bb"


def _open(path: Path) -> AbstractContextManager:
    return microscopy_library("liffile", path, "Leica LIF").LifFile(path)


class _Image(PlaneArray):
    def __init__(self, path: Path, number: int, image: Any) -> None:
        super().__init__(path, image.shape, image.dtype, image.ndim - 2 - ("S" in image.dims))
        self.number = number

    def _open(self) -> AbstractContextManager:
        return _open(self.path)

    def _read_plane(self, file: Any, index: tuple[int, ...], box: Box) -> np.ndarray:
        image = file.images[self.number]
        return image.frame(**dict(zip(image.dims, index, strict=False)))[box]


def read(path: Path, *, variable: str | None = None) -> Stored:
    """One image of the project, which `variable` names or numbers from 0."""
    with _open(path) as file:
        number = choose_image(path, [image.path for image in file.images], variable)
        image = file.images[number]
        if image.is_flim or not {"Y", "X"} <= set(image.dims):
            raise L3Error(f"{image.path} in {path.name} is no image over y and x. Choose another.")
        data, block = _Image(path, number, image), image.memory_block
        check_length(path, block.offset + max(block.size, data.nbytes))
        labels, facts = list(image.dims), _facts(image)
        channel = image.xml_element.find(".//ChannelDescription")
    if _EMISSION in labels:
        labels = [
            "lambda" if label == _EMISSION else label.replace("C", "detector") for label in labels
        ]
    facts["white_level"] = white_level(data, int(channel.get("Resolution")))
    return Stored(data, name_axes(labels, data.ndim), facts, picture="S" in labels)


def _facts(image: Any) -> dict[str, Any]:
    """The coordinates are in metres and seconds."""
    coordinates = image.coords
    steps = {
        axis: abs(values[1] - values[0]) for axis, values in coordinates.items() if len(values) > 1
    }
    return {
        "pixel_size": to_pixel_size(steps.get("Y", 0), steps.get("X", 0), "m"),
        "z_step": positive(steps.get("Z"), 1e6),
        "time_step": positive(steps.get("T")),
        "wavelengths": to_nanometres(coordinates.get(_EMISSION, ())),
    }
