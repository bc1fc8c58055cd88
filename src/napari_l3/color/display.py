"""From a sensor's bands to a picture: white balance, colour matrix, brightness and sRGB."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.survey import Survey, equalising_gains
from napari_l3.color.band_colors import guess_color_matrix
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.sensor.frames import Cube, Mosaic, with_facts
from napari_l3.sensor.srgb import encode_srgb

WhiteBalance: TypeAlias = ArrayLike | str | tuple[slice, slice] | None

_BRIGHT_PERCENTILE = 99
_MOST_BRIGHTENING = 8
_GREY_NORM = 4


@dataclass(frozen=True, eq=False)
class Display:
    """A function of single pixels, from bands less their black level to sRGB in 0..1.

    Attributes
    ----------
    matrix : (3, band) array
    ceilings : (band,) array or None
        Where each band reaches the level at which the first one clips. Cutting all there keeps
        blown highlights white.
    encode : bool
        False where the values are gamma-encoded already.
    """

    matrix: np.ndarray
    ceilings: np.ndarray | None
    encode: bool

    def __call__(self, bands: np.ndarray) -> np.ndarray:
        rgb = mix_bands(bands, self.matrix)
        return encode_srgb(rgb) if self.encode else np.clip(rgb, 0, 1)


def fit_display(
    colors: np.ndarray,
    names: Sequence[str],
    wavelengths: np.ndarray | None,
    *,
    linear: bool,
    ceiling: float | None,
    white_balance: np.ndarray | None,
    color_matrix: np.ndarray | None,
    brighten: bool,
) -> Display:
    """The display for an image of which `colors` ``(colour, band)`` is a sample."""
    if color_matrix is None:
        color_matrix = guess_color_matrix(names, wavelengths)
    if white_balance is None:
        white_balance = estimate_white_balance(colors, ceiling) if linear else np.ones(len(names))
    gains = white_balance / white_balance.min()
    white = ceiling or _enclosing_white(float(colors.max()))
    if linear and (brighten or ceiling is None):
        bright = float(np.percentile((colors * gains).max(axis=1), _BRIGHT_PERCENTILE))
        if ceiling is None:
            white = bright if bright > 0 else white
        else:
            white = min(max(bright, ceiling / _MOST_BRIGHTENING), ceiling)
    ceilings = (ceiling / gains).astype(np.float32) if linear and ceiling else None
    return Display(color_matrix * gains / white, ceilings, linear)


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
        data = frame.data[(..., *box, *[slice(None)] * cube)]
        if mask is not None:
            data = np.where(mask[box][..., None] if cube else mask[box], data, np.nan)
        survey = Survey(replace(frame, data=data))
        colors = survey.colors[survey.colors.max(axis=1) < 0.98 * (survey.ceiling or math.inf)]
        if len(colors) and (levels := colors.mean(axis=0, dtype=float)).min() > 0:
            return levels.max() / levels
    raise L3Error("The grey region is too small, black or clipped. Choose a larger, lit, grey one.")


def estimate_white_balance(colors: np.ndarray, ceiling: float | None) -> np.ndarray:
    """Shades of grey (Finlayson and Trezzi 2004): bright, unclipped colours average to grey."""
    unclipped = colors.max(axis=1) < 0.98 * (ceiling or math.inf)
    usable = np.maximum(colors[unclipped] if unclipped.any() else colors, 0, dtype=float)
    return equalising_gains(np.mean(usable**_GREY_NORM, axis=0) ** (1 / _GREY_NORM))


def _enclosing_white(peak: float) -> float:
    """The white of encoded values that peak at `peak`: 1, or the top of 8 or more bits."""
    return 1.0 if peak < 2 else 2.0 ** max(math.ceil(math.log2(peak / 1.1)), 8) - 1
