"""Warnings for values that do not seem to fit the facts that are put around them."""

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arrays import Array
from napari_l3.core.errors import warn
from napari_l3.sensor.cfa import CFA

_BLACK_TOLERANCE = 0.25
"""A share of the black level: more than denoising moves a mean, and less than most edits do."""


def doubt_size(old: tuple[int, ...], new: tuple[int, ...]) -> None:
    """Warn if an image of `old` rows and columns was cropped or thinned out."""
    if np.less(new, old).any():
        warn(
            f"The new values have {new[0]} x {new[1]} pixels and the frame {old[0]} x {old[1]}, "
            "so its CFA phase, pixel size and position may not hold. To crop a frame with its "
            "facts, select in to_xarray() and come back with from_xarray."
        )


def doubt_black(old: Array, black_level: ArrayLike | None, new: Array, cfa: CFA | None) -> None:
    """Warn unless `new` has lost the black level just if it was demosaicked from `cfa`."""
    black, removed = (
        float(np.mean(np.asarray(0 if black_level is None else black_level))),
        cfa is not None,
    )
    if not black:
        return
    if not (isinstance(new, np.ndarray) and isinstance(old, np.ndarray)):
        if not removed:
            warn(
                f"Lazy values are not read, so they are taken to hold the black level of {black:g} "
                "still. Say with with_data(..., black_removed=) whether they have lost it."
            )
        return
    new = new if cfa is None else cfa.sample(new)
    if new.shape != old.shape:
        return
    # A few million values settle it, and the step is prime so that it meets every band.
    every = slice(None, None, 101 if old.size > 1 << 22 else 1)
    with np.errstate(invalid="ignore"):
        drops = np.subtract(old.flat[every], new.flat[every], dtype=float)
    drops = drops[np.isfinite(drops)]
    if drops.size and abs(drops.mean() / black - (not removed)) < _BLACK_TOLERANCE:
        warn(
            f"The new values seem to have {'kept' if removed else 'lost'} the black level of "
            f"{black:g}. Say so with with_data(..., black_removed={not removed})."
        )
