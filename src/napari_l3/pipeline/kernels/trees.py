"""Decision trees. Unlike BLAS, these loops round alike wherever a pixel lies.

A tree is complete: node n sends a point on to node 2n + 1, or to 2n + 2 if the point's product
with the node's direction is above the node's cut.
"""

import numpy as np

from napari_l3.pipeline.kernels.compiling import kernel
from napari_l3.pipeline.kernels.vector import LANES, fma, load, load_one, splat, store

_POINTS_AT_ONCE = 256


@kernel
def find_leaves(points: np.ndarray, directions: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The leaf of each of `points` ``(point, feature)``."""
    nodes = np.zeros(len(points), np.int64)
    # Many points go down side by side, so that none waits for its own last step.
    for start in range(0, len(points), _POINTS_AT_ONCE):
        while nodes[start] < len(cuts):
            for point in range(start, min(start + _POINTS_AT_ONCE, len(points))):
                node, product = nodes[point], np.float32(0)
                for feature in range(points.shape[1]):
                    product += points[point, feature] * directions[node, feature]
                nodes[point] = 2 * node + 1 + (product > cuts[node])
    return nodes - len(cuts)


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
