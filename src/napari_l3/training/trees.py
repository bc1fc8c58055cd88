"""Growing the complete trees that `pipeline.kernels.trees` walks."""

import numpy as np

_FEWEST_TO_SPLIT = 16
"""A cut through fewer points would follow their noise."""
_RIDGE = 1e-3
"""Keeps the covariance invertible where features are constant or alike."""


def principal_tree(
    points: np.ndarray, height: int, features: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Halve `points` along their first principal component, again and again (Lansel 2011, B.2).

    `features` ``(height, feature)`` says which ones each level may use. Gives the directions,
    the cuts, and each leaf's mean point.
    """
    leaves, size = 2**height, points.shape[1]
    points = points if len(points) else np.zeros((1, size))
    # Equal halves let a whole level be split at once.
    groups = np.resize(points, (1, max(len(points) // leaves, 1) * leaves, size)).astype(float)
    directions, cuts = [np.zeros((0, size))], [np.zeros(0)]
    for level in range(height):
        used = np.ones(size) if features is None else features[level]
        centred = (groups - groups.mean(axis=1, keepdims=True)) * used
        direction = np.linalg.eigh(centred.swapaxes(1, 2) @ centred)[1][..., -1] * used
        along = (groups @ direction[..., None])[..., 0]
        directions.append(direction)
        cuts.append(np.median(along, axis=1))
        order = np.argpartition(along, along.shape[1] // 2, axis=1)
        groups = np.take_along_axis(groups, order[..., None], 1).reshape(2 * len(groups), -1, size)
    return (
        np.concatenate(directions, dtype=np.float32),
        np.concatenate(cuts, dtype=np.float32),
        groups.mean(axis=1),
    )


def separating_tree(
    points: np.ndarray, votes: np.ndarray, height: int
) -> tuple[np.ndarray, np.ndarray]:
    """Directions and cuts that part the labels. `votes` is each point's weight ``(point, label)``.

    Each node takes the feature or the linear discriminant that leaves the least Gini impurity.
    """
    nodes, spread = 2**height - 1, points.std(axis=0, dtype=float)
    spread = np.where(spread > 0, spread, 1)
    scaled = points / spread
    directions, cuts = np.zeros((nodes, points.shape[1])), np.full(nodes, np.inf)
    members = {0: np.arange(len(points))}
    for node in range(nodes):
        own = members.pop(node, np.zeros(0, int))
        if len(own) < _FEWEST_TO_SPLIT or np.count_nonzero(votes[own].any(axis=0)) < 2:
            continue
        candidates = np.vstack([_discriminant(scaled[own], votes[own]), np.eye(len(spread))])
        splits = [_best_cut(scaled[own] @ each, votes[own]) for each in candidates]
        best = int(np.argmax([purity for purity, _ in splits]))
        directions[node], cuts[node] = candidates[best] / spread, splits[best][1]
        above = scaled[own] @ candidates[best] > cuts[node]
        members[2 * node + 1], members[2 * node + 2] = own[~above], own[above]
    return directions.astype(np.float32), cuts.astype(np.float32)


def _discriminant(points: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """The direction along which the labels' means differ most, relative to all spread."""
    votes = votes[:, votes.any(axis=0)] / votes.sum()
    weights = votes.sum(axis=1)
    centred = points - weights @ points
    sums = votes.T @ centred
    total = (centred.T * weights) @ centred + _RIDGE * np.eye(points.shape[1])
    whiten = np.linalg.inv(np.linalg.cholesky(total))
    between = whiten @ (sums.T / votes.sum(axis=0)) @ sums @ whiten.T
    direction = np.linalg.eigh(between)[1][:, -1] @ whiten
    return direction / np.linalg.norm(direction)


def _best_cut(values: np.ndarray, votes: np.ndarray) -> tuple[float, float]:
    """The highest purity that a cut of `values` reaches, and that cut."""
    order = np.argsort(values)
    values, votes = values[order], votes[order]
    sides = np.cumsum(votes, axis=0)[:-1], np.cumsum(votes[::-1], axis=0)[-2::-1]
    below, above = (np.square(side).sum(axis=1) / side.sum(axis=1) for side in sides)
    purity = np.where(np.diff(values) > 0, below + above, 0)
    best = purity.argmax()
    return float(purity[best]), float(values[best : best + 2].mean()) if purity[best] else np.inf
