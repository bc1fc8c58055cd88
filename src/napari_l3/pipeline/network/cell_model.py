"""The network of one CFA as a `Model`."""

import math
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
    tile: ClassVar[tuple[int, int]] = 336, 768
    """Blocks take less memory than pixels, so more of them can share a halo."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "weights", self.network.tied(self.weights))

    @cached_property
    def network(self) -> CellNetwork:
        return CellNetwork(self.cfa)

    @property
    def lattice(self) -> tuple[int, int]:
        down, across = self.network.geometry.lattice
        return math.lcm(down, 2 * self.network.block), across

    def to_pixels(self, planes: np.ndarray, crop: Crop, cfa: CFA, out: np.ndarray) -> None:
        side = self.network.block
        rows, columns = crop.samples.height // side, crop.samples.width // side
        blocks = planes[:, : rows * columns].reshape(side, side, -1, rows, columns)
        for y, x, band in np.ndindex(blocks.shape[:3]):
            (top, down), (left, across) = divmod(crop.top + y, side), divmod(crop.left + x, side)
            part = out[y::side, x::side, band]
            part[...] = blocks[
                down, across, band, top : top + len(part), left : left + part.shape[1]
            ]

    def locate(self, crop: Crop, cfa: CFA) -> tuple[np.ndarray, np.ndarray]:
        side, (y, x) = self.network.block, np.ogrid[: crop.shape[0], : crop.shape[1]]
        site, columns = crop.top % side * side + crop.left % side, crop.samples.width // side
        places = (crop.top + y) // side * columns + (crop.left + x) // side
        return site * self.outputs + np.arange(self.outputs), places
