"""Fitting the hashed classifier: its guide filter, and the edges of its bins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_l3.pipeline.classifiers.base import SingleClass
from napari_l3.pipeline.classifiers.hashed import HashedClassifier
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels.structure import GUIDE_CHANNELS
from napari_l3.training.examples import Example
from napari_l3.training.statistics import FEW_BANDS, Design, gather, usable_blocks
from napari_l3.training.wiener import solve


class Level(NamedTuple):
    """The bins of blocks whose gradient energy is at least `snr` times that of noise alone."""

    snr: float
    oriented: bool
    coherences: int
    chromas: int


FINE_LEVELS = (
    Level(0, False, 1, 1),
    Level(1.2, True, 1, 1),
    Level(1.7, True, 2, 1),
    Level(3, True, 2, 2),
    Level(7, True, 3, 2),
    Level(25, True, 3, 3),
    Level(200, True, 3, 6),
)
"""Bins get finer as structure rises above noise, since only there can it be measured."""
MEDIUM_LEVELS = (
    Level(0, False, 1, 1),
    Level(1.2, False, 1, 2),
    Level(1.8, True, 1, 1),
    Level(3.5, True, 2, 1),
    Level(12, True, 2, 2),
    Level(100, True, 3, 4),
)
"""This and the next two have fewer classes, for filters that each need more examples."""
COARSE_LEVELS = (
    Level(0, False, 1, 1),
    Level(1.4, False, 1, 1),
    Level(3, False, 1, 2),
    Level(10, False, 1, 3),
    Level(60, True, 1, 3),
)
FEWEST_LEVELS = (
    Level(0, False, 1, 1),
    Level(2, False, 1, 1),
    Level(6, False, 1, 1),
)
_MOST_PHASES_FOR_MEDIUM = 9
"""Each phase has its own filters, so with more phases these classes lack examples."""
_CONTRAST_SHARES = 0.3, 0.6, 0.85
"""Quantiles that split the busiest level by contrast, more finely where errors are large."""


@dataclass(frozen=True)
class HashedFitter:
    """Fits a `HashedClassifier`. By default, a CFA with many phases or bands gets fewer classes."""

    levels: tuple[Level, ...] | None = None
    brightnesses: int = 1

    def __call__(self, design: Design, pilot: Sequence[Example]) -> HashedClassifier:
        geometry = design.geometry
        levels = self.levels or _default_levels(geometry)
        if all(example.noise is None for example in pilot):
            levels = levels[-1:]
        taps, weights = _fit_guide(design, pilot)
        no_edges = np.zeros((1, 0), np.float32)
        plain = HashedClassifier(
            geometry, taps, weights, no_edges[0], np.ones(1, bool), no_edges, no_edges
        )
        snr_edges = np.array([level.snr for level in levels[1:]], np.float32)
        snr_edges *= _noise_energy(design, plain)
        snr, coherence, chroma, energy, brightness = np.hstack(
            [_features(design, plain, each) for each in pilot]
        )
        level_of = np.asarray(np.searchsorted(snr_edges, snr))
        busiest = energy[level_of == len(snr_edges)]
        shares = _CONTRAST_SHARES if design.loose and len(busiest) else ()
        return replace(
            plain,
            snr_edges=snr_edges,
            contrast_edges=np.array([np.quantile(busiest, each) for each in shares], np.float32),
            brightness_edges=_quantiles(brightness, 0 * level_of, [self.brightnesses])[0],
            oriented=np.array([level.oriented for level in levels]),
            coherence_edges=_quantiles(coherence, level_of, [each.coherences for each in levels]),
            chroma_edges=_quantiles(chroma, level_of, [each.chromas for each in levels]),
        )


def _default_levels(geometry: Geometry) -> tuple[Level, ...]:
    if len(geometry.cfa.bands) > FEW_BANDS:
        return FEWEST_LEVELS
    phases = np.prod(geometry.phases)
    if phases == 1:
        return FINE_LEVELS
    return MEDIUM_LEVELS if phases <= _MOST_PHASES_FOR_MEDIUM else COARSE_LEVELS


def _fit_guide(design: Design, pilot: Sequence[Example]) -> tuple[np.ndarray, np.ndarray]:
    """The global filter for the targets' mean and their two strongest chroma components."""
    cfa, outputs = design.geometry.cfa, design.outputs
    geometry = Geometry.patch(cfa, 1, 2 * max(3, cfa.spacing) + 1)
    rough = replace(design, geometry=geometry, affine=False)
    single = SingleClass(geometry)
    statistics = gather(rough, single, pilot)
    weights = solve(rough, single, statistics).weights[:, :, 0]
    centring = np.eye(outputs) - 1 / outputs
    spread = statistics.products.sum(axis=(0, 1, 2))[-outputs:, -outputs:]
    chroma = centring @ np.linalg.eigh(centring @ spread @ centring)[1][:, :-GUIDE_CHANNELS:-1]
    channels = np.zeros((outputs, GUIDE_CHANNELS))
    channels[:, 0], channels[:, 1 : 1 + chroma.shape[1]] = (
        1 / outputs,
        chroma * (6 / outputs) ** 0.5,
    )
    return geometry.taps, (weights @ channels).astype(np.float32)


def _noise_energy(design: Design, classifier: HashedClassifier) -> np.float32:
    """The gradient energy that white noise of variance 1 leaves in the guide."""
    noise = np.random.default_rng(0).standard_normal((192, 192), np.float32)
    tile = replace(design, tone=None).tile(Example(noise, noise), classifier.halo)
    return classifier.tensor(tile)[:2, 8:-8, 8 : tile.columns - 16].sum(axis=0).mean()


def _features(design: Design, classifier: HashedClassifier, example: Example) -> np.ndarray:
    """Signal to noise, coherence, chroma share, energy and brightness of blocks with structure."""
    tile = design.tile(example, classifier.halo)
    rows, columns, _ = map(np.concatenate, zip(*usable_blocks(tile, example), strict=True))
    xx, yy, xy, chroma = classifier.tensor(tile)[:, rows, columns].astype(float)
    energy = xx + yy
    with np.errstate(all="ignore"):
        features = np.array([energy, np.hypot(xx - yy, xy), chroma])
        features /= [tile.variances[rows, columns], energy, energy]
    features = np.vstack([features, energy, tile.brightness[rows, columns]])
    return features[:, np.isfinite(features[1:]).all(axis=0)]


def _quantiles(values: np.ndarray, level_of: np.ndarray, counts: list[int]) -> np.ndarray:
    """For each level, the edges that split its blocks into `counts` equal bins."""
    edges = np.full((len(counts), max(counts) - 1), np.inf, np.float32)
    for level, count in enumerate(counts):
        own = values[level_of == level]
        own = own if len(own) else values
        if len(own) and own.any():
            edges[level, : count - 1] = np.quantile(own, np.arange(1, count) / count)
    return edges
