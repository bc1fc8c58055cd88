"""Doing the work of a first look ahead of time, so that a window need not wait for it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.core.cast import cast
from napari_l3.core.progress import Progress, silent
from napari_l3.processing.render import render
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.cache import SCREEN_TILE, Cached
from napari_l3.tiling.computed import Sliced
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.regions import as_computed, halved_shapes
from napari_l3.tiling.screen_arrays import ScreenArray
from napari_l3.viewing.overview import Coarse
from napari_l3.viewing.pyramids import LONGEST_PLAIN_SIDE, MOST_PLAIN_PIXELS, with_levels

F = TypeVar("F", bound=Mosaic | Cube)

MOST_SETTLED_BYTES = 1 << 30
"""A result up to this size is computed whole, and larger ones only where they are seen."""
_THUMBNAIL_SIDE, _COARSEST_SIDE = 400, 1024
"""A thumbnail is about as wide as a panel, and the coarsest level as napari's canvas."""


def thumbnail(frame: Mosaic | Cube) -> np.ndarray:
    """A small 8-bit picture of the first image in `frame`. No pipeline is run or learned."""
    image = as_computed(frame.data, cube=isinstance(frame, Cube))
    plane = halved_shapes(image.plane, _THUMBNAIL_SIDE)[-1]
    whole = slice(0, plane[0]), slice(0, plane[1])
    cells = Coarse(image, plane, frame.cfa).read((0,) * len(image.leading), whole)
    names = ["linear", "orientation"]
    if cells.ndim == 3:
        names += ["wavelengths", "white_balance", "color_matrix"]
    small = Cube(
        np.atleast_3d(cells),
        frame.cfa.bands if frame.cfa else getattr(frame, "band_names", None),
        black_level=None if frame.black_level is None else np.min(frame.black_level),
        **{name: getattr(frame, name) for name in names},
    )
    return cast(255 * render(small), np.dtype(np.uint8))


def prefetch(levels: Sequence[Array], *, rgb: bool, progress: Progress = silent) -> None:
    """Fill the cache with what a viewer draws first, and compile what it needs on zooming in."""
    middle = tuple((length - 1) // 2 for length in levels[0].shape[: -2 - rgb])
    np.asarray(levels[0][(*middle, slice(1), slice(1))])
    # napari slices a new layer at its first frame, and then moves the sliders to the middle.
    frames = {(0,) * len(middle), middle}
    strips = list(product(frames, range(0, levels[-1].shape[-2 - rgb], SCREEN_TILE[0])))
    for done, (index, top) in enumerate(strips):
        progress(done / len(strips))
        np.asarray(levels[-1][(*index, slice(top, top + SCREEN_TILE[0]))])


def settle(frame: F, progress: Progress = silent, *, blank: Any = np.nan) -> F:
    """Compute a costly `frame` into memory, so that the viewer does not compute it repeatedly.

    Past 1 GiB it stays lazy and its coarse levels are filled with `blank`, so it is computed only
    where the user zooms in.
    """
    data, cube = frame.data, isinstance(frame, Cube)
    if isinstance(data, np.ndarray):
        return frame
    image = as_computed(data, cube=cube)
    if math.prod(data.shape) * data.dtype.itemsize <= MOST_SETTLED_BYTES:
        return replace(frame, data=_compute(as_lazy(data, cube=cube), progress))
    shapes = (
        (*image.leading, *plane, *image.band_shape)
        for plane in halved_shapes(image.plane, _COARSEST_SIDE)[1:]
    )
    blanks = (Sliced(np.broadcast_to(data.dtype.type(blank), shape), cube) for shape in shapes)
    # The levels of a mosaic whose CFA is known would be made from its samples.
    facts: dict[str, Any] = {} if cube else {"cfa": None}
    return replace(frame, data=with_levels([Cached(image), *blanks]), **facts)


def label_levels(labels: Array) -> list[Array]:
    """Settled `labels` and their coarse levels, which skip pixels since labels have no mean."""
    if isinstance(labels, ScreenArray):
        return [labels, *labels.levels]
    plane = labels.shape[-2:]
    if math.prod(plane) <= MOST_PLAIN_PIXELS and max(plane) <= LONGEST_PLAIN_SIDE:
        return [labels]
    count = len(halved_shapes(plane, _COARSEST_SIDE))
    return [labels[..., :: 2**level, :: 2**level] for level in range(count)]


def _compute(data: Array, progress: Progress) -> np.ndarray:
    def report(key: Any, result: Any, graph: Any, state: dict, worker: Any) -> None:
        progress(min(len(state["finished"]) / len(graph), 1))

    out = np.empty(data.shape, data.dtype)
    data.store(out, lock=False, scheduler="threads", callbacks=[(None, None, None, report, None)])
    return out
