"""Choosing the image among a file's named arrays, and finding its wavelengths there."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.errors import HintNeeded, HoldsSpectra
from napari_l3.io.readers.limits import MAX_BANDS
from napari_l3.io.readers.units import to_nanometres
from napari_l3.io.readers.unread import note_unread

logger = logging.getLogger(__name__)

Shapes = Mapping[str, tuple[int, ...]]

_WAVELENGTHS = re.compile(
    r"(?:(?:cent(?:er|re|ral)[ _]?)?wave(?:[ _]?lengths?)?|wls?|wvls?|wavs?|lambdas?|bands|nm"
    r"|band[ _]?cent(?:er|re)s)(?:[ _](nm|um))?",
    re.I,
)
_SMALLEST_SIDE = 16
"""Beside an image, a smaller table is taken for a matrix or a pattern."""


def choose_variable(path: Path, shapes: Shapes, variable: str | None) -> str:
    """The name of the image: the one asked for, the only cube, or else the only plane."""
    sides = {name: [n for n in shape if n > 1] for name, shape in shapes.items() if all(shape)}
    images = [name for name in sides if len(sides[name]) > 1]
    images.sort(key=lambda name: (-len(sides[name]), -math.prod(sides[name])))
    listed = ", ".join(f"{name} {shapes[name]}" for name in images[:12]) or "none"
    if len(images) > 1:
        note_unread(f"all but one of the arrays {listed}")
    if variable is not None:
        if variable.strip("/") in shapes:
            return variable.strip("/")
        raise HintNeeded(
            f"{path.name} has no array {variable!r}. Its images are: {listed}.",
            [{"variable": name} for name in images],
        )
    large = [name for name in images if sorted(sides[name])[-2] >= _SMALLEST_SIDE] or images
    likely = [name for name in large if len(sides[name]) > 2] or large
    if not likely:
        raise HoldsSpectra.at(path)
    if len(likely) > 1:
        raise HintNeeded(
            f"{path.name} holds several images: {listed}. Choose one with variable=.",
            [{"variable": name} for name in images],
        )
    if len(sides[likely[0]]) == 2 and wavelength_names(shapes, shapes[likely[0]]):
        raise HoldsSpectra.at(path)
    if len(images) > 1:
        logger.info("Reading %s of %s; variable= chooses another.", likely[0], path.name)
    return likely[0]


def choose_image(path: Path, names: list[str], variable: str | None) -> int:
    """The place in `names` of the image that `variable` names or numbers, or of the only one."""
    numbers = [str(number) for number in range(len(names))]
    if len(names) > 1:
        note_unread(f"all but one of the {len(names)} images")
    for known in names, numbers:
        if variable in known:
            return known.index(variable)
    if not names:
        raise ValueError("it holds no image")
    if variable is None and len(names) == 1:
        return 0
    found = f"{len(names)} images" if variable is None else f"no image {variable!r}"
    choices = names if len(set(names)) == len(names) else numbers
    raise HintNeeded(
        f"{path.name} holds {found}. Choose one with variable=.", [{"variable": n} for n in choices]
    )


def is_wavelength_name(name: str) -> bool:
    return _WAVELENGTHS.fullmatch(name) is not None


def wavelength_names(shapes: Shapes, shape: tuple[int, ...]) -> list[str]:
    """The vectors that are named like wavelengths and as long as an axis of `shape`."""
    return [
        name
        for name, own in shapes.items()
        if _WAVELENGTHS.fullmatch(name.rpartition("/")[2])
        and 1 < math.prod(own) == max(own, default=0) <= MAX_BANDS
        and math.prod(own) in shape
    ]


def find_wavelengths(
    shapes: Shapes, image: str, load: Callable[[str], tuple[Any, str | None]]
) -> np.ndarray | None:
    """The wavelengths nearest to `image`. `load` gives an array's values and its unit."""
    names = wavelength_names(shapes, shapes[image])
    beside = [name for name in names if name.rpartition("/")[0] == image.rpartition("/")[0]]
    for name in beside or (names if len(names) == 1 else ()):
        values, unit = load(name)
        if (found := _in_nanometres(name, values, unit)) is not None:
            return found
    return None


def attribute_facts(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Wavelengths and band names among the attributes of an HDF5 or Zarr array or group."""
    named = {re.sub("[ -]", "_", key.lower()): value for key, value in attributes.items()}
    unit = named.get("wavelength_units", named.get("wavelength_unit"))
    facts: dict[str, Any] = {}
    for key, value in named.items():
        if _WAVELENGTHS.fullmatch(key) and np.ndim(value) == 1:
            if (found := _in_nanometres(key, value, unit)) is not None:
                facts["wavelengths"] = found
        elif key in ("band_names", "channel_names") and np.ndim(value) == 1:
            facts["band_names"] = [as_text(name) for name in value]
    return facts


def axis_labels(attributes: Mapping[str, Any]) -> list[str] | None:
    """Labels as xarray lists them, or as one string of letters such as ``"CYX"``."""
    labels = attributes.get("_ARRAY_DIMENSIONS", attributes.get("axes"))
    if isinstance(labels, str | bytes):
        return list(as_text(labels))
    return [as_text(label) for label in labels] if np.ndim(labels) == 1 else None


def as_text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:  # How NetCDF stores text past ASCII.
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _in_nanometres(name: str, values: Any, unit: Any) -> np.ndarray | None:
    if np.asarray(values).dtype.kind not in "uif":
        return None
    in_name = re.search(r"(nm|um)$", name, re.I)
    return to_nanometres(values, as_text(unit) if unit is not None else in_name and in_name[1])
