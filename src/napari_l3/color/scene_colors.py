"""The colours of a scene that can tell of its light: none clipped, missing or from a defect."""

import math
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.leveller import display_white
from napari_l3.calibration.survey import Survey, signal_of
from napari_l3.color.stray_colors import defects, piled_level
from napari_l3.core.arrays import Array, round_up
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic, as_mosaic
from napari_l3.sensor.true_values import UNSCALED, scale_and_offset
from napari_l3.tiling.crops import marked_crops, sample_crops

Region: TypeAlias = ArrayLike | tuple[slice, slice]
"""Rows and columns, or a mask."""

UNCLIPPED = 0.98
"""As a share of the ceiling. Sensors bend a little before they clip."""
_MOST_VALUES = 1 << 23
"""A frame with more is sampled. This many take about a second."""
_MOST_CROPS = 256
"""Each may cost the read of a chunk."""
_MOST_SURVEYED, _SMALL_CROP = 1 << 20, 24
"""A picture waits for the estimate, so of many bands it gets this many values, in small crops."""
_FEWEST_CROPS = 16
"""Crops for large blocks shrink towards one block each, so that there are this many."""


@dataclass(frozen=True, eq=False)
class SceneColors:
    """Pieces of an image, with one colour for each period of a CFA.

    Attributes
    ----------
    images : (piece, y, x, band) array
        Counted from the black level. A colour that is not to be trusted is NaN in all bands.
    bands : (band,) bool array
        Which of the frame's bands `images` has. Those that are bad or all missing are left out.
    """

    images: np.ndarray
    bands: np.ndarray

    @property
    def colors(self) -> np.ndarray:
        """The trusted ones, ``(colour, band)``."""
        return known_colors(self.images)

    def in_all_bands(self, values: np.ndarray) -> np.ndarray:
        """`values`, with NaN for the bands that were left out."""
        result = np.full(len(self.bands), np.nan)
        result[self.bands] = values
        return result


def as_frame(frame: Mosaic | Cube | Array, cfa: CFA | str | None) -> Any:
    """An array is a mosaic if it has a CFA or only two axes, and else a cube."""
    if isinstance(frame, Mosaic) or cfa is not None or len(getattr(frame, "shape", ())) == 2:
        return as_mosaic(frame, cfa)
    return frame if isinstance(frame, Cube) else Cube(frame)


def survey_colors(survey: Survey) -> SceneColors:
    """The colours of a survey, as stored. It reads nothing more, and takes little time."""
    frame, crops = survey.frame, survey.crops
    if isinstance(frame, Cube):
        count = max(_MOST_SURVEYED // (_SMALL_CROP**2 * crops.shape[-1]), 1)
        crops = sample_crops(crops, cube=True, side=_SMALL_CROP, count=count)
    return trusted_colors(replace(frame, **UNSCALED), crops)


def sample_colors(
    frame: Mosaic | Cube, region: Region | None = None, block: int = 1, *, piles: bool = True
) -> SceneColors:
    """The colours of all of a frame or its `region`; of a large one, those of crops across it.

    A crop is wide enough to hold several blocks of `block` pixels. `piles` is for `trusted_colors`.
    """
    cube, mask = isinstance(frame, Cube), None
    period = (1, 1) if isinstance(frame, Cube) else frame.require_cfa().period
    if region is not None:
        frame, mask = cut_region(frame, region)
    pixels = _MOST_VALUES // (frame.data.shape[-1] if cube else 1)
    blocks = min(4, max(math.isqrt(pixels // _FEWEST_CROPS) // block, 1))
    side = max(math.isqrt(pixels // _MOST_CROPS), blocks * block, 8 * max(period))
    count = max(pixels // side**2, 1)
    if mask is None:
        crops = sample_crops(frame.data, period, cube=cube, side=side, count=count)
    else:
        crops, mask = marked_crops(frame.data, mask, period, cube=cube, side=side, count=count)
    return trusted_colors(frame, signal_of(frame, crops), mask, piles=piles)


def cut_region(frame: Mosaic | Cube, region: Any) -> tuple[Mosaic | Cube, np.ndarray | None]:
    """The box around `region`, from the CFA's first phase on, and the mask within it, if any."""
    cube = isinstance(frame, Cube)
    shape = tuple(frame.data.shape[: len(frame.data.shape) - cube])
    mask: Any = None
    if not (isinstance(region, tuple) and all(isinstance(part, slice) for part in region)):
        if (mask := np.asarray(region, bool)).shape not in (shape, shape[-2:]):
            raise L3Error(
                f"The region has shape {mask.shape}. Give a mask of shape {shape[-2:]}, or rows "
                "and columns such as np.s_[10:40, 200:250]."
            )
        plane = mask.reshape(-1, *shape[-2:]).any(axis=0)
        lines = [np.flatnonzero(plane.any(axis=1 - axis)) for axis in (0, 1)]
        region = tuple(slice(i[0], i[-1] + 1) if len(i) else slice(0) for i in lines)
    period = (1, 1) if frame.cfa is None else frame.cfa.period
    spans = [part.indices(n)[:2] for part, n in zip(region, shape[-2:], strict=False)]
    box = tuple(slice(round_up(a, p), b) for (a, b), p in zip(spans, period, strict=False))
    if len(region) != 2 or any(b.stop - b.start < p for b, p in zip(box, period, strict=True)):
        raise L3Error("The region is too small, or lies outside the image. Choose a larger one.")
    data: Any = frame.data
    if not isinstance(data, np.ndarray):
        from napari_l3.tiling.lazy import as_lazy

        data = as_lazy(data, cube=cube)
    cut = replace(frame, data=data[(..., *box, *[slice(None)] * cube)])
    return cut, None if mask is None else mask[(..., *box)]


def trusted_colors(
    frame: Mosaic | Cube, crops: np.ndarray, mask: np.ndarray | None = None, *, piles: bool = True
) -> SceneColors:
    """The colours in `crops` of `frame`, which count from its black level, and within `mask`.

    With `piles`, clipping is also looked for in a frame that has no white level.
    """
    crops = np.where(np.isfinite(crops), crops, np.float32(np.nan))
    ceiling = display_white(frame) or (piled_level(frame, crops) if piles else math.inf)
    clipped = crops >= UNCLIPPED * ceiling
    if mask is not None:
        crops[~mask] = np.nan
    if isinstance(frame, Mosaic):
        cfa = frame.require_cfa()
        crops, clipped = cell_means(crops, cfa), cell_means(clipped, cfa) > 0
    bands = ~np.isnan(crops).all(axis=(0, 1, 2))
    bands[list(frame.bad_bands or ())] = False
    if not bands.any():
        return SceneColors(np.empty((0, 0, 0, len(bands)), np.float32), np.ones_like(bands))
    if not bands.all():
        crops, clipped = crops[..., bands], clipped[..., bands]
    stray = (np.isnan(crops) | clipped).any(axis=-1) | defects(crops, frame.cfa is not None)
    crops[stray] = np.nan
    if isinstance(frame, Cube):
        scale, offset = (np.broadcast_to(x, len(bands))[bands] for x in scale_and_offset(frame))
        if (scale != 1).any() or offset.any():
            crops = (crops * scale + offset).astype(np.float32)
    return SceneColors(crops, bands)


def known_colors(images: np.ndarray) -> np.ndarray:
    return images[np.isfinite(images[..., 0])]


def block_means(images: np.ndarray, block: tuple[int, int]) -> np.ndarray:
    """The means of blocks, which are the DC terms of their DCT. NaN where most colours are."""
    height, width = (max(min(b, n), 1) for b, n in zip(block, images.shape[1:], strict=False))
    if height == width == 1:
        return images
    rows, columns = images.shape[1] // height, images.shape[2] // width
    whole = images[:, : rows * height, : columns * width]

    def sums(values: np.ndarray) -> np.ndarray:
        strips = values.reshape(len(values), rows, height, -1).sum(axis=2, dtype=np.float32)
        return strips.reshape(len(values), rows, columns, width, -1).sum(axis=3)

    known = np.isfinite(whole[..., :1])
    counts = sums(known)
    return sums(np.where(known, whole, 0)) / np.where(2 * counts >= height * width, counts, np.nan)
