"""Facts that files list band by band, in the form that a frame takes."""

from typing import Any

import numpy as np

from napari_l3.io.readers.units import is_spectral_unit, to_nanometres


def to_numbers(items: Any) -> np.ndarray | None:
    """`items` as a flat array, or None where there are none or they are no numbers."""
    try:
        numbers = np.array(() if items is None else items, float).ravel()
    except (TypeError, ValueError):
        return None
    return numbers if numbers.size else None


def one_or_each(numbers: np.ndarray | None) -> float | np.ndarray | None:
    """One number where all bands share it, which then also suits a mosaic."""
    if numbers is None or not np.isfinite(numbers).all():
        return None
    return numbers if np.ptp(numbers) else float(numbers[0])


def bad_bands(good: np.ndarray | None) -> tuple[int, ...] | None:
    """From a list that has 1 for a good band and 0 for a bad one."""
    return None if good is None else tuple(np.flatnonzero(good == 0).tolist()) or None


def widths_in_nm(
    widths: np.ndarray | None, centres: np.ndarray | None, unit: str | None
) -> np.ndarray | None:
    """`widths`, which have the unit of the band `centres`. Files write 0 for an unknown width."""
    if widths is None or not (np.isfinite(widths) & (widths > 0)).all():
        return None
    if centres is None or widths.size not in (1, centres.size):
        return to_nanometres(widths, unit) if is_spectral_unit(unit or "") else None
    # A band's relative width is the same in every unit, wavenumbers included.
    in_nm = to_nanometres(centres, unit)
    return None if in_nm is None else (widths * (in_nm / centres)).round(9)
