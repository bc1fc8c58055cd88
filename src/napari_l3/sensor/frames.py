"""Images with what is known about them: `Mosaic` before demosaicking, `Cube` after."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, LazyArray, Result, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.cfa import CFA, find_shift
from napari_l3.sensor.doubts import doubt_black, doubt_size
from napari_l3.sensor.fact_checks import as_names, checked_facts
from napari_l3.sensor.mosaic_record import without_sample_noise
from napari_l3.sensor.xarrays.from_xarray import frame_arguments
from napari_l3.sensor.xarrays.to_xarray import as_data_array

if TYPE_CHECKING:
    import xarray

CLIP_MARGIN = 0.995
"""Sensors stop a little short of their nominal white level."""


PLACE_FACTS = (
    *("orientation", "pixel_aspect", "pixel_size", "axes"),
    *("z_step", "time_step", "translation", "map_transform", "crs"),
)
"""The facts that say where a frame lies, whatever its values mean."""

BAND_FACTS = "band_widths", "bad_bands", "value_scale", "value_offset", "reflectance_scale"
"""The facts that a result keeps if it has the frame's bands in the frame's units."""

F = TypeVar("F", bound="Frame")


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """What mosaics and cubes share. Whatever is unknown is None.

    Attributes
    ----------
    data : array
        The values as stored; lazy where the format allows.
    black_level : float or array
        The value that no light gives: one number, or one for each band. A mosaic also takes
        one for each site of the CFA pattern.
    white_level : float
        The value at which the sensor clips, black level included.
    wavelengths : (band,) array
        Band centres in nm.
    linear : bool
        False where the values are gamma-encoded.
    white_balance : (band,) array
        The gains that make a grey object equal in all bands.
    color_matrix : (3, band) array
        From white-balanced bands to linear sRGB.
    orientation : int
        How to turn the frame upright, as an Exif code from 1 to 8.
    pixel_aspect : float
        A pixel's width over its height.
    pixel_size : (float, float)
        A pixel's height and width in micrometres. One number stands for both.
    z_step, time_step : float
        The distance between planes in micrometres, and between time points in seconds.
    translation : (y, x) or (z, y, x)
        Where the centre of the first pixel lies, in micrometres.
    map_transform : six floats
        From pixel corners to map coordinates, in GDAL's order: ``x = t[0] + column * t[1] +
        row * t[2]`` and ``y = t[3] + column * t[4] + row * t[5]``.
    crs : str
        The map's coordinate reference system, such as ``"EPSG:32633"`` or well-known text.
    no_data : float
        The stored value that marks a missing sample.
    valid_range : (float, float)
        The lowest and the highest stored value that is a measurement. Others are missing too.
    value_scale, value_offset : float or (band,) array
        A true value is ``(stored - black_level) * value_scale + value_offset``.
    reflectance_scale : float
        The value that stands for a reflectance of 1.
    band_widths : (band,) array
        Full widths at half maximum, in nm.
    bad_bands : tuple of int
        The bands that are not to be trusted, counted from 0.
    exposure, gain : float
        The capture's exposure time in seconds, and its gain as a factor (ISO 100 is 1).
    axes : tuple of str
        Names of the axes before y, such as ``("t", "z")``.
    source : Path
        The file that the frame came from.
    metadata : dict
        Anything else, as plain JSON values.
    """

    data: Result | LazyArray
    _: KW_ONLY
    black_level: float | np.ndarray | None = None
    white_level: float | None = None
    wavelengths: np.ndarray | None = None
    linear: bool = True
    white_balance: np.ndarray | None = None
    color_matrix: np.ndarray | None = None
    orientation: int = 1
    pixel_aspect: float = 1.0
    pixel_size: tuple[float, float] | None = None
    z_step: float | None = None
    time_step: float | None = None
    translation: tuple[float, ...] | None = None
    map_transform: tuple[float, ...] | None = None
    crs: str | None = None
    no_data: float | None = None
    valid_range: tuple[float, float] | None = None
    value_scale: float | np.ndarray | None = None
    value_offset: float | np.ndarray | None = None
    reflectance_scale: float | None = None
    band_widths: np.ndarray | None = None
    bad_bands: tuple[int, ...] | None = None
    exposure: float | None = None
    gain: float | None = None
    axes: tuple[str, ...] | None = None
    source: Path | None = None
    metadata: dict[str, Any] = field(default_factory=dict)

    def _check(self, bands: int | None, *site_shapes: tuple[int, ...]) -> None:
        for name, value in checked_facts(_facts_of(self), bands, *site_shapes).items():
            object.__setattr__(self, name, value)

    @property
    def ceiling(self) -> float | None:
        """The level at which the sensor clips, counted from the black level."""
        white, black = self.white_level, self.black_level
        return None if white is None else white - float(np.max(0 if black is None else black))

    @checked
    def with_data(self, data: Array, *, black_removed: bool | None = None) -> Mosaic | Cube:
        """The same facts around other values. Standard errors do not carry over.

        Parameters
        ----------
        data : array
            Values that lie where this frame's do. A mosaic whose values gain a last axis of its
            bands, as from `demosaic`, becomes a cube. The CFA, pixel size and position do not
            follow a crop or a stride, so fewer pixels give a warning: select in `to_xarray`.
        black_removed : bool, optional
            Whether `data` counts from the black level, as every result of this library does. The
            new frame then has no black level, and its white level is that much lower. By default
            that holds only where a mosaic becomes a cube, and values that say otherwise give a
            warning, as do lazy ones, which cannot be checked. Pass True for a denoised or corrected
            frame, or its black level will be subtracted a second time.

        Returns
        -------
        Mosaic or Cube

        Examples
        --------
        >>> import napari_l3 as l3
        >>> frame = Mosaic(np.full((8, 8), 900), "RGGB", black_level=64, pixel_size=(2, 2))
        >>> cube = frame.with_data(l3.demosaic(frame))
        >>> cube.band_names, cube.pixel_size, cube.black_level
        (('R', 'G', 'B'), (2.0, 2.0), None)
        >>> print(frame.with_data(frame.data - 64, black_removed=True).black_level)
        None
        """
        frame = cast("Mosaic | Cube", self)
        data = as_image(
            data.data if isinstance(data, Frame) else data, cube=isinstance(frame, Cube)
        )
        cfa, shape = frame.cfa, tuple(data.shape)
        banded = cfa is not None and len(shape) > 2 and shape[-1] == len(cfa.bands)
        banded = banded and shape[-2:] != tuple(frame.data.shape[-2:])
        cube = isinstance(frame, Cube)
        doubt_size(frame.data.shape[-2 - cube :][:2], shape[-2 - (cube or banded) :][:2])
        if black_removed is None:
            black_removed = banded
            doubt_black(frame.data, frame.black_level, data, cfa if banded else None)
        facts = _facts_of(frame)
        facts["metadata"] = without_sample_noise(frame.metadata)
        if black_removed:
            facts |= {"black_level": None, "white_level": frame.ceiling, "valid_range": None}
            facts["no_data"] = np.nan if _may_lack_samples(frame) else None
        if (lost := len(frame.data.shape) + banded - len(shape)) and frame.axes:
            facts["axes"] = frame.axes[lost:] or None if lost > 0 else None
        if cfa is None or not banded:
            facts |= {"standard_error": None} if isinstance(frame, Cube) else {}
            return replace(frame, data=data, **facts)
        if np.ndim(black := facts["black_level"]) == 2:
            facts["black_level"] = cell_means(black, cfa)[0, 0]
        return Cube(data, cfa.bands, **facts)

    def to_xarray(self) -> xarray.DataArray:
        """The frame as a DataArray, with all its facts. This needs the extra ``xarray``.

        Returns
        -------
        xarray.DataArray
            With the dimensions ``(..., y, x)`` or ``(..., y, x, band)``. Lazy data stays lazy.

        Examples
        --------
        >>> cube = l3.Cube(np.ones((4, 6, 2)), ["red", "infrared"], wavelengths=[660, 840])
        >>> float(cube.to_xarray().sel(band="infrared").wavelength)
        840.0
        """
        facts = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return as_data_array(self.data, facts, cube=isinstance(self, Cube))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.data), dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False, repr=False)
class Mosaic(Frame):
    """A raw frame with one band at each pixel, and what is known about it.

    Parameters
    ----------
    data : (..., y, x) array
        The values as stored. Lazy arrays stay lazy.
    cfa : CFA or str, optional
        The filter pattern, where it is known.
    **facts
        Any of the attributes of `Frame`, by name.

    Examples
    --------
    >>> l3.Mosaic(np.zeros((4, 6), np.uint16), "RGGB", black_level=64, white_level=1023)
    <Mosaic (4, 6) uint16, CFA RGGB>
    """

    cfa: CFA | None = None

    if TYPE_CHECKING:
        # Arguments may be lists or text, which become the arrays and objects that are annotated.
        def __init__(self, data: Array, cfa: CFA | str | None = None, **facts: Any) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_image(self.data))
        if self.cfa is None:
            self._check(None)
        else:
            object.__setattr__(self, "cfa", cfa := CFA.parse(self.cfa))
            self._check(len(cfa.bands), cfa.period)

    @classmethod
    def from_xarray(
        cls, array: xarray.DataArray, cfa: CFA | str | None = None, **facts: Any
    ) -> Mosaic:
        """Make a mosaic from a DataArray.

        Parameters
        ----------
        array : xarray.DataArray
            With the dimensions y and x, in any order. It may be a slice of what `to_xarray` gave.
        cfa : CFA or str, optional
            The pattern of the array as it is now, in place of the one that it carries.
        **facts
            Any other attributes of the mosaic, which replace those of the array.

        Returns
        -------
        Mosaic
            Its CFA and its pixel size follow any crop or stride. Lazy data stays lazy.

        Examples
        --------
        >>> array = l3.Mosaic(np.ones((4, 6)), "RGGB").to_xarray()
        >>> l3.Mosaic.from_xarray(array.isel(x=slice(1, None))).cfa
        <CFA GRBG>
        """
        known = [each.name for each in fields(cls)[1:]]
        return cls(**frame_arguments(array, known, {"cfa": cfa, **facts}, cube=False))

    def require_cfa(self) -> CFA:
        """The CFA, where the work cannot go on without one.

        Returns
        -------
        CFA
            If it is unknown, an `L3Error` says how to give it.

        Examples
        --------
        >>> l3.Mosaic(np.zeros((4, 6)), "GRBG").require_cfa()
        <CFA GRBG>
        """
        if self.cfa is None:
            raise L3Error(
                f"The filter pattern of {self.source.name if self.source else 'this mosaic'} is "
                "not known. Name it with cfa= (--cfa), for example 'RGGB' or '4x4'."
            )
        return self.cfa

    def black_sites(self) -> np.ndarray:
        """The black level at each site of the CFA pattern.

        Returns
        -------
        (height, width) float32 array
            One period of levels, which are 0 where they are unknown.

        Examples
        --------
        >>> l3.Mosaic(np.zeros((4, 6)), "RGGB", black_level=[60, 64, 62]).black_sites().tolist()
        [[60.0, 64.0], [64.0, 62.0]]
        """
        cfa = self.require_cfa()
        black = np.asarray(0 if self.black_level is None else self.black_level, np.float32)
        return black[cfa.pattern] if black.ndim == 1 else np.broadcast_to(black, cfa.period)

    def __repr__(self) -> str:
        return f"<Mosaic {self.data.shape} {self.data.dtype}, CFA {self.cfa or 'unknown'}>"


@dataclass(frozen=True, eq=False, repr=False)
class Cube(Frame):
    """An image with every band at every pixel, and what is known about it.

    Parameters
    ----------
    data : (..., y, x, band) array
        The values as stored. Lazy arrays stay lazy.
    band_names : sequence of str, optional
        One name for each band.
    standard_error : array, optional
        The error of each value, in the shape and units of `data`. It belongs to these very
        values, so a copy with other values has none.
    **facts
        Any of the attributes of `Frame`, by name.

    Examples
    --------
    >>> l3.Cube(np.zeros((4, 6, 2)), ["red", "infrared"], wavelengths=[660, 840])
    <Cube (4, 6, 2) float64>
    """

    band_names: tuple[str, ...] | None = None
    _: KW_ONLY
    standard_error: Result | LazyArray | None = None
    _errors_of: tuple[Array, Array] | None = None

    if TYPE_CHECKING:
        # Arguments may be lists or text, which become the arrays and objects that are annotated.
        def __init__(
            self, data: Array, band_names: Sequence[str] | None = None, **facts: Any
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_image(self.data, cube=True))
        bands = self.data.shape[-1]
        self._check(bands)
        self._check_errors()
        if self.band_names is not None:
            object.__setattr__(self, "band_names", names := as_names("band_names", self.band_names))
            if len(names) != bands:
                raise L3Error(f"There are {len(names)} names for {bands} bands. Give one a band.")

    @classmethod
    def from_xarray(cls, array: xarray.DataArray, **facts: Any) -> Cube:
        """Make a cube from a DataArray.

        Parameters
        ----------
        array : xarray.DataArray
            With the dimensions y, x and band (or channel or wavelength), in any order.
        **facts
            Any attributes of the cube, which replace those of the array.

        Returns
        -------
        Cube
            Its facts follow any selection of bands or pixels. Lazy data stays lazy.

        Examples
        --------
        >>> array = l3.Cube(np.ones((4, 6, 3)), wavelengths=[450, 550, 650]).to_xarray()
        >>> l3.Cube.from_xarray(array.isel(band=[2, 0])).wavelengths.tolist()
        [650.0, 450.0]
        """
        known = [each.name for each in fields(cls)[1:]]
        return cls(**frame_arguments(array, known, facts, cube=True))

    def _check_errors(self) -> None:
        errors, pair = self.standard_error, self._errors_of
        if pair and errors is pair[1] and self.data is not pair[0]:
            errors = None  # `dataclasses.replace` has brought them along to other values.
        if errors is not None:
            errors = as_image(errors, cube=True, name="standard error")
            if tuple(errors.shape) != tuple(self.data.shape):
                raise L3Error(
                    f"The standard error has shape {errors.shape} and the data {self.data.shape}. "
                    "Give one for each value."
                )
        object.__setattr__(self, "standard_error", errors)
        object.__setattr__(self, "_errors_of", None if errors is None else (self.data, errors))

    @property
    def cfa(self) -> None:
        """A cube has no CFA."""
        return None

    def __repr__(self) -> str:
        return f"<Cube {self.data.shape} {self.data.dtype}>"


def as_mosaic(frame: Mosaic | Array, cfa: CFA | str | None = None, **facts: Any) -> Mosaic:
    """`frame` as a `Mosaic` with a known CFA. `cfa` and `facts` override unless they are None."""
    if isinstance(frame, Cube):
        raise L3Error("This image has every band at every pixel already. Pass a raw mosaic.")
    mosaic = frame if isinstance(frame, Mosaic) else Mosaic(frame)
    by_site = np.asarray(mosaic.black_level).ndim == 2
    if cfa is not None and mosaic.cfa is not None and by_site:
        # A file's CFA may be repeated to the period of its black level.
        cfa = mosaic.cfa if find_shift(mosaic.cfa, CFA.parse(cfa)) == (0, 0) else cfa
    mosaic = with_facts(mosaic, cfa=cfa, **facts)
    mosaic.require_cfa()
    return mosaic


def with_facts(frame: F, **facts: Any) -> F:
    """`frame` with the attributes in `facts` that are not None."""
    return replace(frame, **{name: value for name, value in facts.items() if value is not None})


def cube_from(frame: Frame, data: Array, **facts: Any) -> Cube:
    """A `Cube` of `data` that lies where `frame` lies. Facts about values do not carry over."""
    kept = {name: getattr(frame, name) for name in (*PLACE_FACTS, "exposure", "gain", "source")}
    kept["no_data"] = np.nan if _may_lack_samples(frame) and data.dtype.kind == "f" else None
    return Cube(data, **(kept | facts))


def _may_lack_samples(frame: Frame) -> bool:
    return frame.no_data is not None or frame.valid_range is not None


def _facts_of(frame: Frame) -> dict[str, Any]:
    return {each.name: getattr(frame, each.name) for each in fields(Frame)[1:]}
