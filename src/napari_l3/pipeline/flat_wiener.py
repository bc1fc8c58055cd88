"""The Wiener solution under the constraint that flat fields stay exact (Lansel 2011, 3.3)."""

import numpy as np


def flat_wiener(products: np.ndarray, targets: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """Filters ``(..., tap, value)`` whose weights sum to 1 over the value's band, and else to 0.

    `products` ``(..., tap, tap)`` are those of the taps with each other, and `targets` those of the
    taps with the values. Scale both so that the products are near 1. `membership` ``(tap, band)``
    marks each tap's band, and the values run through the bands in turn. A band without a tap sets
    no constraint.
    """
    taps, bands = membership.shape
    leading, present = products.shape[:-2], membership.any(axis=0)
    sums = membership[:, present]
    wanted = np.tile(np.eye(bands), targets.shape[-1] // bands)[present]
    left = np.pad(products, [(0, 0)] * len(leading) + [(0, len(wanted))] * 2)
    left[..., :taps, taps:], left[..., taps:, :taps] = sums, sums.T
    right = np.concatenate([targets, np.broadcast_to(wanted, (*leading, *wanted.shape))], axis=-2)
    return np.linalg.solve(left, right)[..., :taps, :]
