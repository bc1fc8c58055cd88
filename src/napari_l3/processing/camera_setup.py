"""What a frame's profile, calibration and neighbouring files add to the options of a job."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.calibration.leveller import REFERENCES
from napari_l3.calibration.references import WhiteReference, as_white, corner_within, files_beside
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, warn
from napari_l3.io.camera_facts import (
    REFERENCE_FILES,
    REFERENCE_HINTS,
    naming_curves,
    placed_on_sensor,
)
from napari_l3.io.load_camera import Camera, load_camera
from napari_l3.io.profile import PROFILE, read_profile
from napari_l3.io.readers.hints import FACT_HINTS
from napari_l3.io.readers.imec import SENSOR_OFFSET
from napari_l3.io.sensor_calibration import CALIBRATION, WINDOW, SensorCalibration
from napari_l3.processing.choose_correction import CORRECTION, responses_of
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Frame, Mosaic, with_facts
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.spectral_correction import SpectralCorrection, restore_correction

logger = logging.getLogger(__name__)

_LIGHTS = {"flat", "white_reference"}


@dataclass(frozen=True, eq=False)
class Setup:
    """A job's frame and options, completed.

    Attributes
    ----------
    references : dict
        The options of `correct_frame` that are in force.
    camera : SensorCalibration, Spectra or None
    correction
        What was asked of `choose_correction`.
    noise : NoiseModel or None
        The profile's, in counts.
    """

    frame: Mosaic | Cube | Array
    references: dict[str, Any]
    camera: Camera | None = None
    correction: Any = None
    pipeline: Path | None = None
    noise: NoiseModel | None = None


def has_setup(frame: Frame) -> bool:
    """Whether `frame` was read with a calibration, a profile or references."""
    return bool(frame.metadata.keys() & {CALIBRATION, PROFILE, REFERENCE_FILES})


def set_up(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None,
    references: dict[str, Any],
    *,
    calibrate: bool,
    profile: Any = None,
    calibration: Any = None,
    correction: Any = None,
) -> Setup:
    """Complete the options from the profile, and crop the frame to its calibration's filters.

    Only with `calibrate` does the frame bring along its references and its calibration. An option
    that is given wins, and a reference that is False is left out.
    """
    metadata = frame.metadata if isinstance(frame, Frame) else {}
    named = profile or (None if CORRECTION in metadata else metadata.get(PROFILE, {}).get("path"))
    settings: dict[str, Any] = {}
    if named and not (profile or calibrate or Path(named).is_file()):
        warn(f"The profile {named} is gone, so its noise and pipeline are not used. Read anew.")
    elif named and (profile or isinstance(frame, Mosaic) or REFERENCES not in metadata):
        found = read_profile(named)
        settings = found.settings
        if profile:
            frame = _with_hints(frame, found.hints, found.mark())
            calibration = found.hints.get("calibration") if calibration is None else calibration
    given = {name: each for name, each in references.items() if each is not None}
    if not given.get("repair"):
        given.pop("repair", None)
    if calibrate:
        if REFERENCES not in metadata:
            files = metadata.get(REFERENCE_FILES, {})
            given = _over(given, {name: files[name] for name in REFERENCE_HINTS if name in files})
            given = _over(given, _saved_references(settings))
            given = _over(given, _beside(frame, given))
        if correction is None and isinstance(correction := settings.get("correction"), dict):
            correction = restore_correction(correction)
    given = {name: each for name, each in given.items() if each is not False}
    if calibrate and settings.get("repair") and isinstance(frame, Mosaic):
        given["repair"] = True
    camera = None
    if isinstance(calibration, SpectralCorrection):
        calibration, correction = None, calibration
    if calibration is not None:
        frame, camera = _with_calibration(frame, cfa, calibration, given)
    elif calibrate and (carried := metadata.get(CALIBRATION)):
        camera = load_camera(carried["path"], carried.get("correction"))
    if camera is not None and isinstance(given.get("white_reference"), WhiteReference):
        given["responses"] = responses_of(camera, frame, cfa)
    noise = NoiseModel(**settings["noise"]) if "noise" in settings else None
    return Setup(frame, given, camera, correction, settings.get("pipeline"), noise)


def white_of(frame: Mosaic | Cube, flat: Any = None) -> WhiteReference | None:
    """The white reference that `frame` brings along, unless a given `flat` ousts it."""
    found = set_up(frame, None, {"dark": False, "flat": flat}, calibrate=True).references
    return as_white(found.get("white_reference"))


def white_from_settings(settings: dict[str, Any], over: WhiteReference | None = None) -> Any:
    """The white reference that flat `settings` describe, as a profile and the shell have them.

    With `over`, they only change details of that one.
    """
    names = "region", "reflectance", "exposure", "dark"
    stated = (name for name in names if settings.get(f"white_{name}") is not None)
    details = {name: settings[f"white_{name}"] for name in stated}
    if isinstance(details.get("region"), list):
        details["region"] = tuple(slice(*span) for span in settings["white_region"])
    if isinstance(text := details.get("reflectance"), str):
        with suppress(ValueError):  # Other text is the path of a table.
            details["reflectance"] = [float(word) for word in text.split(",")]
    if over is not None:
        return replace(over, **details)
    frame = settings.get("white_reference")
    return WhiteReference(frame, **details) if details else frame


def _over(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """A flat field and a whole white frame exclude each other, so the given one ousts the other."""
    merged = defaults | given
    flat, white = (merged.get(name, False) for name in ("flat", "white_reference"))
    if flat is not False and white is not False and not _is_region(white):
        return {name: each for name, each in merged.items() if name in given or name not in _LIGHTS}
    return merged


def _saved_references(settings: dict[str, Any]) -> dict[str, Any]:
    saved = {name: settings.get(name) for name in ("dark", "flat")}
    saved["white_reference"] = white_from_settings(settings)
    return {name: each for name, each in saved.items() if each is not None}


def _beside(frame: Any, given: dict[str, Any]) -> dict[str, Any]:
    found = files_beside(frame) if isinstance(frame, Cube) else {}
    for name, path in found.items():
        if name not in given and not (name == "white_reference" and "flat" in given):
            logger.info("Using %s as %s. Pass %s=False to leave it out.", path.name, name, name)
    return dict(found)


def _is_region(white: Any) -> bool:
    spelt = as_white(white)
    return spelt is not None and spelt.region is not None


def _with_hints(frame: Any, hints: dict[str, Any], mark: dict[str, Any]) -> Mosaic | Cube:
    frame = frame if isinstance(frame, Frame) else Mosaic(frame)
    facts = {name: each for name, each in hints.items() if name in FACT_HINTS}
    if isinstance(frame, Cube) and "cfa" in facts:
        facts = {}  # It was demosaicked, so the raw frame's levels no longer hold.
    facts["metadata"] = frame.metadata | facts.get("metadata", {}) | mark
    if WINDOW in frame.metadata:
        # A calibration has cropped the frame, so the raw frame's corner no longer holds.
        hints = {name: each for name, each in hints.items() if name != SENSOR_OFFSET}
        facts.pop("cfa", None)
    placed = placed_on_sensor(with_facts(frame, **facts), hints)
    before, after = _layout(frame), _layout(placed)
    if changed := [name for name in before if not np.array_equal(before[name], after[name])]:
        warn(
            f"The profile replaces the frame's own {' and '.join(changed)}. To choose, name the "
            "profile in read, where your hints and a sidecar win over it."
        )
    return placed


def _layout(frame: Mosaic | Cube) -> dict[str, Any]:
    """The known facts that change every value if a profile replaces them."""
    facts = {"cfa": frame.cfa and str(frame.cfa), "black_level": frame.black_level}
    facts[SENSOR_OFFSET] = frame.metadata.get(SENSOR_OFFSET)
    return {name: each for name, each in facts.items() if each is not None}


def _with_calibration(
    frame: Any, cfa: CFA | str | None, calibration: Any, references: dict[str, Any]
) -> tuple[Mosaic | Cube, Camera]:
    """A white region in `references` moves with the crop."""
    camera = load_camera(calibration)
    frame = frame if isinstance(frame, Frame) else Mosaic(frame)
    if not isinstance(camera, SensorCalibration) or isinstance(frame, Cube):
        path = calibration if isinstance(calibration, str | os.PathLike) else None
        path = path or getattr(camera, "source", None)
        metadata = {name: each for name, each in frame.metadata.items() if name != CALIBRATION}
        frame = replace(frame, metadata=metadata)
        return naming_curves(frame, Path(path).expanduser()) if path else frame, camera
    own, shape = frame.cfa if cfa is None else CFA.parse(cfa), frame.data.shape[-2:]
    if own is not None and len(own.bands) != len(camera.cfa.bands):
        raise L3Error(
            f"The calibration is for a {camera.cfa} sensor, and the frame's CFA is {own}. "
            "Give this camera's own file."
        )
    keep = cfa is not None or (own is not None and camera.origin_of(frame) is None)
    facts = {name: each for name, each in camera.facts().items() if getattr(frame, name) is None}
    frame = camera.crop(with_facts(frame, **facts | {"cfa": own or camera.cfa}), keep_cfa=keep)
    white = as_white(references.get("white_reference"))
    if white is not None and isinstance(white.region, tuple) and frame.data.shape[-2:] != shape:
        spans = zip(white.region, shape, corner_within(shape, frame) or (0, 0), strict=False)
        region: Any = tuple(
            slice(*np.maximum(np.subtract(part.indices(size)[:2], start), 0).tolist())
            for part, size, start in spans
        )
        references["white_reference"] = replace(white, region=region)
    return frame, camera
