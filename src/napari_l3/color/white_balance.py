"""The gains that make grey equal in all bands: given, from a region, or estimated."""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.survey import Survey, equalising_gains
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.sensor.frames import Cube, Mosaic, with_facts

WhiteBalance: TypeAlias = ArrayLike | str | tuple[slice, slice] | None
_GREY_NORM = 4


def with_white_balance(frame: Mosaic | Cube, choice: WhiteBalance) -> Mosaic | Cube:
    """`frame` with the gains given, those that make a region grey, or for "auto" with none."""
    if isinstance(choice, str):
        check_choice("white balance", choice, ["auto"])
        return replace(frame, white_balance=None)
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
            survey.colors.max(axis=1) < 0.98 * (survey.frame.ceiling or math.inf)
        ]
        if len(colors) and (levels := colors.mean(axis=0, dtype=float)).min() > 0:
            return levels.max() / levels
    raise L3Error("The grey region is too small, black or clipped. Choose a larger, lit, grey one.")


def estimate_white_balance(colors: np.ndarray, ceiling: float | None) -> np.ndarray:
    """Shades of grey (Finlayson and Trezzi 2004): bright, unclipped colours average to grey."""
    unclipped = colors.max(axis=1) < 0.98 * (ceiling or math.inf)
    usable = np.maximum(colors[unclipped] if unclipped.any() else colors, 0, dtype=float)
    return equalising_gains(np.mean(usable**_GREY_NORM, axis=0) ** (1 / _GREY_NORM))
