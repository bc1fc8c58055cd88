"""Classes by the colour around a pixel (Lansel 2011, 5.1)."""

from dataclasses import dataclass

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.pipeline.classifiers.thesis import MOST_CLASSES
from napari_l3.pipeline.geometry import MAX_REACH
from napari_l3.pipeline.kernels.trees import find_leaves, is_tree
from napari_l3.pipeline.tile import Tile


@dataclass(frozen=True, eq=False)
class ColorClassifier(Classifier):
    """A decision tree over `color_features`, whose leaves are the classes.

    Attributes
    ----------
    window : (side,) array
        The separable weights under which colour and contrast are measured.
    directions : (node, band + 2) array
    cuts : (node,) array
    """

    kind = "color"

    window: np.ndarray
    directions: np.ndarray
    cuts: np.ndarray

    def __post_init__(self) -> None:
        geometry = self.geometry
        if not (
            self.window.ndim == self.cuts.ndim == 1
            and len(self.window) == geometry.block + 2 * self.reach
            and geometry.cfa.spacing <= len(self.window) <= 2 * MAX_REACH
            and (self.window > 0).all()
            and is_tree(self.directions, self.cuts, len(geometry.cfa.bands) + 2)
            and len(self.cuts) < MOST_CLASSES
        ):
            raise L3Error("The arrays of the colour classifier do not fit each other.")

    @property
    def reach(self) -> int:
        return (len(self.window) - self.geometry.block) // 2

    @property
    def families(self) -> np.ndarray:
        return np.arange(len(self.cuts) + 1) % 2

    def classify(self, tile: Tile) -> np.ndarray:
        features = color_features(tile, self.window)
        leaves = find_leaves(features.reshape(-1, features.shape[-1]), self.directions, self.cuts)
        return leaves.reshape(tile.rows, tile.columns).astype(np.uint16)


def color_features(tile: Tile, window: np.ndarray) -> np.ndarray:
    """Each band's share of the light, its root, and contrast: ``(row, column, band + 2)``."""
    means, squares = (
        tile.average(values, tuple(window))[..., : tile.columns]
        for values in (tile.samples, tile.samples**2)
    )
    light, spread = sum(np.abs(means)), sum(np.maximum(squares - means**2, 0))
    divisor = np.where(light > 0, light, np.float32(1))
    return np.stack([*(means / divisor), np.sqrt(light), np.sqrt(spread) / divisor], axis=-1)
