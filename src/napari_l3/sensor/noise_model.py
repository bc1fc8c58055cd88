"""The sensor's noise."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error


@dataclass(frozen=True)
class NoiseModel:
    """Read noise and shot noise: ``variance = read_sigma**2 + gain * signal``.

    Both are in the input's units, and the signal is counted from the black level.

    Examples
    --------
    >>> float(NoiseModel(read_sigma=3.0, gain=0.5).variance(100.0))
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

    def variance(self, signal: Array) -> Array:
        """The noise variance of samples whose true value is `signal`."""
        return self.read_sigma**2 + self.gain * np.maximum(signal, 0)

    def scaled(self, factor: float) -> "NoiseModel":
        """The noise with `factor` times this variance, as of a mean of ``1 / factor`` frames."""
        return NoiseModel(self.read_sigma * factor**0.5, self.gain * factor)

    def add_to(self, signal: np.ndarray, rng: np.random.Generator | int = 0) -> np.ndarray:
        """`signal` as float32 with Gaussian noise of this variance."""
        clean = np.asarray(signal, np.float32)
        draws = np.random.default_rng(rng).standard_normal(clean.shape, dtype=np.float32)
        return clean + draws * np.sqrt(self.variance(clean))


def check_noise(noise: object) -> None:
    """Raise unless `noise` is a `NoiseModel` or None."""
    if noise is not None and not isinstance(noise, NoiseModel):
        raise L3Error(f"The noise is {noise!r}. Give a NoiseModel(read_sigma, gain) or None.")
