"""Which spectral correction suits a frame, and what its result then is."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.calibration.leveller import QUANTITY, REFERENCES
from napari_l3.calibration.survey import Survey
from napari_l3.core.errors import L3Error, check_choice, warn
from napari_l3.io.load_camera import Camera
from napari_l3.io.profile import digest
from napari_l3.io.readers.hints import parse_hints
from napari_l3.io.sensor_calibration import CALIBRATION, SensorCalibration
from napari_l3.processing.curve_order import curve_order
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.sensor.spectral_correction import SpectralCorrection
from napari_l3.sensor.true_values import scale_and_offset
from napari_l3.spectral.lamp import fit_lamp
from napari_l3.spectral.wiener_correction import adapt_to_light, estimate_correction

logger = logging.getLogger(__name__)

CORRECTION = "spectral_correction"
"""The key in a result's metadata that records the matrix which made its bands."""

_CLIPPED_SHARE = 0.001
"""Fewer clipped samples may be hot pixels."""
_CLEARLY_BETTER = 3
"""A white reference tells which filters are mounted if they explain it this many times better."""


def choose_correction(
    frame: Mosaic | Cube, camera: Camera | None, asked: Any
) -> SpectralCorrection | None:
    """The correction for `frame`, which has had its references, in the form that its values need.

    `asked` is None for the camera's own, "none", "estimated", the name of one in the calibration,
    the wavelengths to estimate, or a correction.
    """
    if (isinstance(asked, str) and asked == "none") or (asked is None and camera is None):
        return None
    if CORRECTION in frame.metadata:
        raise L3Error("This image has had its spectral correction. Leave out the calibration.")
    if not frame.linear:
        raise L3Error("A spectral correction needs linear values. Open the raw file.")
    white = frame.metadata.get(REFERENCES, {}).get("white_reference")
    is_ratio = "reflectance" in frame.metadata.get(QUANTITY, "") or bool(frame.reflectance_scale)
    levels = np.array(white["levels"]) if white else None
    if isinstance(asked, SpectralCorrection):
        chosen = asked
        if chosen.responses is not None:
            chosen = _reordered(chosen, curve_order(frame, _bands(frame), chosen.responses), frame)
        elif camera is not None:
            chosen = replace(chosen, responses=responses_of(camera, frame))
    elif camera is None:
        raise L3Error(f"The correction {asked!r} needs the camera's curves. Give calibration=.")
    else:
        chosen = _from_camera(frame, camera, asked, levels, is_ratio)
    if chosen.matrix.shape[1] != len(_bands(frame)):
        raise L3Error(
            f"The correction is for {chosen.matrix.shape[1]} bands, and the frame has "
            f"{len(_bands(frame))}. Give this camera's own calibration."
        )
    _warn_of_clipping(frame)
    if is_ratio:
        return chosen.for_reflectance(levels)
    logger.info("Without a white reference the values are relative irradiance, not reflectance.")
    return chosen.for_irradiance()


def stored_matrix(correction: SpectralCorrection, frame: Mosaic | Cube) -> np.ndarray:
    """The matrix for the frame's stored numbers, with their scale factors folded in."""
    scale, offset = scale_and_offset(frame)
    if offset.any():
        raise L3Error(
            "The image's values have an offset. Reconstruct it with correction='none' first, and "
            "then correct the result."
        )
    return correction.matrix * scale


def result_metadata(
    metadata: dict[str, Any], correction: SpectralCorrection | None, *, sensor_bands: bool
) -> dict[str, Any]:
    """A frame's `metadata` for its result. It records the correction, which is then done with."""
    if not sensor_bands:
        return {key: each for key, each in metadata.items() if key not in (QUANTITY, CALIBRATION)}
    if correction is None:
        return metadata
    record: dict[str, Any] = {"name": correction.name, "kind": correction.kind}
    record |= {"matrix": correction.matrix.tolist(), "noise_gain": correction.noise_gain.tolist()}
    metadata = dict(metadata)
    if (named := metadata.pop(CALIBRATION, None)) and (path := Path(named["path"])).is_file():
        record |= {"calibration": path.name, "sha256": digest(path)}
    quantity = metadata.get(QUANTITY, "reflectance")
    metadata[QUANTITY] = "relative irradiance" if correction.kind == "irradiance" else quantity
    return metadata | {CORRECTION: record}


def responses_of(camera: Camera, frame: Mosaic | Cube, cfa: CFA | str | None = None) -> Spectra:
    """The camera's curves, in the order of the frame's bands."""
    curves = camera.spectra if isinstance(camera, SensorCalibration) else camera
    bands = _bands(frame) if cfa is None else CFA.parse(cfa).bands
    return Spectra(curves.wavelengths, curves.values[curve_order(frame, bands, camera)], bands)


def _reordered(
    correction: SpectralCorrection, order: list[int], frame: Mosaic | Cube
) -> SpectralCorrection:
    """`correction` for a frame whose bands are those at `order` of its own."""
    if len(order) != correction.matrix.shape[1]:
        return correction  # It is another camera's, which the caller reports.
    curves = correction.responses
    responses = curves and Spectra(curves.wavelengths, curves.values[order], _bands(frame))
    return replace(correction, matrix=correction.matrix[:, order], responses=responses)


def _warn_of_clipping(frame: Mosaic | Cube) -> None:
    """Virtual bands have no white level, so nothing later can tell that their samples clipped."""
    if frame.white_level is None or frame.ceiling is None:
        return
    if (share := np.mean(Survey(frame).crops >= CLIP_MARGIN * frame.ceiling)) > _CLIPPED_SHARE:
        warn(
            f"About {share:.1%} of the samples clip, and the spectral correction makes all bands "
            "wrong there. Use a shorter exposure, or find the places with correction='none'."
        )


def _from_camera(
    frame: Mosaic | Cube, camera: Camera, asked: Any, white: np.ndarray | None, is_ratio: bool
) -> SpectralCorrection:
    offered = camera.corrections if isinstance(camera, SensorCalibration) else ()
    if offered:
        order = curve_order(frame, _bands(frame), camera)
        offered = tuple(_reordered(each, order, frame) for each in offered)
    names = [each.name for each in offered]
    if isinstance(asked, str) and asked in names:
        return _under_lamp(offered[names.index(asked)], white)
    own = _mounted(offered, white, "reflectance" if is_ratio else "irradiance") if offered else None
    if asked is None and own is not None:
        return _under_lamp(own, white)
    centres = None if own is None else own.wavelengths
    if isinstance(asked, str) and not asked[:1].isdigit():
        check_choice("correction", asked, ["estimated", "none", *names])
    elif asked is not None:
        centres = parse_hints({"wavelengths": asked})["wavelengths"]
    curves = (own and own.responses) or responses_of(camera, frame)
    if centres is None and isinstance(camera, SensorCalibration):
        centres = np.unique(camera.wavelengths)
    elif centres is None:
        centres = np.unique(curves.wavelengths[np.nanargmax(curves.values, axis=1)])
    return estimate_correction(
        curves if white is None else fit_lamp(curves, white).responses, centres
    )


def _mounted(
    offered: tuple[SpectralCorrection, ...], white: np.ndarray | None, kind: str
) -> SpectralCorrection:
    """Of several corrections of a kind, each is for other filters in front of the sensor."""
    fitting = [each for each in offered if each.kind == kind] or list(offered)
    if len(fitting) > 1 and white is not None:
        misfits = [
            fit_lamp(each.responses, white).misfit if each.responses else np.inf for each in fitting
        ]
        best, second = np.argsort(misfits)[:2]
        if _CLEARLY_BETTER * misfits[best] < misfits[second]:
            logger.info("The white reference fits the filters of %s.", fitting[best].name)
            return fitting[best]
    if len(fitting) > 1:
        warn(
            f"The calibration has the corrections {', '.join(each.name for each in fitting)}, for "
            "different filters, and the first is used. Name the mounted one with correction=."
        )
    return fitting[0]


def _under_lamp(correction: SpectralCorrection, white: np.ndarray | None) -> SpectralCorrection:
    """A reflectance matrix holds for flat light. A lamp's slope changes what each leak weighs."""
    if white is None or correction.kind != "reflectance" or correction.responses is None:
        return correction
    lit = fit_lamp(correction.responses, white).responses
    if lit is correction.responses:
        return correction
    return adapt_to_light(correction, lit)


def _bands(frame: Mosaic | Cube) -> tuple[str, ...]:
    if isinstance(frame, Mosaic):
        return frame.require_cfa().bands
    return frame.band_names or tuple(map(str, range(frame.data.shape[-1])))
