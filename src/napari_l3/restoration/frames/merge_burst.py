"""One image from a burst of shifted mosaics."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_l3.calibration.estimate_noise import NoiseChoice, resolve_noise
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, Result, round_up
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.restoration.frames import disagreement
from napari_l3.restoration.frames.burst_filters import (
    MOST_TAPS,
    BurstFilters,
    count_taps,
    learn_filters,
)
from napari_l3.restoration.frames.camera import Camera, Sampler
from napari_l3.restoration.frames.register_frames import measure_shifts
from napari_l3.restoration.frames.stack import Frames, Layout, Stack
from napari_l3.restoration.frames.super_resolution import solve_scene
from napari_l3.restoration.neighborhoods import (
    box_mean,
    fill_holes,
    from_planes,
    grid_operation,
    to_planes,
)
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.pending_corrections import warn_if_uncorrected
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles
from napari_l3.training.choose_pipeline import pipeline_for
from napari_l3.training.prior import band_correlation, dead_leaves

METHODS = "auto", "l3", "regularized"
_LARGEST_SHIFT = 512
"""Bounds the overlap of tiles, which must cover every shift."""
_LEAST_NOISE = 0.003
"""Of the mean level. No model of shifts and blur is more exact than this."""
_ALIASING = 0.5
"""The share of fine detail by which frames may differ. More lets moving texture through."""
_FLICKER = 0.03
"""The share by which brightness may differ between frames without counting as motion."""
_SINGLE_REACH = 8
"""The overlap of tiles that demosaicking the reference frame is given."""
_SOLVER_REACH = 4
"""Further overlap, within which the border of a tile disturbs the merge most."""
_SCENE_SIDE = 384
"""Of the crops to learn from. Each must be solved first, which takes time."""
_SCENES = 2
"""More crops show more of the scene, and each takes as long again."""
_PRIOR_SIDE = 96
"""A small synthetic scene supplies the edges that the crops lack, without outweighing them."""
_MOST_FRAMES = 16
"""The time to learn grows with the square of the frames, and that of the solver linearly."""


def merge_burst(
    frames: Frames,
    cfa: CFA | str | None = None,
    *,
    method: str = "auto",
    shifts: ArrayLike | None = None,
    scale: int = 1,
    blur: float = 0.0,
    noise: NoiseChoice = "auto",
    reference: int = 0,
    progress: Progress | None = silent,
) -> Result:
    """Demosaic, denoise and super-resolve equally exposed mosaics of one scene, all at once.

    Where a frame shows something else than the `reference` frame, it is left out.

    Parameters
    ----------
    frames : list of mosaics, or one stack with the frames on its first axis
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    cfa : CFA or str, optional
        The filter pattern, if the mosaic does not carry it.
    method : "auto", "l3" or "regularized"
        Learn filters whose patches span the frames, or solve for the scene. By default the
        first for a CFA of 2x2 and up to 16 frames, and else the second.
    shifts : (frame, 2) array, optional
        Known shifts, as of a pixel-shift camera. By default `register_frames` measures them.
    scale : int
        The result has this many pixels for each of the sensor's, along each axis.
    blur : float
        The standard deviation of a Gaussian blur to undo, in the sensor's pixels.
    noise : "auto", None or NoiseModel
        Of one frame.
    reference : int
        The frame with which the result is aligned.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    (..., scale * y, scale * x, band) float32 array
        Aligned with the `reference` frame, less the black level, in the input's units.

    References
    ----------
    Lansel 2011, "Local Linear Learned Method for Image and Reflectance Estimation", section 5.1.

    Lukac 2011, "Computational Photography: Methods and Applications", section 7.5.3.

    Examples
    --------
    >>> frames = [l3.CFA.parse("RGGB").sample(np.ones((8, 8, 3)) * [8, 4, 2])] * 2
    >>> merged = l3.restoration.merge_burst(frames, "RGGB", shifts=[[0, 0], [1, 0.5]])
    >>> merged[4, 4].round().tolist()
    [8.0, 4.0, 2.0]
    """
    progress = as_progress(progress)
    check_choice("method", method, METHODS)
    check_number("scale", scale, 1, 4, whole=True)
    check_number("blur", blur, 0, 4)
    stack = Stack.of(frames, cfa)
    first, layout = as_mosaic(stack.first), stack.layout
    warn_if_uncorrected(first)
    check_number("reference", reference, 0, layout.count - 1, whole=True)
    if shifts is None:
        shifts = measure_shifts(stack, reference, stage(progress, 0, 0.1))
    camera = Camera(first.require_cfa(), _relative(shifts, layout.count, reference), scale, blur)
    if method == "auto":
        small = max(camera.cfa.period) <= 2 and layout.count <= _MOST_FRAMES
        method = "l3" if small else "regularized"
    if method == "l3" and count_taps(camera) > MOST_TAPS:
        raise L3Error(
            f"Patches across {layout.count} frames of the CFA {camera.cfa} are too large to learn. "
            "Use method='regularized', or fewer frames."
        )
    survey = Survey(first)
    model = resolve_noise(noise, survey)
    single = pipeline_for(first, noise=model, survey=survey, progress=stage(progress, 0.1, 0.3))
    unit = survey.level or 1.0
    model = model or NoiseModel()
    model = NoiseModel(math.hypot(model.read_sigma / unit, _LEAST_NOISE), model.gain / unit)
    burst = _Burst(layout, camera, single, model, unit, survey.gains, reference)
    if method == "l3":
        scenes = _training_scenes(burst, stack, survey)
        filters = learn_filters(camera, scenes, model, stage(progress, 0.4, 0.7))
        burst = replace(burst, filters=filters)
    operation = burst.operation(stack.data.shape[-3:-1])
    planes = map_tiles(
        operation, stack.data, progress=stage(progress, 0.3 + 0.4 * (method == "l3"), 1)
    )
    return planes if scale == 1 else _enlarge(planes, scale)


def _relative(shifts: ArrayLike, count: int, reference: int) -> np.ndarray:
    try:
        given = np.array(shifts, float)
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.shape != (count, 2) or not (np.abs(given) <= _LARGEST_SHIFT).all():
        raise L3Error(
            f"The shifts are {shifts!r}. Give a (y, x) of at most {_LARGEST_SHIFT} pixels for each "
            f"of the {count} frames."
        )
    return given - given[reference]


@dataclass(frozen=True, eq=False)
class _Burst:
    """`noise` and all arithmetic are in multiples of `unit`. `single` is L3 for one frame."""

    layout: Layout
    camera: Camera
    single: Pipeline
    noise: NoiseModel
    unit: float
    gains: np.ndarray
    reference: int
    filters: BurstFilters | None = None

    def operation(self, shape: tuple[int, ...]) -> LocalOperation:
        camera, period = self.camera, self.camera.cfa.period
        reach = _SINGLE_REACH + camera.reach + disagreement.REACH + _SOLVER_REACH + max(period)
        if self.filters is not None:
            reach += self.filters.classifier.reach
        rim = round_up(reach, period[0]), round_up(reach, period[1])
        travel = np.abs(camera.steps).max(axis=0)
        return grid_operation(
            partial(self._merge, shape, rim),
            period,
            (rim[0] + int(travel[0]), rim[1] + int(travel[1])),
            side=384 // camera.scale,
            bands=len(camera.cfa.bands) * camera.scale**2,
            cube=True,
            pattern=camera.cfa.pattern,
        )

    def _merge(
        self, shape: tuple[int, ...], rim: tuple[int, int], window: np.ndarray, y: int, x: int
    ) -> np.ndarray:
        camera, scale = self.camera, self.camera.scale
        burst, usable = self._align(window, shape, (y - rim[0], x - rim[1]))
        own = Mosaic(burst[self.reference] * self.unit, cfa=camera.cfa)
        image = self.single.apply(own, workers=1) / self.unit
        holes, image = np.isnan(image), fill_holes(image, 2)
        start = np.ascontiguousarray(np.moveaxis(image, -1, 0))
        if scale > 1:
            zoom = partial(ndimage.zoom, zoom=scale, order=1, mode="nearest", grid_mode=True)
            start = np.array([zoom(plane) for plane in start])
        sampler = Sampler(camera, burst.shape[1:])
        expected = sampler.record(start)
        variance = self.noise.variance(expected)
        usable &= ~self._moved(np.where(usable, burst - expected, 0), variance, image)
        usable[self.reference] = np.isfinite(burst[self.reference])
        burst = np.where(usable, burst, expected)
        if self.filters is not None:
            scene = self.filters.apply(burst)
        else:
            # With bands of like means, their differences hold less of the brightness detail.
            gains, sites = self.gains[:, None, None], self.gains[camera.band_maps(burst.shape[1:])]
            sigma = np.sqrt((self.noise.variance(start) * gains**2).mean(axis=0))
            weights = usable / (variance * sites**2)
            scene = solve_scene(sampler, burst * sites, weights, start * gains, sigma) / gains
            scene = np.moveaxis(scene, 0, -1)
        planes = to_planes(scene * self.unit, (scale, scale))
        planes[holes.any(axis=-1)] = np.nan
        return planes[rim[0] : -rim[0], rim[1] : -rim[1]]

    def _align(
        self, window: np.ndarray, shape: tuple[int, ...], corner: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frames moved back by whole pixels, and which of their samples were measured."""
        steps = self.camera.steps
        travel = np.abs(steps).max(axis=0)
        frames = self.layout.split(window, tuple(corner - travel))[..., 0]
        size = frames.shape[1:] - 2 * travel
        burst, usable = np.empty((len(frames), *size), np.float32), []
        for frame, step, out in zip(frames, steps, burst, strict=True):
            top, left = travel + step
            out[...] = frame[top : top + size[0], left : left + size[1]] / self.unit
            rows, columns = (np.arange(size[a]) + corner[a] + step[a] for a in (0, 1))
            inside = np.outer(
                (rows >= 0) & (rows < shape[0]), (columns >= 0) & (columns < shape[1])
            )
            usable.append(inside & np.isfinite(out))
        return burst, np.array(usable)

    def _moved(self, steps: np.ndarray, variance: np.ndarray, image: np.ndarray) -> np.ndarray:
        """Where each frame moved. Fine detail aliases, so it may differ more than flat parts."""
        detail = box_mean(np.square(image - box_mean(image, 3)).mean(axis=-1), 3)
        slack = _FLICKER * np.abs(image).mean(axis=-1, keepdims=True)
        allowed = 2 * variance + _ALIASING * detail
        pairs = zip(steps[..., None], allowed[..., None], strict=True)
        return np.array([disagreement.moved_regions(step, each, slack) for step, each in pairs])


def _training_scenes(burst: _Burst, stack: Stack, survey: Survey) -> list[np.ndarray]:
    """Parts of the burst itself, solved and then shrunk, which removes their noise and flaws."""
    camera, first = burst.camera, stack.first
    solver = replace(burst, camera=replace(camera, scale=1))
    smallest = 12 * max(camera.cfa.period) * camera.scale
    scenes = []
    for crop in stack.crops(side=_SCENE_SIDE, count=_SCENES):
        if min(crop.shape[:2]) >= 2 * smallest:
            image = np.nan_to_num(map_tiles(solver.operation(crop.shape), crop)) / burst.unit
            scenes.append(box_mean(image, 2)[1::2, 1::2])
    correlation, rng = band_correlation(camera.cfa, first.wavelengths), np.random.default_rng(0)
    levels = np.abs(survey.colors).mean(axis=0) / burst.unit + _LEAST_NOISE
    return [*scenes, dead_leaves(correlation, rng, max(_PRIOR_SIDE, smallest)) * levels]


def _enlarge(planes: Array, scale: int) -> Array:
    """Lay out the `scale` x `scale` values that each pixel holds."""
    function = partial(from_planes, period=(scale, scale))
    if isinstance(planes, np.ndarray):
        return function(planes)
    *leading, rows, columns, (values,) = planes.chunks
    sides = (tuple(length * scale for length in each) for each in (rows, columns))
    chunks = *leading, *sides, (values // scale**2,)
    return planes.map_blocks(function, chunks=chunks, meta=planes._meta)
