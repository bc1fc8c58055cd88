"""What a variable's stored numbers mean, by the NetCDF User Guide's attribute conventions."""

import logging
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from napari_l3.io.readers.band_facts import one_or_each, to_numbers
from napari_l3.io.readers.variables import as_text

logger = logging.getLogger(__name__)

Attributes: TypeAlias = Mapping[str, Any]

UNWRITTEN = 9.969209968386869e36
"""What NetCDF leaves in floats that were never written, unless ``_FillValue`` says otherwise."""


def sample_type(attributes: Attributes, stored: np.dtype) -> np.dtype:
    """Classic NetCDF has no unsigned types, and marks signed ones that stand for them."""
    if stored.kind not in "iu":
        return stored
    mark = as_text(attributes.get("_Unsigned", "")).lower()
    kind = {"true": "u", "false": "i"}.get(mark, stored.kind)
    if not mark and not _is_unpacked(attributes, stored):
        # The older mark is a valid range that only the unsigned type can hold.
        low, high = _stated_range(attributes)
        kind = "u" if low >= 0 and np.iinfo(stored).max < high < 256**stored.itemsize else kind
    return stored if kind == stored.kind else np.dtype(f"{kind}{stored.itemsize}")


def value_facts(attributes: Attributes, stored: np.dtype) -> dict[str, Any]:
    """The missing values and the scaling of samples that are stored in the type `stored`."""
    dtype = sample_type(attributes, stored)
    valid = _valid_range(attributes, stored, dtype)
    listed = (to_numbers(attributes.get(name)) for name in ("_FillValue", "missing_value"))
    markers = [_as_sample(n, stored, dtype) for each in listed if each is not None for n in each]
    low, high = valid or (-np.inf, np.inf)
    # NaN, which xarray adds to every float variable, and numbers out of range are missing anyway.
    numbers = list(dict.fromkeys(value for value in markers if low <= value <= high))
    if len(numbers) > 1:
        logger.warning("Of the missing values %s only the first counts. Give no_data=.", numbers)
    first = next(iter(numbers or sorted(markers, key=np.isnan)), None)
    return {"no_data": first, "valid_range": valid, **scaling(attributes)}


def scaling(attributes: Attributes) -> dict[str, Any]:
    return {
        "value_scale": one_or_each(to_numbers(attributes.get("scale_factor"))),
        "value_offset": one_or_each(to_numbers(attributes.get("add_offset"))),
    }


def _as_sample(value: float, stored: np.dtype, dtype: np.dtype) -> float:
    """An attribute has the stored type, so its sign changes as that of the samples does."""
    if dtype.kind == stored.kind or not np.iinfo(stored).min <= value <= np.iinfo(stored).max:
        return float(value)
    least = np.iinfo(dtype).min
    return float((int(value) - least) % 256**dtype.itemsize + least)


def _stated_range(attributes: Attributes) -> tuple[float, float]:
    def number(name: str, default: float) -> float:
        found = to_numbers(attributes.get(name))
        return default if found is None or np.isnan(found[0]) else float(found[0])

    both = to_numbers(attributes.get("valid_range"))
    if both is not None and both.size == 2 and not np.isnan(both).any():
        return float(both[0]), float(both[1])
    return number("valid_min", -np.inf), number("valid_max", np.inf)


def _is_unpacked(attributes: Attributes, stored: np.dtype) -> bool:
    """A range of floats on scaled integers is in true units, which is how netCDF-Java reads it."""
    bounds = (attributes.get(name, 0) for name in ("valid_range", "valid_min", "valid_max"))
    floats = any(to_numbers(n) is not None and np.asarray(n).dtype.kind == "f" for n in bounds)
    scaled = any(each is not None for each in scaling(attributes).values())
    return floats and scaled and stored.kind != "f"


def _valid_range(
    attributes: Attributes, stored: np.dtype, dtype: np.dtype
) -> tuple[float, float] | None:
    """In stored numbers. None where it rules nothing out."""
    stated = _stated_range(attributes)
    if dtype.kind == "b":
        return None
    if not _is_unpacked(attributes, stored):
        low, high = (_as_sample(each, stored, dtype) for each in stated)
    else:
        scale, offset = scaling(attributes).values()
        if np.ndim(scale) or np.ndim(offset):
            logger.warning("A valid range %s in each band's true units is not applied.", stated)
            return None
        with np.errstate(over="ignore"):
            ends = np.rint(np.subtract(stated, offset or 0) / (scale or 1)).tolist()
        low, high = ends[::-1] if (scale or 1) < 0 else ends
    limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    least, most = float(limits.min), float(limits.max)
    if (low := max(low, least)) > (high := min(high, most)):
        message = "The valid range %s holds no value, so it is not applied. Give valid_range=."
        logger.warning(message, stated)
        return None
    return None if (low, high) == (least, most) else (low, high)
