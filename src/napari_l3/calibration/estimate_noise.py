"""A sensor's noise from its frames, and the meaning of the option `noise`."""

from typing import Literal, TypeAlias

import numpy as np

from napari_l3.calibration.noise_fit import noise_from_repeats
from napari_l3.calibration.suggest_cfa import named_mosaic
from napari_l3.calibration.survey import Survey
from napari_l3.core.errors import L3Error
from napari_l3.io.open_frames import MOST_FILES, Frames, open_frames
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.crops import sample_crops

NoiseChoice: TypeAlias = NoiseModel | Literal["auto"] | None


def resolve_noise(noise: NoiseChoice, survey: Survey) -> NoiseModel | None:
    if noise is None or isinstance(noise, NoiseModel):
        return noise
    if isinstance(noise, str) and noise == "auto":
        return survey.noise
    raise L3Error(f"The noise is {noise!r}. Give 'auto', None or a NoiseModel(read_sigma, gain).")


def estimate_noise(
    frame: Frames, cfa: CFA | str | None = None, *, dark: Frames | None = None
) -> NoiseModel:
    """Estimate the read noise and the gain of a sensor.

    Parameters
    ----------
    frame : Mosaic, array or path; a list of them; or a folder
        Any one frame; or, with `dark`, repeated exposures of a flat field or a still scene.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    dark : frames, optional
        Repeated dark frames. They make the estimate more exact, since differences between repeats
        cancel fixed patterns.

    Returns
    -------
    NoiseModel
        In the units of the frame.

    Examples
    --------
    >>> frame = l3.NoiseModel(read_sigma=5).add_to(np.full((256, 256), 100))
    >>> round(float(l3.estimate_noise(frame, "RGGB").variance(100)) ** 0.5)
    5
    """
    mosaics = [named_mosaic(each, cfa) for each in open_frames(frame)]
    if dark is None:
        survey = Survey(mosaics[0])
        estimate = survey.estimate
        if estimate is None and not np.isfinite(survey.crops).all():
            raise L3Error(
                "The frame has too few finite pixels to show its noise. Give one with fewer NaN."
            )
        if estimate is None:
            raise L3Error("The frame is too small to show its noise. Give 64 x 64 pixels or more.")
        return estimate.noise
    pattern = mosaics[0].require_cfa()
    darks = [as_mosaic(each, pattern) for each in open_frames(dark)]
    if len({each.data.shape[-2:] for each in (*mosaics, *darks)}) > 1:
        raise L3Error("The dark and flat frames differ in size. Record them all alike.")
    return noise_from_repeats(_repeats(darks), _repeats(mosaics), pattern, mosaics[0].white_level)


def _repeats(mosaics: list[Mosaic]) -> np.ndarray:
    """The same places in each image, ``(image, crop, y, x)``."""
    period = mosaics[0].require_cfa().period
    places = [(each.data, index) for each in mosaics for index in np.ndindex(each.data.shape[:-2])]
    images = (data[index] if index else data for data, index in places[:MOST_FILES])
    return np.array([sample_crops(image, period) for image in images])
