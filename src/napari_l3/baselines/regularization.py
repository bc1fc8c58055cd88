"""Regularised demosaicking (Menon and Calvagno, in Lukac 2011, 6.4), which needs no training.

Two penalties ask for smooth bands and for smoother differences between them. Their inverse is a
covariance, so the best filter for a patch of any CFA follows from one small linear system.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.bank.filter_bank import FilterBank, count_classes
from napari_l3.pipeline.classifiers.base import SingleClass
from napari_l3.pipeline.flat_wiener import flat_wiener
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import Pipeline, bind, make_pipeline
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel, check_noise
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.tiles import map_tiles

_BAND_PENALTY = np.array([0.2, -0.5, 0.65, -0.5, 0.2], np.float32)
"""The high-pass filter that penalises detail in each band (Lukac 2011, 6.4)."""
_DIFFERENCE_PENALTY = np.array([-0.5, 1, -0.5])
"""The second difference, which penalises detail in the differences between bands."""
_DIFFERENCE_WEIGHT = 17.0
"""More shares detail between bands, which suits photos and harms saturated colours."""
_BAND_SLOPE = 0.5
"""Penalises gradients in a noisy frame. More removes coarse noise, and blurs."""
_DIFFERENCE_SLOPE = 0.3
"""Penalises gradients of colour. More removes wide fringes, and lets colours bleed."""
_FLOOR = 0.003
"""Keeps the inverse of the penalty finite where its filters pass almost nothing."""
_NOISE_WEIGHT = 70.0
"""Puts noise on the scale of the penalties. More removes more noise, and more detail."""
_LEAST_NOISE = 1e-3
"""Keeps the system well conditioned for a frame without noise."""
_ADAPTIVE_STEPS = 2
"""Each step refines the direction of edges, but filters again and widens the halo."""
_ADAPTIVE_FLOOR = 0.2
"""Damps the adaptive step. Less makes it stronger, and its kernel wider."""
_ADAPTIVE_REACH = 4
"""The radius at which that kernel is cut off. More is more exact, and slower."""
_UNDECIDED = 0.25
"""A direction with less than this share of the detail gets no weight (Lukac 2011, 6.4.2)."""
_EASING = 0.25
"""How much of the penalty is lifted across an edge. More sharpens edges, and noise."""
_GRID = 128
"""The side of the Fourier grid: far wider than a patch, so that covariances do not wrap."""
_WIDEST_BLUR = 4
"""In pixels. A wider blur reaches too far past the patch to be undone within it."""


def regularized_pipeline(cfa: CFA | str, *, snr: float = math.inf, blur: float = 0.0) -> Pipeline:
    """Regularised demosaicking, without its adaptive step, as a `Pipeline` of one class.

    Parameters
    ----------
    cfa : CFA or str
        The filter pattern.
    snr : float
        The mean level over the noise's standard deviation.
    blur : float
        The standard deviation in pixels of a Gaussian blur to undo.

    Returns
    -------
    Pipeline
        Its outputs are the bands of the CFA. Flat fields stay exact.

    References
    ----------
    Menon and Calvagno. Regularization-based color image demosaicking. In Lukac (2011),
    Computational Photography: Methods and Applications, section 6.4.

    Examples
    --------
    >>> pipeline = l3.baselines.regularized_pipeline("RGGB")
    >>> pipeline.apply([[8, 4], [4, 2]])[0, 0].round().tolist()
    [8.0, 4.0, 2.0]
    """
    cfa = CFA.parse(cfa)
    check_number("snr", snr, 1e-3, math.inf)
    check_number("blur", blur, 0, _WIDEST_BLUR)
    bands = len(cfa.bands)
    geometry = Geometry.default(cfa, bands)
    geometry = Geometry.patch(cfa, geometry.block, 2 * geometry.reach + geometry.block + 2)
    classifier = SingleClass(geometry)
    weights = _solve(geometry, snr, blur)
    weights = weights[:, :, None].repeat(count_classes(classifier), axis=2).astype(np.float32)
    zeros = np.zeros_like(weights[..., 0, :])
    model = BankModel(FilterBank(classifier, weights, zeros, zeros, sensor_bands=True))
    return make_pipeline(model, training={"method": "regularized", "blur": float(blur)})


@checked
def regularized(
    frame: Mosaic | Array,
    cfa: CFA | str | None = None,
    *,
    noise: NoiseModel | None = None,
    blur: float = 0.0,
    adaptive: bool = True,
    progress: Progress | None = silent,
) -> Result:
    """Demosaic, denoise and deblur by regularisation, which needs no training.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    noise : NoiseModel, optional
        The noise to remove. By default none is removed.
    blur : float
        The standard deviation in pixels of a Gaussian blur to undo.
    adaptive : bool
        Whether to add the step that smooths along edges and not across them.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (..., y, x, band) float32 array
        The bands of the CFA, in the units of the input less the black level. NumPy data gives
        NumPy, and lazy data gives lazy Dask.

    References
    ----------
    Menon and Calvagno. Regularization-based color image demosaicking. In Lukac (2011),
    Computational Photography: Methods and Applications, section 6.4.

    Examples
    --------
    >>> l3.baselines.regularized([[8, 4], [4, 2]], "RGGB")[0, 0].round().tolist()
    [8.0, 4.0, 2.0]
    """
    progress = as_progress(progress)
    mosaic = as_mosaic(frame, cfa)
    cfa, black, snr = mosaic.require_cfa(), mosaic.black_sites(), math.inf
    check_noise(noise)
    if noise is not None and noise != NoiseModel():
        crops = sample_crops(mosaic.data, cfa.period)
        level = float(np.abs(np.nan_to_num(crops, posinf=0, neginf=0) - black.mean()).mean())
        snr = max(level / math.sqrt(noise.variance(level) or 1), 1)
    pipeline = regularized_pipeline(cfa, snr=snr, blur=blur)
    if not adaptive:
        return pipeline.apply(mosaic, progress=progress)
    reach = bind(pipeline, replace(mosaic, data=np.zeros((1, 1), np.float32))).values().halo
    step = reach + _ADAPTIVE_REACH + len(_BAND_PENALTY) - 1 + math.ceil(3 * blur)
    halo = reach + _ADAPTIVE_STEPS * step
    operation = LocalOperation(
        partial(_adapt, pipeline, black, blur, halo),
        halo=halo,
        bands=len(cfa.bands),
        pattern=cfa.pattern,
        tile=(256, 512),
    )
    return map_tiles(operation, mosaic.data, progress=progress)


def _response(taps: np.ndarray) -> np.ndarray:
    """The power of a filter along the rows plus that of the same along the columns."""
    power = np.abs(np.fft.fft(taps, _GRID)) ** 2
    return np.add.outer(power, power)


def _solve(geometry: Geometry, snr: float, blur: float) -> np.ndarray:
    """Filters ``(phase y, phase x, tap, value)`` whose weights sum to 1 over their own band."""
    bands, taps = len(geometry.cfa.bands), geometry.taps
    noise = _NOISE_WEIGHT / snr**2 + _LEAST_NOISE
    # The chapter's penalties spare low frequencies, so noise and colour fringes would stay there.
    slope = _response(np.array([-1, 1]))
    smoothness = _response(_BAND_PENALTY) + _BAND_SLOPE / max(snr, 1) * slope + _FLOOR
    differences = _response(_DIFFERENCE_PENALTY) + _DIFFERENCE_SLOPE * slope
    own = 1 / (smoothness + _DIFFERENCE_WEIGHT * differences)
    spectra = np.stack([(1 / smoothness - own) / bands, own])
    impulse = np.zeros((_GRID, _GRID))
    impulse[0, 0] = 1
    passed = np.fft.fft2(ndimage.gaussian_filter(impulse, blur, mode="wrap")).real
    pixels = np.indices((geometry.block,) * 2).reshape(2, -1).T

    def covariances(spectra: np.ndarray, others: np.ndarray) -> np.ndarray:
        lags = taps[:, None] - others
        return np.fft.ifft2(spectra).real[:, lags[..., 0], lags[..., 1]]

    between, towards = covariances(spectra * passed**2, taps), covariances(spectra * passed, pixels)
    weights = np.empty((*geometry.phases, len(taps), len(pixels) * bands))
    for phase in np.ndindex(geometry.phases):
        member = geometry.membership[phase]
        products = between[0] + between[1] * (member @ member.T) + noise * np.eye(len(taps))
        targets = towards[0, ..., None] + towards[1, ..., None] * member[:, None]
        targets, scale = targets.reshape(len(taps), -1), np.trace(products) / len(taps)
        weights[phase] = flat_wiener(products / scale, targets / scale, member)
    return weights


def _adapt(
    pipeline: Pipeline,
    black: np.ndarray,
    blur: float,
    halo: int,
    window: np.ndarray,
    y: int,
    x: int,
) -> np.ndarray:
    """Equation 6.31. The inverse in it keeps what the samples cannot tell of a grey change."""
    origin = y - halo, x - halo
    cfa = pipeline.cfa.shifted(*origin)
    samples = np.subtract(window, repeat_pattern(black, window.shape, origin), dtype=np.float32)
    out, change = pipeline.apply(Mosaic(samples, cfa=cfa), workers=1), np.zeros_like(samples)
    for _ in range(_ADAPTIVE_STEPS):
        change += _smoothing_along_edges(np.nan_to_num(out.mean(axis=-1)))
        seen = samples + ndimage.gaussian_filter(change, blur, radius=math.ceil(3 * blur))
        out = pipeline.apply(Mosaic(seen, cfa=cfa), workers=1) - change[..., None]
    return out[halo:-halo, halo:-halo]


def _smoothing_along_edges(grey: np.ndarray) -> np.ndarray:
    """What to take from `grey`. Across an edge the quadratic penalty is eased instead."""
    down, across = (
        ndimage.uniform_filter(ndimage.correlate1d(grey, _DIFFERENCE_PENALTY, axis) ** 2, 3)
        for axis in (0, 1)
    )
    share = across / (np.abs(down + across) + np.float32(1e-30))
    vertical = np.clip((share - _UNDECIDED) / (1 - 2 * _UNDECIDED), 0, 1)
    # The penalty's taps do not sum to 0, and a flat field must not count as detail.
    taps, pull = _BAND_PENALTY - _BAND_PENALTY.mean(), np.zeros_like(grey)
    for axis, weight in enumerate((vertical, 1 - vertical)):
        detail = ndimage.correlate1d(grey, taps, axis)
        pull += ndimage.correlate1d((weight - _EASING) * detail, taps, axis)
    lags = np.arange(-_ADAPTIVE_REACH, _ADAPTIVE_REACH + 1)
    spread = np.fft.ifft2(1 / (_response(_BAND_PENALTY) + _ADAPTIVE_FLOOR)).real[lags][:, lags]
    return ndimage.correlate(pull, spread)
