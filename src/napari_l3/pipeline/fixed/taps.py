"""A linear filter for each place in one period of a CFA."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_l3.pipeline.kernels.periodic_filter import filter_planes


@dataclass(frozen=True, eq=False)
class Taps:
    """Each output is the sum of `weights` times the samples at `offsets` from the pixel.

    Attributes
    ----------
    offsets : (period y, period x, output, tap, 2) int16 array
    weights : (period y, period x, output, tap) float32 array
        A filter ends at its first 0.
    """

    offsets: np.ndarray
    weights: np.ndarray

    @cached_property
    def reach(self) -> int:
        return max(int(self.offsets.max()), -int(self.offsets.min()))

    @cached_property
    def squared(self) -> Taps:
        """The filter that propagates the variances of independent samples."""
        return Taps(self.offsets, self.weights**2)

    @cached_property
    def mean(self) -> Taps:
        """A weighted mean of the same samples, with no negative weight."""
        return self._normalised(np.abs(self.weights))

    @cached_property
    def broad_mean(self) -> Taps:
        """A mean in which the far samples count more, and which is therefore steadier."""
        return self._normalised(np.sqrt(np.abs(self.weights)))

    def _normalised(self, sizes: np.ndarray) -> Taps:
        return Taps(self.offsets, sizes / sizes.sum(axis=-1, keepdims=True))

    def apply(
        self,
        window: np.ndarray,
        origin: tuple[int, int],
        out: np.ndarray | None = None,
        *,
        unit_sum: bool = False,
    ) -> np.ndarray:
        """Filter `window`, which starts at `origin` on the CFA and loses a rim of `reach`.

        `unit_sum` says that the weights sum to 1, and makes that hold without rounding.
        """
        (height, width), reach = window.shape, self.reach
        _, period, outputs, _ = self.weights.shape
        if out is None:
            out = np.empty((height - 2 * reach, width - 2 * reach, outputs), np.float32)
        planes = np.empty((height, period, -(-width // period)), np.float32)
        for phase in range(period):
            columns = window[:, phase::period]
            planes[:, phase, : columns.shape[1]] = columns
        first = int(origin[0] + reach), int(origin[1] + reach)
        filter_planes(planes, self.offsets, self.weights, reach, first, np.float32(unit_sum), out)
        return out


def trimmed(image: np.ndarray, rim: int) -> np.ndarray:
    """`image` without `rim` pixels on each side."""
    return image[rim : image.shape[0] - rim, rim : image.shape[1] - rim]
