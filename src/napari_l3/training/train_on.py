"""Training in the way that suits the given frames, for the command line and the viewer."""

from typing import Any

from napari_l3.calibration.estimate_noise import NoiseChoice, resolve_noise
from napari_l3.calibration.suggest_cfa import named_mosaic
from napari_l3.calibration.survey import Survey
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Frame
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.training.from_mosaic import train_from_mosaic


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
