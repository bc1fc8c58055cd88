"""Frames of one scene that are read one at a time, so that there may be any number of them."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Frame, Mosaic, with_facts
from napari_l3.sensor.levels import Levels
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.regions import as_computed

Frames: TypeAlias = Frame | Array | Iterable[Frame | Array]


@dataclass(frozen=True, eq=False)
class Series:
    """Either one stack, whose frames run along `axis`, or with `axis` None a part for each frame.

    An `index` is a place on any further axes before y.
    """

    parts: list[Mosaic | Cube]
    images: list[Computed]
    axis: int | None

    @classmethod
    def of(
        cls, frames: Frames, cfa: CFA | str | None = None, axis: int = 0, **facts: Any
    ) -> "Series":
        """Plain frames of three axes or more are cubes, unless a `cfa` says otherwise."""
        stacked = isinstance(frames, Frame) or hasattr(frames, "shape")
        if isinstance(frames, str | os.PathLike) or not (stacked or np.iterable(frames)):
            raise L3Error(f"The frames are {frames!r}. Give a list of images; `read` opens files.")
        given: Any = [frames] if stacked else frames
        parts = [_as_frame(each, cfa, stacked, facts) for each in given]
        if not parts:
            raise L3Error("There are no frames. Give a list of frames, or a stack of them.")
        for number, part in enumerate(parts):
            if (part.data.shape, part.cfa) != (parts[0].data.shape, parts[0].cfa):
                raise L3Error(
                    f"Frame {number} is {part!r} and frame 0 is {parts[0]!r}. "
                    "Give frames of one shape and one CFA."
                )
        images = [as_computed(part.data, cube=isinstance(part, Cube)) for part in parts]
        if stacked and not images[0].leading:
            raise L3Error("This is a single frame. Give a list of frames, or a stack of them.")
        return cls(parts, images, axis if stacked else None)

    def __len__(self) -> int:
        return len(self.parts) if self.axis is None else self.images[0].leading[self.axis]

    @property
    def first(self) -> Mosaic | Cube:
        """Whose facts stand for all."""
        return self.parts[0]

    @property
    def leading(self) -> tuple[int, ...]:
        """The further axes before y."""
        return tuple(n for axis, n in enumerate(self.images[0].leading) if axis != self.axis)

    @property
    def plane(self) -> tuple[int, ...]:
        return self.images[0].plane

    @property
    def depth(self) -> int:
        """How many values a pixel holds."""
        return self.images[0].shape[-1] if self.images[0].cube else 1

    @property
    def lazy(self) -> bool:
        return not all(isinstance(part.data, np.ndarray) for part in self.parts)

    def with_facts(self, **facts: Any) -> "Series":
        return replace(self, parts=[with_facts(part, **facts) for part in self.parts])

    def stored(self, number: int, index: Index, region: Region) -> np.ndarray:
        """The values of frame `number` in `region`, as they are."""
        if self.axis is None:
            return self.images[number].read(index, region)
        return self.images[0].read((*index[: self.axis], number, *index[self.axis :]), region)

    def read(self, number: int, index: Index, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """The signal ``(y, x, depth)``, which is NaN where it is missing, and where it clips."""
        stored = self.stored(number, index, region)
        levels = Levels(self.parts[number if self.axis is None else 0])
        signal = levels.signal(stored, (region[0].start, region[1].start))
        clipped = (stored >= levels.clip_level) & ~np.isnan(signal)
        return np.atleast_3d(signal.astype(np.float32)), np.atleast_3d(clipped)


def _as_frame(
    frame: Any, cfa: CFA | str | None, stacked: bool, facts: dict[str, Any]
) -> Mosaic | Cube:
    if not isinstance(frame, Mosaic | Cube):
        data = as_image(frame, name="stack of frames" if stacked else "frame")
        frame = Cube(data) if cfa is None and len(data.shape) > 2 + stacked else Mosaic(data)
    if isinstance(frame, Cube) and cfa is not None:
        raise L3Error("These frames have every band at every pixel already. Leave out the CFA.")
    frame = with_facts(frame, cfa=cfa, **facts)
    if isinstance(frame, Mosaic) and frame.cfa is None and np.asarray(frame.black_level).ndim:
        raise L3Error("A black level for each band needs the CFA. Name it with cfa=.")
    return frame
