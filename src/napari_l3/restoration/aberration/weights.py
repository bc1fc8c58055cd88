"""Choosing the weights of the priors on a few small tiles (Llanos 2019, 3.6)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import TypeAlias

import numpy as np

from napari_l3.baselines.interpolation import bilinear
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress
from napari_l3.restoration.aberration.forward import Capture
from napari_l3.restoration.aberration.priors import PRIORS
from napari_l3.restoration.aberration.problem import Joint, Problem
from napari_l3.restoration.aberration.rough import Rough, spread_windows
from napari_l3.restoration.aberration.warp import warp, warp_halo
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.windows import pad_image

Criterion: TypeAlias = Callable[[Mapping[str, float]], float]
"""The cost of a choice of weights on one tile."""

_SIDE = 48
"""Of a trial tile: small, since each is solved for every weight that is tried."""
_TILES = 3
"""More tiles represent the frame better, and each takes as long again."""
_HELD_OUT = 0.1
"""The share of samples hidden. More would change the problem whose weights are sought."""
_EXPONENTS = -3.5, 0.5
"""The powers of ten between which weights are sought, for an image with a mean of 1."""
_ROUNDS = 5
"""Each round narrows the search by the golden ratio, and costs further solves."""
_GOLDEN = (5**0.5 - 1) / 2


def choose_weights(joint: Joint, rough: Rough, progress: Progress) -> dict[str, float]:
    """The solver's weights where it has numbers, or else the best by its criterion."""
    priors, choice = joint.solver.priors, joint.solver.weights
    if not isinstance(choice, str):
        return dict(zip(priors, choice, strict=True))
    windows = spread_windows(rough.mosaic, _SIDE, joint.halo, 4)
    windows.sort(
        key=lambda each: (
            -_activity(each[0][joint.halo : -joint.halo, joint.halo : -joint.halo], joint.cfa)
        )
    )
    # From the busiest tile to a middling one: edges decide, but noise must have its say.
    windows = windows[:: max(len(windows) // (2 * _TILES - 1), 1)][:_TILES]
    if choice == "simulated":
        criteria = _simulations(joint, rough, windows)
    else:
        criteria = [_CRITERIA[choice](joint, *each) for each in windows]

    def cost(exponents: tuple[float, ...]) -> float:
        weights = {name: 10**value for name, value in zip(priors, exponents, strict=True)}
        return sum(criterion(weights) for criterion in criteria)

    best = grid_search(cost, len(priors), progress)
    return {name: 10**value for name, value in zip(priors, best, strict=True)}


def grid_search(
    cost: Callable[[tuple[float, ...]], float], count: int, progress: Progress
) -> tuple[float, ...]:
    """Narrow a box of exponents around the best of its inner corners (algorithm 3).

    Golden sections let each round reuse the winner of the last.
    """
    cost, bounds = cache(cost), [_EXPONENTS] * count
    for done in range(_ROUNDS):
        inner = [
            (round(high - _GOLDEN * (high - low), 4), round(low + _GOLDEN * (high - low), 4))
            for low, high in bounds
        ]
        best = min(product(*inner), key=lambda point: cost(tuple(round(v, 2) for v in point)))
        bounds = [
            (low, second) if value == first else (first, high)
            for (low, high), (first, second), value in zip(bounds, inner, best, strict=True)
        ]
        progress((done + 1) / _ROUNDS)
    return best


def _activity(mosaic: np.ndarray, cfa: CFA) -> float:
    height, width = cfa.period
    mosaic = np.where(np.isfinite(mosaic), mosaic, np.nan)
    steps = mosaic[height:] - mosaic[:-height], mosaic[:, width:] - mosaic[:, :-width]
    return sum(float(np.nansum(np.abs(each))) for each in steps)


def _simulations(
    joint: Joint, rough: Rough, windows: list[tuple[np.ndarray, int, int]]
) -> list[Criterion]:
    """Put stand-ins at the places of `windows`. A frame too small for any holds samples out."""
    cfa = joint.cfa
    scenes = [
        scene[y : y + _SIDE, x : x + _SIDE]
        for scene in rough.stand_ins(_SIDE)
        for y, x in product(*(range(0, n - _SIDE + 1, _SIDE) for n in scene.shape[:2]))
    ]
    scenes = [scene for scene in scenes if np.isfinite(scene).all()]
    if not scenes:
        return [_held_out(joint, *each) for each in windows]
    scenes.sort(key=lambda scene: -_activity(cfa.sample(scene), cfa))
    scenes = scenes[:: max(len(scenes) // (2 * _TILES - 1), 1)]
    pairs = zip(scenes, windows, strict=False)
    return [_simulated(joint, rough, scene, y, x) for scene, (_, y, x) in pairs]


def _simulated(joint: Joint, rough: Rough, scene: np.ndarray, y: int, x: int) -> Criterion:
    """Recover `scene` from its capture through the lens at (y, x). This suits any CFA."""
    back, origin = [field.inverse() for field in rough.fields], (y - joint.halo, x - joint.halo)
    rim = warp_halo(back)
    seen = warp(back, rim, pad_image(scene, joint.halo + rim), *origin)
    window = (rough.pipeline.noise or NoiseModel()).add_to(joint.cfa.shifted(*origin).sample(seen))
    problem = joint.problem(window + repeat_pattern(joint.black, window.shape, origin), y, x)
    to_bands = joint.latent.optics.response / joint.latent.gains[:, None]
    sensor = replace(joint, latent=replace(joint.latent, exit=to_bands))
    return _matching(sensor, problem, scene)


def _matching(joint: Joint, problem: Problem, truth: np.ndarray) -> Criterion:
    return lambda weights: np.nansum((joint.result(joint.solve(problem, weights)) - truth) ** 2)


def _predicting(joint: Joint, problem: Problem, bands: np.ndarray, values: np.ndarray) -> Criterion:
    """The squared error of the tile's `values`, as samples of `bands`."""
    rim = joint.overlap
    bands = np.where(np.isfinite(values), bands, -1)[rim:-rim, rim:-rim]
    probe = Capture(joint.latent.optics, np.pad(bands, rim, constant_values=-1), problem.origin)
    wanted = values.ravel()[probe.pixels]
    return lambda weights: float(
        np.square(probe.apply(joint.solve(problem, weights)) - wanted).sum()
    )


def _held_out(joint: Joint, window: np.ndarray, y: int, x: int) -> Criterion:
    """Predict samples that neither the solver nor its start has seen.

    It is blind to errors that repeat with the CFA, and so favours too much of the mixed gradient.
    """
    hidden = np.random.default_rng(0).random(window.shape) < _HELD_OUT
    whole, rim = joint.problem(window, y, x), joint.rough.halo
    bands = np.where(hidden[rim:-rim, rim:-rim], whole.bands, -1)
    return _predicting(
        joint, joint.problem(np.where(hidden, np.nan, window), y, x), bands, whole.samples
    )


def _demosaic(joint: Joint, window: np.ndarray, y: int, x: int) -> Criterion:
    """Resemble the bilinear interpolation of the most frequent band (equation 3.24)."""
    problem = joint.problem(window, y, x)
    band = np.bincount(joint.cfa.pattern.ravel()).argmax()
    values = bilinear(problem.samples, joint.cfa.shifted(*problem.origin))[..., band]
    return _predicting(joint, problem, np.where(problem.bands < 0, -1, band), values)


def _truth(joint: Joint, window: np.ndarray, y: int, x: int) -> Criterion:
    """Match the right result (equation 3.23)."""
    problem, shape = joint.problem(window, y, x), (*joint.shape, len(joint.latent.exit))
    if (truth := np.asarray(joint.solver.truth)).shape != shape:
        raise L3Error(f"The truth has shape {truth.shape}. Give one of shape {shape}.")
    return _matching(joint, problem, truth[y : y + _SIDE, x : x + _SIDE])


def _distance(joint: Joint, window: np.ndarray, y: int, x: int) -> Criterion:
    """Come near the point where misfit and priors are all at their least (equation 3.22)."""
    problem, priors = joint.problem(window, y, x), joint.solver.priors

    def terms(weights: Mapping[str, float]) -> np.ndarray:
        image = joint.solve(problem, weights)
        misfit = np.square(problem.capture.apply(image) - problem.measured).sum()
        sizes = (
            (np.abs(prior.apply(image)) ** p).sum() for prior, p in map(PRIORS.__getitem__, priors)
        )
        return np.array([misfit, *sizes], float)

    low, high = (dict.fromkeys(priors, 10**exponent) for exponent in _EXPONENTS)
    loose, tight = terms(low), terms(high)
    ideal = [loose[0], *(terms(low | {name: high[name]})[i] for i, name in enumerate(priors, 1))]
    ranges = np.maximum(np.append(tight[0], loose[1:]) - ideal, 1e-12)
    return lambda weights: float(np.square((terms(weights) - ideal) / ranges).sum())


_CRITERIA = {"held-out": _held_out, "demosaic": _demosaic, "distance": _distance, "truth": _truth}
