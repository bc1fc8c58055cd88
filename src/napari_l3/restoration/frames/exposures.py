"""Merging a bracket of exposures (Llanos 2019, 4.2.3; Lukac 2011, chapters 9 and 10)."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.core.arrays import Result
from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, silent
from napari_l3.restoration.denoise.source import TINY
from napari_l3.restoration.frames.bracket import Bracket, find_white_level
from napari_l3.restoration.frames.encoded import (
    SRGB_RESPONSE,
    fit_response,
    linearize,
    merge_encoded,
)
from napari_l3.restoration.frames.motion import SIDE, bracket_reach, moved_in_bracket
from napari_l3.restoration.frames.stack import Frames, Layout, Stack
from napari_l3.restoration.neighborhoods import grow, trim
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles

_SAFE_SIGMAS = 1
_ENCODED_TOLERANCE = 0.08, 0.004
"""The response is only roughly known, and least of all near black."""
_BLACK_SIGMAS = 0.4
_SAMPLE_VALUES = 150_000
_MOST_BLOOM = 32


def merge_exposures(
    frames: Frames,
    exposures: ArrayLike | None = None,
    *,
    white_level: float | None = None,
    noise: NoiseChoice = "auto",
    black_level: ArrayLike | None = None,
    linear: bool | None = None,
    deghost: bool = True,
    reference: int | None = None,
    bloom: int = 0,
    progress: Progress | None = silent,
) -> Result:
    """One image of high dynamic range from aligned frames, each weighted by its inverse variance.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        Mosaics of any CFA, cubes or lines. A plain frame of three axes or more counts as a cube.
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    exposures : one float a frame, optional
        Those that are None are estimated. If all are, the shortest counts as 1.
    white_level : float, optional
        Samples from here on are ignored. By default the frames' own, or where values pile up.
    noise : NoiseModel or "auto"
        Of one frame as stored. Otherwise, and for encoded frames, it is estimated.
    black_level : float or array, optional
        The value that no light gives. By default it is that of the frames.
    linear : bool
        False for gamma-encoded frames, which are merged as luminance and chrominance.
    deghost : bool
        Leave out each frame where it shows something else than the `reference` frame.
    reference : int, optional
        By default the shortest exposure, which clips least.
    bloom : int
        Also ignore samples within this many pixels of a clipped one.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    float32 array of one frame's shape
        Linear signal per unit of exposure, less the black level. Where every frame clips it is
        the shortest one's value, and so too low.

    Examples
    --------
    >>> merge_exposures([[[10, 200]], [[40, 255]]], [1, 4], white_level=255).tolist()
    [[10.0, 200.0]]
    """
    check_number("bloom", bloom, 0, _MOST_BLOOM, whole=True)
    lines = isinstance(frames, list | tuple | np.ndarray) and _are_lines(frames)
    frames = [[line] for line in cast(list, frames)] if lines else frames
    stack = Stack.of(frames, white_level=white_level, black_level=black_level, linear=linear)
    merge = _plan(stack, exposures, noise, reference, deghost=deghost, bloom=bloom)
    cube = isinstance(stack.first, Cube)
    bands = stack.data.shape[-1] // stack.layout.count
    merged = map_tiles(merge.operation(merge.values, stack, bands), stack.data, progress=progress)
    merged = merged if cube else merged[..., 0]
    return merged[0] if lines else merged


def find_motion(
    frames: Frames,
    exposures: ArrayLike | None = None,
    *,
    white_level: float | None = None,
    noise: NoiseChoice = "auto",
    black_level: ArrayLike | None = None,
    linear: bool | None = None,
    reference: int | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Where `merge_exposures` leaves out a frame because of motion.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        The aligned exposures.
    exposures, white_level, noise, black_level, linear, reference
        As for `merge_exposures`.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x) bool array
        True where a frame differs from the reference by more than its noise.

    Examples
    --------
    >>> short, long = np.full((32, 32), 100.0), np.full((32, 32), 200.0)
    >>> long[8:16, 8:16] = 600
    >>> options = {"white_level": 1000, "noise": l3.NoiseModel(2)}
    >>> l3.restoration.find_motion([short, long], [1, 2], **options)[12, [12, 28]].tolist()
    [True, False]
    """
    stack = Stack.of(frames, white_level=white_level, black_level=black_level, linear=linear)
    merge = _plan(stack, exposures, noise, reference)
    operation = merge.operation(merge.motion, stack, None, dtype=bool)
    return map_tiles(operation, stack.data, progress=progress)


def estimate_exposures(
    frames: Frames, *, white_level: float | None = None, black_level: ArrayLike | None = None
) -> np.ndarray:
    """The exposure of each of the linear `frames`, relative to the shortest.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        The aligned exposures.
    white_level, black_level
        As for `merge_exposures`.

    Returns
    -------
    (frame,) array
        The exposures, of which the shortest is 1.

    Examples
    --------
    >>> scene = np.arange(100.0).reshape(10, 10)
    >>> estimate_exposures([3 * scene, scene]).round(3).tolist()
    [3.0, 1.0]
    """
    stack = Stack.of(frames, white_level=white_level, black_level=black_level)
    return _sample(stack)[1].exposures(None)


@dataclass(frozen=True, eq=False)
class _Merge:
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


def _are_lines(frames: Any) -> bool:
    """Whether these are spectra or scans of a line, with one axis each."""
    return np.iterable(frames) and all(getattr(each, "ndim", None) == 1 for each in frames)


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=0)
    return (weights * values).sum(axis=0) / np.where(total > 0, total, np.nan)


def _sample(stack: Stack) -> tuple[Layout, Bracket]:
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


def _plan(
    stack: Stack,
    exposures: ArrayLike | None,
    noise: NoiseChoice,
    reference: int | None,
    *,
    deghost: bool = True,
    bloom: int = 0,
) -> _Merge:
    model = None if isinstance(noise, str) and noise == "auto" else noise
    if model is not None and not isinstance(model, NoiseModel):
        raise L3Error(f"The noise is {noise!r}. Give 'auto' or a NoiseModel(read_sigma, gain).")
    layout, bracket = _sample(stack)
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
    return _Merge(layout, times.astype(np.float32), model, response, reference, tolerance, bloom)
