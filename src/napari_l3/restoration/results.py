"""The arrays that restoration gives, as frames again."""

from dataclasses import replace

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.sensor.frames import Cube, Mosaic, cube_from


def restored(source: Mosaic | Cube, data: Array) -> Mosaic | Cube:
    """`data`, which has lost its black level, with what else is known of `source`.

    A mosaic that has gained an axis is a cube.
    """
    black = 0 if source.black_level is None else float(np.max(source.black_level))
    white = source.white_level - black if source.white_level else None
    if source.cfa is None or len(data.shape) == len(source.data.shape):
        return replace(source, data=data, black_level=None, white_level=white)
    kept = "wavelengths", "linear", "white_balance", "color_matrix"
    facts = {name: getattr(source, name) for name in kept}
    return cube_from(source, data, band_names=source.cfa.bands, white_level=white, **facts)


def first_frame(stack: Mosaic | Cube) -> Mosaic | Cube:
    """The frame at 0 on the first axis of `stack`."""
    return replace(stack, data=stack.data[0], axes=stack.axes and (stack.axes[1:] or None))
