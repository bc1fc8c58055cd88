"""Showing a high dynamic range without changing its hues (Lukac 2011, 9.5.2.2 and 9.5.2.3)."""

import math
from functools import partial

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, Result
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.restoration.denoise.source import TINY, as_cube
from napari_l3.restoration.neighborhoods import box_mean
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.srgb import encode_srgb
from napari_l3.tiling.operation import pointwise_operation
from napari_l3.tiling.tiles import map_tiles

_BINS = 100
"""Of the histogram. More follow it closer, and make a rougher curve."""
_ADAPTATION = 5
"""Luminance is averaged over so many pixels a side, so that noise does not set the curve."""
_WIDEST_RANGE = 1e8
"""Darker levels count as black, or values near 0 would use up the histogram."""


def tone_map(
    cube: Cube | Array, *, contrast: float = 100.0, progress: Progress | None = silent
) -> Result:
    """Compress a high dynamic range into a picture for display, without changing hues.

    The histogram of log luminance is equalised, but no contrast is ever raised. Colours that the
    display lacks lose saturation.

    Parameters
    ----------
    cube : Cube or (..., y, x, 3) array
        Linear, white-balanced RGB.
    contrast : float
        The ratio of the display's white to its black.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (..., y, x, 3) float32 array
        sRGB-encoded, from 0 to 1.

    References
    ----------
    Lukac 2011, "Computational Photography: Methods and Applications", section 9.5.2.

    Examples
    --------
    >>> scene = np.geomspace(1, 1e6, 64).reshape(1, 64, 1) * [1, 0.5, 0.2]
    >>> picture = l3.restoration.tone_map(scene)
    >>> bool(0.02 < picture.min() and picture.max() <= 1)
    True
    """
    progress = as_progress(progress)
    check_number("contrast", contrast, 2, 1e6)
    cube = as_cube(cube)
    grey = np.nan_to_num(Survey(cube).crops, posinf=0, neginf=0).mean(axis=-1)
    levels = box_mean(np.moveaxis(grey, 0, -1), _ADAPTATION)
    top = float(grey.max()) if grey.max() > 0 else 1.0
    logs = np.log(np.append(levels[levels > top / _WIDEST_RANGE], top))
    black = np.asarray(0 if cube.black_level is None else cube.black_level, np.float32)
    function = partial(_display, black, *_curve(logs, math.log(contrast)))
    operation = pointwise_operation(function, cube.data.shape[-1])
    return map_tiles(operation, cube.data, progress=progress)


def _curve(logs: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Log luminances, and the log of the gain that each gets."""
    counts, edges = np.histogram(logs, _BINS, (min(logs.min(), logs.max() - span), logs.max()))
    # Rare levels keep some slope, or a small lamp would lose all its detail.
    counts, width = counts / counts.sum() + 0.2 / _BINS, edges[1] - edges[0]
    rises = counts * span
    for _ in range(_BINS):
        rises = np.minimum(rises * span / rises.sum(), width)
    return edges, np.append(0, rises.cumsum()) - rises.sum() - edges


def _display(
    black: np.ndarray, logs: np.ndarray, log_gains: np.ndarray, tile: np.ndarray
) -> np.ndarray:
    values = np.nan_to_num(np.subtract(tile, black, dtype=np.float32), posinf=0, neginf=0)
    luminance = np.maximum(values.mean(axis=-1, keepdims=True), TINY)
    gain = np.exp(np.interp(np.log(luminance), logs, log_gains)).astype(np.float32)
    grey, chroma = np.minimum(luminance * gain, 1), (values - luminance) * gain
    room = np.where(chroma > 0, 1 - grey, grey)
    share = (room / np.maximum(np.maximum(np.abs(chroma), room), TINY)).min(axis=-1, keepdims=True)
    return encode_srgb(grey + share * chroma)
