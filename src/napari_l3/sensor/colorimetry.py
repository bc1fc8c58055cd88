"""Illuminants, the CIE observer and CIELAB, from colour-science."""

import re
import warnings
from functools import cache
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.errors import L3Error
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.srgb import SRGB_TO_XYZ

Illuminant: TypeAlias = str | float | Spectra
"""A CIE name such as "D65", a blackbody's temperature (2600 or "2600K"), or one curve of power."""

D65_WHITE = SRGB_TO_XYZ.sum(axis=1)
_VISIBLE = 380, 780
"""In nm: the range over which the CIE tabulates colour for practical use."""
_TEMPERATURES = 500, 100_000
"""In kelvin. No lamp or sky lies outside, so such a number is taken for a mistake."""


@cache
def colour_science() -> Any:
    """The library, without the warnings and NumPy print options that its import brings."""
    with warnings.catch_warnings(action="ignore"), np.printoptions():
        import colour
    return colour


@cache
def observer() -> Spectra:
    """The CIE 1931 colour matching functions, for light in units of energy."""
    curves = colour_science().MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
    return Spectra(curves.wavelengths, curves.values.T, ("X", "Y", "Z"))


def illuminant_power(illuminant: Illuminant, wavelengths: np.ndarray) -> np.ndarray:
    """The relative power of `illuminant` at `wavelengths`. A table keeps its values at its ends."""
    if isinstance(illuminant, Spectra):
        power = np.maximum(illuminant.at(wavelengths), 0)
        if len(power) != 1 or not power.any():
            raise L3Error(f"The illuminant {illuminant} must be one curve with some light in it.")
        return power[0]
    colour, name = colour_science(), str(illuminant).strip()
    if isinstance(illuminant, Real) or re.fullmatch(r"\d+(\.\d*)? ?[Kk]?", name):
        if not _TEMPERATURES[0] <= (kelvin := float(name.rstrip("Kk "))) <= _TEMPERATURES[1]:
            raise L3Error(f"No lamp is a blackbody at {name}. Give 500 to 100000 kelvin.")
        return colour.colorimetry.planck_law(wavelengths * 1e-9, kelvin)
    if name not in colour.SDS_ILLUMINANTS:
        raise L3Error(
            f"Unknown illuminant {illuminant!r}. Give a CIE name such as 'D65', 'A', 'FL2' or "
            "'LED-B3', a temperature such as '2600K', or a curve from read_spectra."
        )
    table = colour.SDS_ILLUMINANTS[name]
    return np.interp(wavelengths, table.wavelengths, table.values)


def fine_grid(wavelengths: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Steps of 1 nm, and the matrix ``(step, wavelength)`` that interpolates a spectrum onto them.

    Sums over these steps keep the lines of a lamp that coarse wavelengths would miss.
    """
    coarse = np.asarray(wavelengths, float)
    grid = np.arange(min(_VISIBLE[0], int(coarse.min())), max(_VISIBLE[1], coarse.max()) + 1.0)
    order = np.argsort(coarse)
    tents = [np.interp(grid, coarse[order], one[order]) for one in np.eye(len(coarse))]
    return grid, np.array(tents).T


def xyz_matrix(wavelengths: ArrayLike, illuminant: Illuminant = "D65") -> np.ndarray:
    """From reflectance to XYZ under `illuminant`, ``(3, wavelength)``. White has Y = 1."""
    grid, tents = fine_grid(wavelengths)
    matrix = observer().at(grid, outside=0) * illuminant_power(illuminant, grid) @ tents
    if not matrix[1].sum() > 0:
        raise L3Error("The illuminant holds no visible light. Give one that does.")
    return matrix / matrix[1].sum()


def to_lab(xyz: np.ndarray, white: ArrayLike = D65_WHITE) -> np.ndarray:
    """CIELAB of `xyz` ``(..., 3)``, where `white` is the XYZ of a white surface."""
    return colour_science().XYZ_to_Lab(xyz / np.asarray(white), np.array([1 / 3, 1 / 3]))


def color_checker() -> Spectra:
    """The reflectances of the 24 ColorChecker patches, row by row (BabelColor's averages)."""
    patches = colour_science().SDS_COLOURCHECKERS["BabelColor Average"]
    curves = list(patches.values())
    return Spectra(curves[0].wavelengths, np.array([c.values for c in curves]), tuple(patches))
