"""How each tile of a bracket is compared and merged, planned from a sample of the frames."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.restoration.denoise.source import TINY
from napari_l3.restoration.frames.bracket import Bracket
from napari_l3.restoration.frames.disagreement import SIDE, bracket_reach, moved_in_bracket
from napari_l3.restoration.frames.encoded import (
    SRGB_RESPONSE,
    fit_response,
    linearize,
    merge_encoded,
)
from napari_l3.restoration.frames.stack import Layout, Stack
from napari_l3.restoration.neighborhoods import grow, trim
from napari_l3.sensor.levels import find_white_level
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation

_SAFE_SIGMAS = 1
"""A frame stops counting this near its white level, where clipping would bias it low."""
_ENCODED_TOLERANCE = 0.08, 0.004
"""The response is only roughly known, and least of all near black."""
_BLACK_SIGMAS = 0.4
"""The error allowed in the black level, over the read noise, before it counts as motion."""
_SAMPLE_VALUES = 150_000
"""Bounds the time taken to estimate exposures and noise."""


@dataclass(frozen=True, eq=False)
class ExposureMerge:
    """Without a `tolerance` motion is ignored, and without a `response` the frames are linear."""

    layout: Layout
    times: np.ndarray
    noise: NoiseModel
    response: np.ndarray | None
    reference: int
    tolerance: tuple[float, float] | None
    bloom: int

    @property
    def halo(self) -> int:
        return self.bloom + (self.tolerance is not None) * bracket_reach(len(self.times))

    def operation(
        self, function: Any, stack: Stack, bands: int | None, **options: Any
    ) -> LocalOperation:
        options.update(cube=True, pattern=stack.pattern, tile=(192, 384))
        return LocalOperation(function, halo=self.halo, bands=bands, **options)

    def motion(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        return trim(self._judge(window, y, x)[-1].max(axis=0), self.halo)

    def values(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        stored, light, ceilings, valid, moved = self._judge(window, y, x)
        used = valid & ~moved[..., None]
        if self.response is None:
            merged = self._by_variance(light, used, ceilings)
        else:
            merged = merge_encoded(np.clip(np.nan_to_num(stored), 0, 1), light, used, self.times)
        for k in np.argsort(self.times, kind="stable"):
            if not (empty := np.isnan(merged)).any():
                break
            merged = np.where(empty & np.isfinite(stored[k]), light[k] / self.times[k], merged)
        return trim(merged, self.halo)

    def _judge(self, window: np.ndarray, y: int, x: int) -> tuple[np.ndarray, ...]:
        """The frames as stored and as light, their ceilings, valid samples and moved pixels."""
        origin = y - self.halo, x - self.halo
        stored, ceilings = self.layout.split(window, origin), self.layout.ceilings(window, origin)
        finite, clipped = np.isfinite(stored), stored >= ceilings
        valid = finite & ~np.array([grow(each, self.bloom) for each in clipped])
        light = np.where(finite, stored, 0)
        if self.response is not None:
            stored = stored / ceilings
            light = linearize(np.minimum(light / ceilings, 1), self.response)
            ceilings = np.ones_like(ceilings)
        moved = np.zeros(stored.shape[:3], bool)
        if self.tolerance is not None:
            moved = moved_in_bracket(
                light, valid, ceilings, self.times, self.reference, self.noise, self.tolerance
            )
        return stored, light, ceilings, valid, moved

    def _by_variance(self, light: np.ndarray, used: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
        """Weights follow the merged signal, as those from a sample's own noise would bias it."""
        times = self.times[:, None, None, None]
        lengths = times / times.max()
        noise = self.noise if self.noise != NoiseModel() else NoiseModel(gain=1e-12)
        weights, rates = used * lengths, light / times
        for last in False, True:
            expected = _weighted_mean(rates, weights) * times
            variance = noise.variance(expected) + (1e-3 * noise.gain) ** 2 + TINY
            weights = used * lengths**2 * (variance.min(axis=0) / variance)
            if last and self.layout.white is not None:
                # Near clipping only the low samples survive, so a frame fades out before it.
                room = (ceilings - expected) / np.sqrt(variance) - _SAFE_SIGMAS
                weights *= np.clip(room, 1e-6, 1)
        return _weighted_mean(rates, weights)


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=0)
    return (weights * values).sum(axis=0) / np.where(total > 0, total, np.nan)


def sample_bracket(stack: Stack) -> tuple[Layout, Bracket]:
    """The layout with its white level found, and a sample of the frames."""
    crops, layout = stack.crops(), stack.layout
    if layout.white is None and stack.first.linear:
        layout = replace(layout, white=find_white_level(crops))
    elif layout.white is None:
        top = np.nan_to_num(crops, posinf=0).max()
        fitting = (white for white in (1, 255, 65535) if top <= white)
        layout = replace(layout, white=find_white_level(crops) or next(fitting, float(top)))
    samples = np.concatenate([layout.split(c).reshape(layout.count, -1) for c in crops], axis=1)
    # Such a step meets every band of most CFAs and cubes.
    step = samples.shape[1] // _SAMPLE_VALUES // 6 * 6 + 1
    return layout, Bracket(samples[:, ::step], float(layout.ceilings(crops[0]).min()))


def plan_merge(
    stack: Stack,
    exposures: ArrayLike | None,
    noise: NoiseChoice,
    reference: int | None,
    *,
    deghost: bool = True,
    bloom: int = 0,
) -> ExposureMerge:
    model = None if isinstance(noise, str) and noise == "auto" else noise
    if model is not None and not isinstance(model, NoiseModel):
        raise L3Error(f"The noise is {noise!r}. Give 'auto' or a NoiseModel(read_sigma, gain).")
    layout, bracket = sample_bracket(stack)
    response = None
    if stack.first.linear:
        times = bracket.exposures(exposures)
    else:
        encoded = np.minimum(bracket.samples / bracket.ceiling, 1)
        times = Bracket(linearize(encoded, SRGB_RESPONSE), 1).exposures(exposures)
        response, model = fit_response(encoded, times), None
        bracket = Bracket(linearize(encoded, response), 1)
    reference = int(times.argmin()) if reference is None else reference
    check_number("reference", reference, 0, len(times) - 1, whole=True)
    model, tolerance = model or bracket.noise(times), None
    if deghost and min(stack.data.shape[-3:-1]) >= SIDE:
        rounding = 0.0 if stack.data.dtype.kind == "f" else 0.5
        share, offset = (0.0, rounding) if response is None else _ENCODED_TOLERANCE
        tolerance = share + bracket.tolerance(times), offset + _BLACK_SIGMAS * model.read_sigma
    return ExposureMerge(
        layout, times.astype(np.float32), model, response, reference, tolerance, bloom
    )
