"""Opening a label image, whose values are numbers of regions and not light."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image

from napari_l3.io.read import examine, read
from napari_l3.io.readers.errors import HintNeeded, naming_damage
from napari_l3.sensor.frames import Cube, Mosaic


def read_labels(path: Path) -> Mosaic | Cube:
    """A stack is one of frames, and a palette only shows its indices in colour."""
    # A sidecar in the folder describes the camera's files, and not the labels.
    reading = examine(path, sidecar=False)
    problem = reading.problem
    asked = isinstance(problem, HintNeeded) and {"band_axis": "none"} in problem.candidates
    if asked or reading.question:
        return read(path, sidecar=False, band_axis="none")
    frame = reading.require_frame()
    if reading.format and reading.format.name in ("png", "picture") and (file := frame.source):
        # Pillow refuses the largest pictures, which are then taken as they were read.
        with naming_damage(file), suppress(Image.DecompressionBombError), Image.open(file) as image:
            if image.mode == "P":
                return Mosaic(np.asarray(image), source=file)
    return frame
