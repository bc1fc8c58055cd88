"""The standard error of each value of a result, through its corrections and its band matrix."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.calibration.sample_noise import SampleNoise
from napari_l3.core.arrays import Array, is_dask
from napari_l3.core.errors import L3Error, warn
from napari_l3.pipeline.fixed.fixed_model import FixedModel, fixed_model, noise_variance
from napari_l3.pipeline.fixed.taps import trimmed
from napari_l3.pipeline.kernels.mix_bands import mix_bands
from napari_l3.pipeline.model import Conditions
from napari_l3.pipeline.pipeline import BoundModel, Pipeline, bind, model_of
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.mosaic_record import MosaicRecord, find_mosaic_record
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.operation import LocalOperation, pointwise_operation

_SQUARABLE = 1e-19, 1e18
"""Variances are float32, which holds the squares of numbers in this range."""


def warn_of_extreme_units(spread: float) -> None:
    """Warn if a typical deviation, in the units of the stored values, cannot be squared."""
    if 0 < spread < _SQUARABLE[0] or spread > _SQUARABLE[1]:
        warn(
            f"The values vary by about {spread:.0e}, which is too extreme for float32 variances, "
            "so the standard errors may be wrong. Rescale the image to units nearer to 1."
        )


def sample_noise_of(
    raw: Mosaic | Cube, noise: NoiseChoice, gains: Callable[[], Array] | None
) -> SampleNoise:
    """What `error_operation` needs to know of a frame before it is corrected."""
    if isinstance(raw, Cube) and raw.standard_error is None and find_mosaic_record(raw.metadata):
        raise L3Error(
            "This image was demosaicked without standard errors, and they cannot be found "
            "afterwards. Reconstruct its raw mosaic with errors=True (--errors)."
        )
    given = noise if isinstance(noise, NoiseModel) else None
    return SampleNoise(raw, given, gains)


def mosaic_record(
    bound: BoundModel, as_bands: bool, matrix: np.ndarray | None, corrections: tuple[str, ...]
) -> MosaicRecord:
    """What `measure` will need for the errors of regions in a result."""
    model, mosaic, given = bound
    known = [each for each in (given.noise, given.noise_left) if each]
    read, gain = sum(n.read_sigma**2 for n in known) ** 0.5, sum(n.gain for n in known)
    return MosaicRecord(
        given.cfa,
        shape=tuple(mosaic.data.shape[-2:]),
        sensor_bands=model.sensor_bands and as_bands,
        matrix=matrix,
        noise=NoiseModel(read, gain) if known else None,
        denoised=given.noise is not None and not isinstance(model, FixedModel),
        uneven=bool({"flat", "white_reference"} & set(corrections)),
    )


def error_operation(
    frame: Mosaic | Cube, pipeline: Pipeline | None, noise: SampleNoise, matrix: np.ndarray | None
) -> tuple[LocalOperation, Array]:
    """The operation that gives standard errors, and the array that it runs on.

    `frame` is corrected, and `matrix` ``(output, band)`` follows the pipeline.
    """
    if isinstance(frame, Cube) or pipeline is None:
        source = noise.variances(frame)
        variances = pointwise_operation(np.asarray, source.shape[-1])
    else:
        bound = bind(pipeline, frame)
        if known := bound.conditions.noise or bound.conditions.noise_left:
            warn_of_extreme_units(max(known.read_sigma, known.gain))
        if noise.gains is None:
            source, variances = frame.data, bound.variances()
        else:
            source = np.stack([frame.data, noise.variances(frame)], axis=-1)
            source = source.rechunk({-1: -1}) if is_dask(source) else source
            variances = _with_sample_noise(bound)
    if matrix is not None:
        apart = pipeline is None or isinstance(model_of(pipeline), FixedModel)
        variances = variances.then(partial(_mixed, matrix, apart), len(matrix))
    return variances.then(np.sqrt, variances.bands), source


def _mixed(matrix: np.ndarray, independent: bool, variances: np.ndarray) -> np.ndarray:
    """Adaptive filters share errors between bands, by how much is unknown. The worse end counts."""
    apart = mix_bands(variances, matrix**2)
    return apart if independent else np.maximum(apart, mix_bands(np.sqrt(variances), matrix) ** 2)


def _with_sample_noise(bound: BoundModel) -> LocalOperation:
    """`bound.variances`, for a source ``(y, x, 2)`` of samples and their own variances."""
    usual, given = bound.variances(), bound.conditions
    if isinstance(bound.model, FixedModel):
        function = partial(_exact, bound.model, given)
        return replace(usual, function=function, cube=True, takes_out=False)
    halo = max(usual.halo, fixed_model(given.cfa).taps.reach)
    # Models assume one noise everywhere. Without the sensor's bands, only its ratio can be used.
    function = partial(_adjusted, usual, given, halo, bound.model.sensor_bands)
    return replace(usual, function=function, halo=halo, cube=True, takes_out=False)


def _exact(model: FixedModel, given: Conditions, window: np.ndarray, y: int, x: int) -> np.ndarray:
    return model.error_variance(given, window[..., 0], y, x, window[..., 1])


def _adjusted(
    usual: LocalOperation,
    given: Conditions,
    halo: int,
    sensor_bands: bool,
    window: np.ndarray,
    y: int,
    x: int,
) -> np.ndarray:
    """A model's variances, with the noise that it assumed exchanged for the samples' own."""
    variances = usual.function(trimmed(window[..., 0], halo - usual.halo), y, x)
    fixed = fixed_model(given.cfa)
    reach, shift = fixed.taps.reach, fixed.shift_of(given.cfa)
    near, origin = trimmed(window, halo - reach), (y + shift[0] - reach, x + shift[1] - reach)
    assumed, actual = (
        fixed.taps.mean.apply(np.nan_to_num(each), origin)
        for each in (noise_variance(given, near[..., 0]), near[..., 1])
    )
    if sensor_bands:
        return np.maximum(variances + actual - assumed, np.minimum(variances, actual))
    assumed, actual = (each.mean(axis=-1, keepdims=True) for each in (assumed, actual))
    return variances * np.divide(actual, assumed, out=np.ones_like(actual), where=assumed > 0)
