"""The gains that make grey equal in all bands: given, from a region, or estimated."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.survey import Survey, equalising_gains
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.sensor.band_names import filter_letters
from napari_l3.sensor.frames import Cube, Mosaic, with_facts

logger = logging.getLogger(__name__)

WhiteBalance: TypeAlias = ArrayLike | str | tuple[slice, slice] | None

_GREY_NORM = 4
"""Between grey world (1) and white patch (infinity). Finlayson and Trezzi found 4 to 6 alike."""
_UNCLIPPED = 0.98
"""As a share of the ceiling. A cell's mean hides clipping of one of its samples."""
_GREY_RATIOS = (0.22, 1.6), (0.15, 1.4)
"""The red and the blue, over green, that grey can give: wide enough for the sensors we know,
from shade to tungsten light. An estimate outside is the scene's own colour."""
_LIT = 0.05
"""As a share of the peak: about where sRGB shows a quarter of white."""
_FILLED = 0.3
"""With less of the image lit than this, it may be objects that glow on a dark field."""
_STANDS_OUT = 5
"""The field counts as dark if the peak is this many times its level."""
_NEUTRAL = 1.5
"""Values within this factor of each other count as alike."""
_GREY_SHARE = 0.02, 0.8
"""Of the lit objects: with fewer greys there is no evidence, and with more only one colour."""


def with_white_balance(frame: Mosaic | Cube, choice: WhiteBalance) -> Mosaic | Cube:
    """`frame` with the gains given, those that make a region grey, "auto" or "none"."""
    if isinstance(choice, str):
        check_choice("white balance", choice, ["auto", "none"])
        gains = estimate_white_balance(Survey(frame).colors, frame.ceiling)
        estimated = choice == "auto" and frame.linear
        return replace(frame, white_balance=gains if estimated else np.ones(len(gains)))
    sliced = isinstance(choice, tuple) and all(isinstance(part, slice) for part in choice)
    if sliced or np.ndim(np.asarray(choice, object)) >= 2:
        choice = _region_gains(frame, choice)
    return with_facts(frame, white_balance=choice)


def _region_gains(frame: Mosaic | Cube, region: Any) -> np.ndarray:
    cube = isinstance(frame, Cube)
    shape = frame.data.shape[-2 - cube :][:2]
    mask = None
    if not isinstance(region, tuple):
        if (mask := np.asarray(region, bool)).shape != shape:
            raise L3Error(f"The grey region has shape {mask.shape}. Give a mask of shape {shape}.")
        lines = [np.flatnonzero(mask.any(axis=1 - axis)) for axis in (0, 1)]
        region = tuple(slice(i[0], i[-1] + 1) if len(i) else slice(0) for i in lines)
    period = (1, 1) if frame.cfa is None else frame.cfa.period
    spans = [part.indices(n)[:2] for part, n in zip(region, shape, strict=False)]
    box = tuple(slice(-(-a // p) * p, b) for (a, b), p in zip(spans, period, strict=False))
    if len(region) == 2 and all(b.stop - b.start >= p for b, p in zip(box, period, strict=True)):
        index: tuple = (..., *box, *[slice(None)] * cube)
        data = frame.data[index]
        if mask is not None:
            data = np.where(mask[box][..., None] if cube else mask[box], data, np.nan)
        survey = Survey(replace(frame, data=data))
        colors = survey.colors[
            survey.colors.max(axis=1) < _UNCLIPPED * (survey.frame.ceiling or math.inf)
        ]
        if len(colors) and (levels := colors.mean(axis=0, dtype=float)).min() > 0:
            return levels.max() / levels
    raise L3Error("The grey region is too small, black or clipped. Choose a larger, lit, grey one.")


def estimate_white_balance(colors: np.ndarray, ceiling: float | None) -> np.ndarray:
    """Shades of grey (Finlayson and Trezzi 2004): bright, unclipped colours average to grey."""
    unclipped = colors.max(axis=1) < _UNCLIPPED * (ceiling or math.inf)
    usable = np.maximum(colors[unclipped] if unclipped.any() else colors, 0, dtype=float)
    return equalising_gains(np.mean(usable**_GREY_NORM, axis=0) ** (1 / _GREY_NORM))


def cautious_white_balance(
    colors: np.ndarray, names: Sequence[str], ceiling: float | None
) -> np.ndarray:
    """The estimate, if the scene can be taken for grey on average, or else equal gains."""
    gains = estimate_white_balance(colors, ceiling)
    levels = (colors * gains).mean(axis=1)
    low, middle, high, peak = np.percentile(levels, [25, 50, 75, 99.95])
    shows_grey, lit = True, levels > middle + _LIT * (peak - middle)
    if peak > _STANDS_OUT * middle and lit.mean() < _FILLED:
        # On a dark field the estimate would make any one dye grey, so it needs other evidence.
        background = np.median(colors, axis=0)
        if background.min() > 0 and high < _NEUTRAL * low:
            gains = equalising_gains(background)  # A night sky, or the sensor's own offset.
        else:
            # Greys among other colours, as on a chart before a black cloth.
            objects = (colors[lit] - background) * gains
            greys = objects.max(axis=1) < _NEUTRAL * objects.min(axis=1)
            shows_grey = bool(greys.size and _GREY_SHARE[0] < greys.mean() < _GREY_SHARE[1])
    if shows_grey and _could_be_a_light(gains, names):
        return gains
    logger.info("Nothing in the scene seems grey, so its colours are not white-balanced.")
    return np.ones_like(gains)


def _could_be_a_light(gains: np.ndarray, names: Sequence[str]) -> bool:
    letters = filter_letters(names)
    if not set("RGB") <= set(letters):
        return True
    red, green, blue = (1 / gains[letters.index(primary)] for primary in "RGB")
    ratios = zip((red / green, blue / green), _GREY_RATIOS, strict=True)
    return all(low <= ratio <= high for ratio, (low, high) in ratios)
