"""Lifting the dark parts of a picture, with their contrast and colours (Mukherjee and Mitra 2011).

Section 4.8 scales all DCT terms of a block alike. A window that slides does the same without
showing any blocks.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_l3.tiling.operation import LocalOperation

_REACH = 4
"""A window of 9 pixels a side, for the chapter's blocks of 8."""
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_EDGE = np.float32(15 / 255)
"""The deviation at which the chapter splits a block, so that no halo forms beside an edge."""


def enhanced(operation: LocalOperation) -> LocalOperation:
    """`operation`, which gives encoded sRGB, followed by the enhancement."""
    return replace(operation, function=partial(_on_tile, operation), halo=operation.halo + _REACH)


def enhance_flat(picture: np.ndarray) -> np.ndarray:
    """What the enhancement makes of flat fields of these colours."""
    return _scaled(picture, _luma(picture))


def _on_tile(operation: LocalOperation, window: np.ndarray, y: int, x: int) -> np.ndarray:
    picture = operation.function(window, y - _REACH, x - _REACH)
    luma, inner = _luma(picture), (slice(_REACH, -_REACH),) * 2
    known = np.isfinite(luma)
    filled = np.where(known, luma, 0)
    count = np.maximum(_window_sum(known.astype(np.float32))[inner], 1)
    mean = _window_sum(filled)[inner] / count
    variance = np.maximum(_window_sum(filled**2)[inner] / count - mean**2, 0)
    # At an edge the background is the pixel's own level, as in ever smaller blocks.
    own = variance**2 / (variance**2 + _EDGE**4)
    return _scaled(picture[inner], mean + own * (luma[inner] - mean))


def _scaled(picture: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The background goes from x to x (2 - x), as far as no band passes white (4.18, 4.8.2)."""
    room = 1 / np.maximum(picture.max(axis=-1), np.float32(0.5))
    return np.minimum(picture * np.minimum(2 - background, room)[..., None], 1)


def _luma(picture: np.ndarray) -> np.ndarray:
    return (picture * _LUMA).sum(axis=-1)


def _window_sum(plane: np.ndarray) -> np.ndarray:
    """Not a running sum, whose rounding would depend on where a tile starts."""
    from scipy import ndimage

    for axis in (0, 1):
        plane = ndimage.correlate1d(plane, np.ones(2 * _REACH + 1), axis)
    return plane
