"""An example slide of any size, whose samples are made up when they are read."""

import numpy as np
import skimage.data

from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.srgb import decode_srgb
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.windows import fold

_CFA = CFA.parse("RGGB")
_RESPONSE = np.array([0.5, 1, 0.65], np.float32)
"""Unequal, as in a real Bayer camera, so that the sample needs white balance."""
_BLACK, _WHITE, _FULL_LIGHT = 64, 4095, 3600
"""A 12-bit camera, exposed so that the empty slide and its noise stay below clipping."""
_NOISE_SIDE, _READ_SIGMA, _GAIN = 509, 2, 0.25
"""One tile of noise is repeated. Its side is prime, so it never lines up with the CFA."""


def gigapixel_slide(shape: tuple[int, int] = (28_000, 40_000)) -> Mosaic:
    """A stained section through a 12-bit Bayer camera. It takes no disk and next to no memory.

    scikit-image's colon section gives the outline, much enlarged, and repeated the detail.
    """
    return Mosaic(
        as_lazy(_Slide(shape)),
        _CFA,
        black_level=_BLACK,
        white_level=_WHITE,
        white_balance=1 / _RESPONSE,
        pixel_size=(0.5, 0.5),
    )


class _Slide(Computed):
    portable = True

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(shape, np.uint16, cube=False)
        light = decode_srgb(skimage.data.immunohistochemistry() / 255).astype(np.float32)
        self.density = -np.log(np.maximum(light, 0.01))
        self.detail = self.density.mean(axis=2) / self.density.mean()
        self.noise = np.random.default_rng(0).standard_normal((_NOISE_SIDE,) * 2, np.float32)

    def read(self, index: Index, region: Region) -> np.ndarray:
        return self.read_grid(index, *(np.arange(span.start, span.stop) for span in region))

    def read_grid(self, index: Index, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The samples where `rows` and `columns` cross."""
        side = len(self.detail)
        mirrored = fold(0, 2 * side - 2, side, 1)
        detail = _cross(
            self.detail, mirrored[rows % len(mirrored)], mirrored[columns % len(mirrored)]
        )
        bands = _cross(_CFA.pattern, rows % 2, columns % 2)
        scale = (side - 1) / max(self.plane)
        (top, down), (left, right) = (np.divmod(lines * scale, 1) for lines in (rows, columns))
        top, left, down = top.astype(int), left.astype(int), down.astype(np.float32)[:, None, None]
        part = self.density[:, left[0] : left[-1] + 2]
        strip = (part[top] * (1 - down) + part[top + 1] * down).reshape(len(rows), -1)
        places = 3 * (left - left[0]) + bands
        near, far = (np.take_along_axis(strip, places + step, axis=1) for step in (0, 3))
        density = (near + (far - near) * right.astype(np.float32)) * (0.5 + 0.5 * detail)
        signal = _FULL_LIGHT * _RESPONSE[bands] * np.exp(-density)
        noise = _cross(self.noise, rows % _NOISE_SIDE, columns % _NOISE_SIDE)
        signal += noise * np.sqrt(_READ_SIGMA**2 + _GAIN * signal)
        return np.clip(signal + (_BLACK + 0.5), 0, _WHITE).astype(np.uint16)


def _cross(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return table.take(columns, axis=1).take(rows, axis=0)
