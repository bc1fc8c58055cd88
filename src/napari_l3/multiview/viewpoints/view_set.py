"""The views of one scene in memory, and where their cameras stood."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.numbers import check_number
from napari_l3.restoration.neighborhoods import sliceable
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Frame, Mosaic
from napari_l3.sensor.true_values import marker_as_nan

Views: TypeAlias = Frame | Array | Iterable[Frame | Array]
View: TypeAlias = np.ndarray | Cube | Mosaic

MOST_VALUES = 2**29
"""Of all views together, which is 2 GiB as float32."""
_MOST_PIXELS = 25_000_000
"""Of one view. Its features and maps are held whole, and take several GB at this size."""
_SMALLEST = 24
"""A smaller side leaves no room for the patches that are compared."""


@dataclass(frozen=True, eq=False)
class ViewSet:
    """`frames` of one shape, laid out as `grid`. They are `plain` if they came as bare arrays."""

    frames: Sequence[Mosaic | Cube]
    grid: tuple[int, ...]
    plain: bool

    @classmethod
    def of(cls, views: Views, noun: str = "view") -> "ViewSet":
        """Check `views`, and read nothing."""
        items, grid = _separate(views, noun)
        frames = [_as_frame(each, noun) for each in items]
        if len(frames) < 2:
            raise L3Error(f"This needs two {noun}s or more, and has {len(frames)}. Give a list.")
        for number, frame in enumerate(frames):
            if frame.data.shape != (first := frames[0]).data.shape:
                raise L3Error(
                    f"The {noun} {number} is {frame!r} and the {noun} 0 is {first!r}. "
                    f"Give {noun}s of one size, with the same bands."
                )
        height, width = first.data.shape[:2]
        found = f"The {len(frames)} {noun}s have {height} x {width} pixels each."
        if min(height, width) < _SMALLEST:
            raise L3Error(
                f"{found} Give at least {_SMALLEST} along each side. If the axes were misread, "
                "give a list of images, or for a grid a list of rows."
            )
        if height * width > _MOST_PIXELS:
            raise L3Error(f"{found} Crop or shrink them to {_MOST_PIXELS // 10**6} megapixels.")
        return cls(frames, grid, not any(isinstance(each, Frame) for each in items))

    def values(self, number: int) -> np.ndarray:
        """A view as float32 ``(y, x, band)``, less its black level, with NaN for what it lacks."""
        frame = self.frames[number]
        data = marker_as_nan(np.asarray(frame.data), frame.no_data, frame.valid_range)
        data[np.isinf(data)] = np.nan
        data -= np.asarray(0 if frame.black_level is None else frame.black_level, np.float32)
        return data.reshape(*data.shape[:2], -1)

    def all_values(self) -> list[np.ndarray]:
        if (count := len(self.frames) * math.prod(self.frames[0].data.shape)) > MOST_VALUES:
            raise L3Error(
                f"The views hold {count / 2**28:.1f} GiB as float32, and the limit is "
                f"{MOST_VALUES / 2**28:g} GiB. Crop or shrink them, or give fewer views or bands."
            )
        if odd := [n for n, each in enumerate(self.frames) if _bands_differ(self.frames[0], each)]:
            warn(
                f"The views {odd} state other bands than the view 0, or another order, but bands "
                "are matched and mixed by number. Give every view the same bands in one order."
            )
        return [self.values(number) for number in range(len(self.frames))]

    def ceiling(self, number: int) -> float:
        """From where on the `values` of a view count as clipped."""
        frame = self.frames[number]
        if frame.ceiling is None and frame.data.dtype.kind in "ui":
            frame = replace(frame, white_level=np.iinfo(frame.data.dtype).max)
        return CLIP_MARGIN * (frame.ceiling or np.inf)

    def result(self, number: int, values: np.ndarray, step: dict[str, Any], **facts: Any) -> View:
        """`values` in the form of the view `number`, with `step` added to its history."""
        frame = self.frames[number]
        data = values.reshape(frame.data.shape)
        if self.plain:
            return data
        if not frame.linear and frame.white_level is None and frame.data.dtype.kind == "u":
            # As floats, a picture no longer shows by its type where its white is.
            facts["white_level"] = np.iinfo(frame.data.dtype).max
        made = frame.with_data(data, black_removed=True)
        earlier = {"earlier": made.metadata["l3"]} if "l3" in made.metadata else {}
        return replace(made, metadata=made.metadata | {"l3": step | earlier}, **facts)


def as_positions(positions: ArrayLike | None, grid: tuple[int, ...]) -> np.ndarray:
    """``(view, 2)`` as (y, x). By default the cameras stand one unit apart, as `grid` has them."""
    count = math.prod(grid)
    if positions is None:
        return np.indices((1, *grid)[-2:], float).reshape(2, -1).T
    try:
        given = np.array(positions, float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if given.shape == (count,):
        given = np.stack([np.zeros(count), given], axis=-1)
    if given.shape not in ((count, 2), (*grid, 2)) or not np.isfinite(given).all():
        raise L3Error(
            f"The positions do not fit {count} views. Give one number a view, which rises to the "
            "right, or one pair (y, x) a view."
        )
    if len(np.unique(given := given.reshape(count, 2), axis=0)) < count:
        raise L3Error("Two views have the same position. Give each camera its own.")
    return given


def choose_reference(reference: int | None, positions: np.ndarray) -> int:
    """By default the view nearest the middle, and the first of equals."""
    if reference is None:
        away = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
        return int(np.argmax(away <= away.min() + 1e-6 * away.max()))
    check_number("reference", reference, 0, len(positions) - 1, whole=True)
    return int(reference)


def _bands_differ(one: Frame, two: Frame) -> bool:
    if not (isinstance(one, Cube) and isinstance(two, Cube)):
        return False
    if one.wavelengths is not None and two.wavelengths is not None:
        # Two cameras of one model differ by a few nanometres.
        return not np.allclose(one.wavelengths, two.wavelengths, rtol=0.02)
    names = [list(each.band_names or ()) for each in (one, two)]
    return names[0] != names[1] and sorted(names[0]) == sorted(names[1])


def _separate(views: Views, noun: str) -> tuple[list[Any], tuple[int, ...]]:
    if isinstance(views, Frame):
        cube = isinstance(views, Cube)
        grid, data = tuple(views.data.shape[: -2 - cube]), sliceable(views.data, cube=cube)
        items: list[Any] = [replace(views, data=data[at], axes=None) for at in np.ndindex(grid)]
    elif hasattr(views, "shape"):
        data = sliceable(as_image(views, name=f"stack of {noun}s"))
        grid = data.shape[: max(data.ndim - 3, data.ndim > 2)]
        items = [data[at] for at in np.ndindex(grid)]
    elif isinstance(views, str) or not np.iterable(views):
        raise L3Error(f"The {noun}s are {views!r}. Give a list of images; `read` opens files.")
    else:
        items = list(views)
        grid = (len(items),)
        if items and all(isinstance(row, list | tuple) and row for row in items):
            rows = [[each for each in row if len(np.shape(each)) > 1] for row in items]
            if len(set(map(len, rows))) == 1 and rows[0]:
                items, grid = [each for row in rows for each in row], (len(rows), len(rows[0]))
    if len(grid) > 2:
        raise L3Error(f"The {noun}s lie along {len(grid)} axes. Give a line or a grid of them.")
    return items, grid


def _as_frame(view: Any, noun: str) -> Mosaic | Cube:
    if not isinstance(view, Mosaic | Cube):
        data = as_image(view, name=noun)
        view = Cube(data) if len(data.shape) > 2 else Mosaic(data)
    if view.cfa is not None and len(view.cfa.bands) > 1:
        raise L3Error(f"The {noun}s are raw mosaics. Pass each through l3.reconstruct first.")
    if len(view.data.shape) > 2 + isinstance(view, Cube):
        raise L3Error(f"One {noun} is the stack {view!r}. Give a single image for each {noun}.")
    return view
