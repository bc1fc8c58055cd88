"""Finding out which band a layer holds, once napari has split it from its stack."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_l3.core.errors import warn
from napari_l3.plugin.layer_frames import ORIGIN_KEY, Origin
from napari_l3.sensor.frames import Cube, Mosaic, with_facts
from napari_l3.sensor.single_band import band_facts
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.lazy import as_lazy

_SIDE = 24
"""Of the crops that are compared: enough to tell bands apart, and quick for hundreds of them."""


def with_its_band(frame: Mosaic | Cube, options: Mapping[str, Any]) -> Mosaic | Cube:
    """A layer's `frame` as a cube of one named band, if it is a band of a stack of ours."""
    origin = options.get("metadata", {}).get(ORIGIN_KEY)
    if not isinstance(origin, Origin) or isinstance(frame, Cube):
        return frame
    cube = origin.frame if origin.band is None else origin.behind
    if not isinstance(cube, Cube) or tuple(cube.data.shape[:-1]) != tuple(frame.data.shape):
        return frame
    name = options.get("name", "")
    band = _find_band(cube, frame, name) if origin.band is None else origin.band
    if band is None:
        if cube.wavelengths is not None:
            warn(f"{name} is saved without a wavelength, since no one band has its values.")
        return frame
    plane = frame.data if isinstance(frame.data, np.ndarray) else as_lazy(frame.data)
    names = cube.band_names and [cube.band_names[band]]
    single = Cube(plane[..., None], names, **band_facts(cube, band))
    # Splitting drops the units, and only a layer that has them says where it lies.
    place = "pixel_size", "translation", "z_step", "time_step"
    return with_facts(single, **{name: getattr(frame, name) for name in place})


def _find_band(cube: Cube, plane: Mosaic, name: str) -> int | None:
    """napari keeps the number only in the name, which may have changed, so the values decide."""
    own = sample_crops(plane.data, side=_SIDE)
    bands = np.moveaxis(sample_crops(cube.data, cube=True, side=_SIDE), -1, 0)
    alike = [n for n, band in enumerate(bands) if np.array_equal(band, own, equal_nan=True)]
    named = [int(number) for number in re.findall(r" layer (\d+)", name)[-1:]]
    found = [band for band in alike if band in named] or alike
    return found[0] if len(found) == 1 else None
