"""PNG, of 8 or 16 bits."""

import struct
from pathlib import Path

import imagecodecs

from napari_l3.io.readers.limits import check_unpacked
from napari_l3.io.readers.stored import Stored

_CHANNELS = {0: 1, 2: 3, 3: 4, 4: 2, 6: 4}


def read(path: Path) -> Stored:
    with path.open("rb") as stream:
        signature, width, height, depth, kind = struct.unpack(">4s12xIIBB", stream.read(26))
    if signature != b"\x89PNG":
        raise ValueError("it does not start as a PNG does")
    check_unpacked(path, (height, width, _CHANNELS.get(kind, 4), -(-depth // 8)))
    data = imagecodecs.png_decode(path.read_bytes())
    return Stored(data, ("y", "x", "band")[: data.ndim], picture=True)
