"""Wavelengths in nm and pixel sizes in micrometres, whatever the file's unit."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "kilo": "k"}
_NANOMETRES = {
    "pm": 1e-3,
    "angstrom": 0.1,
    "nm": 1.0,
    "um": 1e3,
    "micron": 1e3,
    "mm": 1e6,
    "cm": 1e7,
    "m": 1e9,
    "km": 1e12,
    "in": 2.54e7,
    "inch": 2.54e7,
}
_RECIPROCAL = {
    "wavenumber": 1e7,
    "cm-1": 1e7,
    "1/cm": 1e7,
    "thz": 299792.458,
    "ghz": 299792458.0,
    "mhz": 299792458e3,
}
_SECONDS = {
    **dict.fromkeys(("ps", "picosecond"), 1e-12),
    **dict.fromkeys(("ns", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}
_UNEVEN = 0.05
"""As a share of the step: allows for a clock's jitter and for float32, but not for a gap."""
_PLAUSIBLE_NM = 100, 30000
"""From the far ultraviolet to the thermal infrared: under a factor of 1,000, so one unit fits."""
_IN_NAME = re.compile(
    # The end of "450,5nm" is a fraction, and that of "520-40nm" a filter's width.
    r"(?<![\d.])(?!(?<=\d{3}[,p_/-])\d{1,2} ?nm)"
    r"(\d{1,6}(?:\.\d{1,20})?)[ _-]?(nm|[u\u00b5\u03bc]m)(?![a-z])",
    re.I,
)


def _spelling(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip().lower()
    unit = unit.replace("\u03bc", "u").replace("\\u00b5", "u").replace("\u2212", "-")
    unit = re.sub(r"^\u00e5$|^\u00e5ngstr\u00f6m", "angstrom", unit).replace("^", "").rstrip("s")
    if spelt := re.fullmatch(r"([a-z]*)met(?:er|re)", unit):
        return _PREFIXES.get(spelt[1], spelt[1]) + "m"
    return unit


def is_spectral_unit(unit: str) -> bool:
    return _spelling(unit) in {*_NANOMETRES, *_RECIPROCAL} - {"in", "inch", "km"}


def to_nanometres(values: ArrayLike, unit: str | None = None) -> np.ndarray | None:
    """`values` in nm, or None where they are no wavelengths.

    Without a known `unit` their size tells nm, micrometres and metres apart.
    """
    numbers, unit = np.asarray(values, float).ravel(), _spelling(unit or "")
    if unit == "index" or not (numbers.size and np.isfinite(numbers).all() and numbers.min() > 0):
        return None
    with np.errstate(over="ignore"):
        if unit in _RECIPROCAL:
            return _RECIPROCAL[unit] / numbers
        if unit in _NANOMETRES:
            return (numbers * _NANOMETRES[unit]).round(9)
        if np.array_equal(numbers, np.arange(1, numbers.size + 1)):
            return None
        for factor in (1, 1e3, 1e9):
            scaled = (numbers * factor).round(9)
            if _PLAUSIBLE_NM[0] <= scaled.min() and scaled.max() <= _PLAUSIBLE_NM[1]:
                return scaled
    return None


def to_pixel_size(
    height: float, width: float, unit: str, width_unit: str | None = None
) -> tuple[float, float] | None:
    """A pixel's sides in micrometres, or None where a unit or a side makes no sense."""
    height, width = (
        round(abs(float(side)) * (_NANOMETRES.get(_spelling(name), 0) / 1e3), 12)
        for side, name in ((height, unit), (width, width_unit or unit))
    )
    return (height, width) if 0 < height < np.inf and 0 < width < np.inf else None


def to_micrometres(length: object, unit: str | None) -> float | None:
    """None where the number or its unit is unknown."""
    return _converted(length, _NANOMETRES.get(_spelling(unit or ""), np.nan) / 1e3)


def to_seconds(time: object, unit: str | None) -> float | None:
    """None where the number or its unit is unknown."""
    name = unicodedata.normalize("NFKC", unit or "").strip().lower().replace("\u03bc", "u")
    return _converted(time, _SECONDS.get(name, _SECONDS.get(name.removesuffix("s"), np.nan)))


def _converted(number: object, factor: float) -> float | None:
    try:
        value = float(str(number)) * factor
    except ValueError:
        return None
    # Fifteen digits drop the rounding error of the product.
    return (value if factor == 1 else float(f"{value:.15g}")) if np.isfinite(value) else None


def even_step(positions: Sequence[float | None] | np.ndarray) -> float | None:
    """The step between `positions`, if all are known and evenly spaced."""
    values = np.array(positions, float)
    if values.size < 2 or not np.isfinite(values).all():
        return None
    step = float(values[-1] - values[0]) / (values.size - 1)
    return step if step and np.abs(np.diff(values) - step).max() <= _UNEVEN * abs(step) else None


def wavelength_in(name: str) -> re.Match[str] | None:
    """The last wavelength with its unit in `name`, as in ``"leaf_550nm"``."""
    return next(reversed(list(_IN_NAME.finditer(name))), None)


def wavelengths_in(names: Sequence[str]) -> np.ndarray | None:
    """The wavelengths that `names` spell out, if all do."""
    found = [match for name in names if (match := wavelength_in(name))]
    if len(found) < len(names):
        return None
    return to_nanometres([float(n[1]) * _NANOMETRES[_spelling(n[2])] for n in found], "nm")


def positive(value: object, factor: float = 1) -> float | None:
    """`value` times `factor`; or None, since files write 0 or nothing for what is unknown."""
    try:
        scaled = float(str(value)) * factor
    except ValueError:
        return None
    return scaled if 0 < scaled < np.inf else None
