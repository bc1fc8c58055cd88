"""The scale on which filters work."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel


@dataclass(frozen=True, eq=False)
class Tone:
    """Each band times its gain, then a curve that is linear below ``1 / bend`` and a root above.

    In linear light, detail grows with the level. The root evens that out, so that a bright edge
    does not ring into its dark side and one filter serves every colour. Outputs go back through
    the inverse, which keeps the input's units and leaves flat fields exact. Both steps only
    scale a value, so each pixel still has one linear filter. A `bend` of 0 is no curve.
    """

    gains: np.ndarray
    bend: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gains", gains := np.asarray(self.gains, np.float32))
        object.__setattr__(self, "bend", float(self.bend))
        if gains.ndim != 1 or not (np.isfinite(gains).all() and (gains > 0).all()):
            raise L3Error("A pipeline needs one finite gain above 0 for each band.")
        if not 0 <= self.bend < np.inf:
            raise L3Error("The bend of a pipeline's curve must be finite and 0 or more.")

    @staticmethod
    @cache
    def plain(bands: int) -> "Tone":
        return Tone(np.ones(bands))

    def compress(self, values: np.ndarray) -> np.ndarray:
        """From the input's units, ``(..., band)``, to the filters' scale."""
        if not self.bend:
            return values * self.gains
        return values * self.ratio(values)

    def ratio(self, values: np.ndarray) -> np.ndarray:
        """What `compress` multiplies `values` by."""
        return 2 * self.gains / (1 + self.gains / self.slope(values))

    def slope(self, values: np.ndarray) -> np.ndarray:
        """The derivative of `compress` at `values`, by which errors scale."""
        return self.gains / np.sqrt(1 + np.maximum(values, 0) * (self.gains * self.bend))

    def expand(self, compressed: np.ndarray) -> np.ndarray:
        """The inverse of `compress`."""
        return compressed * (1 + np.maximum(compressed, 0) * (self.bend / 4)) / self.gains

    def pooled_noise(self, noise: NoiseModel, cfa: CFA) -> tuple[float, float]:
        """The read variance and the gain of a typical sample, after its band's gain."""
        shares = np.bincount(cfa.pattern.ravel()) / cfa.pattern.size
        return float(shares @ (self.gains * noise.read_sigma) ** 2), float(
            shares @ self.gains
        ) * noise.gain

    def noise_variance(self, noise: NoiseModel, cfa: CFA, compressed: np.ndarray) -> np.ndarray:
        """The variance of a typical sample at the levels `compressed`, on the filters' scale."""
        (floor, gain), level = self.pooled_noise(noise, cfa), np.maximum(compressed, 0)
        if not self.bend:
            return floor + gain * level
        level = level * (1 + level * (self.bend / 4))
        return (floor + gain * level) / (1 + self.bend * level)

    def unscaled_filter(
        self,
        weights: np.ndarray,
        samples: np.ndarray,
        bands: np.ndarray,
        outputs: np.ndarray,
        output_tone: "Tone | None" = None,
    ) -> np.ndarray:
        """`weights` ``(y, x, output)`` from compressed `samples` to `outputs`, in input units."""
        taps, after = Tone(self.gains[bands.ravel()], self.bend), output_tone or self
        weights = weights * taps.ratio(taps.expand(samples.ravel())).reshape(*samples.shape, 1)
        return weights / after.ratio(after.expand(outputs))

    def store(self) -> dict[str, Any]:
        return {"gains": self.gains.tolist(), "bend": self.bend}
