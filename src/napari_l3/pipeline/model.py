"""What `Pipeline` needs of a model, whichever kind it is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a model is told about one mosaic.

    Attributes
    ----------
    cfa : CFA
        The mosaic's own phase.
    shift : (int, int)
        Where the mosaic starts on the model's CFA.
    black : array
        The black level at each site of `cfa`.
    site_gains : array or None
        A gain for each site of `cfa`, on the values less their black level.
    ceilings : (band,) array or None
        Each band is cut here, counted from the black level, so that none clips before the others.
    clip_level : float or None
        Stored values from here on count as clipped.
    noise : NoiseModel or None
        The noise to remove.
    noise_left : NoiseModel or None
        Noise beyond `noise`. It is not removed, but error bars count it.
    linear : bool
        False where the values are gamma-encoded.
    may_be_missing : bool
        Whether the mosaic's type can hold NaN.
    """

    cfa: CFA
    shift: tuple[int, int]
    black: np.ndarray
    site_gains: np.ndarray | None
    ceilings: np.ndarray | None
    clip_level: float | None
    noise: NoiseModel | None
    noise_left: NoiseModel | None
    linear: bool
    may_be_missing: bool


class LinearFilter(NamedTuple):
    """A pixel's `weights` ``(side, side, output)``, `constant` and class `label`."""

    weights: np.ndarray
    constant: np.ndarray
    label: int


class Model(ABC):
    """Chooses a linear filter for each pixel of a mosaic. Models are immutable."""

    kind: ClassVar[str]
    """The model's name in a ``.l3`` file."""
    tone: Tone | None
    """The scale on which the filters work, where it is not the input's."""
    encoded_output: bool = False
    """Whether linear input gives gamma-encoded outputs."""

    @property
    @abstractmethod
    def cfa(self) -> CFA:
        """The CFA, in the phase that the model was made for."""

    @property
    @abstractmethod
    def outputs(self) -> int: ...

    @property
    @abstractmethod
    def sensor_bands(self) -> bool:
        """Whether the outputs are the CFA's own bands. Such models keep flat fields flat."""

    @abstractmethod
    def values(self, conditions: Conditions) -> LocalOperation:
        """From stored samples to outputs, in the input's units."""

    @abstractmethod
    def classes(self, conditions: Conditions) -> LocalOperation:
        """From stored samples to each pixel's class, as uint16."""

    @abstractmethod
    def variances(self, conditions: Conditions) -> LocalOperation:
        """From stored samples to the expected squared error of each output."""

    @abstractmethod
    def filter(self, conditions: Conditions, window: np.ndarray, y: int, x: int) -> LinearFilter:
        """The filter of the pixel (y, x), whose `window` has the halo of `values`."""

    @abstractmethod
    def store(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The model's part of the header of a ``.l3`` file, and its arrays."""

    @classmethod
    @abstractmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """The inverse of `store`, given the whole header."""
