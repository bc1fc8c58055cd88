"""Norpix SEQ, as StreamPix records it without compression."""

import struct
from dataclasses import replace
from pathlib import Path

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.bit_depth import white_level
from napari_l3.io.readers.limits import check_shape
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.units import positive
from napari_l3.io.readers.video import FrameLayout, count_frames, video_frames

_HEADER = struct.Struct("<I24xi516x7I4xId28xI")
_MAGIC = 0xFEED
_CHANNELS = dict.fromkeys((100, 101, 112, 113, 114, 115), "Y") | {
    200: "BGR",
    400: "RGB",
    500: "BGRX",
}
_BIG_ENDIAN = 114, 115


def read(path: Path, *, frames: int | None = None) -> Stored:
    with path.open("rb") as stream:
        fields = _HEADER.unpack(stream.read(_HEADER.size))
    magic, version, width, height, depth, bits, size, kind, stated, step, rate, compression = fields
    if magic != _MAGIC or not 0 < size <= step + size * bool(compression):
        raise ValueError("its header is not that of a Norpix SEQ recording")
    channels = _CHANNELS.get(kind, "")
    if compression or not channels or depth not in (8 * len(channels), 16 * len(channels)):
        raise L3Error(
            f"{path.name} is a Norpix SEQ with compressed, packed or YUV frames (format {kind}), "
            "which are not read. Export it from StreamPix as TIFF or uncompressed."
        )
    check_shape(path, (height, width))
    dtype = f"{'>' if kind in _BIG_ENDIAN else '<'}u{depth // len(channels) // 8}"
    layout = FrameLayout(height, width, dtype, channels, max(size // height, 1))
    first = 8192 if version >= 5 else 1024
    whole = (path.stat().st_size - first - size) // step + 1
    count = count_frames(path, stated or whole, whole, frames)
    facts = {"time_step": 1 / rate if positive(rate) else None}
    stored = video_frames(path, range(first, first + count * step, step), layout, facts)
    return replace(stored, facts=facts | {"white_level": white_level(stored.data, bits)})
