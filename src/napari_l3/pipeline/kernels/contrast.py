"""The flat and texture classes of Lansel 2011, algorithm 1."""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel


@kernel
def contrast_classes(
    samples: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    bands: np.ndarray,
    means: np.ndarray,
    level_edges: np.ndarray,
    thresholds: np.ndarray,
    probes: np.ndarray,
    orders: np.ndarray,
    directions: np.ndarray,
    cuts: np.ndarray,
) -> np.ndarray:
    """The class of each patch of one phase. `means` is ``(patch, band)``.

    `probes` and `orders` are ``(orientation, tap)``. `thresholds`, `directions` and `cuts` have
    the light level as their first axis.
    """
    taps, nodes = len(offsets), cuts.shape[1]
    classes, residual = np.empty(len(starts), np.uint16), np.empty(taps, np.float32)
    for patch in range(len(starts)):
        total = contrast = np.float32(0)
        for tap in range(taps):
            sample = samples[starts[patch] + offsets[tap]]
            residual[tap] = sample - means[patch, bands[tap]]
            total += sample
            contrast += abs(residual[tap])
        level = 0
        for edge in level_edges:
            level += total > edge * taps
        label = level * (1 + len(probes) * (nodes + 1))
        if contrast > thresholds[level]:
            orientation, best = 0, np.float32(-np.inf)
            for turn in range(len(probes)):
                product = np.float32(0)
                for tap in range(taps):
                    product += residual[tap] * probes[turn, tap]
                if product > best:
                    orientation, best = turn, product
            node = 0
            while node < nodes:
                product = np.float32(0)
                for tap in range(taps):
                    product += residual[orders[orientation, tap]] * directions[level, node, tap]
                node = 2 * node + 1 + (product > cuts[level, node])
            label += 1 + orientation * (nodes + 1) + node - nodes
        classes[patch] = label
    return classes
