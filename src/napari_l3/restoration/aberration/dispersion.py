"""The calibration that users hold, and its file."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from napari_l3.core.archive import ArchiveFormat
from napari_l3.core.arrays import Array, Result
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, silent
from napari_l3.restoration.aberration.fields import Field, node_points
from napari_l3.restoration.aberration.warp import warp_operation
from napari_l3.sensor.frames import Cube, Frame, Mosaic
from napari_l3.tiling.threads import count_workers
from napari_l3.tiling.tiles import map_tiles

_FORMAT = ArchiveFormat("napari-l3 dispersion", 1)
_LARGEST_SHIFT = 512
"""Bounds the overlap of tiles, also for a damaged file."""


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

    References
    ----------
    Llanos 2019, "Chromatic Aberration Correction and Spectral Reconstruction from Colour Images",
    section 3.2.

    Examples
    --------
    >>> shifts = np.zeros((2, 2, 2, 2)) + [[0, 0], [0, 1]]  # band 1 lies one pixel to the right
    >>> lens = l3.restoration.Dispersion(shifts, (8, 12), wavelengths=[500, 600])
    >>> lens.bands
    2
    """

    grid: np.ndarray
    shape: tuple[int, int]
    _: KW_ONLY
    wavelengths: np.ndarray | None = None
    reference: int | None = None
    residuals: np.ndarray | None = None
    description: str = "given shifts"

    if TYPE_CHECKING:
        # Arguments may be lists, which become the arrays that are annotated.
        def __init__(self, grid: ArrayLike, shape: tuple[int, ...], **facts: Any) -> None: ...

    def __post_init__(self) -> None:
        grid = finite_numbers("shifts", self.grid).astype(np.float32)
        if grid.ndim != 4 or grid.shape[3] != 2 or not 2 <= len(grid) == grid.shape[1]:
            raise L3Error(f"The shifts have shape {grid.shape}. Give them as (n, n, band, 2).")
        if not grid.size or not (np.abs(grid) <= _LARGEST_SHIFT).all():
            raise L3Error(f"Give finite shifts of at most {_LARGEST_SHIFT} pixels.")
        if finite_numbers("height and width", self.shape).shape != (2,) or min(self.shape) < 1:
            raise L3Error(f"The frame's shape is {self.shape}. Give its height and width.")
        object.__setattr__(self, "grid", grid)
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        for name in "wavelengths", "residuals":
            if getattr(self, name) is not None:
                object.__setattr__(self, name, values := finite_numbers(name, getattr(self, name)))
                if values.shape != (self.bands,):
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
        """Each band's shift at positions in the reference band.

        Parameters
        ----------
        points : (..., 2) array
            (y, x) in pixels.

        Returns
        -------
        (..., band, 2) array
            (y, x) in pixels.

        Examples
        --------
        >>> shifts = np.zeros((2, 2, 2, 2)) + [[0, 0], [0, 1]]  # band 1 lies one pixel to the right
        >>> lens = l3.restoration.Dispersion(shifts, (8, 12), wavelengths=[500, 600])
        >>> lens.shifts([3, 4]).round(3).tolist()
        [[0.0, 0.0], [0.0, 1.0]]
        """
        points = finite_numbers("points", points)
        if points.shape[-1:] != (2,):
            raise L3Error(f"The points have shape {points.shape}. Give (y, x) on the last axis.")
        return np.stack([field.at(points) for field in fields_of(self)], axis=-2)

    def vectors(self, band: int | None = None, *, count: int = 15) -> np.ndarray:
        """The shifts as data for a napari Vectors layer.

        Parameters
        ----------
        band : int, optional
            By default each band in turn.
        count : int
            The number of arrows along each side of the frame.

        Returns
        -------
        (arrow, 2, 2) array
            Each arrow's start, then its shift.

        Examples
        --------
        >>> shifts = np.zeros((2, 2, 2, 2)) + [[0, 0], [0, 1]]  # band 1 lies one pixel to the right
        >>> lens = l3.restoration.Dispersion(shifts, (8, 12), wavelengths=[500, 600])
        >>> lens.vectors(1, count=3).shape
        (9, 2, 2)
        """
        check_number("count", count, 1, np.inf, whole=True)
        starts = node_points(self.shape, count).reshape(-1, 2)
        shifts = self.shifts(starts).swapaxes(0, 1)
        shifts = shifts if band is None else shifts[[check_band(band, self.bands)]]
        return np.stack(np.broadcast_arrays(starts, shifts), axis=2).reshape(-1, 2, 2)

    def correct(
        self, cube: Cube | Array, *, workers: int | None = None, progress: Progress | None = silent
    ) -> Result:
        """Resample every band of a cube onto the reference band.

        Parameters
        ----------
        cube : Cube or (..., y, x, band) array
            NumPy data gives NumPy, and lazy data gives lazy Dask.
        workers : int, optional
            The number of threads for NumPy data. By default one for each core.
        progress : callable, optional
            Receives the fraction done, from 0 to 1.

        Returns
        -------
        (..., y, x, band) float32 array
            Levels and units are unchanged.

        Examples
        --------
        >>> shifts = np.zeros((2, 2, 2, 2)) + [[0, 0], [0, 1]]  # band 1 lies one pixel to the right
        >>> lens = l3.restoration.Dispersion(shifts, (8, 12), wavelengths=[500, 600])
        >>> cube = np.zeros((8, 12, 2))
        >>> cube[4, 5, 0] = cube[4, 6, 1] = 1
        >>> lens.correct(cube)[4].argmax(axis=0).tolist()
        [5, 5]
        """
        workers = count_workers(workers)
        if isinstance(cube, Mosaic):
            raise L3Error("This is a raw mosaic. Pass it to `correct_aberration`.")
        cube = cube if isinstance(cube, Cube) else Cube(cube)
        operation = warp_operation(fields_of(matched_to(self, cube)))
        return map_tiles(operation, cube.data, workers=workers, progress=progress)

    def crop(self, origin: tuple[int, int], shape: tuple[int, int]) -> Dispersion:
        """The calibration for a part of the frame.

        Parameters
        ----------
        origin : (int, int)
            The (y, x) of the part's first pixel.
        shape : (int, int)
            Its height and width.

        Returns
        -------
        Dispersion
            For images of that part.

        Examples
        --------
        >>> shifts = np.zeros((2, 2, 2, 2)) + [[0, 0], [0, 1]]  # band 1 lies one pixel to the right
        >>> lens = l3.restoration.Dispersion(shifts, (8, 12), wavelengths=[500, 600])
        >>> lens.crop((2, 2), (4, 6)).shape
        (4, 6)
        """
        for name, pair in ("origin's coordinates", origin), ("height and width", shape):
            if finite_numbers(name, pair).shape != (2,):
                raise L3Error(f"The {name} are {pair!r}. Give two numbers, for y and x.")
        if np.min(origin) < 0 or (np.add(origin, shape) > self.shape).any():
            raise L3Error(f"{shape} pixels from {origin} leave the frame. Stay in {self.shape}.")
        return replace(self, grid=self.shifts(node_points(shape) + origin), shape=shape)

    def at(self, wavelengths: ArrayLike) -> Dispersion:
        """The calibration for bands at other wavelengths.

        Parameters
        ----------
        wavelengths : (band,) array
            In nm. Beyond the measured ones, the shifts stay constant.

        Returns
        -------
        Dispersion
            With interpolated shifts.

        Examples
        --------
        >>> shifts = np.zeros((2, 2, 2, 2)) + [[0, 0], [0, 1]]  # band 1 lies one pixel to the right
        >>> lens = l3.restoration.Dispersion(shifts, (8, 12), wavelengths=[500, 600])
        >>> lens.at([550]).shifts([3, 4]).round(3).tolist()
        [[0.0, 0.5]]
        """
        if self.wavelengths is None or not np.ptp(self.wavelengths):
            raise L3Error("This calibration has no wavelengths. Calibrate a Cube that has them.")
        known, first = np.unique(self.wavelengths, return_index=True)
        wanted = finite_numbers("wavelengths", wavelengths).ravel()
        curves = PchipInterpolator(known, self.grid[:, :, first], axis=2)
        grid = curves(np.clip(wanted, known[0], known[-1]))
        return Dispersion(grid, self.shape, wavelengths=wanted, description=self.description)

    def save(self, path: PathLike) -> None:
        """Write a ``.l3d`` file, atomically. An existing file is replaced.

        Parameters
        ----------
        path : str or Path
            Where to write.

        Examples
        --------
        >>> shifts = np.zeros((2, 2, 2, 2)) + [[0, 0], [0, 1]]  # band 1 lies one pixel to the right
        >>> lens = l3.restoration.Dispersion(shifts, (8, 12), wavelengths=[500, 600])
        >>> lens.save("lens.l3d")
        """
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
    """Read a calibration that `Dispersion.save` wrote.

    Parameters
    ----------
    path : str or Path
        A ``.l3d`` file.

    Returns
    -------
    Dispersion
        The calibration as it was saved.

    Raises
    ------
    L3Error
        If the file is damaged, or from a newer release.

    Examples
    --------
    >>> l3.restoration.Dispersion(np.zeros((2, 2, 3, 2)), (8, 12)).save("lens.l3d")
    >>> l3.restoration.load_dispersion("lens.l3d").shape
    (8, 12)
    """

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


def finite_numbers(name: str, given: ArrayLike) -> np.ndarray:
    """The argument `name` as a new array of floats."""
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise L3Error(f"The {name} are not all finite numbers. Give finite {name}.")
    return values


def check_band(band: object, bands: int) -> int:
    """`band` as an index from 0."""
    if not isinstance(band, int | np.integer) or not -bands <= band < bands:
        raise L3Error(f"There is no band {band!r}. Give an index from 0 to {bands - 1}.")
    return int(band) % bands
