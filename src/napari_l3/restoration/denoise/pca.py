"""Denoising by local principal components (Zhang et al., in Lukac 2011, chapter 5).

The chapter finds components anew for every block, from the blocks like it nearby. Here the
patches around a cell are sorted into groups of like ones once, and each group shares its
components. A mosaic is a cube with one band for each site of its CFA.
"""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_l3.restoration.denoise.source import Source
from napari_l3.restoration.neighborhoods import (
    fill_holes,
    from_planes,
    grid_operation,
    to_planes,
    trim,
)
from napari_l3.sensor.cfa import CFA
from napari_l3.tiling.operation import LocalOperation

_CELL = 32
"""Larger cells give each group more patches, and adapt less to the place."""
_MARGIN = 6
"""How far past its cell a group collects patches: enough for the widest to cover the cell."""
_SMOOTHING = 4.0
"""In pixels. The blur is kept as it is, so it must be wide enough to hold hardly any noise."""
_SMOOTHING_REACH = 8
"""Two standard deviations, to keep the overlap of tiles small."""
_FILL_REACH = 2
"""Missing samples are filled from this near, so that they make no false edge."""
_RIM = _MARGIN + _SMOOTHING_REACH + _FILL_REACH
_PATCH_VALUES = 64
"""More values separate signal from noise better, but need more patches and cubic time."""
_WIDEST_PATCH = 6
"""With few bands, a wider patch would reach past the margin."""
_GROUPS = 4
"""More groups fit their patches better, and leave each fewer to learn from."""


def cube_operation(source: Source) -> LocalOperation:
    function = partial(_denoise, source)
    return grid_operation(
        function, (_CELL, _CELL), (_RIM, _RIM), side=256, bands=len(source.scales), cube=True
    )


def mosaic_operation(source: Source, cfa: CFA) -> LocalOperation:
    """`source` has one band for each site of `cfa`."""
    (height, width), function = cfa.period, partial(_denoise_mosaic, source, cfa.period)
    cell, rim = (_CELL * height, _CELL * width), (_RIM * height, _RIM * width)
    return grid_operation(function, cell, rim, side=512, bands=None, pattern=cfa.pattern)


def _denoise_mosaic(
    source: Source, period: tuple[int, int], window: np.ndarray, y: int, x: int
) -> np.ndarray:
    return from_planes(_denoise(source, to_planes(window, period), y, x), period)[..., 0]


def _denoise(source: Source, window: np.ndarray, y: int, x: int) -> np.ndarray:
    given = source.values(window)
    values = fill_holes(given, _FILL_REACH)
    # The smooth part holds hardly any noise, and says how much each sample has (5.4.2.1).
    smooth = ndimage.gaussian_filter(values, _SMOOTHING, radius=_SMOOTHING_REACH, axes=(0, 1))
    level = np.maximum(smooth, 0.5 * (smooth + _near_mean(values))) if source.noise.gain else smooth
    sigma = np.sqrt(source.variance(level)) + 1e-7 * np.abs(values - smooth)
    detail = trim((values - smooth) / sigma, _RIM - _MARGIN)
    out = np.empty_like(trim(detail, _MARGIN))
    span = _CELL + 2 * _MARGIN
    for top in range(0, out.shape[0], _CELL):
        for left in range(0, out.shape[1], _CELL):
            around = detail[top : top + span, left : left + span]
            out[top : top + _CELL, left : left + _CELL] = trim(_denoise_cell(around), _MARGIN)
    out = trim(smooth, _RIM) + out * trim(sigma, _RIM)
    return np.where(source.kept(trim(window, _RIM)), trim(given, _RIM), out)


def _near_mean(values: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(values, 0.8, radius=2, axes=(0, 1))


def _denoise_cell(detail: np.ndarray) -> np.ndarray:
    """`detail` ``(y, x, band)`` without its noise of variance 1. Its rim is not valid."""
    bands = detail.shape[-1]
    side = int(np.clip(round((_PATCH_VALUES / bands) ** 0.5 - 0.2), 1, _WIDEST_PATCH))
    windows = sliding_window_view(detail, (side, side, bands))
    rows, columns = windows.shape[:2]
    patches = windows.reshape(rows * columns, -1).copy()
    groups = _group(patches)
    for group in np.unique(groups):
        members = groups == group
        patches[members] = _shrink(patches[members])
    estimates, out = patches.reshape(rows, columns, side, side, bands), np.zeros_like(detail)
    for y, x in np.ndindex(side, side):
        out[y : y + rows, x : x + columns] += estimates[:, :, y, x]
    return out / side**2


def _group(patches: np.ndarray) -> np.ndarray:
    """Patches of like contrast belong together (5.4.2.2)."""
    energy = np.einsum("pv,pv->p", patches, patches)
    return np.argsort(np.argsort(energy)) * _GROUPS // len(patches)


def _shrink(patches: np.ndarray) -> np.ndarray:
    """Each principal component of `patches`, shrunk by the share of it that is noise.

    In a small group even pure noise has strong components. The rule of Gavish and Donoho (2017)
    allows for that, and tends to the chapter's Wiener gain as the group grows.
    """
    mean = patches.mean(axis=0)
    centred, ratio = patches - mean, patches.shape[1] / len(patches)
    energies, axes = np.linalg.eigh((centred.T @ centred).astype(float) / len(patches))
    signal = energies > (1 + ratio**0.5) ** 2
    energies, axes = energies[signal], axes[:, signal].astype(np.float32)
    gains = np.sqrt(np.maximum((energies - ratio - 1) ** 2 - 4 * ratio, 0)) / energies
    return mean + (centred @ axes * gains.astype(np.float32)) @ axes.T
