"""A filter bank that leaves one-band objects to plain interpolation, as a `Model`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from napari_l3.core.archive import array_group
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.bank.own_part import OwnPart, Split
from napari_l3.pipeline.model import Conditions, LinearFilter, Model
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.tiling.operation import LocalOperation

_TILE = 360, 720
"""Larger than the bank's own, since the halo is several times as wide."""
_DOUBT = 0.7
"""The standard error of an own part over its size: its peak may lie anywhere between samples."""


@dataclass(frozen=True, eq=False)
class SplitModel(Model):
    """`shared` gets the samples less their `own` part."""

    kind: ClassVar[str] = "split bank"

    shared: BankModel
    own: OwnPart

    def __post_init__(self) -> None:
        if not self.shared.sensor_bands or self.own.cfa != self.shared.cfa:
            raise L3Error("Only the sensor's own bands can have a part of their own.")

    @property
    def tone(self) -> Tone | None:  # type: ignore[override]
        return self.shared.tone

    @property
    def cfa(self) -> CFA:
        return self.shared.cfa

    @property
    def outputs(self) -> int:
        return self.shared.outputs

    @property
    def sensor_bands(self) -> bool:
        return True

    def values(self, conditions: Conditions) -> LocalOperation:
        return self._around(self._values, self.shared.values(conditions), conditions)

    def classes(self, conditions: Conditions) -> LocalOperation:
        return self._around(self._classes, self.shared.classes(conditions), conditions)

    def variances(self, conditions: Conditions) -> LocalOperation:
        return self._around(self._variances, self.shared.variances(conditions), conditions)

    def filter(self, conditions: Conditions, window: np.ndarray, y: int, x: int) -> LinearFilter:
        halo = self.shared.values(conditions).halo
        split, rest = self._split(conditions, halo, window, y, x)
        weights, constant, label = self.shared.filter(conditions, rest, y, x)
        rim = (len(window) - len(weights)) // 2
        weights = np.pad(weights, [(rim, rim), (rim, rim), (0, 0)])
        return LinearFilter(self.own.pull_back(split, weights), constant, label)

    def store(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header, arrays = self.shared.store()
        own = {f"own/{name}": getattr(self.own, name) for name in ("predictor", "scales", "limits")}
        return header, arrays | own

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        shared = BankModel.restore(header, arrays)
        return cls(shared, OwnPart(shared.cfa, **array_group(arrays, "own")))

    def _around(self, function: Any, inner: LocalOperation, given: Conditions) -> LocalOperation:
        function, halo = partial(function, given, inner), inner.halo + self.own.reach
        return replace(inner, function=function, halo=halo, tile=_TILE, takes_out=False)

    def _values(
        self, given: Conditions, inner: LocalOperation, window: np.ndarray, y: int, x: int
    ) -> np.ndarray:
        split, rest = self._split(given, inner.halo, window, y, x)
        self.own.add(split, inner.halo + self.own.reach, out := inner.run(rest, y, x))
        return out

    def _classes(
        self, given: Conditions, inner: LocalOperation, window: np.ndarray, y: int, x: int
    ) -> np.ndarray:
        return inner.run(self._split(given, inner.halo, window, y, x)[1], y, x)

    def _variances(
        self, given: Conditions, inner: LocalOperation, window: np.ndarray, y: int, x: int
    ) -> np.ndarray:
        split, rest = self._split(given, inner.halo, window, y, x)
        doubt = split._replace(own=np.square(_DOUBT * split.own))
        self.own.add(doubt, inner.halo + self.own.reach, out := inner.run(rest, y, x))
        return out

    def _split(
        self, given: Conditions, halo: int, window: np.ndarray, y: int, x: int
    ) -> tuple[Split, np.ndarray]:
        """The own part, and the rest of the window as far as the bank's `halo`."""
        reach = self.own.reach
        top, left = y - halo - reach, x - halo - reach
        samples = np.subtract(
            window, repeat_pattern(given.black, window.shape, (top, left)), dtype=np.float32
        )
        # Where a sample is cut off, its miss says nothing about the scene.
        if given.clip_level is not None:
            samples[window >= given.clip_level] = np.nan
        if given.ceilings is not None:
            samples[
                samples
                >= repeat_pattern(given.ceilings[given.cfa.pattern], window.shape, (top, left))
            ] = np.nan
        with np.errstate(invalid="ignore"):
            split = self.own.split(samples, (top + given.shift[0], left + given.shift[1]))
        rest = window - split.own[split.top :, split.left :][: len(window), : window.shape[1]]
        return split, rest[reach:-reach, reach:-reach]
