"""Phantom CINE (Vision Research, "Cine File Format")."""

import struct
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.binary import check_length
from napari_l3.io.readers.limits import check_shape
from napari_l3.io.readers.packing import high_bits_first
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.units import positive
from napari_l3.io.readers.video import FrameLayout, count_frames, video_frames
from napari_l3.sensor.cfa import CFA

_HEADER = struct.Struct("<2s2xH14x4I")
_BITMAP = struct.Struct("<4x2i2xHI4x2i")
_SETUP = {
    "flip_x": (756, "I"),
    "flip_y": (760, "I"),
    "rate": (768, "I"),
    "cfa": (808, "I"),
    "rotation": (884, "i"),
    "bits": (896, "I"),
    "shutter_ns": (1568, "I"),
    "black": (5732, "i"),
    "white": (5736, "i"),
}
"""The place and type of each field. The structure has grown, so old files lack the later ones."""
_SETUP_LENGTH, _SETUP_MATRIX = 142, 7252
_JPEG, _MOSAIC = 1, 2
_PACKED_BITS = {256: 10, 1024: 12}
_PHASES = {3: "GBRG", 4: "RGGB", 5: "GRBG", 6: "BGGR"}
_CODED_LEVELS, _LINEAR_LEVELS = (64, 1014), (64, 4064)
"""Black and white in the packed codes, and in the linear values that they stand for."""
_ORIENTATIONS = {0: (1, 2, 4, 3), 90: (8, 5, 7, 6), 180: (3, 4, 2, 1), 270: (6, 7, 5, 8)}
"""Exif codes by the turn to the left, which follows no flip, one in x, one in y, or both."""


def read(path: Path, *, frames: int | None = None) -> Stored:
    with path.open("rb") as stream:
        header = _HEADER.unpack(stream.read(_HEADER.size))
        mark, coding, stated, bitmap_at, setup_at, list_at = header
        if mark != b"CI" or not 0 < bitmap_at < setup_at < list_at:
            raise ValueError("its header is not that of a Phantom CINE recording")
        if coding == _JPEG:
            raise L3Error(f"{path.name} is a compressed Phantom CINE. Save it as Cine Raw.")
        stream.seek(bitmap_at)
        width, height, depth, packed, *per_metre = _BITMAP.unpack(stream.read(_BITMAP.size))
        check_shape(path, (height, width))
        layout = _layout(height, width, depth, packed)
        stream.seek(setup_at)
        facts = _facts(stream.read(1 << 16), layout, mosaic=coding == _MOSAIC)
        check_length(path, list_at + 8 * stated)
        stream.seek(list_at)
        starts = _frame_starts(stream, stated, layout, path.stat().st_size)
    if min(per_metre) > 0:
        facts["pixel_size"] = round(1e6 / per_metre[1], 3), round(1e6 / per_metre[0], 3)
    return video_frames(
        path, starts[: count_frames(path, stated, len(starts), frames)], layout, facts
    )


def _layout(height: int, width: int, depth: int, packed: int) -> FrameLayout:
    """Packed frames start with the top row, and the others with the bottom one."""
    if bits := _PACKED_BITS.get(packed):
        table = _linear_values() if bits == 10 else None
        return FrameLayout(height, width, "u2", packing=high_bits_first(bits), table=table)
    if packed or depth not in (8, 16, 24, 48):
        raise ValueError(f"its frames have {depth} bits and the packing {packed}")
    channels = "Y" if depth < 24 else "BGR"
    return FrameLayout(height, width, f"<u{depth // len(channels) // 8}", channels, bottom_up=True)


def _linear_values() -> np.ndarray:
    """The 12 linear bits of each 10-bit code, which follows the curve of ITU-R BT.709."""
    coded = (np.arange(1024) - _CODED_LEVELS[0]) / np.ptp(_CODED_LEVELS)
    light = np.where(coded < 0.081, coded / 4.5, ((coded + 0.099) / 1.099) ** (1 / 0.45))
    return (_LINEAR_LEVELS[0] + light * np.ptp(_LINEAR_LEVELS)).round().clip(0, 4095).astype("u2")


def _frame_starts(stream: IO[bytes], count: int, layout: FrameLayout, size: int) -> list[int]:
    """Where the pixels of the whole frames start. A note of its own length precedes each."""
    starts = []
    for place in struct.unpack(f"<{count}q", stream.read(8 * count)):
        if not 0 < place < size:
            break
        stream.seek(place)
        start = place + int.from_bytes(stream.read(4), "little")
        if start + layout.frame_bytes > size:
            break
        stream.seek(start - 4)
        if (held := int.from_bytes(stream.read(4), "little")) != layout.frame_bytes:
            raise ValueError(f"a frame has {held} bytes in place of {layout.frame_bytes}")
        starts.append(start)
    return starts


def _facts(content: bytes, layout: FrameLayout, *, mosaic: bool) -> dict[str, Any]:
    content = content[: struct.unpack_from("<H", content, _SETUP_LENGTH)[0]].ljust(1 << 13, b"\0")
    setup = {
        name: struct.unpack_from(f"<{kind}", content, at)[0] for name, (at, kind) in _SETUP.items()
    }
    flips = bool(setup["flip_x"]) + 2 * bool(setup["flip_y"])
    facts: dict[str, Any] = {
        "orientation": _ORIENTATIONS.get(setup["rotation"] % 360, _ORIENTATIONS[0])[flips],
        "time_step": 1 / setup["rate"] if setup["rate"] else None,
        "exposure": positive(setup["shutter_ns"], 1e-9),
    }
    if layout.table is not None:
        facts["black_level"], facts["white_level"] = _LINEAR_LEVELS
    elif 0 <= setup["black"] < setup["white"] <= np.iinfo(layout.dtype).max:
        facts["black_level"], facts["white_level"] = setup["black"], setup["white"]
    elif 8 < setup["bits"] < 8 * np.dtype(layout.dtype).itemsize:
        facts["white_level"] = 2 ** setup["bits"] - 1
    # The high byte marks the grey heads of a camera that has several.
    if mosaic and (phase := _PHASES.get(setup["cfa"] & 0xFFFFFF)):
        facts["cfa"] = CFA.parse(phase)
        facts |= _colour(np.frombuffer(content, "<f4", 9, _SETUP_MATRIX).reshape(3, 3))
    return facts


def _colour(calibration: np.ndarray) -> dict[str, Any]:
    """The camera's one matrix, as a white balance and a matrix that keeps grey grey."""
    if not np.isfinite(calibration).all() or np.linalg.matrix_rank(calibration) < 3:
        return {}
    neutral = np.linalg.solve(calibration.astype(float), np.ones(3))
    if neutral.min() <= 0:
        return {}
    return {"white_balance": neutral.max() / neutral, "color_matrix": calibration * neutral}
