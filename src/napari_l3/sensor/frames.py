"""Images with what is known about them: `Mosaic` before demosaicking, `Cube` after."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA

CLIP_MARGIN = 0.995
"""Sensors stop a little short of their nominal white level."""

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
        A pixel's height and width in micrometres.
    axes : tuple of str
        Names of the axes before y, such as ``("t", "z")``.
    source : Path
        The file that the frame came from.
    metadata : dict
        Anything else, as plain JSON values.
    """

    data: Array
    _: KW_ONLY
    black_level: Any = None
    white_level: float | None = None
    wavelengths: Any = None
    linear: bool = True
    white_balance: Any = None
    color_matrix: Any = None
    orientation: int = 1
    pixel_aspect: float = 1.0
    pixel_size: tuple[float, float] | None = None
    axes: tuple[str, ...] | None = None
    source: Path | None = None
    metadata: dict[str, Any] = field(default_factory=dict)

    def _check(self, bands: int | None, *site_shapes: tuple[int, ...]) -> None:
        shapes: dict[str, list[tuple[int | None, ...]]] = {
            "black_level": [(), (bands,), *site_shapes],
            "white_level": [()],
            "wavelengths": [(bands,)],
            "white_balance": [(bands,)],
            "color_matrix": [(3, bands)],
        }
        for name, allowed in shapes.items():
            if (given := getattr(self, name)) is None:
                continue
            try:
                values = np.array(given, float)
            except (TypeError, ValueError) as error:
                raise L3Error(f"The {name} is {given!r}. Give numbers.") from error
            if not np.isfinite(values).all():
                raise L3Error(f"The {name} is {given!r}. Give finite numbers.")
            if bands is not None and values.shape not in allowed:
                raise L3Error(
                    f"The {name} has shape {values.shape}. For {bands} bands give it the shape "
                    f"{' or '.join(map(str, allowed))}."
                )
            object.__setattr__(self, name, values if values.ndim else float(values))
        black = 0.0 if self.black_level is None else np.max(self.black_level)
        if self.white_level is not None and self.white_level <= black:
            raise L3Error(
                f"The white level {self.white_level:g} is not above the black level {black:g}. "
                "Correct one with white_level= or black_level=."
            )
        if self.white_balance is not None and np.min(self.white_balance) <= 0:
            raise L3Error(f"The white balance is {self.white_balance}. Give gains above 0.")
        if self.orientation not in range(1, 9):
            raise L3Error(f"The orientation is {self.orientation!r}. Give an Exif code, 1 to 8.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.data), dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False, repr=False)
class Mosaic(Frame):
    """A raw frame ``(..., y, x)`` with one band a pixel, and its CFA where that is known.

    The other attributes are those of `Frame`.
    """

    cfa: CFA | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_image(self.data))
        if self.cfa is None:
            self._check(None)
        else:
            object.__setattr__(self, "cfa", cfa := CFA.parse(self.cfa))
            self._check(len(cfa.bands), cfa.period)

    def require_cfa(self) -> CFA:
        """The CFA, or an error that says how to give it."""
        if self.cfa is None:
            raise L3Error(
                f"The filter pattern of {self.source.name if self.source else 'this mosaic'} is "
                "not known. Name it with cfa= (--cfa), for example 'RGGB' or '4x4'."
            )
        return self.cfa

    def black_sites(self) -> np.ndarray:
        """The black level at each site of the CFA pattern; 0 where it is unknown."""
        cfa = self.require_cfa()
        black = np.asarray(0 if self.black_level is None else self.black_level, np.float32)
        return black[cfa.pattern] if black.ndim == 1 else np.broadcast_to(black, cfa.period)

    def __repr__(self) -> str:
        return f"<Mosaic {self.data.shape} {self.data.dtype}, CFA {self.cfa or 'unknown'}>"


@dataclass(frozen=True, eq=False, repr=False)
class Cube(Frame):
    """An image ``(..., y, x, band)`` with every band at every pixel, and the bands' names.

    The other attributes are those of `Frame`.
    """

    band_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_image(self.data, cube=True))
        bands = self.data.shape[-1]
        self._check(bands)
        if self.band_names is not None:
            object.__setattr__(self, "band_names", names := tuple(map(str, self.band_names)))
            if len(names) != bands:
                raise L3Error(f"There are {len(names)} names for {bands} bands. Give one a band.")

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
    mosaic = with_facts(mosaic, cfa=cfa, **facts)
    mosaic.require_cfa()
    return mosaic


def with_facts(frame: F, **facts: Any) -> F:
    """`frame` with the attributes in `facts` that are not None."""
    return replace(frame, **{name: value for name, value in facts.items() if value is not None})


def cube_from(frame: Frame, data: Array, **facts: Any) -> Cube:
    """A `Cube` of `data` that lies where `frame` lies. Facts about values do not carry over."""
    placement = ("orientation", "pixel_aspect", "pixel_size", "axes", "source")
    return Cube(data, **{**{name: getattr(frame, name) for name in placement}, **facts})
