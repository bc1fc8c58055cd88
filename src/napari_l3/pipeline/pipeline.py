"""The trained model that users hold."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.bank import FilterBank
from napari_l3.pipeline.blend import Blend
from napari_l3.pipeline.file import write_pipeline
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.pipeline.runner import Runner
from napari_l3.pipeline.tile import Scale
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA, find_shift, repeat_pattern
from napari_l3.sensor.frames import CLIP_MARGIN, Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel, check_noise
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles
from napari_l3.tiling.windows import Window

QUALITIES = "fast", "best"


class PixelFilter(NamedTuple):
    """The exact filter of one pixel: its outputs are `constant` plus `weights` times the samples.

    `weights` is ``(side, side, output)``, centred on the pixel, for samples less their black
    level. `bands` is the band of each sample, and `label` the pixel's class.
    """

    weights: np.ndarray
    constant: np.ndarray
    bands: np.ndarray
    label: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pipeline:
    """Turns mosaics of one CFA into images. Get one from `train` or `load`.

    Attributes
    ----------
    cfa : CFA
        The CFA of plain arrays. A `Mosaic` may have any phase of it.
    bands : tuple of str
        The names of the outputs.
    wavelengths : tuple of float or None
        The outputs' wavelengths in nm.
    noise : NoiseModel or None
        The noise that is expected in the input.
    linear : bool
        False where it was made for gamma-encoded values.
    training : dict
        How it was trained.
    """

    cfa: CFA
    bands: tuple[str, ...]
    wavelengths: tuple[float, ...] | None = None
    noise: NoiseModel | None = None
    linear: bool = True
    training: dict[str, Any] = field(default_factory=dict)
    _bank: FilterBank
    _blends: tuple[Blend, ...] = ()
    _tone: Tone | None = None
    _noise_left: NoiseModel | None = None
    """Noise that the input holds beyond `noise`. It is not removed, but error bars count it."""
    _encoded_output: bool = False
    _basis: np.ndarray | None = None
    """``(band, filter output)``: expands a few coefficients into many bands, tile by tile."""

    def __post_init__(self) -> None:
        check_noise(self.noise)
        self._find_shift(self.cfa)
        outputs, basis = self._bank.outputs, self._basis
        if basis is not None:
            if basis.shape[1:] != (outputs,) or self._bank.sensor_bands:
                raise L3Error(f"A basis of shape {basis.shape} does not fit these filters.")
            outputs = len(basis)
        if len(self.bands) != outputs or len(self.wavelengths or self.bands) != outputs:
            raise L3Error(f"The pipeline has {outputs} outputs. Give one name and wavelength each.")
        if self._blends and not self._bank.sensor_bands:
            raise L3Error("Only the sensor's own bands can be blended. Use quality='fast'.")
        if self._tone is not None and len(self._tone.gains) != len(self.cfa.bands):
            raise L3Error("The pipeline needs one gain for each band of its CFA.")

    def apply(
        self, mosaic: Mosaic | Array, *, workers: int | None = None, progress: Progress = silent
    ) -> Array:
        """The image ``(..., y, x, output)`` of `mosaic` ``(..., y, x)``, as float32.

        NumPy gives NumPy, on `workers` threads; Dask and other lazy arrays give lazy Dask. Of a
        `Mosaic`, the black level is removed and samples at the white level are distrusted.
        """
        mosaic = self._as_mosaic(mosaic)
        return map_tiles(self._operation(mosaic), mosaic.data, workers=workers, progress=progress)

    def classes(self, mosaic: Mosaic | Array) -> Array:
        """The class of each pixel, as uint16 ``(..., y, x)``."""
        mosaic = self._as_mosaic(mosaic)
        runner = self._runner(mosaic)
        return map_tiles(runner.operation(runner.classes, None, dtype=np.uint16), mosaic.data)

    def standard_error(self, mosaic: Mosaic | Array) -> Array:
        """The standard error of each value: propagated noise and the class's residual."""
        mosaic = self._as_mosaic(mosaic)
        runner = self._runner(mosaic)
        variance = runner.operation(
            partial(runner.error_variance, self._noise_left), self._bank.outputs
        )
        if self._basis is not None:
            variance = variance.then(partial(mix_bands, matrix=self._basis**2), len(self.bands))
        return map_tiles(variance.then(np.sqrt, len(self.bands)), mosaic.data)

    def filter_at(self, mosaic: Mosaic | Array, index: tuple[int, ...]) -> PixelFilter:
        """The filter that `apply` uses at the pixel `index`, ``(..., y, x)``."""
        mosaic = self._as_mosaic(mosaic)
        shape, runner = mosaic.data.shape, self._runner(mosaic)
        if len(index) != len(shape) or not all(
            0 <= i < n for i, n in zip(index, shape, strict=True)
        ):
            raise L3Error(f"There is no pixel {index}. Give one inside the shape {shape}.")
        *leading, y, x = map(int, index)
        pixel = slice(y, y + 1), slice(x, x + 1)
        window = Window.around(pixel, runner.halo, shape[-2:], runner.cfa.pattern)
        samples = window.pad(np.asarray(mosaic.data[(*leading, *window.bounds)]))
        weights, constant, label = runner.first_filter(samples, y, x)
        if self._basis is not None:
            weights, constant = weights @ self._basis.T, self._basis @ constant
        radius = len(weights) // 2
        bands = runner.cfa.band_map(weights.shape, origin=(y - radius, x - radius))
        return PixelFilter(weights, constant, bands, label)

    def with_noise(self, noise: NoiseModel | None) -> Pipeline:
        """The same filters for a camera with other noise. Nothing is retrained."""
        return replace(self, noise=noise, _noise_left=None)

    def save(self, path: PathLike) -> None:
        """Write a ``.l3`` file, atomically. An existing file is replaced."""
        write_pipeline(path, **vars(self))

    def _operation(self, mosaic: Mosaic, ceilings: np.ndarray | None = None) -> LocalOperation:
        runner = self._runner(mosaic, ceilings)
        operation = runner.operation(runner.values, self._bank.outputs, takes_out=True)
        if self._basis is None:
            return operation
        return operation.then(partial(mix_bands, matrix=self._basis), len(self.bands))

    def _as_mosaic(self, mosaic: Mosaic | Array) -> Mosaic:
        return as_mosaic(mosaic, getattr(mosaic, "cfa", None) or self.cfa)

    def _runner(self, mosaic: Mosaic, ceilings: np.ndarray | None = None) -> Runner:
        """`ceilings` cut all bands at one brightness, so that none clips before the others."""
        cfa, black, own = mosaic.require_cfa(), mosaic.black_sites(), self._bank.geometry.cfa
        shift, clip_level = self._find_shift(cfa), None
        if mosaic.white_level is not None and self.linear and ceilings is None:
            clip_level = float(black.max() + CLIP_MARGIN * (mosaic.white_level - black.max()))
        black = repeat_pattern(black, own.period, (-shift[0], -shift[1]))
        ceiling = np.inf if ceilings is None else ceilings[own.pattern] + black
        scale = Scale(own, self._tone or Tone.plain(len(own.bands)), black, ceiling)
        noise = self.noise if self.noise != NoiseModel() else None
        return Runner(
            self._bank,
            self._blends,
            cfa,
            shift,
            scale,
            noise,
            clip_level,
            mosaic.data.dtype.kind == "f",
        )

    def _find_shift(self, cfa: CFA) -> tuple[int, int]:
        shift = find_shift(self._bank.geometry.cfa, cfa)
        if shift is None:
            raise L3Error(
                f"This pipeline is for the CFA {self._bank.geometry.cfa}, and the mosaic has "
                f"{cfa}. Use a pipeline trained for it, or correct the CFA."
            )
        return shift

    def __repr__(self) -> str:
        return f"<Pipeline for {self.cfa}, {len(self.bands)} outputs, noise {self.noise}>"
