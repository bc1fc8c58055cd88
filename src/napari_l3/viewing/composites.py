"""Images made of a few bands of a stack ``(band, ..., y, x)``, which read only those bands."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.cast import cast
from napari_l3.sensor.srgb import encode_srgb
from napari_l3.sensor.stokes import degree_and_angle
from napari_l3.tiling.cache import Cached
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.regions import as_computed, map_pixels
from napari_l3.tiling.screen_arrays import ScreenArray

ANGLE_COLORMAP = "hsv"
"""It is cyclic, and all its colours are as bright, which leaves brightness for the intensity."""
HALF_TURN = 180

_Limits = tuple[float, float]


class Combined(Computed):
    """``function(*planes)`` of the `bands` of `stack`. With `rgb` it gives a picture."""

    def __init__(
        self, stack: Array, bands: Sequence[int], function: Callable, *, rgb: bool, dtype: type
    ) -> None:
        super().__init__((*stack.shape[1:], *(3,) * rgb), dtype, rgb)
        self.source, self.bands, self.function = as_computed(stack, cube=False), bands, function

    def read(self, index: Index, region: Region) -> np.ndarray:
        planes = {band: self.source.read((band, *index), region) for band in set(self.bands)}
        values = (planes[band].astype(np.float32) for band in self.bands)
        return cast(self.function(*values), self.dtype)


def band_levels(levels: Sequence[Array], band: int) -> list[Array]:
    """One band of each level, with nothing read or copied."""
    lazy = (np.ndarray, ScreenArray)
    return [
        (level if isinstance(level, lazy) else ScreenArray.of(as_computed(level, cube=False)))[band]
        for level in levels
    ]


def composite_levels(
    levels: Sequence[Array], bands: Sequence[int], limits: Sequence[_Limits], *, encode: bool
) -> list[Array]:
    """Three `bands` as red, green and blue in 0..1, each stretched between its `limits`."""
    return _combined(levels, bands, partial(_composite, limits, encode), rgb=True)


def polarization_levels(levels: Sequence[Array], bands: Sequence[int]) -> list[list[Array]]:
    """The degree and the angle, from the five `bands` of `stokes_bands`.

    Coarse levels come from the Stokes values, since the mean of 1 and 179 degrees is not 90.
    """
    return [
        band_levels(levels[:1], band)
        + _combined(levels[1:], bands[:3], partial(_degree_or_angle, which), rgb=False)
        for which, band in enumerate(bands[3:])
    ]


def hue_levels(levels: Sequence[Array], bands: Sequence[int], white: float) -> list[Array]:
    """The angle as hue, the degree as saturation and the intensity as brightness.

    Its white is `HALF_TURN`, so that napari's colour bar for it reads in degrees.
    """
    from matplotlib import colormaps

    hues = colormaps[ANGLE_COLORMAP](np.arange(256))[:, :3].astype(np.float32)
    return _combined(levels, bands[:3], partial(_hue, hues, white), rgb=True, dtype=np.uint8)


def scaled_picture(picture: Array, factor: float) -> Array:
    """`picture` times `factor`, computed where it is read."""
    image = as_computed(picture, cube=True)
    return ScreenArray.of(map_pixels(partial(np.multiply, factor), image, image.band_shape))


def _combined(
    levels: Sequence[Array],
    bands: Sequence[int],
    function: Callable,
    *,
    rgb: bool,
    dtype: type = np.float32,
) -> list[Array]:
    images = (Combined(level, bands, function, rgb=rgb, dtype=dtype) for level in levels)
    return [ScreenArray.of(Cached(image)) for image in images]


def _stretched(plane: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.nan_to_num((plane - low) / (high - low)).clip(0, 1)


def _composite(limits: Sequence[_Limits], encode: bool, *planes: np.ndarray) -> np.ndarray:
    rgb = np.stack([_stretched(each, *ends) for each, ends in zip(planes, limits, strict=True)], -1)
    return encode_srgb(rgb) if encode else rgb


def _degree_or_angle(which: int, *stokes: np.ndarray) -> np.ndarray:
    return degree_and_angle(*stokes)[which]


def _hue(hues: np.ndarray, white: float, *stokes: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        degree, angle = (np.nan_to_num(each) for each in degree_and_angle(*stokes))
    hue = hues[(angle * (len(hues) / HALF_TURN)).astype(int) % len(hues)]
    brightness = HALF_TURN * np.sqrt(_stretched(stokes[0], 0, white))
    return brightness[..., None] * (1 - degree[..., None] * (1 - hue))
