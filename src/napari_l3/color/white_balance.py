"""The gains that make grey equal in all bands: given, from a region, or estimated."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.leveller import display_white
from napari_l3.calibration.survey import Survey, equalising_gains
from napari_l3.color.light_estimators import ESTIMATORS, shades_of_grey
from napari_l3.color.scene_colors import UNCLIPPED, sample_colors, survey_colors
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.sensor.band_names import filter_letters
from napari_l3.sensor.frames import Cube, Mosaic, with_facts
from napari_l3.sensor.true_values import UNSCALED

logger = logging.getLogger(__name__)

WhiteBalance: TypeAlias = ArrayLike | str | tuple[slice, slice] | None

METHODS = *ESTIMATORS, "legacy"
NAMES = "auto", "none", *METHODS
"""Of these, "auto" is "combined", and "legacy" is what "auto" was in version 0.1."""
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
    """`frame` with the gains given, those that make a region grey, or those of one of `NAMES`."""
    if isinstance(choice, str):
        check_choice("white balance", choice, NAMES)
        survey = Survey(frame)
        if choice == "none" or not frame.linear:
            gains = np.ones(survey.colors.shape[1])
        elif choice == "legacy":
            gains = _plain_gains(survey.colors, frame.ceiling)
        else:
            gains = _estimated_gains(survey, "combined" if choice == "auto" else choice)
        return replace(frame, white_balance=gains)
    sliced = isinstance(choice, tuple) and all(isinstance(part, slice) for part in choice)
    if sliced or np.ndim(np.asarray(choice, object)) >= 2:
        choice = _region_gains(frame, choice)
    elif frame.bad_bands and np.asarray(choice).dtype.kind == "f":
        choice = _with_bad_bands_filled(np.asarray(choice), frame.bad_bands)
    return with_facts(frame, white_balance=choice)


def _with_bad_bands_filled(gains: np.ndarray, bad_bands: Sequence[int]) -> np.ndarray:
    """`estimate_light` gives NaN for a bad band, which then gets the lowest gain."""
    unknown = np.isnan(gains) & np.isin(np.arange(gains.size), bad_bands)
    return np.where(unknown, np.fmin.reduce(gains, axis=None), gains)


def _region_gains(frame: Mosaic | Cube, region: Any) -> np.ndarray:
    scene = sample_colors(replace(frame, bad_bands=None, **UNSCALED), region, piles=False)
    colors = scene.colors
    if len(colors) and scene.bands.all() and (levels := colors.mean(axis=0, dtype=float)).min() > 0:
        return levels.max() / levels
    raise L3Error("The grey region is too small, black or clipped. Choose a larger, lit, grey one.")


def _estimated_gains(survey: Survey, method: str) -> np.ndarray:
    scene = survey_colors(survey)
    if not len(scene.colors):
        return _plain_gains(survey.colors, survey.frame.ceiling)
    levels = ESTIMATORS[method](scene.images)
    return equalising_gains(np.nan_to_num(scene.in_all_bands(levels), nan=levels.max()))


def _plain_gains(colors: np.ndarray, ceiling: float | None) -> np.ndarray:
    """Shades of grey on every colour that is not clipped, or on all if all are."""
    unclipped = colors.max(axis=1) < UNCLIPPED * (ceiling or math.inf)
    return equalising_gains(shades_of_grey(colors[unclipped] if unclipped.any() else colors))


def cautious_white_balance(survey: Survey, names: Sequence[str]) -> np.ndarray:
    """The estimate, if the scene can be taken for grey on average, or else equal gains."""
    colors = survey.colors
    gains, estimate = _plain_gains(colors, display_white(survey.frame)), True
    levels = (colors * gains).mean(axis=1)
    low, middle, high, peak = np.percentile(levels, [25, 50, 75, 99.95])
    shows_grey, lit = True, levels > middle + _LIT * (peak - middle)
    if peak > _STANDS_OUT * middle and lit.mean() < _FILLED:
        # On a dark field the estimate would make any one dye grey, so it needs other evidence.
        background = np.median(colors, axis=0)
        if background.min() > 0 and high < _NEUTRAL * low:
            # A night sky, or the sensor's own offset.
            gains, estimate = equalising_gains(background), False
        else:
            # Greys among other colours, as on a chart before a black cloth.
            objects = (colors[lit] - background) * gains
            greys = objects.max(axis=1) < _NEUTRAL * objects.min(axis=1)
            shows_grey = bool(greys.size and _GREY_SHARE[0] < greys.mean() < _GREY_SHARE[1])
    if shows_grey and estimate:
        best = _estimated_gains(survey, "combined")
        gains = best if _could_be_a_light(best, names) else gains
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
