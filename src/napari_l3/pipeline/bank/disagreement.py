"""Widening a bank's error bars where one band has detail that the others lack."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_l3.tiling.operation import LocalOperation

_STEP = 2
"""The distance to the neighbours that a value is compared with: about the radius of a punctum."""
_SHARE = 0.42
"""The standard error over such detail. A bank can round off as much of a peak as it keeps."""
_EXPLAINED = 2
"""Detail of up to this many variances is what the bars allow for already."""
_NARROWING = 0.8
"""A bank's bars were made wide for the sake of such places, and can now be narrower elsewhere."""


def widened(variances: LocalOperation, values: LocalOperation) -> LocalOperation:
    """`variances`, raised by the disagreement among the bands that `values` gives."""
    return replace(
        variances, function=partial(_run, variances, values), halo=variances.halo + _STEP
    )


def _run(
    variances: LocalOperation, values: LocalOperation, window: np.ndarray, y: int, x: int
) -> np.ndarray:
    inside, before, after = slice(_STEP, -_STEP), slice(-2 * _STEP), slice(2 * _STEP, None)
    variance, bands = (
        variances.run(window[inside, inside], y, x),
        values.run(window, y - _STEP, x - _STEP),
    )
    around = (
        bands[before, inside] + bands[after, inside] + bands[inside, before] + bands[inside, after]
    ) / 4
    detail = bands[inside, inside] - around
    # Detail that bands share may differ in size with their levels, or not at all.
    others = np.sort(detail)[..., [detail.shape[-1] // 2]]
    level = np.sort(np.abs(around))[..., [detail.shape[-1] // 2]]
    ratio = np.abs(around) / (level + 1e-3 * np.abs(around) + 1e-30)
    own = np.minimum(np.square(detail - others), np.square(detail - others * ratio))
    return _NARROWING * variance + _SHARE**2 * np.fmax(own - _EXPLAINED * variance, 0)
