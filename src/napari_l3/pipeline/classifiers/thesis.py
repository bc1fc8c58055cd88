"""Classes by light level, contrast, orientation and a PCA tree (Lansel 2011, 3.4, appendix B)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.pipeline.classifiers.symmetry import TURNS, turn_orders
from napari_l3.pipeline.kernels.contrast import contrast_classes
from napari_l3.pipeline.kernels.trees import is_tree
from napari_l3.pipeline.tile import Tile

MOST_CLASSES = 10_000
"""Keeps labels within uint16, and a damaged file from asking for huge tables."""


@dataclass(frozen=True, eq=False)
class ThesisClassifier(Classifier):
    """A patch less its colour is flat, or is texture, which is oriented and goes down a tree.

    The thesis mirrors a patch so that it is brighter on the left and at the top. Here the patch
    stays, and each way of mirroring it has its own copy of the filters. Each level has one flat
    class, and then the leaves of each orientation.

    Attributes
    ----------
    level_edges : (level - 1,) array
        Rising edges of the patch's mean.
    turns : (phase y, phase x, orientation) array of int
        The flips and transposes to choose from. A phase with fewer fills up with 0.
    thresholds : (phase y, phase x, level) array
        The sum of absolute residuals above which a patch is texture.
    directions : (phase y, phase x, level, node, tap) array
    cuts : (phase y, phase x, level, node) array
        The tree for residuals that are oriented.
    """

    kind = "thesis"

    level_edges: np.ndarray
    turns: np.ndarray
    thresholds: np.ndarray
    directions: np.ndarray
    cuts: np.ndarray

    def __post_init__(self) -> None:
        phases = self.geometry.phases
        if not (
            self.level_edges.shape == (self.level_edges.size,)
            and self.thresholds.shape == self.cuts.shape[:-1] == (*phases, self.levels)
            and self.turns.shape[:-1] == phases
            and self.turns.dtype.kind == "i"
            and 0 <= self.turns.min() <= self.turns.max() < TURNS
            and is_tree(self.directions, self.cuts, self.orders.shape[-1])
            and self.levels * self._classes_a_level <= MOST_CLASSES
        ):
            raise L3Error("The arrays of the thesis classifier do not fit each other.")

    @property
    def reach(self) -> int:
        return self.geometry.reach

    @property
    def levels(self) -> int:
        return len(self.level_edges) + 1

    @cached_property
    def families(self) -> np.ndarray:
        texture = np.arange(self._classes_a_level) > 0
        return (2 * np.arange(self.levels)[:, None] + texture).ravel()

    @cached_property
    def orders(self) -> np.ndarray:
        """The taps in the order in which each turn reads them, ``(turn, tap)``."""
        return turn_orders(self.geometry.taps)

    @cached_property
    def probes(self) -> np.ndarray:
        """``(turn, tap)``: the turn whose row has the largest product with a patch orients it."""
        down, right = np.sign(self.geometry.taps - (self.geometry.block - 1) / 2).T
        return (-2 * right - down).astype(np.float32)[np.argsort(self.orders)]

    def classify(self, tile: Tile) -> np.ndarray:
        geometry, (height, width) = self.geometry, self.geometry.phases
        rows, columns = np.ogrid[: tile.rows, : tile.columns]
        starts = tile.corner() + (rows * tile.stride + columns) * geometry.block
        means = np.moveaxis(tile.means[..., : tile.columns], 0, -1)
        classes = np.empty(starts.shape, np.uint16)
        for phase in np.ndindex(geometry.phases):
            own, turns = np.s_[phase[0] :: height, phase[1] :: width], self.turns[phase]
            classes[own].flat[:] = contrast_classes(
                tile.samples.ravel(),
                starts[own].flatten(),
                geometry.offsets(tile.stride),
                np.ascontiguousarray(geometry.tap_bands[phase]),
                np.ascontiguousarray(means[own]).reshape(-1, means.shape[-1]),
                self.level_edges,
                self.thresholds[phase],
                self.probes[turns],
                self.orders[turns],
                self.directions[phase],
                self.cuts[phase],
            )
        return classes

    def before_turn(self, phase: tuple[int, ...], turn: int) -> np.ndarray:
        """For each class, the class of the patches that `turn`, a symmetry, brings into it."""
        orders, leaves = self.orders[self.turns[phase]], self.cuts.shape[-1] + 1
        earlier = (self.orders[turn][orders][:, None] == orders).all(axis=2).argmax(axis=1)
        within = np.append(0, 1 + earlier[:, None] * leaves + np.arange(leaves))
        return (np.arange(self.levels)[:, None] * len(within) + within).ravel()

    @property
    def _classes_a_level(self) -> int:
        return 1 + self.turns.shape[-1] * (self.cuts.shape[-1] + 1)
