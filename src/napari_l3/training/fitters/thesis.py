"""Fitting the thesis's classifier: light levels, the flat threshold and the texture tree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.classifiers.symmetry import patch_symmetries, pattern_symmetries
from napari_l3.pipeline.classifiers.thesis import ThesisClassifier
from napari_l3.pipeline.geometry import Geometry
from napari_l3.training.examples import Example
from napari_l3.training.statistics import Design, usable_blocks
from napari_l3.training.trees import principal_tree

_SAMPLED_VALUES = 10_000_000
"""Bounds the patches that are held to fit thresholds and trees, to 40 MB as float32."""
_HIGHEST_TREE = 6
"""Each step doubles the texture classes, and halves the examples of each."""
_MOST_LEVELS = 16
"""Light levels multiply the classes too, so more would leave each short of examples."""


@dataclass(frozen=True)
class ThesisFitter:
    """The classes of Lansel 2011, 3.4, with other settings than ``classifier="thesis"`` has.

    Parameters
    ----------
    flat_share : float
        The share of the noisy training patches that count as flat.
    tree_height : int
        Texture is split into ``2 ** tree_height`` classes.
    levels : int
        How many light levels get their own filters.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.4.

    Examples
    --------
    >>> photo = np.random.default_rng(0).random((64, 64, 3))
    >>> l3.train(photo, "RGGB", classifier=l3.ThesisFitter(tree_height=1)).bands
    ('R', 'G', 'B')
    """

    flat_share: float = 0.8
    tree_height: int = 0
    levels: int = 1

    def __post_init__(self) -> None:
        if not (isinstance(self.flat_share, Real) and 0 <= self.flat_share <= 1):
            raise L3Error(f"The flat share is {self.flat_share!r}. Give a number from 0 to 1.")
        for name, low, high in ("tree_height", 0, _HIGHEST_TREE), ("levels", 1, _MOST_LEVELS):
            if not (
                isinstance(value := getattr(self, name), Integral) and low <= int(value) <= high
            ):
                raise L3Error(f"The {name} is {value!r}. Give a whole number, {low} to {high}.")

    def __call__(self, design: Design, pilot: Sequence[Example]) -> ThesisClassifier:
        geometry = design.geometry
        shape = *geometry.phases, self.levels, 2**self.tree_height - 1
        classifier = ThesisClassifier(
            geometry,
            level_edges=np.zeros(self.levels - 1, np.float32),
            turns=_orientations(geometry),
            thresholds=np.zeros(shape[:-1], np.float32),
            directions=np.zeros((*shape, len(geometry.taps)), np.float32),
            cuts=np.zeros(shape, np.float32),
        )
        samples = _sample_patches(design, classifier.halo, pilot)
        lights = np.concatenate([light for light, _ in samples])
        if not len(lights):
            return classifier
        edges = np.quantile(lights, np.arange(1, self.levels) / self.levels).astype(np.float32)
        for phase, (light, residuals) in zip(np.ndindex(geometry.phases), samples, strict=True):
            level_of, turns = np.searchsorted(edges, light), classifier.turns[phase]
            for level in np.unique(level_of):
                own, where = residuals[level_of == level], (*phase, level)
                contrast = np.abs(own).sum(axis=1)
                classifier.thresholds[where] = np.quantile(contrast, self.flat_share)
                texture = own[contrast > classifier.thresholds[where]]
                chosen = turns[(texture @ classifier.probes[turns].T).argmax(axis=1)]
                oriented = np.take_along_axis(texture, classifier.orders[chosen], axis=1)
                tree = principal_tree(oriented, self.tree_height)
                classifier.directions[where], classifier.cuts[where], _ = tree
        return replace(classifier, level_edges=edges)


def _orientations(geometry: Geometry) -> np.ndarray:
    """A block of several pixels holds several centres, so any symmetry of the CFA counts there."""
    if geometry.block > 1:
        return np.tile(pattern_symmetries(geometry.cfa), (*geometry.phases, 1))
    found = [patch_symmetries(geometry, phase) for phase in np.ndindex(geometry.phases)]
    most = max(map(len, found))
    return np.reshape(
        [turns + [0] * (most - len(turns)) for turns in found], (*geometry.phases, -1)
    )


def _sample_patches(
    design: Design, halo: int, pilot: Sequence[Example]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each phase, the means of some patches, and those patches less their colour."""
    geometry, rng = design.geometry, np.random.default_rng(0)
    taps, bands = len(geometry.taps), len(geometry.cfa.bands)
    shares = geometry.membership.mean(axis=2).reshape(-1, bands)
    wanted = _SAMPLED_VALUES // (taps * len(shares) * len(pilot)) + 1
    tables = [[np.zeros((0, 1 + taps), np.float32)] for _ in shares]
    for example in pilot:
        tile = design.tile(example, halo)
        for phase, (rows, columns, _) in enumerate(usable_blocks(tile, example)):
            if not len(rows):
                continue
            some = rng.permutation(len(rows))[:wanted]
            means = tile.means[:, rows[some], columns[some]].T
            residuals = tile.patches(rows[some], columns[some], means, np.ones(len(some)))
            table = np.column_stack([residuals.mean(axis=1) + means @ shares[phase], residuals])
            tables[phase].append(table[np.isfinite(table[:, 0])])
    return [(table[:, 0], table[:, 1:]) for table in map(np.concatenate, tables)]
