"""The tiles of a label image that hold any label."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_l3.core.errors import L3Error
from napari_l3.tiling.computed import Computed, Index, Region


@dataclass(frozen=True, eq=False)
class LabelTile:
    """The labelled pixels of one tile, and those of the same regions in a rim around it.

    Attributes
    ----------
    labels : (region,) array
        The labels in the tile, rising.
    pixels : (pixel, 2) array
        Each pixel's (y, x) from the tile's corner, sorted by region.
    regions : (pixel,) array
        Its index into `labels`.
    inside : (pixel,) bool array
        False for the pixels of the rim.
    """

    region: Region
    labels: np.ndarray
    pixels: np.ndarray
    regions: np.ndarray
    inside: np.ndarray


class SparseLabels(Computed):
    """Labels that are 0 outside their `boxes`, each a top, left, bottom and right."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, boxes: ArrayLike) -> None:
        super().__init__(shape, dtype, cube=False)
        self.boxes = np.array(boxes, np.int64).reshape(-1, 4)


def labelled_tiles(labels: Computed, side: int) -> list[Region]:
    """The tiles of at most `side` that may hold a label.

    None is a sliver, in which noise could not be estimated.
    """
    ys, xs = (np.linspace(0, n, -(-n // side) + 1).astype(int).tolist() for n in labels.plane)
    wanted = np.full((len(ys) - 1, len(xs) - 1), not isinstance(labels, SparseLabels))
    for top, left, bottom, right in labels.boxes if isinstance(labels, SparseLabels) else ():
        rows = slice(bisect_right(ys[1:], top), bisect_left(ys, bottom))
        wanted[rows, bisect_right(xs[1:], left) : bisect_left(xs, right)] = True
    return [(slice(*ys[i : i + 2]), slice(*xs[j : j + 2])) for i, j in np.argwhere(wanted)]


def read_label_tile(image: Computed, index: Index, region: Region, rim: int) -> LabelTile | None:
    """The tile `region` of the label image, or None if it holds no label."""
    rows, columns = region
    top, left = max(rows.start - rim, 0), max(columns.start - rim, 0)
    bottom, right = min(rows.stop + rim, image.plane[0]), min(columns.stop + rim, image.plane[1])
    window = image.read(index, (slice(top, bottom), slice(left, right)))
    y, x = np.nonzero(window)
    values, y, x = _whole_numbers(window[y, x]), y + top, x + left
    inside = (y >= rows.start) & (y < rows.stop) & (x >= columns.start) & (x < columns.stop)
    if not inside.any():
        return None
    labels = np.unique(values[inside])
    regions = np.minimum(np.searchsorted(labels, values), len(labels) - 1)
    kept = np.flatnonzero(labels[regions] == values)
    kept = kept[np.argsort(regions[kept], kind="stable")]
    pixels = np.column_stack([y[kept] - rows.start, x[kept] - columns.start])
    return LabelTile(region, labels, pixels, regions[kept], inside[kept])


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    """Masks count as one region, and some programs save labels as floats."""
    fits = values > 0
    if values.dtype.kind == "f":
        fits &= (values == np.rint(values)) & (values < np.float64(2**63))
    if not fits.all():
        raise L3Error(
            f"The labels hold {values[~fits][0]}. Give whole numbers: 1 and up for the regions, "
            "and 0 for none."
        )
    return values.astype(np.uint64 if values.dtype == np.uint64 else np.int64)
