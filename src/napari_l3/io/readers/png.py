"""PNG, of 8 or 16 bits."""

import struct
from pathlib import Path

import imagecodecs

from napari_l3.io.readers.exported import with_record
from napari_l3.io.readers.limits import check_unpacked
from napari_l3.io.readers.stored import Stored
from napari_l3.io.record import RECORD_KEY

_CHANNELS = {0: 1, 2: 3, 3: 4, 4: 2, 6: 4}


def read(path: Path) -> Stored:
    with path.open("rb") as stream:
        signature, width, height, depth, kind = struct.unpack(">4s12xIIBB", stream.read(26))
    if signature != b"\x89PNG":
        raise ValueError("it does not start as a PNG does")
    check_unpacked(path, (height, width, _CHANNELS.get(kind, 4), -(-depth // 8)))
    content = path.read_bytes()
    data = imagecodecs.png_decode(content)
    stored = Stored(data, ("y", "x", "band")[: data.ndim], picture=True)
    return with_record(stored, path, _record(content))


def _record(content: bytes) -> str | None:
    """Our text chunk, which comes before the pixels."""
    start, mark = 8, f"tEXt{RECORD_KEY}\0".encode()
    while start < len(content) and not content.startswith(b"IDAT", start + 4):
        end = start + 8 + int.from_bytes(content[start : start + 4], "big")
        if content.startswith(mark, start + 4):
            return content[start + 4 + len(mark) : end].decode("latin-1")
        start = end + 4
    return None
