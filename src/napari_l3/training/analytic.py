"""What statistics gain from knowledge instead of samples: the noise term, and symmetry."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from napari_l3.pipeline.classifiers.base import Classifier, SingleClass
from napari_l3.pipeline.classifiers.symmetry import patch_symmetries, turn_orders
from napari_l3.pipeline.classifiers.thesis import ThesisClassifier
from napari_l3.pipeline.kernels.vector import aligned_empty
from napari_l3.pipeline.tile import Tile
from napari_l3.training.examples import Example
from napari_l3.training.statistics import Design, Statistics, gather


def gather_with_noise_term(
    design: Design, classifier: Classifier, clean: Iterable[Example], rng: np.random.Generator
) -> Statistics:
    """The statistics of `clean` examples, plus the variance of their noise (Lansel 2011, A.1).

    Classes still come from noisy samples, as they will in use.
    """
    statistics = gather(design, _ThroughNoise(design.geometry, classifier, rng), clean)
    taps = np.arange(len(design.geometry.taps))
    variances = statistics.totals[..., 2:] @ design.geometry.membership.swapaxes(-1, -2)
    statistics.products[..., taps, taps] += variances
    return statistics


def pool_symmetries(design: Design, classifier: Classifier, statistics: Statistics) -> Statistics:
    """Count each patch also as its mirror images, so that their filters mirror each other.

    Only classifiers that know what a turn does to a class can be pooled; others pass unchanged.
    """
    if not isinstance(classifier, SingleClass | ThesisClassifier):
        return statistics
    geometry = design.geometry
    taps = turn_orders(geometry.taps)
    pixels = turn_orders(np.array(list(np.ndindex(geometry.block, geometry.block))))
    products, totals = np.zeros_like(statistics.products), np.zeros_like(statistics.totals)
    for phase in np.ndindex(geometry.phases):
        for turn in patch_symmetries(geometry, phase):
            values = design.inputs + pixels[turn, :, None] * design.outputs + range(design.outputs)
            order = np.r_[taps[turn], len(geometry.taps) : design.inputs, values.ravel()]
            classes = np.zeros(1, int)
            if isinstance(classifier, ThesisClassifier):
                classes = classifier.before_turn(phase, turn)
            products[phase] += statistics.products[phase][np.ix_(classes, order, order)]
            totals[phase] += statistics.totals[phase][classes]
    return Statistics(products, totals)


@dataclass(frozen=True, eq=False)
class _ThroughNoise(Classifier):
    """Adds a tile's noise to a copy of it before `inner` sees it."""

    inner: Classifier
    rng: np.random.Generator

    @property
    def reach(self) -> int:
        return self.inner.reach

    @property
    def families(self) -> np.ndarray:
        return self.inner.families

    def classify(self, tile: Tile) -> np.ndarray:
        if tile.noise is None:
            return self.inner.classify(tile)
        samples = aligned_empty(tile.samples.shape)
        samples[...] = tile.noise.add_to(tile.samples, self.rng)
        return self.inner.classify(replace(tile, samples=samples))
