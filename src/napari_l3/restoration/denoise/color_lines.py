"""Colour lines (Fuller 2018, 6.3): a check of whether an image suits the colour model."""

from typing import NamedTuple

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.restoration.denoise.color_model import fit_color_model
from napari_l3.restoration.denoise.source import as_cube
from napari_l3.restoration.neighborhoods import to_planes
from napari_l3.sensor.frames import Cube

_BLOCK = 16
"""Small enough to lie within one material, with enough pixels to fit a line."""
_ON_A_LINE = 0.95
"""The share of variance that a line must explain. The rest allows for noise."""
_MOST_POINTS = 20_000
"""Keeps a scatter plot quick to draw."""


class ColorLines(NamedTuple):
    """How the bands vary together. The additive model predicts slopes of 1.

    Attributes
    ----------
    share : float
        Of the 16x16 blocks, those in which one line explains 95% of the variance.
    block_slopes : (band, band) array
        The median slope of each column's band against each row's in those blocks; else NaN.
    detail_slopes : (band, band) array
        The same for the one line through all pixels less their local means.
    detail : (point, band) array
        A sample of those pixels, for a scatter plot.
    """

    share: float
    block_slopes: np.ndarray
    detail_slopes: np.ndarray
    detail: np.ndarray


def color_lines(cube: Cube | Array) -> ColorLines:
    """Fit lines to the colours of small blocks, to see whether the bands share their detail.

    Parameters
    ----------
    cube : Cube or (..., y, x, band) array
        Only a spread-out sample of it is read.

    Returns
    -------
    ColorLines
        The share of blocks whose colours lie on a line, and the slopes of those lines.

    References
    ----------
    Fuller 2018, "Derivation, Experimental Verification, and Applications of a New Color Image
    Model", section 6.3.

    Examples
    --------
    >>> shading = np.random.default_rng(0).random((32, 32, 1))
    >>> l3.restoration.color_lines(shading * [1, 2]).block_slopes[0].round(2).tolist()
    [1.0, 2.0]
    """
    crops = Survey(as_cube(cube)).crops
    bands = crops.shape[-1]
    height, width = (length // _BLOCK * _BLOCK for length in crops.shape[1:3])
    blocks = np.empty((0, 1, bands))
    if height and width:
        cells = [to_planes(crop[:height, :width], (_BLOCK, _BLOCK)) for crop in crops]
        blocks = np.reshape(cells, (-1, _BLOCK**2, bands))
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))].astype(float)
    if not len(blocks):
        raise L3Error(f"Colour lines need an image with {_BLOCK}x{_BLOCK} finite pixels or more.")
    explained, slopes = _lines(blocks - blocks.mean(axis=1, keepdims=True))
    straight = explained > _ON_A_LINE
    typical = np.median(slopes[straight], axis=0) if straight.any() else slopes[0] * np.nan
    detail = (crops - fit_color_model(crops).mean).reshape(-1, bands)
    detail = detail[np.isfinite(detail).all(axis=1)]
    overall = _lines(detail[None].astype(float))[1][0]
    return ColorLines(
        float(straight.mean()), typical, overall, detail[:: 1 + len(detail) // _MOST_POINTS]
    )


def _lines(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each set of centred `points`: the variance that its line explains, and its slopes."""
    energies, axes = np.linalg.eigh(points.swapaxes(1, 2) @ points)
    line = axes[..., -1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return energies[:, -1] / energies.sum(axis=1), line[:, None, :] / line[:, :, None]
