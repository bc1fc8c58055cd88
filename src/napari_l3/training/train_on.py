"""What can be learned about a camera from its frames alone."""

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from napari_l3.calibration.noise_fit import noise_from_repeats
from napari_l3.calibration.suggest_cfa import suggest_from_crops
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.pipeline import QUALITIES, Pipeline
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Frame, Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.spectra import Spectra
from napari_l3.tiling.crops import sample_crops
from napari_l3.training.choose_pipeline import NoiseChoice, resolve_noise

Frames: TypeAlias = Mosaic | Array | PathLike | Iterable[Mosaic | Array | PathLike]

_MOST_FILES = 64


def train_from_mosaic(
    frames: Frames,
    cfa: CFA | str | None = None,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    linear: bool | None = None,
    sensitivities: Spectra | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Pipeline:
    """Learn a pipeline from raw frames, with no ground truth.

    It learns from shrunken copies of a bounded sample, and from a general prior that takes over
    where the frames are small or blank. The prior uses the frame's `wavelengths`, if known.

    Parameters
    ----------
    frames : Mosaic, array or path; a list of them; or a folder
        Of one camera, at similar exposure.
    quality, noise, linear
        As for `demosaic`. "best" trains for a minute or two.
    sensitivities : Spectra, optional
        One curve for each band of the CFA.

    Examples
    --------
    >>> train_from_mosaic(np.ones((8, 8)), "RG/WB").bands
    ('R', 'G', 'B', 'W')
    """
    from napari_l3.training.from_mosaic import learn_from_mosaics

    check_choice("quality", quality, QUALITIES)
    mosaics = [named_mosaic(each, cfa, linear=linear) for each in open_frames(frames)]
    if len({mosaic.cfa for mosaic in mosaics}) > 1:
        raise L3Error("The frames have different CFAs. Train on the frames of one camera.")
    survey = Survey(mosaics[0])
    return learn_from_mosaics(
        mosaics,
        survey,
        noise=resolve_noise(noise, survey),
        sensitivities=sensitivities,
        quality=quality,
        seed=seed,
        progress=progress,
    )


def estimate_noise(
    frame: Frames, cfa: CFA | str | None = None, *, dark: Frames | None = None
) -> NoiseModel:
    """The sensor's read noise and gain, in the frame's units.

    From any one frame; or, given `dark` frames, more exactly from repeated exposures of a flat
    field or still scene in `frame`. Differences between repeats then cancel fixed patterns.
    """
    mosaics = [named_mosaic(each, cfa) for each in open_frames(frame)]
    if dark is None:
        estimate = Survey(mosaics[0]).estimate
        if estimate is None:
            raise L3Error("The frame is too small to show its noise. Give 64 x 64 pixels or more.")
        return estimate.noise
    pattern = mosaics[0].require_cfa()
    darks = [as_mosaic(each, pattern) for each in open_frames(dark)]
    if len({each.data.shape[-2:] for each in (*mosaics, *darks)}) > 1:
        raise L3Error("The dark and flat frames differ in size. Record them all alike.")
    return noise_from_repeats(_repeats(darks), _repeats(mosaics), pattern, mosaics[0].white_level)


def suggest_cfa(frame: Mosaic | Array) -> str | None:
    """A guess at the CFA from the pattern in the pixels, such as "4x4"; None if there is none.

    Periods up to 8 are tried. "RGGB" may as well be BGGR, and "GRBG" may be GBRG.
    """
    data = frame.data if isinstance(frame, Mosaic) else as_image(frame)
    return suggest_from_crops(sample_crops(data, (2, 2)))


def named_mosaic(frame: Mosaic | Array, cfa: CFA | str | None, **facts: object) -> Mosaic:
    """`as_mosaic`, whose complaint about a missing CFA says what the pixels suggest."""
    if cfa is None and (
        not isinstance(frame, Frame) or (isinstance(frame, Mosaic) and not frame.cfa)
    ):
        guess = suggest_cfa(frame)
        try:
            return as_mosaic(frame)
        except L3Error as error:
            raise L3Error(f"{error} The pixels suggest '{guess or 'mono'}'.") from None
    return as_mosaic(frame, cfa, **facts)


def train_on(
    frames: list[Frame],
    cfa: CFA | str | None,
    targets: list[Frame] | None = None,
    *,
    noise: NoiseChoice = "auto",
    **options: Any,
) -> Pipeline:
    """Train in the way that fits: on mosaics alone, on full-band images, or on pairs."""
    if targets is None and not any(isinstance(frame, Cube) for frame in frames):
        return train_from_mosaic(frames, cfa, noise=noise, **options)
    from napari_l3.training.train import train

    if targets is None:
        if cfa is None or not all(isinstance(frame, Cube) for frame in frames):
            raise L3Error("To train on full-band images, give only such images and name the CFA.")
        return train(frames, cfa, noise=noise if isinstance(noise, NoiseModel) else None, **options)
    if len(targets) != len(frames):
        raise L3Error(f"There are {len(frames)} mosaics and {len(targets)} targets. Give one each.")
    first = named_mosaic(frames[0], cfa)
    wanted = [each if isinstance(each, Cube) else each.data for each in targets]
    model = resolve_noise(noise, Survey(first))
    return train(zip(frames, wanted, strict=True), first.require_cfa(), noise=model, **options)


def describe_scores(pipeline: Pipeline) -> str:
    """The held-out error of a pipeline that was just trained, as a sentence."""
    scores = pipeline.training.get("held_out")
    if not scores:
        return "The images were too small to hold a part out for scoring."
    where = " on shrunken copies of the frame" if pipeline.training["method"] == "mosaic" else ""
    return (
        f"Held-out RMSE{where}: {scores['rmse']:.4g}, against {scores['baseline_rmse']:.4g} for "
        f"bilinear interpolation ({scores['gain_db']:+.1f} dB)."
    )


def open_frames(frames: Frames, **hints: Any) -> list[Any]:
    """A list of frames, with files opened. Of a folder, at most 64 that are spread over it."""
    if isinstance(frames, str | os.PathLike):
        from napari_l3.io.read import read
        from napari_l3.processing.batch import find_images

        paths = find_images([frames], headerless="width" in hints)
        return [read(path, **hints) for path in paths[:: 1 + (len(paths) - 1) // _MOST_FILES]]
    if isinstance(frames, Frame) or hasattr(frames, "shape") or not isinstance(frames, Iterable):
        return [frames]
    opened = [frame for each in frames for frame in open_frames(each, **hints)]
    if not opened:
        raise L3Error("There are no frames. Give at least one.")
    return opened


def _repeats(mosaics: list[Mosaic]) -> np.ndarray:
    """The same places in each image, ``(image, crop, y, x)``."""
    period = mosaics[0].require_cfa().period
    places = [(each.data, index) for each in mosaics for index in np.ndindex(each.data.shape[:-2])]
    images = (data[index] if index else data for data, index in places[:_MOST_FILES])
    return np.array([sample_crops(image, period) for image in images])
