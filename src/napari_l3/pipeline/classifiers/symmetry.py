"""The flips and transposes that leave a CFA as it is (Lansel 2011, 3.4)."""

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.geometry import Geometry
from napari_l3.sensor.cfa import CFA, find_shift

TURNS = 8
"""The flips and transposes of a square."""


def turn_orders(points: np.ndarray) -> np.ndarray:
    """For each turn about their centre, the index of the point on which each of `points` lands."""
    centred = 2 * points.astype(np.int64) - (points.min(axis=0) + points.max(axis=0))
    index = {tuple(point): number for number, point in enumerate(centred.tolist())}
    try:
        return np.array(
            [[index[tuple(p)] for p in _turn(centred, turn).tolist()] for turn in range(TURNS)]
        )
    except KeyError:
        raise L3Error("Only a square or round patch can be turned. Use such a patch.") from None


def patch_symmetries(geometry: Geometry, phase: tuple[int, ...]) -> list[int]:
    """The turns after which every tap of this phase's patch has the band that it had."""
    bands = geometry.tap_bands[phase]
    return np.flatnonzero((bands[turn_orders(geometry.taps)] == bands).all(axis=1)).tolist()


def pattern_symmetries(cfa: CFA) -> list[int]:
    """The turns that give the same CFA again, at this or another phase."""
    height, width = cfa.period
    side = int(np.lcm(height, width))
    square, sites = cfa.band_map((side, side)), np.indices((side, side)).reshape(2, -1).T
    turned = (square[tuple((_turn(sites, turn) % side).T)] for turn in range(TURNS))
    cells = (each.reshape(side, side) for each in turned)
    return [
        turn
        for turn, cell in enumerate(cells)
        if np.array_equal(np.tile(cell[:height, :width], (side // height, side // width)), cell)
        and find_shift(cfa, CFA(cell[:height, :width], cfa.bands)) is not None
    ]


def _turn(points: np.ndarray, turn: int) -> np.ndarray:
    return (points[:, ::-1] if turn & 4 else points) * (
        -1 if turn & 1 else 1,
        -1 if turn & 2 else 1,
    )
