"""Where a filter's samples and outputs lie."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.sensor.cfa import CFA

MAX_REACH = 64
"""Twice the longest CFA period. It bounds the halo that a stored file can ask for."""
_WIDEST_PATCH = 21
"""The cost of training grows with the fourth power of a patch's side."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """One patch of samples gives a block of `block` x `block` output pixels (Lansel 2011, 3.4).

    `taps` is ``(tap, 2)``: each sample's (y, x) from the block's first pixel. Blocks that see
    the CFA differently are *phases*, and each phase has its own filters.
    """

    cfa: CFA
    block: int
    taps: np.ndarray

    def __post_init__(self) -> None:
        if (
            self.block not in (1, 2, 3)
            or self.taps.shape[1:] != (2,)
            or self.taps.dtype.kind != "i"
        ):
            raise L3Error("A patch needs a block of 1 to 3 pixels and a list of (y, x) offsets.")
        if self.reach > MAX_REACH:
            raise L3Error(f"A patch may reach {MAX_REACH} pixels at most. Use a smaller one.")
        if not self.membership.any(axis=2).all():
            raise L3Error(
                f"The patch is too small to hold every band of the CFA {self.cfa}. "
                f"Make it at least {2 * self.cfa.spacing} pixels wide."
            )

    @classmethod
    def patch(cls, cfa: CFA, block: int, side: int, *, rounded: bool = True) -> Geometry:
        """A patch `side` wide around the block. Its corners help little, and can be left off."""
        margin = (side - block + 1) // 2
        taps = np.indices((block + 2 * margin,) * 2).reshape(2, -1).T - margin
        if rounded:
            taps = taps[np.hypot(*(taps - (block - 1) / 2).T) <= margin + block / 2]
        return cls(cfa, block, taps)

    @classmethod
    def default(cls, cfa: CFA, outputs: int, side: int | None = None) -> Geometry:
        """The block that best fills a vector with outputs, and a patch that suits the CFA."""
        block = 2 if outputs <= 8 else 1
        if side is not None:
            check_number("patch", side, 1, 2 * MAX_REACH + 2, whole=True)
            return cls.patch(cfa, block, side, rounded=False)
        side = min(max(round(3 * len(cfa.bands) ** 0.5), 10), _WIDEST_PATCH)
        return cls.patch(cfa, block, max(side, 2 * cfa.spacing + 3))

    @cached_property
    def colorless(self) -> Geometry:
        """The same blocks, with all samples taken for one band."""
        return Geometry(CFA([[0]]), self.block, self.taps)

    @cached_property
    def reach(self) -> int:
        """How far the patch extends past the block."""
        return max(-int(self.taps.min()), int(self.taps.max()) - self.block + 1, 0)

    @cached_property
    def lattice(self) -> tuple[int, int]:
        """The size in pixels after which both blocks and CFA repeat."""
        height, width = self.cfa.period
        return math.lcm(height, self.block), math.lcm(width, self.block)

    @cached_property
    def phases(self) -> tuple[int, int]:
        return self.lattice[0] // self.block, self.lattice[1] // self.block

    @cached_property
    def tap_bands(self) -> np.ndarray:
        """The band of each tap, ``(phase y, phase x, tap)``."""
        y, x = np.indices(self.phases)[..., None] * self.block
        height, width = self.cfa.period
        return self.cfa.pattern[(y + self.taps[:, 0]) % height, (x + self.taps[:, 1]) % width]

    @cached_property
    def membership(self) -> np.ndarray:
        """1 where a tap has a band and else 0, ``(phase y, phase x, tap, band)``."""
        return (self.tap_bands[..., None] == np.arange(len(self.cfa.bands))).astype(np.float32)

    @cached_property
    def own_taps(self) -> np.ndarray:
        """Whether a tap is a pixel of the block itself, ``(tap, y * x)``."""
        pixels = np.indices((self.block, self.block)).reshape(2, -1).T
        return (self.taps[:, None] == pixels).all(axis=-1)

    @cached_property
    def window(self) -> np.ndarray:
        """Triangular weights for local averages: wide enough to hold every band."""
        side = self.block + 2 * max(self.cfa.spacing, 2)
        weights = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
        return (weights / weights.sum()).astype(np.float32)

    @property
    def window_reach(self) -> int:
        return (len(self.window) - self.block) // 2

    def offsets(self, stride: int) -> np.ndarray:
        """The taps as flat offsets in an image whose rows are `stride` apart."""
        return self.taps[:, 0].astype(np.int64) * stride + self.taps[:, 1]
