"""Netpbm's PGM and PPM, binary or plain."""

import math
import re
from pathlib import Path

import numpy as np

from napari_l3.core.arrays import Array
from napari_l3.io.readers.binary import BinaryArray
from napari_l3.io.readers.limits import MAX_TABLE_BYTES
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.text import read_text

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_HEADER = re.compile(rb"P([2356])" + _NUMBER * 3 + rb"\s")
_LONGEST_HEADER = 1 << 16
"""The header is a few numbers, but may hold comments of any length."""


def read(path: Path) -> Stored:
    with path.open("rb") as stream:
        start = stream.read(_LONGEST_HEADER)
    if (header := _HEADER.match(start)) is None or not 0 < int(header[4]) < 1 << 16:
        raise ValueError("it has no PGM or PPM header")
    kind, width, height, largest = map(int, header.groups())
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    dtype, offset = np.dtype(">u2" if largest > 255 else "u1"), header.end()
    data: Array
    if kind in (5, 6):
        # Programs on Windows end the header with two characters where the format has one.
        spare = path.stat().st_size - offset - math.prod(shape) * dtype.itemsize
        offset += spare == 1 and start[offset - 1 : offset + 1] == b"\r\n"
        data = BinaryArray(path, shape, dtype, offset)
    else:
        words = re.sub("#.*", "", read_text(path, MAX_TABLE_BYTES)).split()
        data = np.array(words[4:], dtype.newbyteorder("=")).reshape(shape)
    # The type's own maximum says nothing of the sensor.
    facts = {"white_level": None if largest == np.iinfo(dtype).max else largest}
    return Stored(data, ("y", "x", "band")[: len(shape)], facts, picture=True)
