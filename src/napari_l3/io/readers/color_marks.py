"""What a picture's ICC profile or gamma says about how its values are encoded."""

import logging
import struct
from pathlib import Path
from typing import Any

import numpy as np

logger = logging.getLogger(__name__)

_SRGB_TO_D50 = np.array(
    [[0.43607, 0.38515, 0.14307], [0.22249, 0.71687, 0.06061], [0.01392, 0.09708, 0.71410]]
)
"""sRGB's primaries as profiles state them, adapted to D50."""
_SRGB_AT_HALF = 0.214
_TOLERANCE = 0.01
"""A gamma of 2.2 is within this of sRGB at half scale, and one of 1.8 or 2.4 is not."""


def gamma_facts(path: Path, at_half: float) -> dict[str, Any]:
    """The facts of a picture in which the middle code stands for the light `at_half`."""
    linear = abs(at_half - 0.5) < _TOLERANCE
    if not linear and not abs(at_half - _SRGB_AT_HALF) < _TOLERANCE:
        logger.warning(
            "%s is encoded with another curve than sRGB's, and is decoded as sRGB. "
            "For exact values, convert it to sRGB or to linear values first.",
            path.name,
        )
    return {"linear": linear}


def profile_facts(path: Path, profile: bytes | None) -> dict[str, Any]:
    """`linear`, and a `color_matrix` for primaries other than sRGB's (ICC.1, sections 7 and 10)."""
    if not profile:
        return {}
    try:
        tags = _tags(profile)
        facts = gamma_facts(path, _at_half(tags.get(b"gTRC") or tags[b"kTRC"]))
        if b"rXYZ" in tags:
            primaries = [_fixed_point(tags[name], 8, 3) for name in (b"rXYZ", b"gXYZ", b"bXYZ")]
            matrix = np.linalg.solve(_SRGB_TO_D50, np.transpose(primaries))
            if not np.allclose(matrix, np.eye(3), atol=_TOLERANCE):
                facts["color_matrix"] = matrix
    except (ArithmeticError, LookupError, ValueError, struct.error):
        message = "The colour profile of %s is not applied. Say with linear= how it is encoded."
        logger.warning(message, path.name)
        return {}
    return facts


def _tags(profile: bytes) -> dict[bytes, memoryview]:
    (count,) = struct.unpack_from(">I", profile, 128)
    entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])
    return {name: memoryview(profile)[start : start + size] for name, start, size in entries}


def _fixed_point(tag: memoryview, start: int, count: int) -> list[float]:
    return [value / 65536 for value in struct.unpack_from(f">{count}i", tag, start)]


def _at_half(curve: memoryview) -> float:
    if curve[:4] == b"para":
        (kind,) = struct.unpack_from(">H", curve, 8)
        gamma, scale, offset = (
            _fixed_point(curve, 12, 3) if kind else (*_fixed_point(curve, 12, 1), 1, 0)
        )
        return max(0.5 * scale + offset, 0) ** gamma
    table = np.frombuffer(curve, ">u2", struct.unpack_from(">I", curve, 8)[0], 12)
    if len(table) < 2:
        return 0.5 ** (table[0] / 256 if len(table) else 1)
    return float(np.interp(0.5, np.linspace(0, 1, len(table)), table / 65535))
