"""A window of a mosaic as a network is given it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from napari_l3.pipeline.network.engine import Planes

NoiseVariance: TypeAlias = Callable[[np.ndarray], np.ndarray]

TINY = np.float32(1e-18)
"""Keeps ratios finite where a frame is exactly black. Its square is still a normal float32."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Planes of one row, ``(1, pixel)``, that hold a window of `width` columns and then zeros.

    Attributes
    ----------
    values : planes
        Less the black level, and all finite.
    clipped : planes
        1 where a sample is clipped, and else 0.
    noise, noise_left : callable
        From a plane of levels to the variance of the noise to remove, and of the noise to leave.
    linear : planes or float
        0 where the values are gamma-encoded, and else 1.
    """

    values: Planes
    width: int
    height: int
    clipped: np.ndarray
    noise: NoiseVariance
    noise_left: NoiseVariance
    linear: np.ndarray | float
