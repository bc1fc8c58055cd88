"""Choosing a pipeline for a mosaic, so that nobody has to."""

import logging
from typing import Any, cast

import numpy as np

from napari_l3.calibration.check_cfa import check_cfa
from napari_l3.calibration.estimate_noise import NoiseChoice, resolve_noise
from napari_l3.calibration.green_balance import green_gains
from napari_l3.calibration.suggest_cfa import named_mosaic
from napari_l3.calibration.survey import Survey, equalising_gains
from napari_l3.core.arrays import Array
from napari_l3.core.errors import check_choice
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.fixed.fixed_model import fixed_model
from napari_l3.pipeline.network.snapshot_model import has_each_band_once
from napari_l3.pipeline.pipeline import QUALITIES, Pipeline, make_pipeline, model_of, revised
from napari_l3.pipeline.shipped import find_shipped
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.training.fit_tone import with_fitted_tone
from napari_l3.training.remembered import remembering

MIXINGS = "adaptive", "none"

_FAINTEST_BEND = 2
"""A curve that bends only above half of the mean level leaves values more linear than encoded."""

_logger = logging.getLogger(__name__)


def choose_pipeline(
    frame: Mosaic | Array,
    cfa: CFA | str | None = None,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    mixing: str = "adaptive",
    linear: bool | None = None,
    progress: Progress | None = silent,
) -> Pipeline:
    """The pipeline that `demosaic` would use: to inspect, to save, or to apply to more frames.

    Parameters
    ----------
    frame : Mosaic or (..., y, x) array
        The raw frame.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    quality : "fast" or "best"
        "best" is more accurate, and takes longer.
    noise : "auto", None or NoiseModel
        The noise to remove: estimated from the frame, none, or as given.
    mixing : "adaptive" or "none"
        "adaptive" lets the bands inform each other, which is the most accurate on average.
        "none" takes each band from its own samples by one fixed linear filter that conserves
        flux. It removes no noise, whatever `noise` and `quality` say. Use it for photometry.
    linear : bool, optional
        False where the values are gamma-encoded. Arrays count as linear by default.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Pipeline
        A shipped one for every named CFA, and for any whose cell holds each band once. For others
        it is learned from the frame, and remembered until the frame or the options change.

    Examples
    --------
    >>> frame = np.tile([[8, 4], [4, 2]], (4, 4))
    >>> l3.choose_pipeline(frame, "RGGB").apply(frame)[0, 0].round().tolist()
    [8.0, 4.0, 2.0]
    """
    mosaic = named_mosaic(frame, cfa, linear=linear)
    progress = as_progress(progress)
    check_cfa(survey := Survey(mosaic))
    pipeline = pipeline_for(
        mosaic, quality=quality, noise=noise, mixing=mixing, survey=survey, progress=progress
    )
    progress(1)
    return pipeline


def pipeline_for(
    mosaic: Mosaic,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    mixing: str = "adaptive",
    survey: Survey | None = None,
    progress: Progress = silent,
) -> Pipeline:
    """The shipped pipeline for the mosaic's CFA set to its colours and noise, or one learned."""
    check_choice("quality", quality, QUALITIES)
    check_choice("mixing", mixing, MIXINGS)
    survey, cfa = survey or Survey(mosaic), mosaic.require_cfa()
    model = resolve_noise(noise, survey)
    if mixing == "none":
        return _fixed_pipeline(mosaic, noise if isinstance(noise, NoiseModel) else None, survey)
    removing = "no noise"
    if model is not None:
        removing = f"read noise {model.read_sigma:.3g} and gain {model.gain:.3g}"
    pipeline = find_shipped(cfa, quality, encoded=not mosaic.linear)
    if pipeline is None:
        from napari_l3.training.from_mosaic import learn_from_mosaics

        _logger.info("No pipeline is shipped. Using the frame's own, for %s.", removing)
        with remembering():
            return learn_from_mosaics(
                [mosaic], survey, noise=model, quality=quality, progress=progress
            )
    left = None if isinstance(noise, NoiseModel) else survey.noise_beyond(model)
    pipeline = revised(pipeline, noise=model, noise_left=left, **_facts_of(mosaic))
    if mosaic.linear and (sites := green_gains(survey.crops, cfa)) is not None:
        _logger.info("Evening out two greens that differ by %.1f%%.", 100 * np.ptp(sites))
        pipeline = revised(pipeline, site_gains=tuple(map(tuple, sites.tolist())))
    _logger.info("Using the shipped %s pipeline, for %s.", quality, removing)
    if not mosaic.linear:
        return pipeline
    if isinstance(model_of(pipeline), BankModel):
        gains = survey.gains if noise is not None else _recorded_gains(mosaic)
        return with_fitted_tone(pipeline, survey.crops, gains)
    # The RGB networks know photos best, and gain 1 to 2 dB on a scale like theirs. Without it,
    # nothing else in the frame affects a value, which matters more where no noise is removed.
    if noise is not None and cfa.bands == ("R", "G", "B") and not has_each_band_once(cfa):
        toned = with_fitted_tone(pipeline, survey.crops, survey.gains)
        return (
            toned
            if cast(Tone, model_of(toned).tone).bend * survey.level > _FAINTEST_BEND
            else pipeline
        )
    return pipeline


def _recorded_gains(mosaic: Mosaic) -> np.ndarray:
    """Band gains that no pixel affects, so that a crop gives the values that the frame gave."""
    if mosaic.white_balance is None:
        return np.ones(len(mosaic.require_cfa().bands))
    return equalising_gains(1 / mosaic.white_balance)


def _fixed_pipeline(mosaic: Mosaic, noise: NoiseModel | None, survey: Survey) -> Pipeline:
    """The noise, given or estimated, reaches only the error bars."""
    _logger.info("Using one fixed filter for each band, which removes no noise.")
    cfa = mosaic.require_cfa()
    return make_pipeline(
        fixed_model(cfa),
        cfa=cfa,
        noise=noise,
        noise_left=None if noise else survey.noise_beyond(None),
        **_facts_of(mosaic),
        training={"method": "fixed"},
    )


def _facts_of(mosaic: Mosaic) -> dict[str, Any]:
    wavelengths = None if mosaic.wavelengths is None else tuple(mosaic.wavelengths.tolist())
    return {"wavelengths": wavelengths, "linear": mosaic.linear}
