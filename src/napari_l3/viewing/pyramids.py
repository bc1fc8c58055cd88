"""Frames and results as a viewer wants them: lazy, with coarse levels and contrast limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from weakref import WeakValueDictionary

import numpy as np

from napari_l3.core.arrays import Array, is_dask
from napari_l3.core.cast import cast
from napari_l3.io.writers.job import has_rgb_bands
from napari_l3.processing.plan import Plan
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.cache import Cached
from napari_l3.tiling.computed import Computed, Sliced
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.regions import Applied, as_computed, halved_shapes, map_pixels
from napari_l3.tiling.screen_arrays import BandPlanes, ScreenArray
from napari_l3.viewing.overview import Coarse

MOST_PLAIN_PIXELS, LONGEST_PLAIN_SIDE = 6_000_000, 4096
"""Past either, a frame is shown as a pyramid, since one texture is slow to make or too large."""
_COARSEST_SIDE = 1024
"""About the size of the canvas, so that the whole frame is drawn from one small level."""
_UNKNOWN_CFA_REACH = 4
"""Cancels periods of 2 and 4, and nearly those of 3 and 5."""
_SAMPLE_VALUES = 1 << 20
"""Contrast limits come from about this many values: steady percentiles, and a short wait."""
_STAND_IN_SIDE = 320
"""A draft of a frame without levels: enough to find one's place in a series, and made at once."""

_cells: WeakValueDictionary[tuple, Cached] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Shown:
    """How to show `frame`.

    Attributes
    ----------
    levels : list of array
        Largest first. Unless `rgb`, a cube has its bands on the first axis.
    limits : (float, float)
        The values of black and white.
    """

    frame: Mosaic | Cube
    levels: list[Array]
    rgb: bool
    limits: tuple[float, float]
    gamma: float = 1.0


def show_mosaic(mosaic: Mosaic) -> Shown:
    """The raw samples. Coarse levels have the mean of each cell."""
    image = as_computed(mosaic.data, cube=False)
    if mosaic.cfa is None:
        coarse = _coarse_levels(image, _stored_levels(mosaic), _UNKNOWN_CFA_REACH)
    else:
        shares = (
            np.bincount(mosaic.cfa.pattern.ravel()).astype(np.float32) / mosaic.cfa.pattern.size
        )
        grey = partial(_mean_of_bands, shares, image.dtype)
        coarse = [map_pixels(grey, cells, (), image.dtype) for cells in _cell_levels(mosaic)]
    first = mosaic.data if isinstance(mosaic.data, np.ndarray) else ScreenArray.of(_kept(image))
    levels = [first, *(ScreenArray.of(Cached(level)) for level in coarse)]
    gamma = 0.5 if mosaic.linear and mosaic.cfa else 1
    return Shown(mosaic, levels, False, _limits(_sample(mosaic), mosaic), gamma)


def show_result(plan: Plan) -> Shown:
    """The result of `plan`. Only level 0 runs the pipeline, on the tiles that are looked at."""
    frame = plan.frame
    if isinstance(frame, Mosaic):
        colors, pattern = _cell_levels(frame), frame.require_cfa().pattern.ravel()
        black = np.bincount(pattern, frame.black_sites().ravel()) / np.bincount(pattern)
    else:
        colors = _coarse_levels(as_computed(frame.data, cube=True), _stored_levels(frame))
        black = np.asarray(0 if frame.black_level is None else frame.black_level)
    first = Applied(plan.operation(), frame.data)
    flat = partial(_flat_result, plan.from_colors, black.astype(np.float32))
    levels = [first, *(map_pixels(flat, level, first.band_shape) for level in colors)]
    cached = [Cached(level) for level in levels]
    if not colors and first.leading:
        small = Coarse(first.source, halved_shapes(first.plane, _STAND_IN_SIDE)[-1], frame.cfa)
        cached[0].stand_in = Cached(map_pixels(flat, small, first.band_shape))
    result = plan.describe(with_levels(cached))
    if plan.display is not None:
        picture: Array = result.data
        return Shown(result, [picture, *picture.levels], True, (0, 1))
    limits = _limits(plan.from_colors(plan.survey.colors), result)
    return Shown(result, [ScreenArray.of(BandPlanes(level)) for level in cached], False, limits)


def show_cube(cube: Cube, *, stand_in: Cube | None = None) -> Shown:
    """The values of `cube`: an encoded picture in colour, and anything else band by band.

    Coarse levels and contrast come from `stand_in`, a cube that looks alike and costs less.
    """
    rgb = has_rgb_bands(cube) and not cube.linear
    cheap = stand_in or cube
    image, base = (as_computed(each.data, cube=True) for each in (cube, cheap))
    stored = _stored_levels(cheap)
    levels: list[Computed]
    if isinstance(base, Sliced) and not rgb:
        # A file with many bands is read one band at a time.
        levels = _coarse_levels(BandPlanes(base), [BandPlanes(level) for level in stored])
        coarse = [ScreenArray.of(Cached(_as_type(level, image.dtype))) for level in levels]
    else:
        levels = [Cached(_as_type(level, image.dtype)) for level in _coarse_levels(base, stored)]
        coarse = [ScreenArray.of(level if rgb else BandPlanes(level)) for level in levels]
    if isinstance(cube.data, np.ndarray):
        first = cube.data if rgb else np.moveaxis(cube.data, -1, 0)
    else:
        first = ScreenArray.of(_kept(image) if rgb else BandPlanes(_kept(image)))
    limits = _picture_limits(cheap) if rgb else _limits(_sample(cheap), cube)
    return Shown(cube, [first, *coarse], rgb, limits)


def band_limits(
    cube: Cube, bands: Sequence[int], plan: Plan | None = None
) -> list[tuple[float, float]]:
    """Contrast limits for each of `bands`. The `plan` that made `cube` gives them at no cost."""
    values = _sample(cube) if plan is None else plan.from_colors(plan.survey.colors)
    planes = (values[..., band] for band in bands)
    missing = np.nan if cube.no_data is None else cube.no_data
    return [_limits(plane[plane != missing], cube) for plane in planes]


def with_levels(levels: Sequence[Computed]) -> ScreenArray:
    """The full-size level as an array, with the coarser levels attached."""
    first = ScreenArray.of(levels[0])
    first.levels = tuple(map(ScreenArray.of, levels[1:]))
    return first


def _planes(image: Computed) -> list[tuple[int, ...]]:
    plain = math.prod(image.plane) <= MOST_PLAIN_PIXELS and max(image.plane) <= LONGEST_PLAIN_SIDE
    return [] if plain else halved_shapes(image.plane, _COARSEST_SIDE)[1:]


def _cell_levels(mosaic: Mosaic) -> list[Computed]:
    """The bands at each coarse level, which the raw layer and its results share."""
    data, image = mosaic.data, as_computed(mosaic.data, cube=False)
    # An array in memory may have been edited since, so only the same frame shares its levels.
    owner = mosaic if isinstance(data, np.ndarray) else data.name if is_dask(data) else id(data)
    return [
        _cells.setdefault((owner, mosaic.cfa, plane), Cached(Coarse(image, plane, mosaic.cfa)))
        for plane in _planes(image)
    ]


def _stored_levels(frame: Mosaic | Cube) -> list[Computed]:
    """The levels that came with `frame`, as far as they shrink nothing but y and x."""
    cube = isinstance(frame, Cube)
    image = as_computed(frame.data, cube=cube)
    levels = (as_computed(level, cube=cube) for level in getattr(frame.data, "levels", ()))
    return [a for a in levels if (a.leading, a.band_shape) == (image.leading, image.band_shape)]


def _coarse_levels(image: Computed, stored: list[Computed], reach: int = 1) -> list[Computed]:
    if not _planes(image):
        return []
    if stored:
        return [*stored, *_coarse_levels(stored[-1], [])]
    return [_as_type(Coarse(image, plane, reach=reach), image.dtype) for plane in _planes(image)]


def _kept(image: Computed) -> Computed:
    """Cache a level that is computed. One that is only read from a file needs no cache."""
    return image if isinstance(image, Sliced) else Cached(image)


def _as_type(image: Computed, dtype: np.dtype) -> Computed:
    if image.dtype == dtype:
        return image
    return map_pixels(partial(cast, dtype=dtype), image, image.band_shape, dtype)


def _mean_of_bands(shares: np.ndarray, dtype: np.dtype, cells: np.ndarray) -> np.ndarray:
    return cast(np.einsum("yxb,b->yx", cells, shares), dtype)


def _flat_result(from_colors: Callable, black: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return from_colors(np.subtract(cells, black, dtype=np.float32))


def _sample(frame: Mosaic | Cube) -> np.ndarray:
    cube = isinstance(frame, Cube)
    if isinstance(frame.data, np.ndarray) and frame.data.size <= 4 * _SAMPLE_VALUES:
        return frame.data
    bands = frame.data.shape[-1] if cube else 1
    side = max(math.isqrt(_SAMPLE_VALUES // (36 * max(bands, 4))), 1)
    return sample_crops(frame.data, cube=cube, side=side)


def _limits(values: np.ndarray, frame: Mosaic | Cube) -> tuple[float, float]:
    """Contrast limits that leave out outliers, unless the image has little else."""
    values = values[np.isfinite(values)].astype(np.float64)
    for share in (0.1, 0) if values.size else ():
        low, high = map(float, np.percentile(values, [share, 100 - share]))
        if high > low:
            return low, high
    if level := float(values[0]) if values.size else 0:
        return level - abs(level), level + abs(level)
    dtype = frame.data.dtype
    return 0, frame.white_level or (np.iinfo(dtype).max if dtype.kind in "iu" else 1)


def _picture_limits(cube: Cube) -> tuple[float, float]:
    if cube.white_level is not None or cube.data.dtype == np.uint8:
        return 0, cube.white_level or 255
    peak = _limits(_sample(cube), cube)[1]
    return 0, 1 if peak < 2 else peak
