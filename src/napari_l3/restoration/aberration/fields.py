"""Smooth shifts over a frame, kept on a coarse grid of nodes that spans it corner to corner."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

NODES = 65
"""Straight lines between so many nodes follow a lens to a thousandth of its largest shift."""
_INVERSION_STEPS = 4
"""Each fixed-point step multiplies the error by the slope of the shifts, which is small."""


def node_points(shape: tuple[int, ...], nodes: int = NODES) -> np.ndarray:
    """The (y, x) of each node in a frame of `shape`, ``(nodes, nodes, 2)``."""
    lines = (np.linspace(0, length - 1, nodes) for length in shape[:2])
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


@dataclass(frozen=True, eq=False)
class Field:
    """One band's shifts: `nodes` is ``(row, column, 2)``. Past the frame they stay constant."""

    nodes: np.ndarray
    shape: tuple[int, int]

    @property
    def reach(self) -> int:
        """The largest shift along an axis, in whole pixels."""
        return math.ceil(np.abs(self.nodes).max())

    def at(self, points: np.ndarray) -> np.ndarray:
        """The shifts ``(..., 2)`` at `points` ``(..., 2)``."""
        where = [self._place(points[..., axis].ravel(), axis) for axis in (0, 1)]
        parts = [ndimage.map_coordinates(self.nodes[..., axis], where, order=1) for axis in (0, 1)]
        return np.stack(parts, axis=-1).reshape(points.shape)

    def over(self, origin: tuple[int, int], size: tuple[int, ...]) -> np.ndarray:
        """The shift of each pixel in a region, ``(2, y, x)``. No value depends on the region."""
        values = np.moveaxis(self.nodes, -1, 0).astype(np.float32)
        for axis in 1, 0:
            place = self._place(origin[axis] + np.arange(size[axis]), axis)
            before = np.minimum(place.astype(np.intp), self.nodes.shape[axis] - 2)
            share = (place - before).astype(np.float32).reshape(-1, *(1,) * (1 - axis))
            steps = np.diff(values, axis=axis + 1).take(before, axis + 1)
            values = values.take(before, axis + 1) + share * steps
        return values

    def inverse(self) -> Field:
        """The shifts that lead back, as a function of the shifted position (Llanos 2019, 3.2.4)."""
        points, back = node_points(self.shape, len(self.nodes)), -self.nodes
        for _ in range(_INVERSION_STEPS):
            back = -self.at(points + back)
        return Field(back, self.shape)

    def _place(self, pixels: np.ndarray, axis: int) -> np.ndarray:
        share = np.clip(pixels / max(self.shape[axis] - 1, 1), 0, 1)
        return share * (self.nodes.shape[axis] - 1)
