"""A DNG's white balance and colour matrix (DNG specification, chapter 6)."""

from typing import Any

import numpy as np

from napari_l3.io.readers.dng_tags import number, numbers
from napari_l3.sensor.srgb import SRGB_TO_XYZ

_COLOR_MATRICES = 50721, 50722, 52531
_CALIBRATIONS = 50723, 50724, 52530
_ILLUMINANTS = 50778, 50779, 52529
_DAYLIGHTS = 21, 1, 4, 20, 22, 23
"""Exif's light sources, from sRGB's own D65 to those less like it."""
_KELVIN = {1: 5500, 3: 2850, 4: 5500, 17: 2850, 20: 5500, 21: 6500, 22: 7500, 23: 5000, 24: 3200}


def color_facts(first: Any, planes: list[int], count: int) -> dict[str, Any]:
    """The white balance as shot and the colour matrix, for the bands at `planes`."""
    from_xyz = _camera_from_xyz(first, count)
    neutral, white = numbers(first, "AsShotNeutral"), numbers(first, "AsShotWhiteXY")
    if neutral is None and white is not None and from_xyz is not None:
        x, y = white
        neutral = _camera_from_xyz(first, count, white) @ [x, y, 1 - x - y]
    facts = {}
    if neutral is not None and len(neutral) == count and neutral.min() > 0:
        facts["white_balance"] = (neutral.max() / neutral)[planes]
    if from_xyz is not None and (from_xyz @ SRGB_TO_XYZ).sum(axis=1).all():
        facts["color_matrix"] = balanced_to_srgb(from_xyz[planes])
    return facts


def balanced_to_srgb(from_xyz: np.ndarray) -> np.ndarray:
    """The matrix from white-balanced bands to linear sRGB, which keeps grey grey."""
    from_srgb = from_xyz @ SRGB_TO_XYZ
    return np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True))


def _camera_from_xyz(first: Any, count: int, white: np.ndarray | None = None) -> Any:
    """The calibration for daylight, or the mix of two that suits the chromaticity `white`."""
    found = {}
    for tags in zip(_COLOR_MATRICES, _CALIBRATIONS, _ILLUMINANTS, strict=True):
        matrix, calibration = numbers(first, tags[0]), numbers(first, tags[1])
        if matrix is None or matrix.size != 3 * count:
            continue
        matrix = matrix.reshape(count, 3)
        if calibration is not None and calibration.size == count**2:
            matrix = calibration.reshape(count, count) @ matrix
        if (balance := numbers(first, "AnalogBalance")) is not None and balance.size == count:
            matrix = balance[:, None] * matrix
        found[int(number(first, tags[2]))] = matrix
    known = sorted((1 / _KELVIN[light], light) for light in found if light in _KELVIN)
    if white is not None and len(known) > 1:
        # The specification interpolates in the reciprocal of the colour temperature.
        reciprocals, wanted = [each for each, _ in known], 1 / _temperature(*white)
        weights = (np.interp(wanted, reciprocals, row) for row in np.eye(len(known)))
        return sum(weight * found[light] for weight, (_, light) in zip(weights, known, strict=True))
    return next((found[light] for light in (*_DAYLIGHTS, *found) if light in found), None)


def _temperature(x: float, y: float) -> float:
    """The correlated colour temperature in kelvin, by McCamy's cubic."""
    return float(np.polyval([449, 3525, 6823.3, 5520.33], (x - 0.3320) / (0.1858 - y)))
