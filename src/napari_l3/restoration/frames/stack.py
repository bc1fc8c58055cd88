"""Several frames of one scene as one cube, so that a tile holds them all."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.restoration.neighborhoods import join_bands, sliceable
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import Cube, Frame, Mosaic, with_facts
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.windows import NO_PATTERN

Frames: TypeAlias = Frame | Array | Iterable[Frame | Array]


@dataclass(frozen=True, eq=False)
class Layout:
    """How to read the windows of a `Stack`. `black` is ``(*period, frame, band)``."""

    black: np.ndarray
    white: float | None

    @property
    def count(self) -> int:
        return self.black.shape[2]

    def split(self, window: np.ndarray, origin: tuple[int, int] = (0, 0)) -> np.ndarray:
        """The frames ``(frame, y, x, band)`` less their black level."""
        frames = np.moveaxis(window.reshape(*window.shape[:2], self.count, -1), 2, 0)
        return np.subtract(frames, self._black(window, origin), dtype=np.float32, order="C")

    def ceilings(self, window: np.ndarray, origin: tuple[int, int] = (0, 0)) -> np.ndarray:
        """The values at which what `split` gives is clipped; they broadcast against it."""
        return np.float32(np.inf if self.white is None else self.white) - self._black(
            window, origin
        )

    def _black(self, window: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        even = (self.black == self.black[0, 0]).all()
        black = self.black[:1, :1] if even else repeat_pattern(self.black, window.shape, origin)
        return np.moveaxis(black, 2, 0)


@dataclass(frozen=True, eq=False)
class Stack:
    """`data` is ``(..., y, x, frame * band)``, and `first` the first frame with its facts."""

    data: Array
    first: Mosaic | Cube
    layout: Layout

    @classmethod
    def of(cls, frames: Frames, cfa: CFA | str | None = None, **facts: Any) -> "Stack":
        """Plain frames of three axes or more are cubes, unless a `cfa` says otherwise."""
        each = [_as_frame(frame, cfa, facts) for frame in _separate(frames)]
        if not each:
            raise L3Error("There are no frames. Give at least one.")
        first = each[0]
        for number, frame in enumerate(each):
            if (frame.data.shape, frame.cfa) != (first.data.shape, first.cfa):
                raise L3Error(
                    f"Frame {number} is {frame!r} and frame 0 is {first!r}. "
                    "Give frames of one shape and one CFA."
                )
        cubes = [
            frame.data if isinstance(frame, Cube) else sliceable(frame.data)[..., None]
            for frame in each
        ]
        blacks = np.stack(np.broadcast_arrays(*map(_black_sites, each)), axis=2)
        whites = [frame.white_level for frame in each if frame.white_level is not None]
        return cls(join_bands(cubes), first, Layout(blacks, min(whites, default=None)))

    @property
    def pattern(self) -> np.ndarray:
        return self.first.cfa.pattern if self.first.cfa else NO_PATTERN

    def crops(self, **budget: int) -> np.ndarray:
        """A spread-out sample as stored, ``(crop, y, x, frame * band)``."""
        return sample_crops(self.data, self.pattern.shape, cube=True, **budget)


def _separate(frames: Frames) -> list[Any]:
    if isinstance(frames, Frame):
        cube = isinstance(frames, Cube)
        if len(frames.data.shape) < 3 + cube:
            raise L3Error("This is a single frame. Give a list of frames, or a stack of them.")
        return [replace(frames, data=data) for data in sliceable(frames.data, cube=cube)]
    if hasattr(frames, "shape") and not isinstance(frames, np.ndarray):
        return list(sliceable(as_image(frames, name="stack of frames")))
    if isinstance(frames, str) or not np.iterable(frames):
        raise L3Error(f"The frames are {frames!r}. Give a list of images; `read` opens files.")
    return list(frames)


def _as_frame(frame: Any, cfa: CFA | str | None, facts: dict[str, Any]) -> Mosaic | Cube:
    if not isinstance(frame, Mosaic | Cube):
        data = as_image(frame, name="frame")
        frame = Cube(data) if cfa is None and len(data.shape) > 2 else Mosaic(data)
    if isinstance(frame, Cube) and cfa is not None:
        raise L3Error("These frames have every band at every pixel already. Leave out the CFA.")
    return with_facts(frame, cfa=cfa, **facts)


def _black_sites(frame: Mosaic | Cube) -> np.ndarray:
    """``(*period, band)``."""
    if isinstance(frame, Mosaic) and frame.cfa is not None:
        return frame.black_sites()[..., None]
    black = np.asarray(0 if frame.black_level is None else frame.black_level, np.float32)
    if isinstance(frame, Mosaic) and black.ndim:
        raise L3Error("A black level for each band needs the CFA. Name it with cfa=.")
    return black.reshape(1, 1, -1)
