"""The colours of a scene that can tell of its light: none clipped, missing or from a defect."""

import math
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.leveller import display_white
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, round_up
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic, as_mosaic
from napari_l3.sensor.true_values import UNSCALED, has_marker, marker_as_nan, scale_and_offset
from napari_l3.tiling.crops import sample_crops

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
_FEWEST_PILED = 8
"""So many samples at the very highest value are no accident."""
_DEFECT_CONTRAST = 0.25
"""A defect differs from its neighbours by this share of their level and of the band's."""
_DEFECT_STEPS = 8
"""It also differs by this many typical steps between neighbours, which noise does not."""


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
    frame: Mosaic | Cube, region: Region | None = None, block: int = 1
) -> SceneColors:
    """The colours of all of a frame or its `region`; of a large one, those of crops across it.

    A crop is wide enough to hold several blocks of `block` pixels.
    """
    cube, mask = isinstance(frame, Cube), None
    period = (1, 1) if isinstance(frame, Cube) else frame.require_cfa().period
    if region is not None:
        frame, mask = cut_region(frame, region)
    pixels = _MOST_VALUES // (frame.data.shape[-1] if cube else 1)
    side = max(math.isqrt(pixels // _MOST_CROPS), 4 * block, 8 * max(period))
    count = max(pixels // side**2, 1)
    crops = sample_crops(frame.data, period, cube=cube, side=side, count=count)
    if has_marker(frame):
        crops = marker_as_nan(crops, frame.no_data, frame.valid_range)
    if isinstance(frame, Mosaic):
        crops = crops - repeat_pattern(frame.black_sites(), crops.shape[1:], (0, 0))
    elif frame.black_level is not None:
        crops = crops - np.float32(frame.black_level)
    if mask is not None:
        mask = np.broadcast_to(mask, frame.data.shape[: len(frame.data.shape) - cube])
        mask = sample_crops(mask, period, side=side, count=count) > 0
    return trusted_colors(frame, crops, mask)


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
    frame: Mosaic | Cube, crops: np.ndarray, mask: np.ndarray | None = None
) -> SceneColors:
    """The colours in `crops` of `frame`, which count from its black level, and within `mask`."""
    crops = np.where(np.isfinite(crops), crops, np.float32(np.nan))
    clipped = crops >= UNCLIPPED * (display_white(frame) or _piled_level(frame, crops))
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
    crops[(np.isnan(crops) | clipped).any(axis=-1) | _defects(crops, frame.cfa is not None)] = (
        np.nan
    )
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


def _piled_level(frame: Mosaic | Cube, crops: np.ndarray) -> float:
    """Where a frame with no white level clips: at the top of 8 or more bits, if samples pile there.

    A pile at any other level may as well be an even white surface.
    """
    black = 0 if frame.black_level is None else frame.black_level
    top = float(np.fmax.reduce(crops, axis=None, initial=0))
    # Black levels that differ from band to band spread the pile.
    lowest, stored = top - float(np.ptp(black)), top + float(np.min(black))
    full_scale = 2 ** max(math.ceil(math.log2(max(stored, 1))), 8)
    piled = np.count_nonzero(crops >= lowest) >= _FEWEST_PILED
    return lowest if piled and CLIP_MARGIN * full_scale <= stored < full_scale else math.inf


def _defects(images: np.ndarray, mosaic: bool) -> np.ndarray:
    """Where a value stands far above or below its neighbours, both across and along the rows."""
    if min(images.shape[1:3]) < 3:
        return np.zeros(images.shape[:-1], bool)
    padded = np.pad(images, ((0, 0), (1, 1), (1, 1), (0, 0)), "reflect")
    left, right = padded[:, 1:-1, :-2], padded[:, 1:-1, 2:]
    up, down = padded[:, :-2, 1:-1], padded[:, 2:, 1:-1]
    some = np.s_[:, :: max(images.shape[1] // 8, 1)]
    pairs = np.abs([images[some], (images[some] - left[some])]).reshape(2, -1, images.shape[-1])
    if not (known := np.isfinite(pairs[1]).all(axis=1)).any():
        return np.zeros(images.shape[:-1], bool)
    level, step = np.median(pairs[:, known], axis=1)
    margin = _DEFECT_STEPS * step + _DEFECT_CONTRAST * level
    # Of two opposite neighbours the nearer to normal counts, since the other may be a defect too.
    ridge = np.fmax(np.fmin(left, right), np.fmin(up, down))
    valley = np.fmin(np.fmax(left, right), np.fmax(up, down))
    hot = (images > (1 + _DEFECT_CONTRAST) * ridge + margin).any(axis=-1)
    if mosaic and images.shape[-1] > 2:
        # Each band has samples of its own, so what raises them all is a glint.
        hot &= ~(images > ridge + margin / 2).all(axis=-1)
    return hot | (images < (1 - _DEFECT_CONTRAST) * valley - margin).any(axis=-1)
