"""The pattern by which a mosaic is coded. A wrong one costs space, and changes no value."""

import numpy as np

from napari_l3.io.l3z.neighbors import Pattern
from napari_l3.io.l3z.tile import encode_tile

LONGEST_PERIOD = 16
"""Longer ones leave a site too few samples in a tile to learn from."""
CROP = 168
"""The side of a crop that tells patterns apart."""
_MONO = ((0,),)
_BAYER = ((0, 1), (1, 2)), ((0, 1), (2, 0))
_PERIODS = range(2, 7)


def as_pattern(bands: np.ndarray) -> Pattern:
    """`bands`, numbered from 0 without gaps."""
    numbers: np.ndarray = np.unique(bands, return_inverse=True)[1].reshape(bands.shape)
    return tuple(map(tuple, numbers.tolist()))


def guess_pattern(crop: np.ndarray) -> Pattern:
    """Of the likely patterns, the one that makes int32 `crop` smallest."""
    if min(crop.shape) < 8 * _PERIODS[-1]:
        return _MONO

    def change(period: int) -> float:
        steps = crop[period:] - crop[:-period], crop[:, period:] - crop[:, :-period]
        return sum(float(np.log1p(np.abs(step)).mean()) for step in steps)

    period = min(_PERIODS, key=change)
    every_band_once = as_pattern(np.arange(period**2).reshape(period, period))
    choices = _MONO, *(_BAYER if period == 2 else ()), every_band_once
    return min(choices, key=lambda pattern: len(encode_tile(crop, pattern)))
