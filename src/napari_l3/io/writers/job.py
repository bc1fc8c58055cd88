"""What a format's writer is given."""

import json
import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.core.arrays import is_dask, round_up
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress
from napari_l3.io.record import make_record
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.leading_axes import time_and_depth
from napari_l3.tiling.computed import Computed
from napari_l3.tiling.regions import CHUNK, fit_chunk

_TILE = 512
"""A viewer reads whole tiles, so large ones waste reading, and small ones make long indexes."""
_LARGEST_BLOCK = 4096
"""Bounds the memory of a thread where a Dask array has huge chunks."""
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, eq=False)
class Job:
    """An image on its way into the file `target`.

    Attributes
    ----------
    frame : Mosaic or Cube
        Its facts are those of the values as they will be stored.
    image : Computed
        Those values.
    """

    target: Path
    frame: Mosaic | Cube
    image: Computed
    overwrite: bool
    workers: int | None
    progress: Progress
    compression: str | None = None

    @property
    def bands(self) -> int:
        return math.prod(self.image.band_shape)

    @property
    def wavelengths(self) -> list[float] | None:
        """One for each stored band, which those of a mosaic are not."""
        return self.by_band("wavelengths")

    def by_band(self, name: str) -> list[float] | None:
        """The frame's fact `name` for each stored band, if it is known for those."""
        fact = getattr(self.frame, name)
        if fact is None or (np.ndim(fact) and not self.image.cube):
            return None
        return np.broadcast_to(fact, self.bands).tolist()

    @property
    def good_bands(self) -> list[int] | None:
        """1 for a good band and 0 for a bad one, if there are bad ones."""
        bad = self.frame.bad_bands if self.image.cube else None
        return [int(band not in bad) for band in range(self.bands)] if bad else None

    @property
    def band_names(self) -> list[str] | None:
        """Without the characters that XML or a line of text cannot hold."""
        names = getattr(self.frame, "band_names", None)
        return names and list(map(printable, names))

    @property
    def is_rgb(self) -> bool:
        return has_rgb_bands(self.frame)

    @cached_property
    def record(self) -> dict[str, Any]:
        return make_record(self.frame)

    @property
    def record_text(self) -> str:
        """In ASCII, on one line."""
        return json.dumps(self.record)

    @property
    def tile(self) -> tuple[int, int]:
        """The size of the file's tiles."""
        side = min(fit_chunk(CHUNK, self.bands), _TILE)
        height, width = (min(side, round_up(length, 16)) for length in self.image.plane)
        return height, width

    def block(self, tile: tuple[int, int] = (1, 1)) -> tuple[int, int]:
        """How much to compute at once: whole tiles, and where possible whole Dask chunks."""
        sides = [fit_chunk(CHUNK, self.bands)] * 2
        if is_dask(self.frame.data):
            chunks = map(max, self.frame.data.chunks[len(self.image.leading) :][:2])
            sides = [min(max(n, sides[0] // n * n), _LARGEST_BLOCK) for n in chunks]
        return round_up(sides[0], tile[0]), round_up(sides[1], tile[1])

    def time_and_depth(self) -> str:
        """The OME letter, t or z, of each axis before y."""
        count = len(self.image.leading)
        if count > 2:
            raise L3Error(
                f"OME files have only time and z beside y, x and the bands, so cannot hold the "
                f"shape {self.image.shape}. Write a plain .tif."
            )
        return "".join(time_and_depth(self.frame))

    def require_one_plane(self, format_name: str) -> None:
        if math.prod(self.image.leading) > 1:
            raise L3Error(
                f"{format_name} cannot hold a stack, and the image has shape {self.image.shape}. "
                "Write .ome.tif or .ome.zarr."
            )


def has_rgb_bands(frame: Mosaic | Cube) -> bool:
    """Whether `frame` has three bands, and nothing says that they are not red, green and blue."""
    if not isinstance(frame, Cube) or frame.data.shape[-1] != 3:
        return False
    return frame.band_names == ("R", "G", "B") if frame.band_names else frame.wavelengths is None


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return np.format_float_positional(value, trim="-")


def exact_text(value: float) -> str:
    """As `number_text`, but with an exponent for a no-data value such as -3.4e38."""
    return repr(float(value)).removesuffix(".0")


def printable(name: str) -> str:
    """`name` without the characters that XML or a line of text cannot hold."""
    return _UNPRINTABLE.sub(" ", name)
