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

    Examples
    --------
    >>> grid = np.full((2, 2, 2, 2), [(0, 0), (0, 2)])  # The second band lies 2 px to the right.
    >>> l3.restoration.Dispersion(grid, (8, 12))
    <Dispersion of 2 bands, up to 2.00 px: given shifts>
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
        """The shift of each band at some points.

        Parameters
        ----------
        points : (..., 2) array
            The (y, x) of the points in the reference band.

        Returns
        -------
        (..., band, 2) array
            The (y, x) shifts in pixels.

        Examples
        --------
        >>> lens = l3.restoration.Dispersion(np.full((2, 2, 1, 2), (1, 2)), (8, 12))
        >>> lens.shifts([3, 4]).round(3).tolist()
        [[1.0, 2.0]]
        """
        points = np.asarray(points, float)
        if points.shape[-1:] != (2,):
            raise L3Error(f"The points have shape {points.shape}. Give (y, x) on the last axis.")
        return np.stack([field.at(points) for field in fields_of(self)], axis=-2)

    def vectors(self, band: int | None = None, *, count: int = 15) -> np.ndarray:
        """The shifts as arrows, for a napari Vectors layer.

        Parameters
        ----------
        band : int, optional
            The band to show. By default each comes in turn.
        count : int
            The arrows along each side of the frame.

        Returns
        -------
        (arrow, 2, 2) array
            The start of each arrow, and then its shift.

        Examples
        --------
        >>> lens = l3.restoration.Dispersion(np.full((2, 2, 1, 2), (1, 2)), (8, 12))
        >>> lens.vectors(count=2)[-1].round(3).tolist()
        [[7.0, 11.0], [1.0, 2.0]]
        """
        starts = node_points(self.shape, count).reshape(-1, 2)
        shifts = self.shifts(starts).swapaxes(0, 1)
        shifts = shifts if band is None else shifts[[check_band(band, self.bands)]]
        return np.stack(np.broadcast_arrays(starts, shifts), axis=2).reshape(-1, 2, 2)

    def correct(
        self, cube: Cube | Array, *, workers: int | None = None, progress: Progress | None = silent
    ) -> Result:
        """Resample every band of an image onto the reference band.

        Parameters
        ----------
        cube : Cube or (..., y, x, band) array
            The image. NumPy data gives NumPy, and lazy data gives lazy Dask.
        workers : int, optional
            Threads for NumPy data; by default one for each core.
        progress : callable, optional
            Receives the fraction done.

        Returns
        -------
        (..., y, x, band) float32 array
            With its levels and units unchanged.

        Examples
        --------
        >>> lens = l3.restoration.Dispersion(np.full((2, 2, 1, 2), (0, 2)), (8, 12))
        >>> image = np.zeros((8, 12, 1))
        >>> image[4, 7] = 1
        >>> int(lens.correct(image)[4].argmax())
        5
        """
        if isinstance(cube, Mosaic):
            raise L3Error("This is a raw mosaic. Pass it to `correct_aberration`.")
        cube = cube if isinstance(cube, Cube) else Cube(cube)
        operation = warp_operation(fields_of(matched_to(self, cube)))
        return map_tiles(operation, cube.data, workers=workers, progress=progress)

    def crop(self, origin: tuple[int, int], shape: tuple[int, int]) -> Dispersion:
        """The calibration of a part of the frame.

        Parameters
        ----------
        origin : (int, int)
            The (y, x) at which the part starts.
        shape : (int, int)
            Its height and width.

        Returns
        -------
        Dispersion
            For images of that part.

        Examples
        --------
        >>> lens = l3.restoration.Dispersion(np.full((2, 2, 1, 2), (1, 2)), (8, 12))
        >>> lens.crop((2, 2), (4, 6)).shape
        (4, 6)
        """
        if np.min(origin) < 0 or (np.add(origin, shape) > self.shape).any():
            raise L3Error(f"{shape} pixels from {origin} leave the frame. Stay in {self.shape}.")
        return replace(self, grid=self.shifts(node_points(shape) + origin), shape=shape)

    def at(self, wavelengths: ArrayLike) -> Dispersion:
        """The calibration for other bands.

        Parameters
        ----------
        wavelengths : (band,) array
            In nm. Past the measured ones, the shifts stay constant.

        Returns
        -------
        Dispersion
            With shifts that are interpolated between the measured bands.

        Examples
        --------
        >>> grid = np.full((2, 2, 2, 2), [(0, 0), (0, 2)])
        >>> lens = l3.restoration.Dispersion(grid, (8, 12), wavelengths=[500, 600])
        >>> lens.at([550]).grid[0, 0].tolist()
        [[0.0, 1.0]]
        """
        if self.wavelengths is None or not np.ptp(self.wavelengths):
            raise L3Error("This calibration has no wavelengths. Calibrate a Cube that has them.")
        known, first = np.unique(self.wavelengths, return_index=True)
        wanted = np.array(wavelengths, float, ndmin=1)
        curves = PchipInterpolator(known, self.grid[:, :, first], axis=2)
        grid = curves(np.clip(wanted, known[0], known[-1]))
        return Dispersion(grid, self.shape, wavelengths=wanted, description=self.description)

    def save(self, path: PathLike) -> None:
        """Write the calibration to a file, atomically.

        Parameters
        ----------
        path : str or Path
            The ``.l3d`` file. An existing one is replaced.

        Examples
        --------
        >>> l3.restoration.Dispersion(np.ones((2, 2, 3, 2)), (8, 12)).save("lens.l3d")
        >>> l3.restoration.load_dispersion("lens.l3d").bands
        3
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
    """Open a calibration that `Dispersion.save` wrote.

    Parameters
    ----------
    path : str or Path
        A ``.l3d`` file. A damaged one, or one from a newer release, raises `L3Error`.

    Returns
    -------
    Dispersion
        The calibration.

    Examples
    --------
    >>> l3.restoration.Dispersion(np.ones((2, 2, 3, 2)), (8, 12)).save("saved.l3d")
    >>> l3.restoration.load_dispersion("saved.l3d").shape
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


def check_band(band: object, bands: int) -> int:
    """`band` as an index from 0."""
    if not isinstance(band, int | np.integer) or not -bands <= band < bands:
        raise L3Error(f"There is no band {band!r}. Give an index from 0 to {bands - 1}.")
    return int(band) % bands
