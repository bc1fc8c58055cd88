"""The raw frame that raspistill and picamera append to a JPEG."""

import mmap
import struct
from pathlib import Path

from napari_l3.io.readers.packing import PACKINGS, PackedArray
from napari_l3.io.readers.stored import Stored
from napari_l3.sensor.cfa import CFA

_HEADER_BYTES = 32768
_HEADER = struct.Struct("<16x32s160x3H30x2B")
"""The sensor's name; width, height and padding on the right; Bayer order and packing."""
_PHASES = "RGGB", "GBRG", "BGGR", "GRBG"
_PACKINGS = {3: "mipi10", 4: "mipi12"}
_ROW_ALIGNMENT = 32
_BLACK_LEVELS = {b"ov5647": 16, b"imx219": 64, b"imx477": 256}


def find_raw_block(path: Path) -> int | None:
    """Where the block marked BRCM starts, if `path` is a JPEG that has one."""
    with path.open("rb") as stream:
        if stream.read(3) != b"\xff\xd8\xff":
            return None
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
            # The block follows the mark that ends the picture, with or without an @ between.
            starts = (content.find(mark) for mark in (b"\xff\xd9BRCM", b"\xff\xd9@BRCM"))
            start = max(starts)
            return None if start < 0 else content.find(b"BRCM", start)


def read_pi_jpeg(path: Path) -> Stored | None:
    """The mosaic behind the picture, or None if there is none."""
    if (start := find_raw_block(path)) is None:
        return None
    with path.open("rb") as stream:
        stream.seek(start)
        sensor, width, height, padding, order, code = _HEADER.unpack(stream.read(_HEADER.size))
    if order >= len(_PHASES) or code not in _PACKINGS:
        raise ValueError(f"its raw frame has the Bayer order {order} and the packing {code}")
    packing = PACKINGS[_PACKINGS[code]]
    stride = -(-packing.bytes_for(width + padding) // _ROW_ALIGNMENT) * _ROW_ALIGNMENT
    data = PackedArray(path, (1, height, width), packing, start + _HEADER_BYTES, stride)
    facts = {
        "cfa": CFA.parse(_PHASES[order]),
        "white_level": 2**packing.bits - 1,
        "black_level": next((v for name, v in _BLACK_LEVELS.items() if name in sensor), None),
    }
    return Stored(data, ("t", "y", "x"), facts)
