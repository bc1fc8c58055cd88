"""What LibRaw's fields get wrong or leave out: the true black level, and built-in colour."""

import logging
from typing import Any

import numpy as np
import rawpy

logger = logging.getLogger(__name__)

_FEWEST_LINES = 8
"""A narrower margin is mostly the transition to the lit area."""
_MOST_SHIFT = 0.02
"""As a share of the range. A margin further from the tag is padding, or is not masked."""
_SURE = 4
"""In standard errors: how far the margin must lie from the tag to overrule it."""


def black_shift(raw: Any) -> float:
    """`margin_shift` of a file that LibRaw has opened."""
    sizes, tag = raw.sizes, float(np.mean(raw.black_level_per_channel))
    rows = slice(sizes.top_margin, sizes.top_margin + sizes.height)
    columns = slice(sizes.left_margin, sizes.left_margin + sizes.width)
    return margin_shift(raw.raw_image, rows, columns, tag, raw.white_level)


def margin_shift(image: np.ndarray, rows: slice, columns: slice, tag: float, white: float) -> float:
    """How far the masked margin lies above the black level `tag`; 0 unless it clearly differs."""
    if image.ndim != 2:
        return 0.0
    top, left = rows.start, columns.start
    lines, width = (image[rows].T, left) if left >= _FEWEST_LINES else (image[:, columns], top)
    if width < _FEWEST_LINES:
        return 0.0
    # The outer lines may be dummies, and light leaks into the inner ones.
    margin = lines[width // 4 : width - width // 4].astype(float)
    # Across the margin, an image varies and a mask does not.
    parts = np.array([part.mean() for part in np.array_split(margin, 8, axis=1) if part.size])
    level = float(np.median(parts))
    shift, doubt = level - tag, max(_SURE * float(parts.std()) / np.sqrt(len(parts)), 0.5)
    if level == 0 or not doubt < abs(shift) < _MOST_SHIFT * (white - tag):
        return 0.0
    # A margin above the tag may just be lit. It is not, if the image beside it is much brighter.
    beside = float(lines[width : width + _FEWEST_LINES].mean())
    if shift > 0 and beside - level < 2 * shift:
        return 0.0
    logger.info("The black level is %.1f by the masked margin, and %g by its tag.", level, tag)
    return round(shift, 1)


def built_in_matrix(raw: Any) -> np.ndarray | None:
    """The matrix to sRGB that LibRaw has for some old cameras, and that rawpy does not show.

    It is fitted between LibRaw's results with and without it. None where there is none.
    """
    if raw.num_colors != 3:
        return None
    options = {"half_size": True, "output_bps": 16, "gamma": (1, 1), "no_auto_bright": True}
    options |= {"user_wb": [1.0] * 4, "user_flip": 0}
    own, srgb = (
        raw.postprocess(output_color=space, **options)[::4, ::4].reshape(-1, 3).astype(float)
        for space in (rawpy.ColorSpace.raw, rawpy.ColorSpace.sRGB)
    )
    unclipped = ((srgb > 0) & (srgb < np.iinfo(np.uint16).max)).all(axis=1)
    if np.array_equal(own, srgb) or not unclipped.any():
        return None
    # Fitting the change leaves alone any direction of colour that the image lacks.
    change = np.linalg.lstsq(own[unclipped], (srgb - own)[unclipped], rcond=1e-3)[0].T
    return np.eye(3) + change - change.mean(axis=1, keepdims=True)
