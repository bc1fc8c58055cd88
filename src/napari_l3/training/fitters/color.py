"""Fitting classes by colour."""

from collections.abc import Sequence

import numpy as np

from napari_l3.pipeline.classifiers.base import SingleClass
from napari_l3.pipeline.classifiers.color import ColorClassifier, color_features
from napari_l3.training.examples import Example
from napari_l3.training.statistics import Design, usable_blocks
from napari_l3.training.trees import principal_tree

_SAMPLED_BLOCKS = 100_000
"""Over a thousand for each leaf, which is plenty to place the cuts."""
_MOST_PHASES_FOR_FINE = 9
"""Each phase has its own filters, so with more phases fine classes lack examples."""


def fit_color_classes(design: Design, pilot: Sequence[Example]) -> ColorClassifier:
    """Equally common colours, each split once by contrast: 32, or 8 for a CFA of many phases."""
    geometry, rng = design.geometry, np.random.default_rng(0)
    samples = []
    for example in pilot:
        tile = design.tile(example, SingleClass(geometry).halo)
        rows, columns, _ = map(np.concatenate, zip(*usable_blocks(tile, example), strict=True))
        some = rng.permutation(len(rows))[: _SAMPLED_BLOCKS // len(pilot) + 1]
        samples.append(color_features(tile, geometry.window)[rows[some], columns[some]])
    points = np.concatenate(samples)
    points = points[np.isfinite(points).all(axis=1)]
    height = 6 if np.prod(geometry.phases) <= _MOST_PHASES_FOR_FINE else 4
    features = np.zeros((height, points.shape[1]))
    features[:-1, :-2] = features[-1, -1] = 1
    return ColorClassifier(geometry, geometry.window, *principal_tree(points, height, features)[:2])
