"""Checking the facts of a frame where they are given, and putting them in their usual types."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error

Shape = tuple[int | None, ...]

_ABOVE_ZERO = (
    "white_balance",
    "pixel_aspect",
    "pixel_size",
    "z_step",
    "time_step",
    "reflectance_scale",
    "band_widths",
    "exposure",
    "gain",
)
_SINGLE = (
    "white_level",
    "pixel_aspect",
    "z_step",
    "time_step",
    "reflectance_scale",
    "exposure",
    "gain",
)
_FIXED_SHAPES: dict[str, tuple[list[Shape], str]] = {
    "pixel_size": ([(), (2,)], "one number, or height and width"),
    "translation": ([(2,), (3,)], "(y, x) or (z, y, x)"),
    "valid_range": ([(2,)], "the lowest and the highest value"),
    "map_transform": ([(6,)], "six numbers, in the order of GDAL"),
    **{name: ([()], "one number") for name in _SINGLE},
}


def checked_facts(facts: Mapping[str, Any], bands: int | None, *sites: Shape) -> dict[str, Any]:
    """The known `facts` of a frame that has `bands` bands and CFA cells of the shape `sites`."""
    known = {name: value for name, value in facts.items() if value is not None}
    by_band: dict[str, list[Shape]] = {
        "black_level": [(), (bands,), *sites],
        "wavelengths": [(bands,)],
        "white_balance": [(bands,)],
        "color_matrix": [(3, bands)],
        "value_scale": [(), (bands,)],
        "value_offset": [(), (bands,)],
        "band_widths": [(bands,)],
    }
    for name in filter(known.__contains__, by_band):
        values = _numbers(name, known[name])
        if bands is not None and values.shape not in by_band[name]:
            raise L3Error(
                f"The {name} has shape {values.shape}. For {bands} bands give it the shape "
                f"{' or '.join(map(str, by_band[name]))}."
            )
        known[name] = values if values.ndim else float(values)
    for name in filter(known.__contains__, _FIXED_SHAPES):
        values, (shapes, wanted) = _numbers(name, known[name]), _FIXED_SHAPES[name]
        if values.shape not in shapes:
            raise L3Error(f"The {name} is {known[name]!r}. Give {wanted}.")
        values = np.broadcast_to(values, 2) if name == "pixel_size" else values
        known[name] = tuple(values.tolist()) if values.ndim else float(values)
    if "bad_bands" in known:
        known["bad_bands"] = _band_numbers(known["bad_bands"], bands)
    _check_levels(known)
    return known | _other_facts(facts)


def as_names(name: str, given: Any) -> tuple[str, ...]:
    """The names that are `given` for the fact `name`."""
    if not np.iterable(given):
        raise L3Error(f"The {name} are {given!r}. Give a list of names.")
    return tuple(map(str, given))


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise L3Error(f"The {name} is {given!r}. Give numbers.") from error
    if not (values.size and np.isfinite(values).all()):
        raise L3Error(f"The {name} is {given!r}. Give finite numbers.")
    if name in _ABOVE_ZERO and values.min() <= 0:
        kind = "gains" if name == "white_balance" else "numbers"
        raise L3Error(f"The {name.replace('_', ' ')} is {given!r}. Give {kind} above 0.")
    return values


def _band_numbers(given: Any, bands: int | None) -> tuple[int, ...] | None:
    listed = list(given) if np.iterable(given) else [given]
    for each in listed:
        whole = isinstance(each, int | np.integer) and not isinstance(each, bool)
        if not (whole and 0 <= each < (bands or np.inf)):
            raise L3Error(f"The bad_bands hold {each!r}. Give the bands' numbers, counted from 0.")
    return tuple(sorted(set(map(int, listed)))) or None


def _check_levels(known: Mapping[str, Any]) -> None:
    low, high = known.get("valid_range", (0, 0))
    if low > high:
        raise L3Error(
            f"The valid_range runs from {low:g} to {high:g}. Give the lowest value first."
        )
    black, white = np.max(known.get("black_level", 0.0)), known.get("white_level", np.inf)
    if white <= black:
        raise L3Error(
            f"The white level {white:g} is not above the black level {black:g}. "
            "Correct one with white_level= or black_level=."
        )


def _other_facts(facts: Mapping[str, Any]) -> dict[str, Any]:
    kinds: dict[str, tuple[Any, str]] = {
        "linear": (bool | np.bool_ | int, "True or False"),
        "no_data": (Real | None, "one number"),
        "crs": (str | None, "text, such as 'EPSG:32633'"),
        "source": (str | os.PathLike | None, "a path"),
        "metadata": (Mapping | None, "a dict"),
    }
    for name, (kind, wanted) in kinds.items():
        if not isinstance(facts[name], kind):
            raise L3Error(f"The {name} is {facts[name]!r}. Give {wanted}.")
    if not isinstance(code := facts["orientation"], Real) or code not in range(1, 9):
        raise L3Error(f"The orientation is {code!r}. Give an Exif code, 1 to 8.")
    no_data, source, axes = facts["no_data"], facts["source"], facts["axes"]
    others = {
        "linear": bool(facts["linear"]),
        "orientation": int(facts["orientation"]),
        "no_data": None if no_data is None else float(no_data),
        "source": None if source is None else Path(source),
        "axes": None if axes is None else as_names("axes", axes),
    }
    defaults = {"metadata": {}, "pixel_aspect": 1.0}
    return others | {name: plain for name, plain in defaults.items() if facts[name] is None}
