"""Linear polarisation from the bands behind four polarisers."""

import re
from collections.abc import Sequence

import numpy as np

from napari_l3.core.errors import L3Error

_ANGLES = "0", "45", "90", "135"
_QUANTITIES = "S0", "S1", "S2", "degree", "angle"


def polarization_names(bands: Sequence[str]) -> tuple[str, ...]:
    """The names of what `polarization_values` gives: five for each colour."""
    return tuple(f"{color} {name}".strip() for color in _colors(bands) for name in _QUANTITIES)


def polarization_values(values: np.ndarray, bands: Sequence[str]) -> np.ndarray:
    """From `values` ``(..., band)`` to Stokes values, degree in 0..1 and angle in 0..180."""
    planes = []
    for color in _colors(bands):
        i0, i45, i90, i135 = (
            values[..., list(bands).index(color + a)].astype("f4") for a in _ANGLES
        )
        s0, s1, s2 = (i0 + i45 + i90 + i135) / 2, i0 - i90, i45 - i135
        planes += [s0, s1, s2, *degree_and_angle(s0, s1, s2)]
    return np.stack(planes, axis=-1)


def degree_and_angle(s0: np.ndarray, s1: np.ndarray, s2: np.ndarray) -> list[np.ndarray]:
    """The degree in 0..1 and the angle in 0..180."""
    degree = np.minimum(np.hypot(s1, s2) / np.where(s0 > 0, s0, np.inf), 1)
    return [degree, np.degrees(np.arctan2(s2, s1)) / 2 % 180]


def stokes_bands(names: Sequence[str] | None) -> dict[str, tuple[int, ...]]:
    """For each colour, where `names` has the five of `polarization_names`."""
    names, found = list(names or ()), {}
    for color in (name.removesuffix("S0").strip() for name in names if name.endswith("S0")):
        wanted = [f"{color} {name}".strip() for name in _QUANTITIES]
        if set(wanted) <= set(names):
            found[color] = tuple(map(names.index, wanted))
    return found


def angle_bands(names: Sequence[str] | None) -> list[int]:
    """Where `names` has angles of polarisation: beside their Stokes values, or saved alone."""
    if names and len(names) == 1 and re.fullmatch("([A-Z] )?angle", names[0]):
        return [0]
    return [bands[-1] for bands in stokes_bands(names).values()]


def _colors(bands: Sequence[str]) -> list[str]:
    colors = list(dict.fromkeys(name.rstrip("0123456789") for name in bands))
    if set(bands) != {color + angle for color in colors for angle in _ANGLES}:
        raise L3Error(
            f"The bands {', '.join(bands)} are not polarisers at 0, 45, 90 and 135 degrees. "
            "Use the CFA 'polar' or 'polar-rgb', or rows of angles such as '0 45/135 90'."
        )
    return colors
