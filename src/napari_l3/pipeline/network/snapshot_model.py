"""The snapshot network as a `Model`."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.kernels.spread import sort_bands
from napari_l3.pipeline.network.network_model import Crop, NetworkModel
from napari_l3.pipeline.network.snapshot_network import BROAD_COLORS, POLARIZERS, SnapshotNetwork
from napari_l3.sensor.cfa import CFA

_COLORS = {*"RGBWCMYEP", "IR", "I", "N", "NIR"}
_CROSSED = {frozenset(("0", "90")), frozenset(("45", "135"))}


def has_each_band_once(cfa: CFA) -> bool:
    return cfa.pattern.size == len(cfa.bands)


@dataclass(frozen=True, eq=False)
class SnapshotModel(NetworkModel):
    kind: ClassVar[str] = "snapshot network"

    def __post_init__(self) -> None:
        if not has_each_band_once(self.cfa):
            raise L3Error(f"The snapshot network needs each band once, which {self.cfa} has not.")
        super().__post_init__()

    @cached_property
    def network(self) -> SnapshotNetwork:
        names = np.array(self.cfa.bands)[self.cfa.pattern]
        diagonals = {frozenset(names.diagonal()), frozenset(names[::-1].diagonal())}
        family = 0
        if self.cfa.period == (2, 2) and diagonals == _CROSSED:
            family = POLARIZERS
        elif self.cfa.period == (2, 2) and set(self.cfa.bands) <= _COLORS:
            family = BROAD_COLORS
        return SnapshotNetwork(self.cfa.period, family)

    @property
    def lattice(self) -> tuple[int, int]:
        return 2 * self.cfa.period[0], 1

    def to_pixels(self, planes: np.ndarray, crop: Crop, cfa: CFA, out: np.ndarray) -> None:
        width = crop.samples.width
        sort_bands(planes, crop.top * width + crop.left, width, self._sources(crop, cfa), out)

    def locate(self, crop: Crop, cfa: CFA) -> tuple[np.ndarray, np.ndarray]:
        y, x = np.ogrid[: crop.shape[0], : crop.shape[1]]
        return self._sources(crop, cfa)[0, 0], (crop.top + y) * crop.samples.width + crop.left + x

    def _sources(self, crop: Crop, cfa: CFA) -> np.ndarray:
        """The plane that holds each band, ``(y, x, band)``, over the crop's first period."""
        height, width = self.cfa.period
        cell = cfa.band_map((height, width), origin=crop.origin)
        rows, columns = np.divmod(np.argsort(cell.ravel()), width)
        y, x = np.indices((height, width))[..., None]
        return (rows - y) % height * width + (columns - x) % width
