"""Correcting what is known about a frame after it was read."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.io.readers.hints import FACT_HINTS, parse_hints
from napari_l3.io.sensor_calibration import CALIBRATION
from napari_l3.processing.camera_setup import set_up
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Frame, Mosaic

_OF_BANDS = "white_balance", "color_matrix", "wavelengths", "band_widths", "bad_bands"
_MAY_VARY = "black_level", "value_scale", "value_offset"


def restate(frame: Mosaic | Cube, hints: dict[str, Any]) -> Mosaic | Cube:
    """`frame` with `hints` as `read` takes them, over its own facts. None forgets a fact.

    An imec calibration crops it to the area behind filters.
    """
    parsed, defaults = parse_hints(hints), {each.name: each.default for each in fields(frame)}
    for name in hints.keys() - {"calibration"}:
        if name not in FACT_HINTS:
            raise L3Error(f"{name}= counts only while a file is read. Open the file again with it.")
        if name not in defaults:
            kind = "has every band at every pixel" if isinstance(frame, Cube) else "is a mosaic"
            raise L3Error(f"The image {kind}, so {name}= does not apply. Change band_axis= too.")
    facts = {name: parsed.get(name, defaults[name]) for name in hints if name != "calibration"}
    if isinstance(frame, Mosaic) and "cfa" in facts:
        facts = stale_facts(frame, facts["cfa"]) | facts
    if "metadata" in facts:
        facts["metadata"] = parsed.get("metadata", {})
    frame = replace(frame, **facts)
    if "calibration" not in hints:
        return frame
    frame = replace(frame, metadata={k: v for k, v in frame.metadata.items() if k != CALIBRATION})
    return set_up(frame, None, {}, calibrate=False, calibration=parsed.get("calibration")).frame


def stale_facts(mosaic: Mosaic, cfa: CFA | None) -> dict[str, Any]:
    """What must replace the facts of bands and sites that `cfa` lacks."""
    old, facts = mosaic.cfa, dict[str, Any]()
    if old is None:
        return facts
    other_bands = cfa is None or old.bands != cfa.bands
    if other_bands:
        facts = {name: None for name in _OF_BANDS if getattr(mosaic, name) is not None}
    black = mosaic.black_level
    if isinstance(black, np.ndarray) and (other_bands or (cfa and old.period != cfa.period)):
        facts["black_level"] = float(black.min())
    return facts


def with_other_bands(frame: Mosaic | Cube, data: Array, *, cube: bool) -> Mosaic | Cube:
    """The same values as `data`, whose bands are now frames or whose frames are now bands."""
    dropped = "data", "axes", "time_step", "z_step", *_OF_BANDS
    facts = {each.name: getattr(frame, each.name) for each in fields(Frame)}
    facts = {name: each for name, each in facts.items() if name not in dropped}
    for name in _MAY_VARY:
        if np.ndim(facts[name]):
            if np.ptp(facts[name]):
                raise L3Error(f"The {name} differs between the bands. Give one number first.")
            facts[name] = float(np.min(facts[name]))
    return Cube(data, **facts) if cube else Mosaic(data, **facts)
