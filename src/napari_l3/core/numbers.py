"""Checking an option that is a number."""

from numbers import Integral, Real
from typing import Any

from napari_l3.core.errors import L3Error


def check_number(name: str, value: Any, least: float, most: float, *, whole: bool = False) -> None:
    """Raise unless the option `name` holds a number from `least` to `most`."""
    if not isinstance(value, Integral if whole else Real) or not least <= float(value) <= most:
        kind = "a whole number" if whole else "a number"
        raise L3Error(f"The {name} is {value!r}. Give {kind} from {least:g} to {most:g}.")
