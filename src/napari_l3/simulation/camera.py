"""From a spectral scene to a mosaic, and to the image that it should give (Lansel 2011, 3.2)."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.colorimetry import (
    Illuminant,
    fine_grid,
    illuminant_power,
    observer,
    xyz_matrix,
)
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.srgb import SRGB_TO_XYZ
from napari_l3.simulation.optics import diffract, spread
from napari_l3.simulation.scenes import as_scene
from napari_l3.simulation.sensor import Sensor, as_sensor

OUTPUTS = "xyz", "srgb", "bands", "reflectance"
MIDDLE_GREY = 0.18
"""The reflectance of an average scene, by photographic convention."""
_LUMENS_A_WATT = 683
"""The luminous efficacy at 555 nm, which defines the candela."""
_LEAST_COVERED = 0.5
"""Scenes may miss the tails of a band's curve, but not most of it."""


@checked
def capture(
    scene: Cube | Array,
    sensor: Sensor | CFA | str = "RGGB",
    *,
    illuminant: Illuminant = "D65",
    luminance: float = 200.0,
    noise: bool = True,
    seed: int = 0,
) -> Mosaic:
    """The raw frame that `sensor` records of `scene`, one pixel for each of the scene's.

    Parameters
    ----------
    scene : Cube or (y, x, 31) array
        Reflectances with their wavelengths. An array counts as 400 to 700 nm.
    sensor : Sensor, CFA or str
        The camera. A CFA stands for the default sensor behind that CFA.
    illuminant : str, float or Spectra
        A CIE name, a blackbody's temperature in kelvin, or a curve of relative power.
    luminance : float
        In cd/m2, of 18% grey: the mean of an average scene.
    noise : bool
        Whether to add the noise of the sensor.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    Mosaic
        In electrons, or in digital numbers if the sensor has `bits`.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.2.

    Examples
    --------
    >>> l3.simulation.capture(l3.simulation.chart_scene(), "rgbw", luminance=20)
    <Mosaic (148, 220) float32, CFA RG/WB>
    """
    rng = np.random.default_rng(seed) if noise else None
    return SceneView(as_scene(scene), as_sensor(sensor)).capture(illuminant, luminance, rng)


@checked
def ideal_image(
    scene: Cube | Array,
    sensor: Sensor | CFA | str = "RGGB",
    *,
    output: str | Spectra = "xyz",
    illuminant: Illuminant = "D65",
    luminance: float = 200.0,
    f_number: float | None = None,
) -> Cube:
    """What a perfect pipeline would make of `capture`: no noise, and every output at every pixel.

    Parameters
    ----------
    scene : Cube or (y, x, 31) array
        Reflectances with their wavelengths. An array counts as 400 to 700 nm.
    sensor : Sensor, CFA or str
        The camera. A CFA stands for the default sensor behind that CFA.
    output : str or Spectra
        "xyz" or linear "srgb", where white has Y = 1; "reflectance"; the sensor's "bands" in its
        units; or curves of response to energy, scaled so that white gives 1 in the strongest.
    illuminant : str, float or Spectra
        The light: a CIE name, the temperature of a blackbody in kelvin, or a curve of relative
        power.
    luminance : float
        The luminance of 18% grey, the mean of an average scene, in cd/m2.
    f_number : float, optional
        Use this diffraction-limited lens in place of the sensor's. 0 is no blur.

    Returns
    -------
    Cube
        The outputs ``(y, x, output)`` with their names.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.2.

    Examples
    --------
    >>> l3.simulation.ideal_image(np.full((4, 6, 31), 0.5)).data[0, 0].round(2).tolist()[1]
    0.5
    """
    view = SceneView(as_scene(scene), as_sensor(sensor), f_number)
    return view.ideal(output, illuminant, luminance)


@checked
def response(
    sensor: Sensor | CFA | str,
    wavelengths: ArrayLike,
    *,
    illuminant: Illuminant = "D65",
    luminance: float = 200.0,
) -> np.ndarray:
    """The matrix that takes a reflectance to the electrons that each band collects.

    Parameters
    ----------
    sensor : Sensor, CFA or str
        The camera. A CFA stands for the default sensor behind that CFA.
    wavelengths : (wavelength,) array
        Where the reflectance is sampled, in nm.
    illuminant : str, float or Spectra
        The light: a CIE name, the temperature of a blackbody in kelvin, or a curve of relative
        power.
    luminance : float
        The luminance of 18% grey, the mean of an average scene, in cd/m2.

    Returns
    -------
    (band, wavelength) array
        Electrons per unit of reflectance.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Equation 3.1.

    Examples
    --------
    >>> matrix = l3.simulation.response("RGGB", range(400, 701, 10))
    >>> red = np.arange(400, 701, 10) > 600
    >>> int((matrix @ red).argmax())
    0
    """
    sensor, wavelengths = as_sensor(sensor), np.asarray(wavelengths, float)
    check_luminance(luminance)
    grid, tents = fine_grid(wavelengths)
    power = illuminant_power(illuminant, grid)
    candelas = _LUMENS_A_WATT * observer().at(grid, outside=0)[1] @ power
    if not candelas > 0:
        raise L3Error("The illuminant holds no visible light. Give one that does.")
    radiance = power * luminance / MIDDLE_GREY / candelas
    photons = radiance * grid * 1e-9 / (constants.h * constants.c)
    area = sensor.fill_factor * (sensor.pixel_width * 1e-6) ** 2
    gathered = np.pi / (1 + 4 * sensor.f_number**2) * area * sensor.exposure
    return _on_grid(sensor.curves, grid, wavelengths) * photons * gathered @ tents


def check_luminance(luminance: object) -> None:
    if not (isinstance(luminance, Real) and 0 < float(luminance) < math.inf):
        raise L3Error(f"The luminance is {luminance!r}. Give a number above 0, in cd/m2.")


@dataclass(frozen=True, eq=False)
class SceneView:
    """A scene behind the sensor's lens, or behind that of `f_number`. It is blurred only once."""

    scene: Cube
    sensor: Sensor
    f_number: float | None = None

    def __post_init__(self) -> None:
        given = self.f_number
        if given is not None and not (isinstance(given, Real) and 0 <= given < math.inf):
            raise L3Error(f"The f-number is {given!r}. Give a number above 0, or 0 for no blur.")

    @property
    def wavelengths(self) -> np.ndarray:
        """Those of the scene, which `as_scene` has made sure of."""
        return np.asarray(self.scene.wavelengths)

    def capture(
        self, illuminant: Illuminant, luminance: float, rng: np.random.Generator | None
    ) -> Mosaic:
        sensor = self.sensor
        electrons = sensor.cfa.sample(self.electrons(illuminant, luminance))
        return Mosaic(
            sensor.digitize(electrons if rng is None else sensor.read_out(electrons, rng)),
            cfa=sensor.cfa,
            black_level=sensor.black_level,
            white_level=sensor.white_level if sensor.saturate or sensor.bits else None,
            pixel_size=(sensor.pixel_width, sensor.pixel_width),
        )

    def electrons(self, illuminant: Illuminant, luminance: float) -> np.ndarray:
        """What each band would collect at each pixel, ``(y, x, band)``."""
        wavelengths = self.wavelengths
        return self.mix(
            response(self.sensor, wavelengths, illuminant=illuminant, luminance=luminance)
        )

    def ideal(self, output: str | Spectra, illuminant: Illuminant, luminance: float) -> Cube:
        matrix, names = self.output_matrix(output, illuminant, luminance)
        wavelengths = self.wavelengths if output == "reflectance" else None
        return Cube(self.mix(matrix), band_names=names, wavelengths=wavelengths)

    def output_matrix(
        self, output: str | Spectra, illuminant: Illuminant, luminance: float
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        """The matrix from reflectance to `output`, and the names of its rows."""
        sensor, wavelengths = self.sensor, self.wavelengths
        if isinstance(output, Spectra):
            grid, tents = fine_grid(wavelengths)
            matrix = (
                _on_grid(output, grid, wavelengths) * illuminant_power(illuminant, grid) @ tents
            )
            return matrix / (np.abs(matrix.sum(axis=1)).max() or np.abs(matrix).max()), output.names
        check_choice("output", output, OUTPUTS)
        if output == "reflectance":
            return np.eye(len(wavelengths)), tuple(f"{nm:g}" for nm in wavelengths)
        if output == "bands":
            electrons = response(sensor, wavelengths, illuminant=illuminant, luminance=luminance)
            return electrons * sensor.gain, sensor.cfa.bands
        xyz = xyz_matrix(wavelengths, illuminant)
        if output == "xyz":
            return xyz, ("X", "Y", "Z")
        return np.linalg.solve(SRGB_TO_XYZ, xyz), ("R", "G", "B")

    def mix(self, matrix: np.ndarray) -> np.ndarray:
        """`matrix` ``(output, wavelength)`` applied to each pixel."""
        return np.tensordot(self._planes, matrix.astype(np.float32), (0, 1))

    @cached_property
    def _planes(self) -> np.ndarray:
        sensor, planes = self.sensor, np.moveaxis(np.asarray(self.scene), -1, 0).copy()
        if self.f_number is None and sensor.psf is not None:
            return spread(planes, sensor.psf)
        f_number = sensor.f_number if self.f_number is None else self.f_number
        return diffract(planes, self.wavelengths, f_number, sensor.pixel_width)


def _on_grid(curves: Spectra, grid: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """`curves` on `grid`, if the scene's `wavelengths` cover most of each."""
    low, high = wavelengths.min(), wavelengths.max()
    whole = np.arange(curves.wavelengths[0], curves.wavelengths[-1] + 1)
    for name, curve in zip(curves.names, np.abs(curves.at(whole)), strict=True):
        if not curve[(whole >= low) & (whole <= high)].sum() > _LEAST_COVERED * curve.sum():
            raise L3Error(
                f"The band {name} sees little from {low:g} to {high:g} nm, which the scene holds. "
                "Use scenes whose wavelengths cover it."
            )
    return curves.at(grid, outside=0)
