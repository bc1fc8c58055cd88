"""PNG, of 8 or 16 bits."""

import struct
import zlib
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.color_marks import gamma_facts, profile_facts
from napari_l3.io.readers.exported import with_record
from napari_l3.io.readers.limits import MAX_HEADER_BYTES, check_unpacked
from napari_l3.io.readers.stored import Stored
from napari_l3.io.record import RECORD_KEY

_CHANNELS = {0: 1, 2: 3, 3: 4, 4: 2, 6: 4}
_RECORD = f"tEXt{RECORD_KEY}\0".encode()
_LINEAR_TRANSFER = 8


def read(path: Path) -> Stored:
    with path.open("rb") as stream:
        signature, width, height, depth, kind = struct.unpack(">4s12xIIBB", stream.read(26))
    if signature != b"\x89PNG":
        raise ValueError("it does not start as a PNG does")
    check_unpacked(path, (height, width, _CHANNELS.get(kind, 4), -(-depth // 8)))
    content = path.read_bytes()
    data, chunks = imagecodecs.png_decode(content), _chunks(content)
    facts = {"white_level": _white_level(data, chunks)}
    axes = ("y", "x", "band")[: data.ndim]
    stored = Stored(data, axes, facts, picture=True, color_marks=_color_marks(path, chunks))
    return with_record(stored, path, chunks.get(_RECORD, b"").decode("latin-1"))


def _chunks(content: bytes) -> dict[bytes, bytes]:
    """The chunks before the pixels by their names, and our own text under `_RECORD`."""
    start, chunks = 8, {}
    while start < len(content) and not content.startswith(b"IDAT", start + 4):
        end = start + 8 + int.from_bytes(content[start : start + 4], "big")
        ours = content.startswith(_RECORD, start + 4)
        name = _RECORD if ours else content[start + 4 : start + 8]
        chunks[name] = content[start + 4 + len(name) : end]
        start = end + 4
    return chunks


def _white_level(data: np.ndarray, chunks: dict[bytes, bytes]) -> int | None:
    """Samples of fewer bits should be scaled up to fill 16, but are often shifted or left."""
    return white_level(data, max(chunks.get(b"sBIT", b"")[:3], default=None))


def _color_marks(path: Path, chunks: dict[bytes, bytes]) -> dict[str, Any]:
    """The chunks count in the order that the specification gives."""
    if len(code_points := chunks.get(b"cICP", b"")) > 1:
        return {"linear": code_points[1] == _LINEAR_TRANSFER}
    if b"iCCP" in chunks:
        packed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        try:
            profile = zlib.decompressobj().decompress(packed, MAX_HEADER_BYTES)
        except zlib.error:
            profile = packed
        return profile_facts(path, profile)
    if b"sRGB" in chunks:
        return {"linear": False}
    if gamma := int.from_bytes(chunks.get(b"gAMA", b""), "big"):
        return gamma_facts(path, 0.5 ** (100_000 / gamma))
    return {}
