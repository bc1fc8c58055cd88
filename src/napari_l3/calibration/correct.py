"""Corrections that come before the filters: dark frame, flat field, white reference and defects."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_l3.calibration.common_units import F, in_common_units
from napari_l3.calibration.defects import mark_defects
from napari_l3.calibration.file_corrections import needs_file_corrections
from napari_l3.calibration.leveller import Frames, Leveller, describe, is_radiance
from napari_l3.calibration.radiance import Radiometry
from napari_l3.calibration.references import (
    Reference,
    WhiteReference,
    as_white,
    opened,
    tile_reflectance,
)
from napari_l3.calibration.suggest_cfa import named_mosaic
from napari_l3.calibration.survey import Survey
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.drone import LIGHT_SENSOR
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.spectra import Spectra


@checked
def correct(
    frame: Mosaic | Cube | Array,
    cfa: CFA | str | None = None,
    *,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference | WhiteReference = None,
    repair: bool = False,
) -> Mosaic | Cube:
    """Correct a frame for its sensor's faults, and for the light. Lazy data stays lazy.

    A reference is a frame, an array, a file or a folder, as recorded with its black level. A stack
    or a list is averaged. Where a flat field or a white reference barely responds, the result is
    NaN. One that clips or is too dim gives a warning.

    Parameters
    ----------
    frame : Mosaic, Cube or (..., y, x) array
    cfa : CFA or str
        Needed unless the frame knows it.
    dark : reference, optional
        Taken without light. Darks of several exposure times are interpolated to the frame's.
    flat : reference, optional
        Taken in even light. It evens out the response, and keeps each band's units.
    white_reference : reference, region or WhiteReference, optional
        Divides the light out, which gives reflectance. If the frames know their `exposure` and
        `gain`, these may differ. A pair of slices or a mask marks something white in the scene.
        For a drone's capture, "light-sensor" uses the light that the drone measured.
    repair : bool
        Whether to mark dead and hot pixels as NaN, which pipelines fill in. Point sources stay.

    Returns
    -------
    Mosaic or Cube
        In float32, without a black level. ``metadata["references"]`` says what was applied.

    Examples
    --------
    >>> l3.correct([[12, 7]], "mono", dark=[[2, 2]], white_reference=[[22.0, 12]]).data.tolist()
    [[0.5, 0.5]]
    """
    known = frame if isinstance(frame, Cube) else named_mosaic(frame, cfa)
    return correct_frame(
        known, dark=dark, flat=flat, white_reference=white_reference, repair=repair
    )[0]


def correct_frame(
    frame: F,
    *,
    dark: Reference = None,
    flat: Reference = None,
    white_reference: Reference | WhiteReference = None,
    repair: bool = False,
    responses: Spectra | None = None,
    radiance: bool = False,
) -> tuple[F, float, Callable[[], Array] | None]:
    """The corrected frame, lazy if its data is, the factor by which its units changed, and a
    function that gives each sample's own factor, or None if nothing was applied.

    The bands' `responses` weigh a tile's spectrum. With `radiance`, or for a white reference, a
    drone's tags are applied.
    """
    white = as_white(white_reference)
    sensed = white is not None and isinstance(white.frame, str) and white.frame == LIGHT_SENSOR
    if flat is not None and white is not None and white.region is None and not sensed:
        raise L3Error("A white reference is a flat field too. Give only one of them.")
    tile = None if white is None or sensed else opened(white.frame, frame)
    if tile and is_radiance(frame):
        tile = [correct_frame(each, radiance=True)[0] for each in tile]
    own_darks = in_common_units(frame, opened(white and white.dark, frame), None, None)[1]
    frame, darks, flats, whites = in_common_units(
        frame, opened(dark, frame), opened(flat, frame), None if white is None else tile or []
    )
    radiometry = Radiometry.of(frame) if radiance or white is not None else None
    factor, gains = 1.0, None
    if darks or flats or white is not None or radiometry or needs_file_corrections(frame):
        leveller = Leveller(frame, darks, radiometry)
        if flats:
            leveller.flatten("flat field", flats)
            leveller.notes["flat"] = describe(flats)
        if not flats and (white is None or white.region is not None):
            leveller.remove_shading()
        if sensed:
            _divide_by_sensed_light(leveller)
        elif white is not None:
            _divide_by_tile(leveller, white, whites, own_darks, responses)
        frame, factor, gains = leveller.finish(), leveller.factor, leveller.sample_gains
    if repair:
        if not isinstance(frame, Mosaic):
            raise L3Error("Defects can be repaired only in a raw mosaic. Leave out repair.")
        estimate = Survey(frame).estimate
        frame = replace(
            frame, data=mark_defects(frame, estimate.floor if estimate else NoiseModel())
        )
    return frame, factor, gains


def _divide_by_sensed_light(leveller: Leveller) -> None:
    if (radiometry := leveller.radiometry) is None:
        raise L3Error(
            "Only a drone's capture with radiometric tags has a light sensor. "
            "Give a frame or a region as the white reference."
        )
    quantity = "reflectance" if radiometry.absolute else "relative reflectance"
    leveller.divide(radiometry.white_radiance(), quantity, {"source": LIGHT_SENSOR})


def _divide_by_tile(
    leveller: Leveller,
    white: WhiteReference,
    frames: Frames,
    darks: Frames | None,
    responses: Spectra | None,
) -> None:
    reflectance = tile_reflectance(white.reflectance, leveller.frame, responses)
    notes: dict[str, Any] = describe(frames) if frames else {}
    exposure = white.exposure or (leveller.exposure_of(frames) if frames else 1.0)
    if white.region is None:
        levels = leveller.flatten("white reference", frames, darks)
    else:
        levels, region = leveller.tile_levels(white.region, frames, darks), white.region
        sliced = isinstance(region, tuple)
        notes["region"] = [[part.start, part.stop] for part in region] if sliced else "mask"
    known = reflectance.tolist() if np.ptp(reflectance) else float(reflectance[0])
    notes |= {"reflectance": known, "exposure": exposure}
    notes |= {"dark": describe(darks)} if darks else {}
    leveller.divide(levels / (reflectance * exposure), "reflectance", notes)
