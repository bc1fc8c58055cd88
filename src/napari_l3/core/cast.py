"""Changing an image's type without wrapping round."""

import numpy as np
from numpy.typing import DTypeLike


def cast(values: np.ndarray, dtype: DTypeLike, gain: float = 1.0) -> np.ndarray:
    """`values` times `gain` as `dtype`. Integer types round and clip, and take NaN as 0."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "iu" or (gain == 1 and np.can_cast(values.dtype, dtype)):
        with np.errstate(over="ignore"):
            return (values if gain == 1 else values * gain).astype(dtype, copy=False)
    low, high = np.iinfo(dtype.name).min, np.iinfo(dtype.name).max
    if gain == 1 and values.dtype.kind in "iu":
        own = np.iinfo(values.dtype)
        return np.clip(values, max(low, own.min), min(high, own.max)).astype(dtype)
    exact = np.result_type(values.dtype, dtype, np.float32)
    # The top of a 64-bit type rounds up as a float, and would wrap.
    top = high if dtype.itemsize < 8 else np.nextafter(float(high), 0)
    with np.errstate(over="ignore"):
        rounded = np.multiply(values, gain, dtype=exact)
    np.clip(np.rint(rounded, out=rounded), low, top, out=rounded)
    rounded[np.isnan(rounded)] = 0
    return rounded.astype(dtype)
