"""One view of a page: its values, its camera's coordinates, and small copies to measure on."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.suggest_cfa import suggest_cfa
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error, warn
from napari_l3.io.readers.imec import SENSOR_OFFSET
from napari_l3.restoration.neighborhoods import sliceable
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.mosaic_record import find_mosaic_record
from napari_l3.sensor.orientation import upright_matrix
from napari_l3.sensor.true_values import has_marker, marker_as_nan
from napari_l3.tiling.computed import Computed
from napari_l3.tiling.operation import regions
from napari_l3.tiling.regions import CHUNK, as_computed, fit_chunk, map_pixels

Image: TypeAlias = Cube | Mosaic | Array
_GUIDE_BANDS = 3
"""Enough to tell a page from a background that is as bright but of another colour."""
_SMALLEST_SIDE = 8
_SLIGHT = 0.02
"""A rim of up to this share, as a calibration cuts off, leaves the middle nearly in place."""


@dataclass(frozen=True, eq=False)
class Photo:
    """A cube and the camera that took it.

    *Pixels* are (y, x) in the stored array. *Points* are (y, x) on the upright sensor, counted
    from the optical axis in units of a pixel's height.
    """

    cube: Cube
    center: np.ndarray

    @classmethod
    def of(cls, image: Image, center: ArrayLike | None = None) -> "Photo":
        cube = _as_cube(image)
        if min(plane := cube.data.shape[-3:-1]) < _SMALLEST_SIDE:
            raise L3Error(
                f"The image has {plane[0]} x {plane[1]} pixels, which is too few to flatten. "
                "Give it the axes (y, x) or (..., y, x, band)."
            )
        if center is None:
            return cls(cube, np.subtract(plane, 1) / 2)
        return cls(cube, as_numbers("center", center, (2,), "the (y, x) of the optical axis"))

    @cached_property
    def source(self) -> Computed:
        return as_computed(self.cube.data, cube=True)

    @cached_property
    def guide(self) -> Computed:
        """The good bands less their black level, averaged in a few groups. Missing is NaN."""
        every = np.arange(self.cube.data.shape[-1])
        good = np.setdiff1d(every, self.cube.bad_bands or ())
        groups = np.array_split(good if good.size else every, min(_GUIDE_BANDS, good.size or 1))
        function = partial(_grouped, self.cube, groups)
        return map_pixels(function, self.source, (len(groups),))

    @property
    def diagonal(self) -> float:
        return math.hypot(*self.source.plane)

    @property
    def _to_upright(self) -> np.ndarray:
        height, width = self.cube.pixel_size or (1, self.cube.pixel_aspect)
        return upright_matrix(self.cube.orientation) * [1, width / height]

    @property
    def is_cropped(self) -> bool:
        """Whether the facts say that this is only a part of the camera's frame. Most cannot."""
        notes, plane = self.cube.metadata, self.source.plane
        record = find_mosaic_record(notes)
        # A resized frame keeps its proportions, and a turned one swaps them.
        whole = record.shape if record and record.shape else plane
        reshaped = abs(max(plane) / min(plane) * min(whole) / max(whole) - 1) > _SLIGHT
        return reshaped or max(notes.get(SENSOR_OFFSET) or [0]) > _SLIGHT * self.diagonal

    def points(self, pixels: np.ndarray) -> np.ndarray:
        return (pixels - self.center) @ self._to_upright.T

    def pixels(self, points: np.ndarray) -> np.ndarray:
        return points @ np.linalg.inv(self._to_upright).T + self.center

    def reduced(self, factor: int) -> np.ndarray:
        """Means of `guide` over blocks of `factor`, in the first image of a stack."""
        guide = self.guide
        rows, columns = (max(length // factor, 1) for length in guide.plane)
        block = np.minimum(factor, guide.plane)
        small = np.empty((rows, columns, *guide.band_shape), np.float32)
        side = max(fit_chunk(CHUNK, self.source.band_shape[0]) // factor, 1)
        for down, across in regions((rows, columns), (side, side)):
            region = (
                slice(down.start * block[0], down.stop * block[0]),
                slice(across.start * block[1], across.stop * block[1]),
            )
            part = guide.read((0,) * len(guide.leading), region)
            blocks = part.reshape(down.stop - down.start, block[0], -1, block[1], part.shape[-1])
            small[down, across] = _known_mean(blocks, (1, 3))
        return small


def as_numbers(name: str, given: ArrayLike, shape: tuple[int, ...], wanted: str) -> np.ndarray:
    """`given` as finite floats of `shape`. If it is none, the error asks for what is `wanted`."""
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape != shape or not np.isfinite(numbers).all():
        shown = numbers.tolist() if numbers.ndim and numbers.size < 12 else given
        shown = f"an array of shape {numbers.shape}" if numbers.size >= 12 else repr(shown)
        raise L3Error(f"The argument {name} is {shown}. Give {wanted}.")
    return numbers


def stored_values(cube: Cube, window: np.ndarray) -> np.ndarray:
    """A `window` of `cube` as float32, with NaN for every missing sample."""
    if has_marker(cube):
        window = marker_as_nan(window, cube.no_data, cube.valid_range)
    return np.where(np.isfinite(window), window, np.nan).astype(np.float32, copy=False)


def _grouped(cube: Cube, groups: list[np.ndarray], window: np.ndarray) -> np.ndarray:
    values = stored_values(cube, window) - (0 if cube.black_level is None else cube.black_level)
    return np.stack([_known_mean(values[..., group], -1) for group in groups], axis=-1)


def _known_mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    known = ~np.isnan(values)
    if known.all():
        return values.mean(axis)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis) / known.sum(axis)


def _as_cube(image: Image) -> Cube:
    if isinstance(image, Cube):
        return image
    if not isinstance(image, Mosaic):
        data = as_image(image, name="image")
        if len(data.shape) > 2:
            return Cube(data)
        image = Mosaic(data)
    if image.cfa is not None and len(image.cfa.bands) > 1:
        raise L3Error(
            "This is a raw mosaic, and warping it would mix its bands. Reconstruct it first, "
            "as with l3.reconstruct(frame)."
        )
    if image.cfa is None and (guess := suggest_cfa(image)):
        warn(
            f"The image looks like a raw mosaic ('{guess}'), whose bands the warp mixes. If it is "
            "one, reconstruct it first, as with l3.reconstruct(frame, cfa)."
        )
    facts = {name: fact for name, fact in vars(image).items() if name not in ("data", "cfa")}
    if np.ndim(black := facts["black_level"]) == 2:
        facts["black_level"] = float(np.mean(black))
    names = None if image.cfa is None else image.cfa.bands
    return Cube(sliceable(image.data)[..., None], names, **facts)
