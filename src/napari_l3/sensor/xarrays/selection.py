"""What a crop, stride or flip that was made in xarray does to the facts of a frame."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.xarrays.layout import STEPS, index_name, parity_name

if TYPE_CHECKING:
    import xarray

_PER_BAND = "wavelengths", "white_balance", "band_widths", "value_scale", "value_offset"


class Stride(NamedTuple):
    """The places that remain of an axis, in its original pixels."""

    start: float
    step: float


def stride_of(places: np.ndarray) -> Stride | None:
    """The start and step of `places`, or None if they are not evenly spaced."""
    places = np.atleast_1d(places).astype(float)
    step = (places[-1] - places[0]) / (len(places) - 1) if len(places) > 1 else 1.0
    # The tolerance allows for coordinates that were stored as float32.
    even = step and np.allclose(np.diff(places), step, rtol=1e-3, atol=0)
    return Stride(float(places[0]), float(step)) if even else None


def selected_facts(array: xarray.DataArray, facts: dict[str, Any]) -> dict[str, Any]:
    """The `facts` of the whole frame, for the part of it that `array` holds."""
    y, x = _stride(array, "y"), _stride(array, "x")
    if facts.get("cfa"):
        if y is None or x is None or _is_resampled(array):
            raise L3Error(
                "The filter pattern is lost: the pixels were binned or picked unevenly, or the "
                "coordinates y_index and x_index were dropped. Select with slices, or give cfa=."
            )
        facts = facts | _pattern_facts(facts, y, x)
    if y is None or x is None:
        facts = _without(facts, "y or x", "pixel_size", "translation", "map_transform")
    else:
        facts = facts | _plane_facts(facts, y, x)
    for dim, name in STEPS.items():
        if name not in facts or index_name(dim) not in array.coords:
            continue
        if (stride := _stride(array, dim)) is None:
            facts = _without(facts, dim, name)
            continue
        if dim == "z" and stride.start:
            depth, *plane = (0.0, *facts.get("translation", (0.0, 0.0)))[-3:]
            facts["translation"] = depth + stride.start * facts[name], *plane
        facts[name] *= abs(stride.step)
    return facts


def _stride(array: xarray.DataArray, dim: str) -> Stride | None:
    name = index_name(dim)
    return stride_of(array[name].values) if name in array.coords else None


def _is_resampled(array: xarray.DataArray) -> bool:
    names = [name(dim) for name in (index_name, parity_name) for dim in "yx"]
    return any((array[name].values % 1).any() for name in names if name in array.coords)


def _without(facts: dict[str, Any], dims: str, *names: str) -> dict[str, Any]:
    if lost := [name for name in names if name in facts]:
        warn(
            f"The array has no even steps along {dims}, so it loses its {' and '.join(lost)}. "
            "Select with slices, and keep the coordinates that end in _index."
        )
    return {name: value for name, value in facts.items() if name not in lost}


def _plane_facts(facts: dict[str, Any], y: Stride, x: Stride) -> dict[str, Any]:
    new: dict[str, Any] = {"pixel_aspect": facts.get("pixel_aspect", 1) * abs(x.step / y.step)}
    if "pixel_size" in facts:
        height, width = facts["pixel_size"]
        new["pixel_size"] = height * abs(y.step), width * abs(x.step)
        if y.start or x.start:
            *depth, top, left = facts.get("translation", (0.0, 0.0))
            new["translation"] = *depth, top + y.start * height, left + x.start * width
    if "map_transform" in facts:
        # The transform counts from a pixel's corner, and a stride keeps the centres in place.
        left, top = (each.start + (1 - each.step) / 2 for each in (x, y))
        to_original = np.array([[1, 0, 0], [left, x.step, 0], [top, 0, y.step]])
        new["map_transform"] = (np.reshape(facts["map_transform"], (2, 3)) @ to_original).ravel()
    return new


def _pattern_facts(facts: dict[str, Any], y: Stride, x: Stride) -> dict[str, Any]:
    """The CFA of the pixels that remain, and the facts of the bands that remain."""
    cfa: CFA = facts["cfa"]
    sites = np.ix_(_sites(y, cfa.period[0]), _sites(x, cfa.period[1]))
    kept = np.unique(cfa.pattern[sites])
    pattern = np.searchsorted(kept, cfa.pattern[sites])
    new: dict[str, Any] = {"cfa": CFA(pattern, [cfa.bands[band] for band in kept])}
    for name in "black_level", *_PER_BAND:
        if (values := np.asarray(facts.get(name))).ndim:
            new[name] = values[sites if values.ndim == 2 else kept]
    if len(kept) < len(cfa.bands):
        new["color_matrix"] = None
        new["bad_bands"] = np.flatnonzero(np.isin(kept, facts.get("bad_bands", ())))
    return new


def _sites(stride: Stride, period: int) -> np.ndarray:
    """The places in the old period that one new period visits."""
    start, step = map(int, stride)
    return (start + step * np.arange(period // math.gcd(period, step))) % period
