"""Each band from its own samples by one fixed linear filter, as a `Model`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.fixed.design import (
    canonical_phase,
    interpolation_taps,
    residual_taps,
    roughness_response,
)
from napari_l3.pipeline.fixed.taps import Taps, trimmed
from napari_l3.pipeline.missing import fill_missing
from napari_l3.pipeline.model import Conditions, LinearFilter, Model
from napari_l3.sensor.cfa import CFA, find_shift, repeat_pattern
from napari_l3.tiling.operation import LocalOperation

_NOISE_ALLOWANCE = 1.5
"""Detail counts from this many times the energy that noise gives it. Less would widen the error
bars of flat fields, and more would overlook faint texture."""
_PEAK_ALLOWANCE = 9.0
"""A sample three standard deviations above its neighbours is the flank of a peak."""
_PEAK_WEIGHT = 4.0
"""The top of a peak may be far above any sample, so peaks count this much more than texture. It
trades coverage on puncta against wide bars at edges, and was chosen on puncta of sigma 1.2 px."""
_STAND_IN_WEIGHT = 2.0
"""The stand-in itself is about half of the mean around it, and hides that much of the spread."""
_ROUNDING = 2e-7
"""The relative error of a sum in float32."""


class Detail(NamedTuple):
    """What a band's samples say about the scene between them.

    Attributes
    ----------
    residuals : (y, x) array
        Each sample less what its neighbours predict, with a rim of the interpolation's reach.
    variance : (y, x, band) array
        The expected squared error of interpolation, noise aside. It is 0 at measured samples.
    """

    residuals: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class FixedModel(Model):
    """`taps` interpolate each band of `layout`. No sample affects the choice of a weight."""

    kind: ClassVar[str] = "fixed"

    layout: CFA
    taps: Taps
    tone: None = None

    @property
    def cfa(self) -> CFA:
        return self.layout

    @property
    def outputs(self) -> int:
        return len(self.layout.bands)

    @property
    def sensor_bands(self) -> bool:
        return True

    @property
    def detail_reach(self) -> int:
        """How far `detail` looks."""
        return self.taps.reach + residual_taps(self.layout).reach

    @property
    def fill_reach(self) -> int:
        """Past as far as a NaN spreads to the band's next sample, so none gets out of a hole."""
        return self.taps.reach + self.layout.spacing

    def shift_of(self, cfa: CFA) -> tuple[int, int]:
        """Where a mosaic with `cfa`, which is a phase of `layout`, starts on that."""
        return _shift(self.layout, cfa)

    def values(self, conditions: Conditions) -> LocalOperation:
        return self._operation(self._values, conditions, self.taps.reach, takes_out=True)

    def classes(self, conditions: Conditions) -> LocalOperation:
        return LocalOperation(_one_class, halo=0, bands=None, dtype=np.uint16)

    def variances(self, conditions: Conditions) -> LocalOperation:
        return self._operation(self.error_variance, conditions, self.detail_reach)

    def filter(self, conditions: Conditions, window: np.ndarray, y: int, x: int) -> LinearFilter:
        reach, (height, width) = self.taps.reach, self.layout.period
        place = (y + conditions.shift[0]) % height, (x + conditions.shift[1]) % width
        rows, columns = np.moveaxis(self.taps.offsets[place] + reach, -1, 0)
        square = np.zeros((2 * reach + 1, 2 * reach + 1, self.outputs), np.float32)
        bands = np.arange(self.outputs)[:, None]
        np.add.at(square, (rows, columns, bands), self.taps.weights[place])
        return LinearFilter(square, np.zeros(self.outputs, np.float32), 0)

    def store(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = {"offsets": self.taps.offsets, "weights": self.taps.weights}
        return {"filters": {"pattern": self.layout.pattern.tolist()}}, arrays

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        cfa = CFA(header["filters"]["pattern"], header["cfa"]["bands"])
        taps = Taps(
            np.ascontiguousarray(arrays["offsets"], np.int16),
            np.ascontiguousarray(arrays["weights"], np.float32),
        )
        shape = taps.weights.shape
        if (
            shape[:-1] != (*cfa.period, len(cfa.bands))
            or taps.offsets.shape != (*shape, 2)
            or not np.allclose(taps.weights.sum(axis=-1), 1, atol=1e-4)
            or taps.reach > 8 * max(cfa.period)
        ):
            raise L3Error("The filters do not fit the CFA.")
        return cls(cfa, taps)

    def error_variance(
        self,
        given: Conditions,
        window: np.ndarray,
        y: int,
        x: int,
        noise: np.ndarray | None = None,
    ) -> np.ndarray:
        """The function of `variances`. `noise` replaces the variance of each sample in `window`."""
        reach, rim = self.detail_reach, self.detail_reach - self.taps.reach
        samples = self._samples(given, window, y, x, reach)
        origin = y + given.shift[0] - reach, x + given.shift[1] - reach
        inner, fill = (origin[0] + rim, origin[1] + rim), self.fill_reach * given.may_be_missing
        if noise is None:
            noise = noise_variance(given, samples)
        elif fill:
            noise = fill_missing(noise, self.layout, (origin[0] - fill, origin[1] - fill), fill)
        variance = self.detail(samples, noise, origin).variance
        own = trimmed(noise + (_ROUNDING * samples) ** 2, rim)
        if (filled := ~np.isfinite(trimmed(window, fill + rim))).any():
            # A stand-in may be off by as much as the band's samples differ around it.
            around = residual_taps(self.layout).mean
            mean, squares = (around.apply(each, origin)[..., 0] for each in (samples, samples**2))
            own = own + np.where(filled, _STAND_IN_WEIGHT * np.fmax(squares - mean**2, 0), 0)
        return variance + self.taps.squared.apply(own, inner)

    def detail(self, samples: np.ndarray, noise: np.ndarray, origin: tuple[int, int]) -> Detail:
        """The detail in `samples`, which have the variances `noise` and lose `detail_reach`."""
        probe = residual_taps(self.layout)
        inner = origin[0] + probe.reach, origin[1] + probe.reach
        residuals = np.nan_to_num(probe.apply(samples, origin)[..., 0])
        expected = np.nan_to_num(probe.squared.apply(noise, origin)[..., 0])
        to_roughness, to_error = self._responses
        scale = repeat_pattern(to_roughness, residuals.shape, inner)
        texture = (residuals**2 - _NOISE_ALLOWANCE * expected) * scale
        peaks = np.maximum(np.maximum(residuals, 0) ** 2 - _PEAK_ALLOWANCE * expected, 0) * scale
        variance = np.maximum(self.taps.broad_mean.apply(texture, inner), 0)
        variance += self.taps.mean.apply(_PEAK_WEIGHT * peaks, inner)
        first = inner[0] + self.taps.reach, inner[1] + self.taps.reach
        variance *= repeat_pattern(to_error, variance.shape, first)
        return Detail(residuals, variance)

    @cached_property
    def _responses(self) -> tuple[np.ndarray, np.ndarray]:
        """From a squared residual to the scene's roughness, and from that to a squared error."""
        seen = roughness_response(residual_taps(self.layout), against_pixel=False)[..., 0]
        return 1 / seen, roughness_response(self.taps, against_pixel=True)

    def _operation(
        self, function: Callable[..., np.ndarray], given: Conditions, reach: int, **options: Any
    ) -> LocalOperation:
        return LocalOperation(
            partial(function, given),
            halo=reach + self.fill_reach * given.may_be_missing,
            bands=self.outputs,
            pattern=given.cfa.pattern,
            **options,
        )

    def _values(
        self, given: Conditions, window: np.ndarray, y: int, x: int, out: np.ndarray | None = None
    ) -> np.ndarray:
        reach = self.taps.reach
        origin = y + given.shift[0] - reach, x + given.shift[1] - reach
        samples = self._samples(given, window, y, x, reach)
        return self.taps.apply(samples, origin, out, unit_sum=True)

    def _samples(
        self, given: Conditions, window: np.ndarray, y: int, x: int, rim: int
    ) -> np.ndarray:
        """The tile and a `rim` around it: less the black level, and with nothing missing."""
        fill = self.fill_reach * given.may_be_missing
        origin = y - rim - fill, x - rim - fill
        samples = window.astype(np.float32)
        if given.black.any():
            samples -= repeat_pattern(given.black, samples.shape, origin)
        if fill:
            samples = fill_missing(samples, given.cfa, origin, fill)
        if given.ceilings is not None:
            ceilings = given.ceilings[given.cfa.pattern].astype(np.float32)
            samples = np.minimum(
                samples, repeat_pattern(ceilings, samples.shape, (y - rim, x - rim))
            )
        return samples


@lru_cache(maxsize=8)
def fixed_model(cfa: CFA) -> FixedModel:
    """The model for `cfa`, which is the same for all its phases."""
    layout = canonical_phase(cfa)
    return FixedModel(layout, interpolation_taps(layout))


def noise_variance(given: Conditions, samples: np.ndarray) -> np.ndarray:
    """The variance of each sample from all the noise that is known, removed or not."""
    known = (each.variance(samples) for each in (given.noise, given.noise_left) if each)
    return sum(known, np.zeros_like(samples))


@lru_cache(maxsize=8)
def _shift(layout: CFA, cfa: CFA) -> tuple[int, int]:
    shift = find_shift(layout, cfa)
    assert shift is not None
    return shift


def _one_class(window: np.ndarray, y: int, x: int) -> np.ndarray:
    return np.zeros(window.shape, np.uint16)
