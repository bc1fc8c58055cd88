"""One band of a cube, with the facts that are its own."""

from dataclasses import fields
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.sensor.frames import Cube, Frame, Mosaic

_BY_BAND = "black_level", "wavelengths", "value_scale", "value_offset", "band_widths"
_OF_ALL_BANDS = "data", "white_balance", "color_matrix", "bad_bands", "metadata"


def single_band(cube: Cube, band: int, plane: Array) -> Mosaic:
    """`plane`, which holds `band` of `cube` and has no band axis."""
    return Mosaic(plane, **band_facts(cube, band))


def band_facts(cube: Cube, band: int) -> dict[str, Any]:
    """The facts of a frame that has only `band` of `cube`."""
    names = (each.name for each in fields(Frame) if each.name not in _OF_ALL_BANDS)
    facts = {name: getattr(cube, name) for name in names}
    facts |= {name: facts[name][[band]] for name in _BY_BAND if np.ndim(facts[name])}
    # The rest of the metadata, such as a calibration, describes all bands together.
    kept = {name: each for name, each in cube.metadata.items() if name == "quantity"}
    return facts | {"bad_bands": (0,) if band in (cube.bad_bands or ()) else None, "metadata": kept}
