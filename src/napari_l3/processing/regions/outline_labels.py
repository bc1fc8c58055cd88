"""Drawn outlines as label images, which are painted only where they are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from skimage.measure import grid_points_in_poly

from napari_l3.processing.regions.labels import SparseLabels
from napari_l3.tiling.computed import Index, Region

_DECIMALS = 6
"""Transforms leave rounding errors, which must not move an edge off a pixel's centre."""
_LARGEST_EMPTY = 1 << 12
"""An outline whose box has more pixels is not searched for being empty."""


@dataclass(frozen=True)
class Outline:
    """The pixels whose centres lie in or on a shape. One that holds none gets the nearest.

    Attributes
    ----------
    kind : "polygon", "ellipse" or "path"
    points : tuple of (y, x)
        The corners. An ellipse has its centre, and the ends of two conjugate semi-axes.
    width : float
        Of a path, in pixels.
    """

    kind: str
    points: tuple[tuple[float, ...], ...]
    width: float = 0.0

    @classmethod
    def of(cls, kind: str, points: ArrayLike, width: float = 0.0) -> Self:
        rounded = np.round(np.asarray(points, float), _DECIMALS).tolist()
        return cls(kind, tuple(map(tuple, rounded)), max(width, 1.0) if kind == "path" else 0.0)

    def moved(self, offset: ArrayLike) -> Self:
        return replace(self, points=self.of(self.kind, np.add(self.points, offset)).points)

    @cached_property
    def box(self) -> tuple[int, ...]:
        """The top, left, bottom and right of its pixels, the last two excluded."""
        points, reach = np.array(self.points), self.width / 2
        if self.kind == "ellipse":
            points, reach = points[:1], np.hypot(*(points[1:] - points[0]))
        low, high = np.floor(points.min(axis=0) - reach), np.ceil(points.max(axis=0) + reach) + 1
        return tuple(map(int, (*low, *high)))

    def mask(self, top: int, left: int, bottom: int, right: int) -> np.ndarray:
        """Which pixels of that box belong to it."""
        if self._nearest is None:
            return self._inside(top, left, bottom, right)
        y, x = np.ogrid[top:bottom, left:right]
        return (y == self._nearest[0]) & (x == self._nearest[1])

    @cached_property
    def _nearest(self) -> np.ndarray | None:
        top, left, bottom, right = self.box
        if (bottom - top) * (right - left) > _LARGEST_EMPTY or self._inside(*self.box).any():
            return None
        return np.rint(self.points[0] if self.kind == "ellipse" else np.mean(self.points, axis=0))

    def _inside(self, top: int, left: int, bottom: int, right: int) -> np.ndarray:
        points, shape = np.subtract(self.points, (top, left)), (bottom - top, right - left)
        if self.kind == "polygon":
            return grid_points_in_poly(shape, points)
        y, x = np.ogrid[: shape[0], : shape[1]]
        if self.kind == "ellipse":
            (a, b), (c, d) = points[1:] - points[0]
            y, x, area = y - points[0, 0], x - points[0, 1], a * d - b * c
            return np.hypot(y * d - x * c, x * a - y * b) < abs(area) * (1 + 10.0**-_DECIMALS)
        near = np.zeros(shape, bool)
        for start, end in pairwise(points):
            (dy, dx), down, across = end - start, y - start[0], x - start[1]
            along = ((down * dy + across * dx) / (dy**2 + dx**2 or 1)).clip(0, 1)
            near |= np.hypot(down - along * dy, across - along * dx) <= self.width / 2
        return near


class OutlineLabels(SparseLabels):
    """Labels from 1 up for `outlines` that do not overlap."""

    def __init__(self, outlines: Sequence[Outline], plane: tuple[int, ...]) -> None:
        super().__init__(plane, np.int32, [outline.box for outline in outlines])
        self.outlines = outlines

    def read(self, index: Index, region: Region) -> np.ndarray:
        corner, end = np.array([(span.start, span.stop) for span in region]).T
        labels = np.zeros(end - corner, self.dtype)
        lows, highs = np.maximum(self.boxes[:, :2], corner), np.minimum(self.boxes[:, 2:], end)
        for number in np.flatnonzero((lows < highs).all(axis=1)).tolist():
            low, high = lows[number], highs[number]
            part = labels[tuple(map(slice, low - corner, high - corner))]
            part[self.outlines[number].mask(*low, *high)] = number + 1
        return labels


def without_overlap(outlines: Sequence[Outline]) -> list[list[Outline]]:
    """`outlines` in groups, within which no two boxes meet. A pixel may then count for several."""
    boxes = np.array([outline.box for outline in outlines]).reshape(-1, 4)
    places, groups = np.zeros(len(boxes), int), list[list[Outline]]()
    for number, (outline, box) in enumerate(zip(outlines, boxes, strict=True)):
        meets = ((boxes[:number, :2] < box[2:]) & (boxes[:number, 2:] > box[:2])).all(axis=1)
        places[number] = place = min(set(range(len(groups) + 1)) - set(places[:number][meets]))
        if place == len(groups):
            groups.append([])
        groups[place].append(outline)
    return groups
