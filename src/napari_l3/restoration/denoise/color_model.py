"""The colour model of Fuller (2018, chapters 3, 4 and 7).

Within one material the bands differ only in their local means, and share all their detail.
Estimating that detail from every band at once averages their noise without blurring.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import check_choice
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.restoration.denoise.source import TINY, Source, as_cube
from napari_l3.restoration.neighborhoods import box_mean, fill_holes, grow, trim
from napari_l3.sensor.frames import Cube
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles

FORMS = "additive", "multiplicative"
_RADIUS = 3
"""A wider mean keeps less noise, and blurs more of the differences between bands."""
_EDGE_SIGMAS = 7
"""Noise alone almost never makes such a step, so flat parts are averaged in full."""
_EDGE_SHARE = 40 / 255
"""Of the range, as the step that counts as an edge in a clean image (4.2)."""


class ColorModel(NamedTuple):
    """A cube in the model's terms. All are ``(..., y, x, band)`` but `shared`, ``(..., y, x)``.

    `fitted` is the edge-aware `mean` plus or times the `shared` detail, and `residual` is the
    cube less `fitted`: noise, and whatever breaks the model.
    """

    mean: Result
    shared: Result
    fitted: Result
    residual: Result


def fit_color_model(
    cube: Cube | Array,
    *,
    form: str = "additive",
    threshold: float | None = None,
    white_level: float | None = None,
    progress: Progress | None = silent,
) -> ColorModel:
    """Split `cube` into local means, the detail that its bands share, and a residual.

    Parameters
    ----------
    cube : Cube or (..., y, x, band) array
        NumPy data gives NumPy, and lazy data gives lazy Dask.
    form : "additive" or "multiplicative"
        Whether the shared detail is added to the means, or multiplies them.
    threshold : float, optional
        Neighbours that differ by this much lie across an edge. By default 16% of the range.
        Too small a value gives a perfect fit that means nothing.
    white_level : float, optional
        Pixels near a clipped sample bypass the model.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    ColorModel
        The arrays `mean`, `shared`, `fitted` and `residual`, less the black level.

    References
    ----------
    Fuller 2018, "Derivation, Experimental Verification, and Applications of a New Color Image
    Model", chapters 3 and 4.

    Examples
    --------
    >>> shading = np.random.default_rng(0).random((8, 8, 1))
    >>> model = l3.restoration.fit_color_model(shading + [1, 2, 3])
    >>> bool(np.abs(model.residual).max() < 1e-5)
    True
    """
    progress = as_progress(progress)
    check_choice("form", form, FORMS)
    cube = as_cube(cube, white_level)
    if threshold is None:
        survey = Survey(cube)
        threshold = _EDGE_SHARE * (survey.frame.ceiling or float(np.abs(survey.colors).max()))
    check_number("threshold", threshold, 0, np.inf)
    bands = cube.data.shape[-1]
    model = _Model(Source.of(cube, 1), form == "multiplicative", threshold)
    operation = LocalOperation(model.parts, halo=_RADIUS, bands=3 * bands + 1, cube=True)
    parts = map_tiles(operation, cube.data, progress=progress)
    mean, fitted, residual = (parts[..., n * bands : (n + 1) * bands] for n in range(3))
    return ColorModel(mean, parts[..., -1], fitted, residual)


def model_operation(source: Source, form: str) -> LocalOperation:
    model = _Model(source, form == "multiplicative", None)
    return LocalOperation(
        model.fitted, halo=_RADIUS, bands=len(source.scales), cube=True, tile=(96, 256)
    )


def process_shared(
    function: Callable[[np.ndarray], np.ndarray], form: str, fitted: np.ndarray
) -> np.ndarray:
    """`fitted` ``(y, x, band)`` with what `function` does to the mean of its bands."""
    grey = fill_holes(fitted.mean(axis=-1), _RADIUS)
    change = (np.asarray(function(grey.copy()), np.float32) - grey)[..., None]
    if form == "additive":
        return fitted + change
    # Each band takes the change in proportion to its level, and equally where all are dark.
    level = np.maximum(box_mean(fill_holes(fitted, _RADIUS), 3), 0) + TINY
    return fitted + change * (level / level.mean(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class _Model:
    """Without a `threshold`, edges are judged against the noise."""

    source: Source
    multiplicative: bool
    threshold: float | None

    def fitted(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        return self._fit(window)[2]

    def parts(self, window: np.ndarray, y: int, x: int) -> np.ndarray:
        mean, shared, fitted = self._fit(window)
        with np.errstate(invalid="ignore"):
            residual = self.source.values(trim(window, _RADIUS)) - fitted
        return np.concatenate([mean, fitted, residual, shared], axis=-1)

    def _fit(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        source, given = self.source, self.source.values(window)
        known = np.isfinite(given)
        values = given if known.all() else np.where(known, given, np.float32(0))
        planes, whole = np.ascontiguousarray(np.moveaxis(values, -1, 0)), known.all(axis=-1)
        inside = planes[:, _RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
        mean = np.empty(inside.shape, np.float32)
        _edge_aware_mean(planes, whole, self._limits(values), mean)
        # Inverse variances are the best weights under Gaussian and Poisson noise alike (7.4.1).
        variance = np.moveaxis(source.variance(np.moveaxis(mean, 0, -1)), -1, 0)
        weights = variance.min(axis=0) / variance
        direction = np.maximum(mean, 0) if self.multiplicative else np.float32(1)
        weights *= direction
        total = partial(np.sum, axis=0, keepdims=True)
        shared = total(weights * (inside - mean)) / (total(weights * direction) + TINY)
        fitted = np.moveaxis(mean + shared * direction, 0, -1)
        bypass = ~whole
        if source.white is not None:
            bypass |= grow((window >= source.white).max(axis=-1), _RADIUS)
        bypass = trim(bypass, _RADIUS)
        fitted[bypass] = trim(given, _RADIUS)[bypass]
        return np.moveaxis(mean, 0, -1), shared[0, ..., None] + self.multiplicative, fitted

    def _limits(self, values: np.ndarray) -> np.ndarray:
        """The step that makes an edge, ``(band, y, x)``."""
        shape = trim(values, _RADIUS).shape
        if self.threshold is not None:
            return np.full((shape[2], *shape[:2]), self.threshold, np.float32)
        level = trim(box_mean(values, 3), _RADIUS) if self.source.noise.gain else values[:1, :1]
        limits = np.broadcast_to(_EDGE_SIGMAS * np.sqrt(self.source.variance(level)), shape)
        return np.moveaxis(limits, -1, 0).copy()


@kernel
def _edge_aware_mean(
    planes: np.ndarray, whole: np.ndarray, limits: np.ndarray, out: np.ndarray
) -> None:
    """Each band's mean over the neighbours that are alike in the band that varies most (4.2)."""
    bands, height, width = out.shape
    side = 2 * _RADIUS + 1
    mask = np.empty((side, side, width), np.float32)
    step, largest = np.empty(width, np.float32), np.empty(width, np.float32)
    leader, count = np.zeros(width, np.int64), np.empty(width, np.float32)
    for y in range(height):
        largest[:] = -1
        for band in range(bands):
            centre = planes[band, y + _RADIUS, _RADIUS:]
            step[:] = 0
            for i in range(side):
                for j in range(side):
                    row = planes[band, y + i, j:]
                    for x in range(width):
                        gap = abs(row[x] - centre[x])
                        step[x] = gap if gap > step[x] else step[x]
            for x in range(width):
                ratio = step[x] / (limits[band, y, x] + TINY)
                if ratio > largest[x]:
                    largest[x], leader[x] = ratio, band
        for x in range(width):
            plane, limit = planes[leader[x]], limits[leader[x], y, x]
            own, members = plane[y + _RADIUS, x + _RADIUS], 0
            for i in range(side):
                for j in range(side):
                    alike = (abs(plane[y + i, x + j] - own) <= limit) & whole[y + i, x + j]
                    mask[i, j, x] = alike
                    members += alike
            count[x] = max(members, 1)
        for band in range(bands):
            centre = planes[band, y + _RADIUS, _RADIUS:]
            step[:] = 0
            for i in range(side):
                for j in range(side):
                    row, used = planes[band, y + i, j:], mask[i, j]
                    for x in range(width):
                        step[x] += used[x] * (row[x] - centre[x])
            for x in range(width):
                out[band, y, x] = centre[x] + step[x] / count[x]
