"""SER video (Wilkens and Hahn, format description version 3)."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.file_array import view
from napari_l3.io.readers.limits import check_shape
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.video import count_frames
from napari_l3.sensor.cfa import CFA

_HEADER = struct.Struct("<18x6i136x")
_PATTERNS = {
    **dict(enumerate(("RGGB", "GRBG", "GBRG", "BGGR"), 8)),
    **dict(enumerate(("CYYM", "YCMY", "YMCY", "MYYC"), 16)),
}
_MONO, _RGB, _BGR = 0, 100, 101


def read(path: Path, *, byte_order: str | None = None, frames: int | None = None) -> Stored:
    with path.open("rb") as stream:
        color, flag, width, height, depth, count = _HEADER.unpack(stream.read(_HEADER.size))
    if color not in (_MONO, _RGB, _BGR, *_PATTERNS) or not 1 <= depth <= 16:
        raise ValueError(f"its header gives colour {color} and {depth} bits")
    check_shape(path, (height, width))
    planes, size = 3 if color in (_RGB, _BGR) else 1, -(-depth // 8)
    whole = (path.stat().st_size - _HEADER.size) // (height * width * planes * size)
    count = count_frames(path, count, whole, frames)
    readings = {
        name: BinaryArray(path, (count, height, width, planes), f"{mark}u{size}", _HEADER.size)
        for name, mark in (("little", "<"), ("big", ">"))
    }
    sample = np.s_[0, :: -(-height // 16), :4096, 0]
    if byte_order is None and size == 2:
        byte_order = _byte_order(readings["little"][sample], flag, depth)
    data = readings[byte_order or "little"]
    facts: dict[str, Any] = {"cfa": CFA.parse(_PATTERNS[color]) if color in _PATTERNS else None}
    facts["white_level"] = white_level(data, depth)
    if planes == 1:
        return Stored(view(data, {3: 0}), ("t", "y", "x"), facts)
    rgb = view(data, {3: slice(None, None, -1)} if color == _BGR else None)
    return Stored(rgb, ("t", "y", "x", "band"), facts | {"band_names": ("R", "G", "B")})


def _byte_order(little: np.ndarray, flag: int, depth: int) -> str:
    """Most recorders set the flag against the description, so the samples are asked first."""
    samples = {"little": little, "big": little.byteswap()}
    fitting = [name for name, values in samples.items() if int(values.max()) >> depth == 0]
    if len(fitting) == 1:
        return fitting[0]
    roughness = {
        name: np.abs(np.subtract(values[:, 2:], values[:, :-2], dtype=float)).sum()
        for name, values in samples.items()
    }
    smooth, rough = sorted(roughness, key=roughness.__getitem__)
    both_bytes_used = (little & 0xFF).any() and (little >> 8).any()
    if both_bytes_used and 2 * roughness[smooth] < roughness[rough]:
        return smooth
    return "big" if flag else "little"
