"""A simulated sensor, its lens and its noise (Lansel 2011, 3.2)."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.spectra import Spectra
from napari_l3.simulation.sensitivities import sensitivities_for

_ABOVE_ZERO = (
    "pixel_width",
    "fill_factor",
    "conversion_gain",
    "voltage_swing",
    "exposure",
    "f_number",
)
_MOST_BITS = 16
"""Quantised values are stored as uint16."""

Values = TypeVar("Values", float, np.ndarray)


@dataclass(frozen=True, eq=False, repr=False)
class Sensor:
    """A camera to simulate. The defaults are those of Lansel 2011, table 3.1.

    Its values are electrons, or digital numbers if `bits` is given.

    Parameters
    ----------
    cfa : CFA or str
        The filter pattern.
    sensitivities : Spectra, optional
        Quantum efficiencies in electrons per photon, named after the bands or in their order. Bands
        without a curve get a built-in one.
    pixel_width : float
        In micrometres.
    fill_factor : float
        The share of a pixel's area that collects light.
    dark_voltage : float
        In volts per second.
    read_noise, dsnu : float
        Read noise and dark signal non-uniformity, in volts.
    prnu : float
        Photo response non-uniformity, as a ratio.
    conversion_gain : float
        In volts per electron.
    voltage_swing : float
        The volts at which a pixel is full.
    exposure : float
        In seconds.
    f_number : float
        Sets how much light arrives and, without a `psf`, the blur of diffraction.
    psf : (y, x) or (wavelength, y, x) array, optional
        The lens's point-spread function in pixels, with odd sides.
    saturate : bool
        Whether values stop at the voltage swing. With `bits` they always do.
    bits : int, optional
        Quantise to this depth.
    black_level : float
        Added to every value, so that noise below black survives quantisation.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.2.

    Examples
    --------
    >>> sensor = l3.simulation.Sensor("rgbw")
    >>> round(sensor.white_level), round(sensor.noise.read_sigma, 1)
    (9000, 9.7)
    """

    cfa: CFA = "RGGB"  # type: ignore[assignment]
    sensitivities: Spectra | None = None
    _: KW_ONLY
    pixel_width: float = 2.2
    fill_factor: float = 0.45
    dark_voltage: float = 1e-5
    read_noise: float = 1.34e-3
    dsnu: float = 1.41e-3
    prnu: float = 0.0022
    conversion_gain: float = 2e-4
    voltage_swing: float = 1.8
    exposure: float = 1 / 60
    f_number: float = 4.0
    psf: np.ndarray | None = None
    saturate: bool = False
    bits: int | None = None
    black_level: float = 0.0

    if TYPE_CHECKING:
        # Arguments may be lists or text, which become the arrays and objects that are annotated.
        def __init__(
            self, cfa: CFA | str = ..., sensitivities: Spectra | None = ..., **settings: Any
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "cfa", CFA.parse(self.cfa))
        object.__setattr__(self, "psf", None if self.psf is None else _checked_psf(self.psf))
        for name in (field.name for field in fields(self) if field.type is float):
            value, least = getattr(self, name), "above 0" if name in _ABOVE_ZERO else "0 or more"
            number = isinstance(value, Real) and 0 <= float(value) < math.inf
            if not number or (name in _ABOVE_ZERO and not value):
                raise L3Error(f"The sensor's {name} is {value!r}. Give a finite number, {least}.")
        if self.fill_factor > 1:
            raise L3Error(f"The fill factor is {self.fill_factor}. Give a share of 1 at most.")
        if np.ndim(self.saturate) or self.saturate not in (True, False):
            raise L3Error(f"The sensor's saturate is {self.saturate!r}. Give true or false.")
        if isinstance(self.bits, np.ndarray) or self.bits not in (None, *range(1, _MOST_BITS + 1)):
            raise L3Error(f"The sensor has {self.bits!r} bits. Give 1 to {_MOST_BITS}.")
        if self.black_level >= self.white_level:
            raise L3Error(f"The black level {self.black_level} leaves no range. Give a lower one.")
        sensitivities_for(self.cfa.bands, self.sensitivities)

    @property
    def curves(self) -> Spectra:
        """The quantum efficiency of each band, whether given or built in."""
        return sensitivities_for(self.cfa.bands, self.sensitivities)

    @property
    def white_level(self) -> float:
        """The value of a full pixel."""
        if self.bits is not None:
            return 2.0**self.bits - 1
        return self.black_level + self.voltage_swing / self.conversion_gain

    @property
    def gain(self) -> float:
        """What one electron adds to a value."""
        if self.bits is None:
            return 1.0
        return (self.white_level - self.black_level) * self.conversion_gain / self.voltage_swing

    @property
    def noise(self) -> NoiseModel:
        """The noise in the sensor's values, without the small part from `prnu`."""
        floor = float(self.noise_power(0.0)) * self.gain**2 + (self.bits is not None) / 12
        return NoiseModel(math.sqrt(floor), self.gain)

    @checked
    def noise_power(self, electrons: Values) -> Values:
        """The mean squared error of `read_out`.

        Parameters
        ----------
        electrons : float or array
            The expected count.

        Returns
        -------
        float or array
            In electrons squared.

        References
        ----------
        Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Equation
        3.3.

        Examples
        --------
        >>> round(l3.simulation.Sensor().noise_power(100.0))
        195
        """
        dark, read, offsets = self._in_electrons
        return (
            (dark**2 + electrons + dark + read**2) * (1 + self.prnu**2)
            + self.prnu**2 * electrons * (electrons + 2 * dark)
            + offsets**2
        )

    @checked
    def read_out(self, electrons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Add shot noise, read noise, dark current and the non-uniformity of the pixels.

        Parameters
        ----------
        electrons : array
            The expected count of each pixel.
        rng : numpy.random.Generator
            The source of the noise.

        Returns
        -------
        array
            What the pixels report, in electrons.

        References
        ----------
        Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Equation
        3.2.

        Examples
        --------
        >>> noisy = l3.simulation.Sensor().read_out(np.full(10_000, 100), np.random.default_rng(0))
        >>> round(float(noisy.std()))
        14
        """
        dark, read, offsets = self._in_electrons
        draws = rng.standard_normal((4, *electrons.shape), np.float32)
        charge = electrons + dark
        noisy = charge + draws[0] * np.sqrt(np.maximum(charge, 0)) + read * draws[1]
        return noisy * (1 + self.prnu * draws[2]) + offsets * draws[3]

    @checked
    def digitize(self, electrons: np.ndarray) -> np.ndarray:
        """Apply the gain, the black level, saturation and quantisation.

        Parameters
        ----------
        electrons : array
            What the pixels report.

        Returns
        -------
        array
            The stored values: uint16 if the sensor has `bits`, and otherwise float32.

        Examples
        --------
        >>> l3.simulation.Sensor(bits=8).digitize(np.array([0, 3000, 20_000])).tolist()
        [0, 85, 255]
        """
        values = (electrons * self.gain + self.black_level).astype(np.float32)
        if self.bits is not None:
            return np.clip(np.rint(values), 0, self.white_level).astype(np.uint16)
        return np.minimum(values, np.float32(self.white_level)) if self.saturate else values

    @property
    def _in_electrons(self) -> tuple[float, ...]:
        volts = self.dark_voltage * self.exposure, self.read_noise, self.dsnu
        return tuple(float(each / self.conversion_gain) for each in volts)

    def __repr__(self) -> str:
        return f"<Sensor {self.cfa}, {self.pixel_width:g} um, f/{self.f_number:g}>"


def as_sensor(sensor: Sensor | CFA | str) -> Sensor:
    """`sensor`, or the default sensor behind that CFA."""
    return sensor if isinstance(sensor, Sensor) else Sensor(sensor)


def _checked_psf(given: Any) -> np.ndarray:
    try:
        psf = np.array(given, float)
    except (TypeError, ValueError):
        psf = np.zeros(0)
    odd = psf.ndim in (2, 3) and psf.shape[-1] % 2 and psf.shape[-2] % 2
    if not (odd and np.isfinite(psf).all() and (psf.sum(axis=(-2, -1)) > 0).all()):
        raise L3Error(
            "The point-spread function is not usable. Give an array (y, x) or (wavelength, y, x) "
            "with odd sides and a sum above 0."
        )
    return psf / psf.sum(axis=(-2, -1), keepdims=True)
