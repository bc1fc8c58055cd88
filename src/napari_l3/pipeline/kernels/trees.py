"""Decision trees. Unlike BLAS, these loops round alike wherever a pixel lies.

A tree is complete: node n sends a point on to node 2n + 1, or to 2n + 2 if the point's product
with the node's direction is above the node's cut.
"""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import LANES, fma, load, load_one, splat, store

_POINTS_AT_ONCE = 256
"""Enough for vector loops, and few enough that their features stay in cache."""


@kernel
def find_leaves(points: np.ndarray, directions: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The leaf of each of `points` ``(point, feature)``."""
    count, features = points.shape
    leaves, weights = np.empty(count, np.int64), np.ascontiguousarray(directions.T)
    # Many points go down side by side, so that the loops over them fill vectors.
    values = np.zeros((features, _POINTS_AT_ONCE), np.float32)
    for start in range(0, count, _POINTS_AT_ONCE):
        some = min(_POINTS_AT_ONCE, count - start)
        for point in range(some):
            for feature in range(features):
                values[feature, point] = points[start + point, feature]
        nodes, products = np.zeros(some, np.uint32), np.zeros(some, np.float32)
        while nodes[0] < len(cuts):
            for feature in range(features):
                for point in range(some):
                    products[point] += values[feature, point] * weights[feature, nodes[point]]
            for point in range(some):
                nodes[point] = 2 * nodes[point] + 1 + (products[point] > cuts[nodes[point]])
                products[point] = 0
        for point in range(some):
            leaves[start + point] = nodes[point] - len(cuts)
    return leaves


@kernel
def filter_by_leaf(
    points: np.ndarray, leaves: np.ndarray, filters: np.ndarray, outputs: int
) -> np.ndarray:
    """Each of `points` times its leaf's matrix; `filters` is ``(leaf, feature, whole vectors)``."""
    (count, features), width = points.shape, filters.shape[2]
    out = np.empty(count * outputs + LANES, np.float32)
    for point in range(count):
        for start in range(0, outputs, LANES):
            total = splat(0)
            for feature in range(features):
                weights = load(filters, (leaves[point] * features + feature) * width + start)
                total = fma(load_one(points, point * features + feature), weights, total)
            store(out, point * outputs + start, total)
    return out[: count * outputs].reshape(count, outputs)


def is_tree(directions: np.ndarray, cuts: np.ndarray, features: int) -> bool:
    """Whether these arrays hold complete trees, along their last axes, that a kernel may walk."""
    return (
        cuts.ndim > 0
        and directions.shape == (*cuts.shape, features)
        and (cuts.shape[-1] + 1).bit_count() == 1
        and directions.dtype == cuts.dtype == np.float32
    )
