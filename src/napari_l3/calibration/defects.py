"""Finding dead and hot pixels (Lansel 2011, 5.1)."""

from functools import partial

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_RING = np.vstack([_SIDES, [(1, 1), (1, -1), (-1, 1), (-1, -1)]])
_NEAR = np.vstack(
    [_RING, 2 * _SIDES, [(y, x) for y in (-2, -1, 1, 2) for x in (3 - abs(y), abs(y) - 3)]]
)
_SIGMAS = 5
"""Gaussian noise passes this in fewer than one of a million pixels."""
_LEAST_CONTRAST = 0.15
"""As a share of the level. It keeps pixels' ordinary differences in gain from counting."""
_GLOW = 0.04
"""Optics spread at least this share of a point's light onto its neighbours."""


def mark_defects(mosaic: Mosaic, noise: NoiseModel) -> Array:
    """The mosaic's data as float32, with NaN at defects. Pipelines fill those in.

    A defect lies far outside the range of the same site in the eight periods around it. A real
    point source does too, but it glows: adjacent pixels, or the nearest of its own band, rise.
    """
    cfa = mosaic.require_cfa()
    halo = max(cfa.period) + 2
    function = partial(_mark, cfa, mosaic.black_sites(), noise, halo)
    return map_tiles(
        LocalOperation(function, halo=halo, bands=None, pattern=cfa.pattern), mosaic.data
    )


def _mark(
    cfa: CFA, black: np.ndarray, noise: NoiseModel, halo: int, window: np.ndarray, y: int, x: int
) -> np.ndarray:
    levels = repeat_pattern(black, window.shape, (y - halo, x - halo))
    signal = np.subtract(window, levels, dtype=np.float32)
    height, width = window.shape[0] - 2 * halo, window.shape[1] - 2 * halo
    ring = _RING * cfa.period
    around = np.stack([signal[halo + dy :, halo + dx :][:height, :width] for dy, dx in ring])
    low, high, centre = around.min(axis=0), around.max(axis=0), signal[halo:-halo, halo:-halo]
    sigma = np.sqrt(noise.variance(high))
    with np.errstate(invalid="ignore"):
        margin = _SIGMAS * sigma + np.maximum(high - low, _LEAST_CONTRAST * np.abs(high))
        rows, columns = np.nonzero((centre > high + margin) | (centre < low - margin))

    def excess(step: np.ndarray, others: np.ndarray) -> np.ndarray:
        at = rows + halo + step[0], columns + halo + step[1]
        return signal[at] - np.median([signal[at[0] + dy, at[1] + dx] for dy, dx in others], axis=0)

    own = excess(np.zeros(2, int), ring)
    bands = cfa.band_map(window.shape, origin=(y - halo, x - halo))
    rises = np.array([excess(step, ring) for step in _NEAR]) * np.sign(own)
    alike = (
        bands[rows + halo + _NEAR[:, :1], columns + halo + _NEAR[:, 1:]]
        == bands[rows + halo, columns + halo]
    )
    alike[: len(_SIDES)] = True
    # The second highest, so that two defects side by side do not vouch for each other.
    adjacent = np.sort(rises * alike, axis=0)[-2]
    near = around[:, rows, columns]
    same_band = (near[:4].mean(axis=0) - np.median(near[4:], axis=0)) * np.sign(own)
    glows = np.maximum(adjacent, same_band) > np.maximum(
        _GLOW * np.abs(own), 2 * sigma[rows, columns]
    )
    marked = window[halo:-halo, halo:-halo].astype(np.float32)
    marked[rows[~glows], columns[~glows]] = np.nan
    return marked
