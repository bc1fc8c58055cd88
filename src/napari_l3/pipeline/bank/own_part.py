"""Keeping what only one band saw in that band.

Filters that learned how bands vary together copy a one-band object into the others. So each sample
is first predicted from its neighbours. Where the miss stands out, it moves to an image of its own,
which is interpolated plainly: the result is ``bank(samples - own) + bilinear(own)``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_l3.core.arrays import round_up
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.kernels import own_part as kernels
from napari_l3.pipeline.kernels.vector import LANES, aligned_zeros
from napari_l3.sensor.cfa import CFA, repeat_pattern

ROUNDS = 4
"""Each round lets an object grow by a sample. Larger objects than that, the bank keeps itself."""
_TYPICAL_REACH = 3
_ROUNDING = 1e-4
"""A miss below this share of the sample is rounding."""


class Split(NamedTuple):
    """`own` holds a window from (`top`, `left`) on. `shares` are those of each round's misses."""

    own: np.ndarray
    shares: list[np.ndarray]
    top: int
    left: int


@dataclass(frozen=True, eq=False)
class OwnPart:
    """Finds one-band objects in mosaics of `cfa`.

    Attributes
    ----------
    predictor : (phase y, phase x, side, side) array
        Gives a sample from those around it. It is exact for flat fields.
    scales : (phase y, phase x) array
        Makes the misses of all sites alike in size.
    limits : (3,) array
        In typical misses: where an object starts, how far it extends, and how much it is shrunk.
    """

    cfa: CFA
    predictor: np.ndarray
    scales: np.ndarray
    limits: np.ndarray

    def __post_init__(self) -> None:
        side = 2 * self.cfa.spacing + 1
        if (
            self.predictor.shape != (*self.cfa.period, side, side)
            or self.scales.shape != self.cfa.period
            or self.limits.shape != (3,)
        ):
            raise L3Error("The predictor of samples does not fit the CFA.")

    @property
    def reach(self) -> int:
        """How far a sample's own part looks."""
        return ROUNDS * (self.cfa.spacing + _TYPICAL_REACH + 1)

    def split(self, samples: np.ndarray, origin: tuple[int, int]) -> Split:
        """The own part of `samples`, which are less their black level and start at `origin`."""
        (down, across), (rows, columns), rim = self.cfa.period, samples.shape, self.cfa.spacing + 1
        top, left = rim + (origin[0] - rim) % down, origin[1] % across
        width = round_up(left + columns, LANES)
        image, own, misses, scores, work = aligned_zeros((5, top + rows + rim, width))
        image[top : top + rows, left : left + columns] = samples
        scales = repeat_pattern(self.scales.astype(np.float32), (down, width), (0, 0)).copy()
        offsets, kin, shares = self._taps @ [width, 1], self._kin @ [width, 1], []
        limits = tuple(map(float, self.limits))
        for _ in range(ROUNDS):
            kernels.predict_sites(np.subtract(image, own, work), rim, offsets, self._lanes, misses)
            kernels.score_misses(image, misses, scales, _TYPICAL_REACH, _ROUNDING, work, scores)
            shares.append(np.zeros_like(own))
            kernels.choose_own(
                misses, scores, own, max(rim, _TYPICAL_REACH), kin, limits, shares[-1]
            )
            own = np.where(shares[-1] > 0, shares[-1] * misses, 0)
        return Split(own, shares, top, left)

    def add(self, split: Split, halo: int, out: np.ndarray) -> None:
        """Add the interpolated own part to `out`, which lies `halo` pixels inside the window."""
        kernels.add_tents(
            split.own, split.top + halo, split.left + halo, self.cfa.pattern, self._tents, out
        )

    def pull_back(self, split: Split, weights: np.ndarray) -> np.ndarray:
        """From the bank's `weights` ``(y, x, band)`` of a window's centre to the whole filter."""
        (down, across), reach, centre = self.cfa.period, self.cfa.spacing, len(weights) // 2
        total, on_own = weights.copy(), -weights
        for y, x in np.indices(self._tents.shape[2:]).reshape(2, -1).T - (reach - 1):
            site = (split.top + centre + y) % down, (split.left + centre + x) % across
            on_own[centre + y, centre + x, self.cfa.pattern[site]] += self._tents[site][
                reach - 1 - y, reach - 1 - x
            ]
        for shares in split.shares[::-1]:
            inside = shares[split.top :, split.left :][: len(weights), : len(weights)]
            on_misses, on_own = on_own * inside[..., None], np.zeros_like(on_own)
            for y, x in np.argwhere(on_misses.any(axis=-1)):
                predictor = self.predictor[(split.top + y) % down, (split.left + x) % across]
                on_own[y - reach : y + reach + 1, x - reach : x + reach + 1] += (
                    predictor[..., None] * on_misses[y, x]
                )
            total += on_misses - on_own
        return total

    @cached_property
    def _taps(self) -> np.ndarray:
        """The predictor's taps but its centre, of which there are a multiple of four."""
        taps = np.indices(self.predictor.shape[2:]).reshape(2, -1).T - self.cfa.spacing
        return taps[taps.any(axis=1)]

    @cached_property
    def _lanes(self) -> np.ndarray:
        (down, across), (y, x) = self.cfa.period, (self._taps + self.cfa.spacing).T
        columns = (np.arange(across)[:, None] + np.arange(LANES)) % across
        lanes = aligned_zeros((down, across, len(y), LANES))
        lanes[...] = self.predictor[..., y, x][:, columns].swapaxes(2, 3)
        return lanes

    @cached_property
    def _kin(self) -> np.ndarray:
        """The eight nearest taps of each site's own band, ``(phase y, phase x, 8, 2)``."""
        kin = np.zeros((*self.cfa.period, 8, 2), np.int64)
        taps = self._taps[np.argsort(np.hypot(*self._taps.T), kind="stable")]
        for site, band in np.ndenumerate(self.cfa.pattern):
            own = self.cfa.pattern[tuple(((taps + site) % self.cfa.period).T)] == band
            kin[site] = np.resize(taps[own], (8, 2))
        return kin

    @cached_property
    def _tents(self) -> np.ndarray:
        """Weighted bilinear interpolation, which leaves a band's own samples as they are."""
        cfa, reach = self.cfa, self.cfa.spacing - 1
        line = cfa.spacing - np.abs(np.arange(-reach, reach + 1))
        tent, tents = (
            np.outer(line, line),
            np.zeros((*cfa.period, len(line), len(line)), np.float32),
        )
        for (y, x), band in np.ndenumerate(cfa.pattern):
            own = cfa.band_map((4 * reach + 1,) * 2, origin=(y - 2 * reach, x - 2 * reach)) == band
            cover = (np.lib.stride_tricks.sliding_window_view(own, tent.shape) * tent).sum(
                axis=(2, 3)
            )
            tents[y, x] = tent / cover * ~own[reach : 3 * reach + 1, reach : 3 * reach + 1]
            tents[y, x, reach, reach] = 1
        return tents
