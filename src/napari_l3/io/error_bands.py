"""Standard errors in a file: one more band for each band, after all the others.

Every format then holds them in the same file as the values, and any program shows them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.sensor.frames import Cube

_KEY = "error_bands"
_REPEATED = "wavelengths", "band_widths", "white_balance", "value_scale"
_ZERO_FOR_ERRORS = "black_level", "value_offset", "color_matrix"


def check_holds_errors(types: str, dtype: DTypeLike | None) -> None:
    """Raise unless a format that holds `types` can keep standard errors as `dtype`."""
    if "float32" not in types or (dtype is not None and np.dtype(dtype).kind != "f"):
        raise L3Error(
            "Standard errors need floating-point values. Write .ome.tif, .ome.zarr, .tif or .hdr "
            "as float32, or leave the errors out: cube.with_data(cube.data) has none."
        )


def with_error_bands(cube: Cube) -> Cube:
    """`cube` with twice its bands: the values, and then their standard errors."""
    count = cube.data.shape[-1]
    facts: dict[str, Any] = {}
    for name in (*_REPEATED, *_ZERO_FOR_ERRORS):
        if (value := getattr(cube, name)) is not None:
            each = value if np.ndim(value) else np.full(count, value)
            facts[name] = np.concatenate([each, each * (name in _REPEATED)], axis=-1)
    names = cube.band_names or tuple(map(str, range(count)))
    facts["band_names"] = (*names, *(f"{name} standard error" for name in names))
    mark = {"version": 1, "bands": count, "named": cube.band_names is not None}
    facts["metadata"] = cube.metadata | {_KEY: mark}
    parts: list[Array] = [cube.data, cube.standard_error]
    if all(isinstance(part, np.ndarray) for part in parts):
        return replace(cube, data=np.concatenate(parts, axis=-1), **facts)
    data: Array = np.concatenate([_sliceable(part, lazy=True) for part in parts], axis=-1)
    return replace(cube, data=data.rechunk({-1: -1}), **facts)


def has_error_bands(facts: dict[str, Any]) -> bool:
    """Whether a file with these facts was written by way of `with_error_bands`."""
    return isinstance((facts.get("metadata") or {}).get(_KEY), dict)


def without_error_bands(cube: Cube) -> Cube:
    """The inverse of `with_error_bands`. A cube that no longer fits its mark stays as it is."""
    mark, count = cube.metadata[_KEY], cube.data.shape[-1] // 2
    if mark.get("version") != 1 or mark.get("bands") != cube.data.shape[-1] / 2:
        return cube
    facts: dict[str, Any] = {
        name: value[..., :count]
        for name in (*_REPEATED, *_ZERO_FOR_ERRORS)
        if np.ndim(value := getattr(cube, name))
    }
    facts["band_names"] = cube.band_names[:count] if cube.band_names and mark.get("named") else None
    facts["metadata"] = {name: value for name, value in cube.metadata.items() if name != _KEY}
    data = _sliceable(cube.data, lazy=not isinstance(cube.data, np.ndarray))
    return replace(cube, data=data[..., :count], standard_error=data[..., count:], **facts)


def _sliceable(data: Array, *, lazy: bool) -> Array:
    if not lazy:
        return data
    from napari_l3.tiling.lazy import as_lazy

    return as_lazy(data, cube=True)
