"""How much a file may ask for. Each limit is checked before anything is allocated."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.archive import MAX_UNPACKED_BYTES
from napari_l3.core.errors import L3Error

MAX_HEADER_BYTES = 16 << 20
"""Room for a list of every band, and little enough to parse in memory."""
MAX_TABLE_BYTES = 128 << 20
"""A table takes many times its size in memory while it is parsed."""
MAX_SIDE = 1 << 24
MAX_BANDS = 1 << 16
MAX_VALUES = 1 << 42
"""These three lie beyond any instrument, so that only a damaged header reaches them."""


def check_shape(path: Path, shape: Sequence[int]) -> None:
    """Raise unless an array of `shape` is possible."""
    if not all(1 <= side <= MAX_SIDE for side in shape) or math.prod(shape) > MAX_VALUES:
        raise L3Error(
            f"{path.name} is said to have the shape {tuple(shape)}. Each side must be 1 to "
            f"{MAX_SIDE:,}, and the limit in all is {MAX_VALUES:,} values. Check its dimensions."
        )


def check_unpacked(path: Path, shape: Sequence[int], dtype: DTypeLike = np.uint8) -> None:
    """Raise unless a piece of `shape`, which cannot be read in parts, may be unpacked."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > MAX_UNPACKED_BYTES:
        raise L3Error(
            f"{path.name} unpacks to {size:,} bytes in one piece, past the limit of "
            f"{MAX_UNPACKED_BYTES >> 30} GiB. Save it in tiles, as OME-TIFF or Zarr, or as ENVI."
        )


def check_text_size(path: Path, size: int, limit: int) -> None:
    """Raise unless `size` bytes of header or table may be parsed."""
    if size > limit:
        raise L3Error(
            f"{path.name} holds {size:,} bytes of text, past the limit of {limit >> 20} MiB. "
            "Check that it is the right file."
        )
