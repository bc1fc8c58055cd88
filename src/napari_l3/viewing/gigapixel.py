"""An example slide of any size, whose samples are made up when they are read."""

import numpy as np
import skimage.data

from napari_l3.pipeline.kernels.compiler import kernel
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
        scale, out = (side - 1) / max(self.plane), np.empty((len(rows), len(columns)), np.uint16)
        down, across = (
            np.stack([lines, mirrored[lines % len(mirrored)], lines % _NOISE_SIDE], dtype=np.int64)
            for lines in (rows, columns)
        )
        _expose(self.density, self.detail, self.noise, _CFA.pattern, scale, down, across, out)
        return out


@kernel
def _expose(
    density: np.ndarray,
    detail: np.ndarray,
    noise: np.ndarray,
    pattern: np.ndarray,
    scale: float,
    rows: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """`rows` and `columns` hold each line's place in the slide, in `detail` and in `noise`."""
    lefts = (columns[0] * scale).astype(np.int64)
    rights = (columns[0] * scale - lefts).astype(np.float32)
    strip, half = np.empty(density.shape[1:], np.float32), np.float32(0.5)
    for y in range(out.shape[0]):
        top = int(rows[0, y] * scale)
        down = np.float32(rows[0, y] * scale - top)
        for x in range(lefts[0], min(lefts[-1] + 2, len(strip))):
            for band in range(3):
                above, below = density[top, x, band], density[top + 1, x, band]
                strip[x, band] = above + (below - above) * down
        bands, details, noises = pattern[rows[0, y] & 1], detail[rows[1, y]], noise[rows[2, y]]
        for x in range(out.shape[1]):
            band = bands[columns[0, x] & 1]
            near, far = strip[lefts[x], band], strip[lefts[x] + 1, band]
            stain = (near + (far - near) * rights[x]) * (half + half * details[columns[1, x]])
            signal = _FULL_LIGHT * _RESPONSE[band] * np.exp(-stain)
            signal += noises[columns[2, x]] * np.sqrt(_READ_SIGMA**2 + _GAIN * signal)
            out[y, x] = min(max(signal + (_BLACK + 0.5), 0), _WHITE)
