"""Running a function of single spectra over anything from one spectrum to a lazy image."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, as_image, is_dask
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.tiling.operation import pointwise_operation
from napari_l3.tiling.tiles import map_tiles

_TILE = 8, 1024
"""Small, so that a tile of whole spectra stays in the processor's cache."""
_MOST_SAMPLED = 1 << 24
"""This many values take 128 MB as float64."""


class Pixels:
    """Spectra ``(..., band)`` as the user gave them. Of a `Cube`, the black level is removed."""

    def __init__(self, given: Cube | Array) -> None:
        if isinstance(given, Mosaic):
            raise L3Error("A mosaic has one band a pixel. Demosaic it first.")
        cube = given if isinstance(given, Cube) else None
        data: Array = given if cube is None else cube.data
        data = data if hasattr(data, "shape") else as_image([[data]], name="spectra")[0, 0]
        self.shape = tuple(data.shape)
        self.wavelengths = None if cube is None else cube.wavelengths
        if len(self.shape) in (1, 2):
            data = (data if is_dask(data) else np.asanyarray(data)).reshape(1, -1, self.shape[-1])
        self._image = as_image(data, cube=True, name="spectra")
        self._black = 0.0 if cube is None or cube.black_level is None else cube.black_level

    @property
    def bands(self) -> int:
        return self.shape[-1]

    def curves(self, given: Spectra | Array, name: str) -> np.ndarray:
        """`given` as ``(curve, band)``. `Spectra` are resampled if the wavelengths are known."""
        if isinstance(given, Spectra) and self.wavelengths is not None:
            given = given.at(self.wavelengths)
        curves = as_curves(given, name)
        if curves.shape[1] != self.bands:
            raise L3Error(
                f"The {name} has {curves.shape[1]} values a curve, and the image {self.bands} "
                "bands. Give one value a band, or Spectra and a Cube with wavelengths."
            )
        return curves

    def sample(self) -> np.ndarray:
        """Images ``(..., y, x, band)``: all of a small input, or crops from across a large one."""
        if math.prod(self.shape) <= _MOST_SAMPLED or len(self.shape) < 3:
            return np.subtract(np.asarray(self._image[...]), self._black, dtype=np.float32)
        return Survey(Cube(self._image, black_level=self._black)).crops

    def at(self, place: tuple) -> np.ndarray:
        """The spectrum at `place`, an index into the result of `map`."""
        padded = (0,) * (len(self._image.shape) - 1 - len(place)) + tuple(map(int, place))
        return np.asarray(self._image[padded], float) - self._black

    def region(self, index: tuple, region: tuple) -> np.ndarray:
        """The spectra ``(y, x, band)`` in a `region` of the image's plane at `index`."""
        values = np.asarray(self._image[(*index, *region)])
        return np.subtract(values, self._black, dtype=np.float32)

    def map(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        outputs: int | None,
        progress: Progress = silent,
        *,
        whole_spectra: bool = True,
    ) -> Array:
        """`function` ``(spectrum, band)``, tile by tile.

        If it needs `whole_spectra`, those that are not finite give NaN.
        """
        on_tile = partial(_on_tile, function, self._black, whole_spectra)
        operation = pointwise_operation(on_tile, outputs)
        result = map_tiles(replace(operation, tile=_TILE), self._image, progress=progress)
        if len(self.shape) > 2:
            return result
        return result[0] if len(self.shape) == 2 else result[0, 0]


def as_curves(given: Spectra | Array, name: str) -> np.ndarray:
    """`given` as finite float64 ``(curve, wavelength)``."""
    given = given.at(given.wavelengths) if isinstance(given, Spectra) else given
    try:
        curves = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        curves = np.zeros(0)
    if curves.ndim != 2 or not curves.any() or not np.isfinite(curves).all():
        raise L3Error(
            f"The {name} is not usable. Give finite numbers of shape (curve, wavelength), "
            "not all 0."
        )
    return curves


def _on_tile(function: Callable, black: Any, whole_spectra: bool, tile: np.ndarray) -> np.ndarray:
    rows = np.subtract(tile, black, dtype=np.float32, order="C").reshape(-1, tile.shape[-1])
    if not whole_spectra or np.isfinite(rows).all():
        result = function(rows)
    else:
        broken = ~np.isfinite(rows).all(axis=1)
        rows[broken] = 0
        result = function(rows)
        result[broken] = np.nan
    return result.reshape(*tile.shape[:-1], *result.shape[1:])
