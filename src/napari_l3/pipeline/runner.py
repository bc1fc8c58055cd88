"""A filter bank at work on the windows of one mosaic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_l3.pipeline.bank import FilterBank
from napari_l3.pipeline.missing import fill_missing
from napari_l3.pipeline.tile import Scale, Tile
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise import NoiseModel
from napari_l3.tiling.operation import LocalOperation

_ROUNDING = 2e-6


@dataclass(frozen=True, eq=False)
class Runner:
    """Its methods are the functions of local operations: each takes ``(window, y, x)``.

    Attributes
    ----------
    shift : (int, int)
        Where the mosaic starts on the bank's CFA.
    clip_level : float or None
        Stored values from here on count as clipped.
    may_be_missing : bool
        Whether the mosaic's type can hold NaN.
    """

    bank: FilterBank
    cfa: CFA
    shift: tuple[int, int]
    scale: Scale
    noise: NoiseModel | None
    clip_level: float | None
    may_be_missing: bool

    @property
    def halo(self) -> int:
        return self.bank.halo + self._fill_reach

    @property
    def _fill_reach(self) -> int:
        """As far as a NaN spreads, so that none gets out of a hole."""
        geometry = self.bank.geometry
        return (max(geometry.reach, geometry.window_reach) + geometry.block) * self.may_be_missing

    def operation(self, function: Callable, bands: int | None, **options: Any) -> LocalOperation:
        return LocalOperation(
            function, halo=self.halo, bands=bands, pattern=self.cfa.pattern, **options
        )

    def values(
        self, window: np.ndarray, y: int, x: int, out: np.ndarray | None = None
    ) -> np.ndarray:
        return self.bank.filter(*self._classify(window, y, x), out)

    def classes(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        tile, classes = self._classify(window, y, x)
        return tile.to_pixels(classes[..., None].repeat(tile.geometry.block**2, axis=2))[..., 0]

    def error_variance(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        tile, classes = self._classify(window, y, x)
        values = self.bank.filter(tile, classes)
        variance = np.add(*self.bank.error_parts(tile, classes))
        return variance / self.bank.output_tone(tile).slope(values) ** 2 + (_ROUNDING * values) ** 2

    def first_filter(
        self, window: np.ndarray, y: int, x: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The filter of the window's first pixel: weights, constant and class."""
        tile, classes = self._classify(window, y, x)
        geometry = tile.geometry
        (row, down), (column, right) = (divmod(part.start, geometry.block) for part in tile.crop)
        weights, constants = self.bank.block_filter(tile, classes, row, column)
        pixel, radius = down * geometry.block + right, geometry.reach + geometry.block - 1
        outputs = slice(pixel * self.bank.outputs, (pixel + 1) * self.bank.outputs)
        at = tile.corner() + (row * tile.stride + column) * geometry.block
        samples = tile.samples.ravel()[at + geometry.offsets(tile.stride)]
        bands = geometry.tap_bands[row % geometry.phases[0], column % geometry.phases[1]]
        taps = Tone(tile.tone.gains[bands], tile.tone.bend)
        inward = taps.ratio(taps.expand(samples))
        outward = self.bank.output_tone(tile).ratio(self.bank.filter(tile, classes)[0, 0])
        square = np.zeros((2 * radius + 1, 2 * radius + 1, self.bank.outputs), np.float32)
        rows, columns = (geometry.taps + radius - (down, right)).T
        square[rows, columns] = weights[:, outputs] * inward[:, None] / outward
        return square, constants[outputs], int(classes[row, column])

    def _classify(self, window: np.ndarray, y: int, x: int) -> tuple[Tile, np.ndarray]:
        bank, halo = self.bank, self.bank.halo
        if self.may_be_missing:
            window = fill_missing(
                window, self.cfa, (y - self.halo, x - self.halo), self._fill_reach
            )
        origin = y + self.shift[0], x + self.shift[1]
        clipped = None
        if self.clip_level is not None and (hits := window >= self.clip_level).any():
            clipped = Tile.from_window(bank.geometry, hits, halo, origin)
        tile = Tile.from_window(
            bank.geometry, window, halo, origin, scale=self.scale, noise=self.noise
        )
        return tile, bank.classify(tile, clipped)
