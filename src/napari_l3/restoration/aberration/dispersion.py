"""The calibration that users hold, and its file."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from napari_l3.core.archive import ArchiveFormat
from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent
from napari_l3.restoration.aberration.fields import Field, node_points
from napari_l3.restoration.aberration.warp import warp_operation
from napari_l3.sensor.frames import Cube, Frame, Mosaic
from napari_l3.tiling.tiles import map_tiles

_FORMAT = ArchiveFormat("napari-l3 dispersion", 1)
_LARGEST_SHIFT = 512


@dataclass(frozen=True, eq=False, repr=False)
class Dispersion:
    """Where a lens puts each band. Get one from `calibrate_dispersion` or `load_dispersion`.

    What lies at a position in the reference band lies, in another, at that position plus a shift.

    Attributes
    ----------
    grid : (n, n, band, 2) array
        The (y, x) shifts in pixels, at evenly spaced nodes from corner to corner of the frame.
    shape : (int, int)
        The frame's height and width.
    wavelengths : (band,) array or None
        In nm. With them, the calibration serves images with other bands.
    reference : int or None
        The band that stays in place.
    residuals : (band,) array or None
        The RMS distance in pixels between fit and measurement, on points left out of the fit.
        Points weigh as they do in the fit: outliers not at all, and uncertain ones less.
    description : str
        What was measured, and the model chosen.
    """

    grid: np.ndarray
    shape: tuple[int, int]
    _: KW_ONLY
    wavelengths: Any = None
    reference: int | None = None
    residuals: Any = None
    description: str = "given shifts"

    def __post_init__(self) -> None:
        grid = np.array(self.grid, np.float32)
        if grid.ndim != 4 or grid.shape[3] != 2 or not 2 <= len(grid) == grid.shape[1]:
            raise L3Error(f"The shifts have shape {grid.shape}. Give them as (n, n, band, 2).")
        if not grid.size or not (np.abs(grid) <= _LARGEST_SHIFT).all():
            raise L3Error(f"Give finite shifts of at most {_LARGEST_SHIFT} pixels.")
        if len(self.shape) != 2 or min(self.shape) < 1:
            raise L3Error(f"The frame's shape is {self.shape}. Give its height and width.")
        object.__setattr__(self, "grid", grid)
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        for name in "wavelengths", "residuals":
            if getattr(self, name) is not None:
                object.__setattr__(self, name, values := np.array(getattr(self, name), float))
                if values.shape != (self.bands,) or not np.isfinite(values).all():
                    raise L3Error(f"The {name} are {values}. Give {self.bands} finite numbers.")
        if self.reference is not None:
            object.__setattr__(self, "reference", check_band(self.reference, self.bands))

    @property
    def bands(self) -> int:
        """The number of bands."""
        return self.grid.shape[2]

    @property
    def residual(self) -> float | None:
        """The largest of the `residuals`."""
        return None if self.residuals is None else float(self.residuals.max())

    def shifts(self, points: ArrayLike) -> np.ndarray:
        """Each band's (y, x) shift ``(..., band, 2)`` at `points` ``(..., 2)`` of the reference."""
        points = np.asarray(points, float)
        if points.shape[-1:] != (2,):
            raise L3Error(f"The points have shape {points.shape}. Give (y, x) on the last axis.")
        return np.stack([field.at(points) for field in fields_of(self)], axis=-2)

    def vectors(self, band: int | None = None, *, count: int = 15) -> np.ndarray:
        """Data for a napari Vectors layer, ``(arrow, 2, 2)``: each arrow's start, then its shift.

        There are `count` x `count` arrows for `band`, or for each band in turn.
        """
        starts = node_points(self.shape, count).reshape(-1, 2)
        shifts = self.shifts(starts).swapaxes(0, 1)
        shifts = shifts if band is None else shifts[[check_band(band, self.bands)]]
        return np.stack(np.broadcast_arrays(starts, shifts), axis=2).reshape(-1, 2, 2)

    def correct(
        self, cube: Cube | Array, *, workers: int | None = None, progress: Progress | None = silent
    ) -> Array:
        """`cube` ``(..., y, x, band)`` with every band resampled onto the reference, as float32.

        NumPy gives NumPy, on `workers` threads; Dask and other lazy arrays give lazy Dask.
        Levels and units are unchanged.
        """
        if isinstance(cube, Mosaic):
            raise L3Error("This is a raw mosaic. Pass it to `correct_aberration`.")
        cube = cube if isinstance(cube, Cube) else Cube(cube)
        operation = warp_operation(fields_of(matched_to(self, cube)))
        return map_tiles(operation, cube.data, workers=workers, progress=progress)

    def crop(self, origin: tuple[int, int], shape: tuple[int, int]) -> Dispersion:
        """The calibration of the part of the frame that starts at `origin` and has `shape`."""
        if np.min(origin) < 0 or (np.add(origin, shape) > self.shape).any():
            raise L3Error(f"{shape} pixels from {origin} leave the frame. Stay in {self.shape}.")
        return replace(self, grid=self.shifts(node_points(shape) + origin), shape=shape)

    def at(self, wavelengths: ArrayLike) -> Dispersion:
        """The calibration for bands at `wavelengths`. Past the measured ones it stays constant."""
        if self.wavelengths is None or not np.ptp(self.wavelengths):
            raise L3Error("This calibration has no wavelengths. Calibrate a Cube that has them.")
        known, first = np.unique(self.wavelengths, return_index=True)
        wanted = np.array(wavelengths, float, ndmin=1)
        curves = PchipInterpolator(known, self.grid[:, :, first], axis=2)
        grid = curves(np.clip(wanted, known[0], known[-1]))
        return Dispersion(grid, self.shape, wavelengths=wanted, description=self.description)

    def save(self, path: PathLike) -> None:
        """Write a ``.l3d`` file, atomically. An existing file is replaced."""
        header = {name: getattr(self, name) for name in ("shape", "reference", "description")}
        arrays = {name: value for name, value in vars(self).items() if name not in header}
        _FORMAT.save(path, header, {name: a for name, a in arrays.items() if a is not None})

    def __repr__(self) -> str:
        largest = np.linalg.norm(self.grid, axis=-1).max()
        residual = "" if self.residual is None else f", residual {self.residual:.3f} px"
        return (
            f"<Dispersion of {self.bands} bands, up to {largest:.2f} px{residual}: "
            f"{self.description}>"
        )


def fields_of(dispersion: Dispersion) -> list[Field]:
    """Each band's shifts as a smooth field."""
    return [
        Field(dispersion.grid[:, :, band], dispersion.shape) for band in range(dispersion.bands)
    ]


def matched_to(dispersion: Dispersion, frame: Frame) -> Dispersion:
    """The calibration for the bands of `frame`."""
    if isinstance(frame, Mosaic):
        shape, bands = frame.data.shape[-2:], len(frame.require_cfa().bands)
    else:
        shape, bands = frame.data.shape[-3:-1], frame.data.shape[-1]
    if shape != dispersion.shape:
        raise L3Error(
            f"The image is {shape[0]} x {shape[1]} pixels, and the calibration is for "
            f"{dispersion.shape[0]} x {dispersion.shape[1]}. Put the bands on the last axis; "
            "for a part of the sensor, use the calibration's crop(origin, shape)."
        )
    known, wanted = dispersion.wavelengths, frame.wavelengths
    if known is not None and wanted is not None and not np.array_equal(known, wanted):
        return dispersion.at(wanted)
    if bands != dispersion.bands:
        raise L3Error(
            f"The image has {bands} bands and the calibration {dispersion.bands}. "
            "Calibrate with the same bands, or give both their wavelengths."
        )
    return dispersion


def load_dispersion(path: PathLike) -> Dispersion:
    """Read a calibration. A damaged file, or one from a newer release, raises `L3Error`."""

    def build(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Dispersion:
        return Dispersion(
            arrays["grid"],
            header["shape"],
            wavelengths=arrays.get("wavelengths"),
            reference=header["reference"],
            residuals=arrays.get("residuals"),
            description=str(header["description"]),
        )

    return _FORMAT.load(path, build)


def check_band(band: object, bands: int) -> int:
    """`band` as an index from 0."""
    if not isinstance(band, int | np.integer) or not -bands <= band < bands:
        raise L3Error(f"There is no band {band!r}. Give an index from 0 to {bands - 1}.")
    return int(band) % bands
