"""Choosing a pipeline for a mosaic, so that nobody has to."""

import logging
from dataclasses import replace
from typing import Literal, TypeAlias

from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.pipeline.shipped import find_shipped
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.noise import NoiseModel
from napari_l3.training.survey import Survey
from napari_l3.training.toning import with_fitted_tone

NoiseChoice: TypeAlias = NoiseModel | Literal["auto"] | None
QUALITIES = ("fast",)

_logger = logging.getLogger(__name__)


def choose_pipeline(
    mosaic: Mosaic,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    survey: Survey | None = None,
    progress: Progress = silent,
) -> Pipeline:
    """The shipped pipeline for the mosaic's CFA, set to its colour balance and noise."""
    survey = survey or Survey(mosaic)
    check_choice("quality", quality, QUALITIES)
    model, cfa = resolve_noise(noise, survey), mosaic.require_cfa()
    pipeline = find_shipped(cfa)
    if pipeline is None:
        raise L3Error(f"No shipped pipeline fits the CFA {cfa}. Make one with `train`.")
    _logger.info(
        "Using the shipped %s pipeline for %s, with %s.", quality, cfa, model or "no noise"
    )
    pipeline = replace(pipeline, noise=model, linear=mosaic.linear)
    return with_fitted_tone(pipeline, survey.crops, survey.gains) if mosaic.linear else pipeline


def resolve_noise(noise: NoiseChoice, survey: Survey) -> NoiseModel | None:
    if noise is None or isinstance(noise, NoiseModel):
        return noise
    if isinstance(noise, str) and noise == "auto":
        return survey.noise
    raise L3Error(f"The noise is {noise!r}. Give 'auto', None or a NoiseModel(read_sigma, gain).")
