"""Wiener filtering of each band in overlapping DCT blocks, at three scales.

A first pass thresholds the blocks, and gives a pilot: an estimate of which frequencies hold signal
(Yu and Sapiro 2011). A second pass scales each band's own coefficients by the Wiener gains that
the pilot implies. Other bands thus affect how much a band is smoothed, but their values are never
added to it. Coarser scales remove the noise that is wider than a block (Pierazzo et al. 2017).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from napari_l3.restoration.denoise.source import Source
from napari_l3.restoration.neighborhoods import fill_holes, grid_operation, trim
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation

_SIDE = 8
"""Of a block. Larger blocks suit texture, and ring farther around small objects."""
_OFFSETS = [(y, (3 * y + x) % _SIDE) for y in range(_SIDE) for x in (0, _SIDE // 2)]
"""An even spread of 16 of the 64 positions of the block grid, for a quarter of the time."""
_THRESHOLD = 2.7
"""In standard deviations. Noise alone passes it in 0.7% of the coefficients."""
_OWN_THRESHOLD = 3.0
"""A band that departs from the others by this many standard deviations keeps its coefficient."""
_HALVINGS = 2
"""Each halving smooths empty background further, and doubles the overlap of tiles."""
_BLEND_SIGMA = 1.5
_BLEND_REACH = 4
"""This blur takes only low frequencies from a coarser scale, whose finest ones ring."""
_FILL_REACH = 2
"""Missing samples are filled from this near, so that they make no false edge."""

_COSINES = fft.dct(np.eye(_SIDE, dtype=np.float32), norm="ortho")
_BASIS = np.kron(_COSINES, _COSINES)
_TAPER = np.outer(np.kaiser(_SIDE, 2), np.kaiser(_SIDE, 2)).astype(np.float32).ravel()
"""A block counts less towards its border, where it rings most."""

_Shrink = Callable[..., tuple[np.ndarray, np.ndarray]]


def dct_operation(source: Source) -> LocalOperation:
    """The tiled operation that denoises the cube which `source` describes."""
    cell = _SIDE * 2**_HALVINGS
    rim = _rim(_HALVINGS) + _FILL_REACH
    function = partial(_denoise, source)
    return grid_operation(
        function, (cell, cell), (rim, rim), side=256, bands=len(source.scales), cube=True
    )


def _rim(halvings: int) -> int:
    """How many pixels `_all_scales` cuts from each side."""
    return 2 * _rim(halvings - 1) + _BLEND_REACH if halvings else 2 * (_SIDE - 1)


def _denoise(source: Source, window: np.ndarray, y: int, x: int) -> np.ndarray:
    given = source.values(window)
    # In units of the noise, variances fit float32 whatever the units of the image are.
    noise = source.noise
    unit = 2.0 ** np.frexp(max(noise.read_sigma, noise.gain))[1].item()
    scaled = replace(source, noise=NoiseModel(noise.read_sigma / unit, noise.gain / unit))
    values = trim(fill_holes(given, _FILL_REACH), _FILL_REACH) / unit
    out, rim = _all_scales(scaled, values, _HALVINGS) * unit, _rim(_HALVINGS) + _FILL_REACH
    return np.where(source.kept(trim(window, rim)), trim(given, rim), out)


def _all_scales(source: Source, values: np.ndarray, halvings: int) -> np.ndarray:
    """`values` ``(y, x, band)`` denoised, with the low frequencies from a half-size copy."""
    pooled = 4 ** (_HALVINGS - halvings)
    if not halvings:
        return _one_scale(source, values, pooled)
    coarse = _all_scales(source, _halve(values), halvings - 1)
    fine = _one_scale(source, trim(values, 2 * _rim(halvings - 1) - _rim(0)), pooled)
    change = (coarse - _halve(fine)).repeat(2, axis=0).repeat(2, axis=1)
    change = ndimage.gaussian_filter(change, _BLEND_SIGMA, radius=_BLEND_REACH, axes=(0, 1))
    return trim(fine + change, _BLEND_REACH)


def _halve(image: np.ndarray) -> np.ndarray:
    rows = image[::2] + image[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) / 4


def _one_scale(source: Source, values: np.ndarray, pooled: int) -> np.ndarray:
    """Both passes, on an image whose pixels are each the mean of `pooled` samples."""

    def variance(blocks: np.ndarray) -> np.ndarray:
        means = blocks[..., 0].T / _SIDE
        return (source.variance(means) / pooled).T[..., None].astype(np.float32)

    pilot = _in_blocks(lambda noisy: _threshold(noisy, variance(noisy)), values)
    values = trim(values, _SIDE - 1)
    return _in_blocks(lambda noisy, clean: _wiener(noisy, clean, variance(noisy)), values, pilot)


def _threshold(blocks: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`blocks` without weak coefficients, and how many coefficients each block kept.

    A DCT across the bands gathers the detail that they share. It scatters what they do not share,
    so each block is thresholded in whichever form describes it with fewer coefficients.
    """
    sigma = np.sqrt(variance)
    across = fft.dct(np.eye(len(blocks), dtype=np.float32), norm="ortho")
    apart = blocks / sigma
    apart[..., 0] = 0
    joint = np.tensordot(across.T, apart, 1)
    costs = [np.minimum(np.abs(each), _THRESHOLD) for each in (joint, apart)]
    joint_cost, apart_cost = (np.einsum("bnf,bnf->n", each, each) for each in costs)
    related = (joint_cost < apart_cost)[:, None]
    strong = np.where(related, *costs) >= _THRESHOLD
    out = np.where(related, np.tensordot(across, joint * strong, 1), apart * strong)
    out = np.where(np.abs(apart - out) > _OWN_THRESHOLD, apart, out) * sigma
    out[..., 0] = blocks[..., 0]
    counts = 1 + strong.sum(axis=-1, dtype=np.float32)
    return out, np.where(related.T, counts.mean(axis=0), counts)


def _wiener(
    blocks: np.ndarray, pilot: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`blocks` times their Wiener gains, and how much noise each block passes. Means stay."""
    gains = np.square(pilot)
    gains /= gains + variance
    gains[..., 0] = 1
    return blocks * gains, np.einsum("bnf,bnf->bn", gains, gains)


def _in_blocks(shrink: _Shrink, *images: np.ndarray) -> np.ndarray:
    """The mean over the block grids of what `shrink` gives, less a rim that some grids miss.

    `shrink` gets the coefficients ``(band, block, frequency)`` of each image ``(y, x, band)``. It
    returns new ones and the noise left in each block, whose inverse is the block's weight.
    """
    planes = [np.ascontiguousarray(np.moveaxis(image, -1, 0)) for image in images]
    total, weight = np.zeros_like(planes[0]), np.zeros_like(planes[0])
    for offset in _OFFSETS:
        blocks = (_blocks(each, offset).reshape(len(each), -1, _SIDE**2) for each in planes)
        coefficients, noise = shrink(*(each @ _BASIS for each in blocks))
        weights = _TAPER / noise[..., None]
        for sums, part in (total, coefficients @ _BASIS.T * weights), (weight, weights):
            into = _blocks(sums, offset)
            into += part.reshape(into.shape)
    total, weight = (trim(np.moveaxis(each, 0, -1), _SIDE - 1) for each in (total, weight))
    return total / weight


def _blocks(planes: np.ndarray, offset: tuple[int, int]) -> np.ndarray:
    """A view ``(band, row, column, y, x)`` of the whole blocks from `offset` on."""
    part = planes[:, offset[0] :, offset[1] :]
    rows, columns = part.shape[1] // _SIDE, part.shape[2] // _SIDE
    part = part[:, : rows * _SIDE, : columns * _SIDE]
    return part.reshape(len(part), rows, _SIDE, columns, _SIDE).swapaxes(2, 3)
