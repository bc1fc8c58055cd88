"""The local estimator with its filters computed beforehand (Lansel 2011, 4.6)."""

from dataclasses import dataclass

import numpy as np

from napari_l3.core.arrays import round_up
from napari_l3.pipeline.kernels.trees import filter_by_leaf, find_leaves
from napari_l3.pipeline.kernels.vector import LANES, aligned_zeros
from napari_l3.spectral.estimators import Library, local_filters
from napari_l3.training.trees import principal_tree

_CELLS_A_SAMPLE = 2
"""More cells follow the exact local filters more closely, and take longer to build."""
_TABLE_VALUES = 8_000_000
"""32 MB of float32 filters."""
_HEIGHTS = 10, 15
"""The least and greatest depth of the tree: 1,024 to 32,768 cells."""
_POINTS_A_CELL = 4
"""Enough for the last cuts of the tree to have points on both sides."""
_CELLS_AT_ONCE = 128
"""Bounds the memory that the cells' neighbours take."""
_SHADED_SHARE = 0.25
"""Cells spent on shadows are taken from the library's own levels."""


@dataclass(frozen=True, eq=False)
class FilterTable:
    """A tree that cuts the space of measurements into cells, and the local filter of each."""

    directions: np.ndarray
    cuts: np.ndarray
    filters: np.ndarray
    outputs: int

    @classmethod
    def build(cls, library: Library, neighbors: int) -> "FilterTable":
        cells = min(_CELLS_A_SAMPLE * len(library.measured), _TABLE_VALUES / library.response.size)
        height = int(np.clip(round(np.log2(cells)), *_HEIGHTS))
        points = _likely_measurements(library, neighbors, _POINTS_A_CELL << height)
        directions, cuts, centres = principal_tree(points, height)
        bands, outputs = library.response.shape
        filters = aligned_zeros((len(centres), bands, round_up(outputs, LANES)))
        for start in range(0, len(centres), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            filters[part, :, :outputs] = local_filters(library, centres[part], neighbors)
        return cls(directions, cuts, filters, outputs)

    def __call__(self, measured: np.ndarray) -> np.ndarray:
        measured = np.ascontiguousarray(measured, np.float32)
        leaves = find_leaves(measured, self.directions, self.cuts)
        return filter_by_leaf(measured, leaves, self.filters, self.outputs)


def _likely_measurements(library: Library, neighbors: int, count: int) -> np.ndarray:
    """Points around the samples, so that cells are small where neighbourhoods change quickly.

    Some are dimmed, since images hold shadows that libraries lack.
    """
    rng, known = np.random.default_rng(0), library.measured
    reach = library.search.query(known, [min(max(neighbors // 4, 2), len(known))])[0]
    chosen = np.arange(count) % len(known)
    steps = rng.standard_normal((count, known.shape[1])) / np.sqrt(known.shape[1])
    shade = np.where(rng.random((count, 1)) < _SHADED_SHARE, rng.random((count, 1)), 1)
    return (known[chosen] + steps * reach[chosen]) * shade
