"""What a classifier must do, so that any can be swapped in over the same filter bank."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.tile import Tile


@dataclass(frozen=True, eq=False)
class Classifier(ABC):
    """Sorts the blocks of a tile into classes.

    A subclass is a frozen dataclass whose fields, besides `geometry`, are arrays: they are what
    the ``.l3`` file stores, under the name `kind`. It checks their shapes when it is made.
    """

    kind: ClassVar[str]
    geometry: Geometry

    @property
    @abstractmethod
    def reach(self) -> int:
        """How far past a block `classify` looks."""

    @property
    @abstractmethod
    def families(self) -> np.ndarray:
        """For each class, a group of similar ones from which it borrows when data is short."""

    @property
    def calm(self) -> np.ndarray:
        """For each class, whether a flat field may fall into it, so that it must keep one exact."""
        return np.ones(len(self.families), bool)

    @abstractmethod
    def classify(self, tile: Tile) -> np.ndarray:
        """The class of each block, as uint16 ``(tile.rows, tile.columns)``."""

    @property
    def halo(self) -> int:
        """How far past a pixel its class and its filter look."""
        geometry = self.geometry
        return max(self.reach, geometry.reach, geometry.window_reach) + geometry.block - 1

    def arrays(self) -> dict[str, np.ndarray]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "geometry"}


@dataclass(frozen=True, eq=False)
class SingleClass(Classifier):
    """One filter for everything: the global linear pipeline (Lansel 2011, 3.3)."""

    kind = "single"

    @property
    def reach(self) -> int:
        return 0

    @property
    def families(self) -> np.ndarray:
        return np.zeros(1, np.int64)

    def classify(self, tile: Tile) -> np.ndarray:
        return np.zeros((tile.rows, tile.columns), np.uint16)
