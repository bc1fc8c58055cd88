"""From the Apply panel's settings to a plan, and the Python that gives the same."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_l3.core.errors import L3Error
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.plugin.panels.calibration_fields import calibration_options
from napari_l3.plugin.panels.cfa_field import with_cfa
from napari_l3.plugin.run_recorder import Script
from napari_l3.processing.plan import Plan, make_plan
from napari_l3.sensor.cfa import find_shift
from napari_l3.sensor.frames import Cube, Mosaic


@dataclass(frozen=True)
class Request:
    """The panel's values when Apply was pressed."""

    layer: Any
    cfa: str | None
    pipeline: str | Path | tuple[Pipeline, Script]
    output: str
    quality: str
    mixing: str
    noise: Any
    calibration: dict[str, Any]
    repair: bool
    encoded: bool
    white_balance: Any
    enhance: bool


def request_plan(script: Script, request: Request, frame: Mosaic | Cube | None = None) -> Plan:
    """Decide everything, and write down the public calls that give the same result.

    A `frame` takes the place of the request's layer.
    """
    pipeline, noise = None, request.noise
    if isinstance(request.pipeline, tuple):
        pipeline, training = request.pipeline
        script.extend(training)
    elif isinstance(request.pipeline, Path):
        pipeline = script.call("pipeline", "l3.load", request.pipeline)
    name = request.layer.name if frame is None else "this file"
    frame = script.frame("frame", request.layer) if frame is None else script.rebind("frame", frame)
    described = request.calibration.keys() & {"profile", "calibration"}
    if isinstance(frame, Mosaic) and not (request.cfa or frame.cfa or pipeline or described):
        raise L3Error("The filter pattern is not known. Name it as CFA, for example RGGB or 4x4.")
    frame = with_cfa(
        script, frame, request.cfa or (pipeline and not frame.cfa and str(pipeline.cfa)) or None
    )
    if pipeline is not None and frame.cfa and find_shift(pipeline.cfa, frame.cfa) is None:
        raise L3Error(
            f"The pipeline is for the CFA {pipeline.cfa}, and {name} has "
            f"{frame.cfa}. Set Pipeline to Automatic, or train one for this CFA."
        )
    if frame.linear == request.encoded:
        frame = script.call("frame", "replace", frame, linear=not request.encoded)
    references = calibration_options(script, request.layer, request.calibration)
    if request.output == "calibrated":
        return _calibrated_plan(script, request, frame, pipeline, references)
    if references or request.repair:
        frame = script.call("frame", "l3.correct", frame, repair=request.repair, **references)
    if request.pipeline == "learned":
        pipeline = script.call(
            "pipeline", "l3.train_from_mosaic", frame, quality=request.quality, noise=noise
        )
    elif pipeline is not None and noise != "auto":
        pipeline = script.call("pipeline", "pipeline.with_noise", noise)
    plan = make_plan(
        frame,
        output=request.output,
        pipeline=pipeline,
        quality=request.quality,
        noise="auto" if pipeline else noise,
        mixing=request.mixing,
        white_balance=request.white_balance,
        enhance=request.enhance,
        progress=script.progress,
    )
    if pipeline is None and (pipeline := plan.pipeline) is not None:
        options = {"quality": request.quality, "noise": noise, "mixing": request.mixing}
        script.note("pipeline", pipeline, "l3.choose_pipeline", frame, **options)
    if request.output == "srgb":
        display = {"white_balance": request.white_balance, "enhance": request.enhance}
        script.note("result", plan, "l3.render", frame, pipeline=pipeline, **display)
    elif pipeline is None:
        script.note("result", plan, "l3.demosaic", frame)
    else:
        script.note("result", plan, "pipeline.apply", frame)
    if request.output == "polarization":
        script.note("result", plan, "l3.polarization", plan, cfa=str(frame.cfa or "polar"))
    return plan


def _calibrated_plan(
    script: Script, request: Request, frame: Mosaic | Cube, pipeline: Any, options: dict[str, Any]
) -> Plan:
    if request.pipeline == "learned":
        raise L3Error("Learn the pipeline in the Train panel first, or choose Automatic.")
    options |= {"quality": request.quality, "noise": request.noise, "repair": request.repair}
    options["mixing"] = request.mixing
    if pipeline is not None and request.noise is None:
        pipeline = script.call("pipeline", "pipeline.with_noise", None)
    plan = make_plan(frame, pipeline=pipeline, calibrate=True, progress=script.progress, **options)
    return script.note("result", plan, "l3.reconstruct", frame, pipeline=pipeline, **options)
