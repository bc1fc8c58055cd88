"""A label image that lies over another image with pixels of its own size, place and angle."""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.processing.regions.labels import SparseLabels
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.regions import as_computed

_BLOCK = 128
"""Labels in memory are searched in blocks of this side, so that empty tiles can be skipped."""


@dataclass(frozen=True, eq=False)
class PlacedLabels:
    """Each pixel of the image gets the label that lies over its centre.

    Attributes
    ----------
    data : (..., y, x) array
    to_image : (3, 3) array
        From a label's (y, x, 1) to the image's.
    frame_axes : tuple of int or None
        For each axis before y, the image's axis before y that it runs along. Planes along any
        other axis, such as the bands, are merged.
    """

    data: Array
    to_image: np.ndarray
    frame_axes: tuple[int | None, ...] = ()

    def moved(self, offset: ArrayLike) -> Self:
        matrix = self.to_image.copy()
        matrix[:2, 2] += offset
        return replace(self, to_image=matrix)

    @property
    def key(self) -> Hashable:
        """Equal for the same labels in the same place."""
        return self._survey[2], self.to_image.tobytes(), self.frame_axes

    @property
    def by_frame(self) -> bool:
        """Whether each frame has its own. Labels that lie in only one frame hold for all."""
        return len({self._frame_of(plane) for plane in self._survey[0]}) > 1

    def over(self, image: Computed, index: Index | None = None) -> SparseLabels:
        """As labels for all of `image`, or for its frame at `index`."""
        planes, boxes, _ = self._survey
        if not self.by_frame:
            return _Resampled(self, image.plane, boxes, {(): planes})
        for length, axis in zip(self.data.shape, self.frame_axes, strict=False):
            if axis is not None and length != image.leading[axis]:
                raise L3Error(
                    f"The labels have {length} frames and the image {image.leading[axis]}. Give "
                    "one label image for each frame, or paint in one frame only."
                )
        found: dict[Index, list[Index]] = {}
        for plane in planes:
            found.setdefault(self._frame_of(plane), []).append(plane)

        def planes_at(frame: Index) -> list[Index]:
            return found.get(tuple(frame[axis] for axis in self.frame_axes if axis is not None), [])

        if index is not None:
            return _Resampled(self, image.plane, boxes, {(): planes_at(index)})
        frames = {frame: planes_at(frame) for frame in np.ndindex(image.leading)}
        return _Resampled(self, (*image.leading, *image.plane), boxes, frames)

    def _frame_of(self, plane: Index) -> Index:
        return tuple(i for i, axis in zip(plane, self.frame_axes, strict=True) if axis is not None)

    @cached_property
    def _survey(self) -> tuple[list[Index], np.ndarray, Hashable]:
        """The planes that hold labels, their boxes in the image, and what tells these labels.

        Lazy labels are not read for it. They may be anywhere, and equal no others.
        """
        *leading, height, width = self.data.shape
        planes = list(np.ndindex(*leading))
        if not isinstance(self.data, np.ndarray):
            return planes, self._placed([(0, 0, height, width)]), object()
        used, boxes, checksum = set(), set(), 0
        for plane, top in product(planes, range(0, height, _BLOCK)):
            rows = self.data[plane][top : top + _BLOCK]
            for left in np.unique(np.flatnonzero(rows.any(axis=0)) // _BLOCK * _BLOCK).tolist():
                used.add(plane)
                boxes.add((top, left, top + _BLOCK, left + _BLOCK))
                checksum = zlib.crc32(repr((plane, top, left)).encode(), checksum)
                checksum = zlib.crc32(rows[:, left : left + _BLOCK].tobytes(), checksum)
        return sorted(used), self._placed(list(boxes)), checksum

    def _placed(self, boxes: list[tuple[int, int, int, int]]) -> np.ndarray:
        corners = np.reshape(boxes, (-1, 4))[:, [(0, 1), (0, 3), (2, 1), (2, 3)]] - 0.5
        corners = corners @ self.to_image[:2, :2].T + self.to_image[:2, 2]
        return np.hstack([np.floor(corners.min(axis=1)), np.ceil(corners.max(axis=1)) + 1])


class _Resampled(SparseLabels):
    """`planes` has, for each of its frames, the planes of the labels that are merged for it."""

    def __init__(
        self,
        labels: PlacedLabels,
        shape: tuple[int, ...],
        boxes: np.ndarray,
        planes: dict[Index, list[Index]],
    ) -> None:
        super().__init__(shape, labels.data.dtype, boxes)
        self.source, self.planes = as_computed(labels.data, cube=False), planes
        self.from_image = np.linalg.inv(labels.to_image)[:2]

    def read(self, index: Index, region: Region) -> np.ndarray:
        y, x = np.ogrid[region]
        rows, columns = (
            np.floor(a * y + b * x + c + 0.5).astype(int) for a, b, c in self.from_image
        )
        height, width = self.source.plane
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        labels, rows, columns = np.zeros(inside.shape, self.dtype), rows[inside], columns[inside]
        for plane in self.planes[index] if inside.any() else ():
            top, left = int(rows.min()), int(columns.min())
            window = slice(top, int(rows.max()) + 1), slice(left, int(columns.max()) + 1)
            found = self.source.read(plane, window)[rows - top, columns - left]
            labels[inside] = np.where(found, found, labels[inside])
        return labels
