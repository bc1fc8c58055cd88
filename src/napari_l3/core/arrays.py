"""Checks and types for the arrays that users pass in."""

import sys
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeGuard, Union

import numpy as np

from napari_l3.core.errors import L3Error

if TYPE_CHECKING:
    import dask.array

Array: TypeAlias = Any
"""An argument that `as_image` checks at run time: a NumPy array, nested lists, or a lazy array."""

Result: TypeAlias = Union[np.ndarray, "dask.array.Array"]
"""What a computation returns: NumPy for NumPy data, and Dask for lazy data."""


class LazyArray(Protocol):
    """Values that are read when they are sliced, such as those of a file or a Zarr store."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Any, /) -> Result: ...

    def __array__(self) -> np.ndarray: ...

    def __getattr__(self, name: str) -> Any:
        """What else there is, such as chunks, depends on the store."""


def is_dask(data: object) -> TypeGuard["dask.array.Array"]:
    """Tell a Dask array without paying for Dask's import."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(data, module.Array)


def as_image(data: object, *, cube: bool = False, name: str | None = None) -> Array:
    """Check that `data` is a mosaic ``(..., y, x)`` or a cube ``(..., y, x, band)``.

    Lazy arrays stay lazy, and masked samples become NaN.
    """
    name = name or ("cube" if cube else "mosaic")
    axes = "(..., y, x, band)" if cube else "(..., y, x)"
    image: Array = data
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.filled(image.astype(np.float32), np.nan)
    elif hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        image = image.data
    elif not (hasattr(image, "shape") and isinstance(getattr(image, "dtype", None), np.dtype)):
        try:
            image = np.asarray(image)
        except ValueError as error:
            raise L3Error(f"The {name} is ragged. Pass an array of shape {axes}.") from error
    if image.dtype.kind not in "buif":
        held = type(data).__name__ if image.shape == () else f"values of type {image.dtype}"
        raise L3Error(f"The {name} must be an array of real numbers, not {held}.")
    if len(image.shape) < 2 + cube:
        raise L3Error(f"The {name} has shape {image.shape}. It needs the axes {axes}.")
    if not all(length > 0 for length in image.shape):
        raise L3Error(f"The {name} has shape {image.shape}. It needs at least one pixel.")
    return image


def round_up(value: int, multiple: int) -> int:
    """The smallest multiple of `multiple` that is at least `value`."""
    return -(-value // multiple) * multiple
