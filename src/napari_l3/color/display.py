"""From a sensor's bands to a picture: white balance, colour matrix, brightness and sRGB."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_l3.color.band_colors import guess_color_matrix
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.sensor.srgb import encode_srgb

_BRIGHT_PERCENTILE = 99
"""As in dcraw, 1% of a brightened picture may clip."""
_MOST_BRIGHTENING = 8
"""Three stops. More would show a dark frame's noise as if it were a scene."""
_PEAK_PERCENTILE = 99.95
"""High enough to find sparse stars, and low enough to pass over a few hot pixels."""
_BACKGROUND = 0.05
"""The most of white that an empty background gets: a quarter, once encoded as sRGB."""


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
    white_balance: np.ndarray,
    color_matrix: np.ndarray | None,
    brighten: bool,
) -> Display:
    """The display for an image of which `colors` ``(colour, band)`` is a sample."""
    if color_matrix is None:
        color_matrix = guess_color_matrix(names, wavelengths)
    gains = white_balance / white_balance.min()
    white = ceiling or _enclosing_white(float(colors.max()))
    if linear and (brighten or ceiling is None):
        bright = _bright_level(colors * gains)
        if ceiling is None:
            white = bright if bright > 0 else white
        else:
            white = min(max(bright, ceiling / _MOST_BRIGHTENING), ceiling)
    ceilings = (ceiling / gains).astype(np.float32) if linear and ceiling else None
    return Display(color_matrix * gains / white, ceilings, linear)


def _bright_level(colors: np.ndarray) -> float:
    """What to show as white. Small objects on an even background decide it, though they are few."""
    ranked = np.sort(colors, axis=1)
    shares = 50, 90, _BRIGHT_PERCENTILE, _PEAK_PERCENTILE
    median, most, bright, peak = np.percentile(ranked[:, -1], shares)
    # A hot pixel lights one band, and an object at least two.
    usual, highest = np.percentile(ranked[:, -min(2, colors.shape[1])], shares[1::2])
    if peak > 3 * most and highest > 2 * usual and most - median < _BACKGROUND * (peak - median):
        return float(max(peak, median / _BACKGROUND))
    return float(bright)


def _enclosing_white(peak: float) -> float:
    """The white of encoded values that peak at `peak`: 1, or the top of 8 or more bits."""
    return 1.0 if peak < 2 else 2.0 ** max(math.ceil(math.log2(peak / 1.1)), 8) - 1
