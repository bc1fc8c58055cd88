"""Scoring images against their truth, and pipelines on full-band images."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from napari_l3 import metrics
from napari_l3.baselines.interpolation import bilinear
from napari_l3.core.errors import L3Error
from napari_l3.metrics.pairs import paired
from napari_l3.metrics.structural_similarity import SSIM_WINDOW
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.processing.plan import make_plan
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.colorimetry import xyz_matrix
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.srgb import SRGB_TO_XYZ, decode_srgb

_logger = logging.getLogger(__name__)
_COLOR_SPAN = 450, 650
"""Bands give a colour only if they reach both of these wavelengths."""
_MOST_VALUES = 200_000_000
"""Scores hold whole images as float64, so this is 1.6 GB for each copy."""


def score_image(
    truth: Mosaic | Cube,
    estimate: Mosaic | Cube,
    *,
    peak: float | None = None,
    border: int = 0,
    pixels_per_degree: float | None = None,
) -> dict[str, float]:
    """Every score that applies to these images. RMSE is in the truth's units.

    `peak` is the value of white: by default the truth's white level, or else its largest value.
    """
    truth, estimate = _loaded(truth), _loaded(estimate)
    peak = _peak(truth) if peak is None else peak
    if not 0 < peak < np.inf:
        raise L3Error(f"The peak is {peak:g}. Give the value of white, above 0, with --peak.")
    pair = paired(np.asarray(truth) / peak, _in_units_of(truth, estimate) / peak, border)
    scores = {"snr": metrics.snr(*pair), "psnr": metrics.color_psnr(*pair)}
    if min(pair[0].shape[-3:-1]) >= SSIM_WINDOW:
        scores["ssim"] = metrics.ssim(*pair)
    scores["rmse"] = metrics.rmse(*pair) * peak
    if pair[0].shape[-1] > 1 and pair[0].any():
        scores["spectral_angle"] = metrics.spectral_angle(*pair)
    if (matrix := _xyz_matrix(truth)) is not None:
        xyz = [(each if truth.linear else decode_srgb(each)) @ matrix.T for each in pair]
        white = {} if truth.band_names == ("X", "Y", "Z") else {"white": matrix.sum(axis=1)}
        scores["delta_e"] = metrics.delta_e(xyz[0], xyz[1], **white)
        scores["s_cielab"] = metrics.s_cielab(
            xyz[0], xyz[1], pixels_per_degree=pixels_per_degree, **white
        )
    return scores


def score_demosaicking(
    truth: Mosaic | Cube,
    cfa: CFA | str | None,
    pipeline: Pipeline | None,
    *,
    quality: str = "fast",
    noise: NoiseModel | None = None,
    **scoring: Any,
) -> Iterator[tuple[str, dict[str, float]]]:
    """The scores of L3 and of bilinear interpolation on `truth`, sampled through the CFA."""
    truth = _loaded(truth)
    if pipeline is not None and pipeline.bands != pipeline.cfa.bands:
        raise L3Error(
            "This pipeline does not give the sensor's own bands. Render a mosaic with it, and "
            "evaluate the result against its truth."
        )
    cfa = pipeline.cfa if pipeline is not None and cfa is None else CFA.parse(cfa or "RGGB")
    samples = cfa.sample(truth)
    samples = samples if noise is None else noise.add_to(samples)
    mosaic = Mosaic(samples, cfa=cfa, linear=truth.linear, wavelengths=truth.wavelengths)
    result = make_plan(mosaic, pipeline=pipeline, quality=quality, noise=noise).run().data
    for method, image in ("L3", result), ("bilinear", bilinear(mosaic)):
        yield method, score_image(truth, replace(truth, data=image), **scoring)


def score_edge(frame: Mosaic | Cube, region: tuple[slice, slice]) -> dict[str, float]:
    """The sharpness of the slanted edge in `region`. A raw frame is demosaicked first."""
    if isinstance(frame, Mosaic) and frame.cfa is not None:
        frame = make_plan(frame).run()
    if len(frame.data.shape) != 2 + isinstance(frame, Cube):
        raise L3Error("The MTF needs one image, and this is a stack. Save one frame of it.")
    part = np.asarray(frame.data[region], float)
    if not frame.linear:
        part = decode_srgb(part / (frame.white_level or _peak(Cube(np.atleast_3d(part)))))
    mtf = metrics.slanted_edge_mtf(part)
    return {"mtf50": mtf.mtf50, "mtf_at_nyquist": mtf.at(0.5), "angle": mtf.angle}


def _loaded(frame: Mosaic | Cube) -> Cube:
    """`frame` in memory, counted from its black level. A single plane is one band."""
    if np.prod(frame.data.shape, dtype=float) > _MOST_VALUES:
        raise L3Error(f"An image of shape {frame.data.shape} is too large to score. Give a crop.")
    data, black = np.asarray(frame.data, np.float32), frame.black_level
    if not np.isfinite(data).all():
        raise L3Error("An image holds NaN or infinite values. Fill them, or score a crop without.")
    white = frame.white_level
    if white is None and not frame.linear and frame.data.dtype.kind == "u":
        white = np.iinfo(frame.data.dtype).max
    black = np.asarray(0 if black is None else black, np.float32)
    white = white and white - float(black.max())
    if isinstance(frame, Mosaic):
        return Cube(data[..., None] - black.mean(), white_level=white, linear=frame.linear)
    return replace(frame, data=data - black, black_level=None, white_level=white)


def _peak(cube: Cube) -> float:
    largest = float(cube.data.max())
    return cube.white_level or (1.0 if 0 <= largest <= 1 else largest)


def _in_units_of(truth: Cube, estimate: Cube) -> np.ndarray:
    """An 8-bit picture and one in 0..1 show the same thing, for instance."""
    if truth.linear and not (truth.white_level and estimate.white_level):
        return np.asarray(estimate)
    whites = [each.white_level or (1 if each.data.max() < 2 else 0) for each in (truth, estimate)]
    if not all(whites) or whites[0] == whites[1]:
        return np.asarray(estimate)
    _logger.info("White is %g in the truth and %g in the estimate, which is scaled.", *whites)
    return np.asarray(estimate) * (whites[0] / whites[1])


def _xyz_matrix(cube: Cube) -> np.ndarray | None:
    """Spectral bands count as reflectances in daylight, and three others as sRGB."""
    names, wavelengths, bands = cube.band_names, cube.wavelengths, cube.data.shape[-1]
    if names == ("X", "Y", "Z"):
        return np.eye(3)
    if bands == 3 and (names == ("R", "G", "B") or (names is None and wavelengths is None)):
        return SRGB_TO_XYZ
    if bands < 3 or wavelengths is None:
        return None
    colored = wavelengths.min() <= _COLOR_SPAN[0] and wavelengths.max() >= _COLOR_SPAN[1]
    return xyz_matrix(wavelengths) if colored else None
