"""Checking hints, which may come as text from a command line, a panel or a sidecar."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.limits import MAX_BANDS
from napari_l3.io.readers.packing import packing_name
from napari_l3.sensor.cfa import CFA

Parser = Callable[[Any], Any]


def _whole(least: float, most: float = math.inf) -> Parser:
    def parse(value: Any) -> int:
        number = int(value)
        if isinstance(value, bool) or number != float(value) or not least <= number <= most:
            raise ValueError
        return number

    return parse


def _numbers(value: Any) -> np.ndarray:
    if isinstance(value, str):
        rows = [re.findall(r"[^\s,()\[\]]+", row) for row in re.split("[;/]", value)]
        value = np.array(rows, float).squeeze()
    numbers = np.array(value, float)
    if not (numbers.size and np.isfinite(numbers).all()):
        raise ValueError
    return numbers


def _positive(value: Any) -> np.ndarray:
    if ((numbers := _numbers(value)) <= 0).any():
        raise ValueError
    return numbers


def _one_positive(value: Any) -> float:
    return _positive(value).item()


def _wavelengths(value: Any) -> np.ndarray:
    if isinstance(value, str) and ":" in value:
        start, step, stop = map(float, value.split(":"))
        count = _whole(1, MAX_BANDS)(math.floor((stop - start) / step + 1e-9) + 1)
        value = start + step * np.arange(count)
    return _positive(value).ravel()


def _names(value: Any) -> tuple[str, ...]:
    names = map(str.strip, value.split(",")) if isinstance(value, str) else map(str, value)
    return tuple(names)


def _one_of(**choices: Any) -> Parser:
    return lambda value: choices[str(value).strip().lower()]


def _dtype(value: Any) -> str:
    dtype = np.dtype(value)
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        raise ValueError
    return dtype.str if dtype.byteorder == ">" else dtype.name


def _byte_order(value: Any) -> str:
    text = re.sub(r"[-_ ]?endian$", "", str(value).strip().lower())
    return {"<": "little", "le": "little", ">": "big", "be": "big"}.get(text) or _one_of(
        little="little", big="big"
    )(text)


def _band_axis(value: Any) -> int | str:
    return "none" if str(value).lower() == "none" else _whole(-math.inf)(value)


def _text(value: Any) -> str:
    return str(value).strip()


def _path(value: Any) -> Path:
    return Path(value).expanduser()


def _calibration(value: Any) -> Any:
    return value if hasattr(value, "corrections") else _path(value)


def _profile(value: Any) -> str | Path:
    """A bare name stays text, so that a sidecar does not take it for a file beside it."""
    path = _path(value)
    return path if path.suffix or len(path.parts) > 1 else path.name


def _corner(value: Any) -> list[int]:
    y, x = map(_whole(0), _numbers(value))
    return [y, x]


_TRUTH = _one_of(true=True, false=False, yes=True, no=False), "True or False"
_COUNT = _whole(1), "a whole number, 1 or more"

FACT_HINTS: dict[str, tuple[Parser, str]] = {
    "cfa": (CFA.parse, "a pattern such as 'RGGB'"),
    "black_level": (_numbers, "one number, or one a band"),
    "white_level": (lambda value: _numbers(value).item(), "one number"),
    "wavelengths": (_wavelengths, "one number a band, in nm, or 'first:step:last'"),
    "band_names": (_names, "one name a band"),
    "linear": _TRUTH,
    "white_balance": (_positive, "one gain a band"),
    "color_matrix": (_numbers, "three rows of one number a band"),
    "orientation": (_whole(1, 8), "an Exif code, 1 to 8"),
    "pixel_aspect": (lambda value: _positive(value).item(), "a number above 0"),
    "pixel_size": (
        lambda value: tuple(np.broadcast_to(_positive(value), 2).tolist()),
        "micrometres: one number, or height and width",
    ),
    "z_step": (_one_positive, "micrometres, above 0"),
    "time_step": (_one_positive, "seconds, above 0"),
    "translation": (_numbers, "micrometres: y and x, or z, y and x"),
    "map_transform": (_numbers, "six numbers, in the order of GDAL"),
    "crs": (_text, "text, such as 'EPSG:32633'"),
    "no_data": (float, "one number"),
    "valid_range": (_numbers, "the lowest and the highest stored value"),
    "value_scale": (_numbers, "one number, or one a band"),
    "value_offset": (_numbers, "one number, or one a band"),
    "reflectance_scale": (_one_positive, "a number above 0"),
    "band_widths": (lambda value: _positive(value).ravel(), "one width a band, in nm"),
    "bad_bands": (lambda value: tuple(map(_whole(0), _numbers(value).ravel())), "band numbers"),
    "exposure": (_one_positive, "seconds, above 0"),
    "gain": (_one_positive, "a factor above 0"),
    "axes": (_names, "a name for each axis before y"),
    "metadata": (dict, "a dict"),
}
"""Hints that override an attribute of the frame: how each is parsed, and what it takes."""

GENERAL_HINTS: dict[str, tuple[Parser, str]] = {
    "band_axis": (_band_axis, "an axis counted from 0, or 'none'"),
    "calibration": (_calibration, "the path of an imec calibration XML, or of the bands' curves"),
    "sensor_offset": (_corner, "the y and x at which the frame starts on the sensor"),
    "binning": _COUNT,
    "dark": (_path, "the path of a dark frame, or of a folder of them"),
    "flat": (_path, "the path of a flat field, or of a folder of them"),
    "white_reference": (_path, "the path of a white reference, or of a folder of them"),
    "profile": (_profile, "a camera profile's name or path"),
    "format": (lambda value: _text(value).lower(), "a format's name"),
    "lazy": _TRUTH,
    "sidecar": (lambda value: value and _path(value), "a sidecar's path, or False"),
}
"""Other hints that every format takes."""

_FORMAT_HINTS: dict[str, tuple[Parser, str]] = {
    "width": _COUNT,
    "height": _COUNT,
    "frames": _COUNT,
    "stride": _COUNT,
    "offset": (_whole(0), "a number of bytes, 0 or more"),
    "dtype": (_dtype, "a type such as 'uint8', 'uint16' or 'float32'"),
    "byte_order": (_byte_order, "'little' or 'big'"),
    "packing": (packing_name, "a name such as 'mipi10'"),
    "interleave": (_one_of(bsq="bsq", bil="bil", bip="bip"), "'bsq', 'bil' or 'bip'"),
    "variable": (_text, "a name"),
}
_ALL = FACT_HINTS | GENERAL_HINTS | _FORMAT_HINTS


def parse_hints(hints: Mapping[str, Any]) -> dict[str, Any]:
    """`hints` checked and in their proper types. None stands for a hint not given."""
    parsed = {}
    for name, value in hints.items():
        if name not in _ALL:
            close = difflib.get_close_matches(name, _ALL, 1)
            cure = f"Did you mean {close[0]}=?" if close else f"Use: {', '.join(_ALL)}."
            raise L3Error(f"Unknown hint {name}=. {cure}")
        if value is None:
            continue
        parse, wanted = _ALL[name]
        try:
            parsed[name] = parse(value)
        except (ArithmeticError, AttributeError, KeyError, SyntaxError, TypeError, ValueError):
            raise L3Error(f"Cannot use {name}={value!r}. Give {wanted}.") from None
    return parsed
