"""The network of one CFA as a `Model`."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from napari_l3.pipeline.network.cell_network import CellNetwork
from napari_l3.pipeline.network.network_model import Crop, NetworkModel
from napari_l3.sensor.cfa import CFA


@dataclass(frozen=True, eq=False)
class CellModel(NetworkModel):
    kind: ClassVar[str] = "cell network"

    @cached_property
    def network(self) -> CellNetwork:
        return CellNetwork(self.cfa)

    @property
    def lattice(self) -> tuple[int, int]:
        return self.network.geometry.lattice

    def to_pixels(self, planes: np.ndarray, crop: Crop, cfa: CFA, out: np.ndarray) -> None:
        rows, columns = crop.samples.height // 2, crop.samples.width // 2
        blocks = planes[:, : rows * columns].reshape(2, 2, -1, rows, columns)
        for y, x, band in np.ndindex(blocks.shape[:3]):
            (top, down), (left, across) = divmod(crop.top + y, 2), divmod(crop.left + x, 2)
            part = out[y::2, x::2, band]
            part[...] = blocks[
                down, across, band, top : top + len(part), left : left + part.shape[1]
            ]

    def locate(self, crop: Crop, cfa: CFA) -> tuple[np.ndarray, np.ndarray]:
        y, x = np.ogrid[: crop.shape[0], : crop.shape[1]]
        planes = (crop.top % 2 * 2 + crop.left % 2) * self.outputs + np.arange(self.outputs)
        return planes, (crop.top + y) // 2 * (crop.samples.width // 2) + (crop.left + x) // 2
