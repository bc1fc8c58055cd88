"""The sensor's noise."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import overload

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.errors import L3Error


@dataclass(frozen=True)
class NoiseModel:
    """Read noise and shot noise: ``variance = read_sigma**2 + gain * signal``.

    The signal is counted from the black level.

    Parameters
    ----------
    read_sigma : float
        The standard deviation in the dark, in the units of the frame.
    gain : float
        What one electron adds to a value, in the units of the frame.

    Examples
    --------
    >>> float(l3.NoiseModel(read_sigma=3.0, gain=0.5).variance(100.0))
    59.0
    """

    read_sigma: float = 0.0
    gain: float = 0.0

    def __post_init__(self) -> None:
        for name in ("read_sigma", "gain"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise L3Error(f"The noise's {name} is {value!r}. Give a finite number, 0 or more.")
            object.__setattr__(self, name, float(value))

    @overload
    def variance(self, signal: float) -> float: ...
    @overload
    def variance(self, signal: np.ndarray) -> np.ndarray: ...
    @overload
    def variance(self, signal: Result) -> Result: ...
    @checked
    def variance(self, signal: Array) -> float | Result:
        """The variance of the noise at a given signal.

        Parameters
        ----------
        signal : float or array
            True values, counted from the black level. Those below 0 count as 0.

        Returns
        -------
        float or array
            The variance, shaped like `signal`.

        Examples
        --------
        >>> l3.NoiseModel(3, 0.5).variance(np.array([0, 100])).tolist()
        [9.0, 59.0]
        """
        return self.read_sigma**2 + self.gain * np.maximum(signal, 0)

    @checked
    def scaled(self, factor: float) -> "NoiseModel":
        """The noise with a multiple of this variance.

        Parameters
        ----------
        factor : float
            The multiple. For the mean of n frames it is ``1 / n``.

        Returns
        -------
        NoiseModel
            The scaled noise.

        Examples
        --------
        >>> l3.NoiseModel(4, 2).scaled(1 / 4)
        NoiseModel(read_sigma=2.0, gain=0.5)
        """
        return NoiseModel(self.read_sigma * factor**0.5, self.gain * factor)

    @checked
    def add_to(self, signal: np.ndarray, rng: np.random.Generator | int = 0) -> np.ndarray:
        """Add Gaussian noise of this variance.

        Parameters
        ----------
        signal : array
            Clean values, counted from the black level.
        rng : numpy.random.Generator or int
            The source of the noise, or its seed.

        Returns
        -------
        float32 array
            A noisy copy, which is not clipped.

        Examples
        --------
        >>> round(float(l3.NoiseModel(3, 1).add_to(np.full(10_000, 16)).std()))
        5
        """
        clean = np.asarray(signal, np.float32)
        draws = np.random.default_rng(rng).standard_normal(clean.shape, dtype=np.float32)
        return clean + draws * np.sqrt(self.variance(clean))


def check_noise(noise: object) -> None:
    """Raise unless `noise` is a `NoiseModel` or None."""
    if noise is not None and not isinstance(noise, NoiseModel):
        raise L3Error(f"The noise is {noise!r}. Give a NoiseModel(read_sigma, gain) or None.")
