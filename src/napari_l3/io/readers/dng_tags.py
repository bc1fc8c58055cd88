"""The tags that describe raw samples, in a DNG or in any TIFF (DNG specification, chapter 4)."""

import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.patterns import MAX_PERIOD

logger = logging.getLogger(__name__)

_COLORS = "RGBCMYW"
_RATIONALS = 5, 10
_OPCODE_LISTS = 51008, 51009, 51022
_GAIN_TABLES = 52525, 52544
_GAIN_MAP, _GAIN_MAP_HEADER = 9, 76
_OPCODES = {
    **dict.fromkeys((1, 2, 14), "a lens distortion correction"),
    3: "a vignetting correction",
    **dict.fromkeys((4, 5), "a list of bad pixels"),
    **dict.fromkeys((7, 8), "a curve for its values"),
    _GAIN_MAP: "a gain map for lens shading",
    **dict.fromkeys((10, 11), "offsets for rows or columns"),
    **dict.fromkeys((12, 13), "gains for rows or columns"),
}
TRIM_BOUNDS, MAP_POLYNOMIAL = 6, 8


def numbers(page: Any, tag: str | int) -> np.ndarray | None:
    """A tag's values as floats, whether it stores bytes, whole numbers or fractions."""
    if (found := page.tags.get(tag)) is None:
        return None
    value = found.value
    values = np.array(list(value) if isinstance(value, bytes) else value, float).ravel()
    if found.dtype in _RATIONALS:
        values = _fractions(page, found) if len(values) != 2 * found.count else values
        above, below = values.reshape(-1, 2).T
        values = np.divide(above, below, out=np.zeros_like(above), where=below != 0)
    return values if values.size and np.isfinite(values).all() else None


def _fractions(page: Any, tag: Any) -> np.ndarray:
    """tifffile reads only half of a long list of fractions."""
    handle, kind = page.parent.filehandle, "u4" if tag.dtype == _RATIONALS[0] else "i4"
    handle.seek(tag.valueoffset)
    return np.frombuffer(handle.read(8 * tag.count), page.parent.byteorder + kind).astype(float)


def number(page: Any, tag: str | int, default: float = 0) -> float:
    """The first of `numbers`."""
    return default if (values := numbers(page, tag)) is None else float(values[0])


def plane_names(page: Any) -> list[str]:
    """The colours in the order in which the file lists gains and matrices."""
    planes = numbers(page, "CFAPlaneColor")
    return list("RGB") if planes is None else [_color(code) for code in planes]


def _color(code: float) -> str:
    return _COLORS[int(code)] if code < len(_COLORS) else str(int(code))


def tagged_cfa(page: Any) -> CFA | None:
    """The pattern from the corner of the active area."""
    period, codes = numbers(page, "CFARepeatPatternDim"), numbers(page, "CFAPattern")
    if period is None or codes is None:
        return None
    planes, names = plane_names(page), [_color(code) for code in codes]
    if not set(names) <= set(planes) and codes.max() < len(planes):
        # Some writers number the planes, where the specification has the codes of colours.
        names = [planes[int(code)] for code in codes]
    cfa = CFA.from_names(np.reshape(names, period.astype(int)).tolist())
    return CFA(_shortest_period(cfa.pattern), cfa.bands)


def active_corner(page: Any) -> tuple[int, int]:
    area = numbers(page, "ActiveArea")
    return (0, 0) if area is None else (int(area[0]), int(area[1]))


def tagged_levels(path: Path, page: Any, cfa: CFA | None) -> dict[str, Any]:
    """The black and white levels, with `cfa` repeated if black has the longer period."""
    white = numbers(page, "WhiteLevel")
    facts: dict[str, Any] = {"cfa": cfa, "white_level": None if white is None else white.min()}
    if (black := _black_pattern(path, page)) is None:
        return facts
    if black.shape[-1] > 1:
        return facts | {"black_level": black.mean(axis=(0, 1))}
    black = _shortest_period(black[..., 0])
    period = np.lcm(black.shape, cfa.period if cfa else 1).tolist()
    if cfa is None or max(period) > MAX_PERIOD:
        if cfa is not None:
            _warn_of_uneven_black(path, np.ptp(black))
        return facts | {"black_level": black.mean()}
    cfa = CFA(cfa.band_map(period), cfa.bands)
    sites = repeat_pattern(black, period, (0, 0))
    by_band = np.array([sites[cfa.pattern == band][0] for band in range(len(cfa.bands))])
    by_band_fits = np.array_equal(by_band[cfa.pattern], sites)
    return facts | {"cfa": cfa, "black_level": by_band if by_band_fits else sites}


def _black_pattern(path: Path, page: Any) -> np.ndarray | None:
    """One period ``(y, x, sample)`` of BlackLevel, with the offsets of rows and columns."""
    black, period = numbers(page, "BlackLevel"), numbers(page, "BlackLevelRepeatDim")
    deltas = [numbers(page, f"BlackLevelDelta{direction}") for direction in "VH"]
    if black is None and all(delta is None for delta in deltas):
        return None
    if black is None or black.size == 1 or period is None:
        black, period = np.zeros(1) if black is None else black, np.ones(2)
    if black.size not in (period.prod(), period.prod() * page.samplesperpixel):
        _warn_of_uneven_black(path, np.ptp(black))
        black, period = black.mean(keepdims=True), np.ones(2)
    pattern = black.reshape(*period.astype(int), -1)
    for axis, delta in enumerate(deltas):
        if delta is None:
            continue
        cycle = _shortest_period(delta[:, None])[:, 0]
        if (length := np.lcm(len(cycle), pattern.shape[axis])) > MAX_PERIOD:
            _warn_of_uneven_black(path, np.ptp(delta))
            pattern = pattern + delta.mean()
        else:
            pattern = pattern.take(np.arange(length), axis, mode="wrap")
            pattern += np.expand_dims(np.resize(cycle, length), (1 - axis, 2))
    return pattern


def _shortest_period(grid: np.ndarray) -> np.ndarray:
    for _ in range(2):
        lengths = range(1, min(len(grid), MAX_PERIOD + 1))
        # Offsets run over the whole frame, which need not end with a whole period.
        whole = (n for n in lengths if len(grid) % n == 0 or len(grid) > MAX_PERIOD)
        grid = grid[: next((n for n in whole if np.array_equal(grid[n:], grid[:-n])), None)].T
    return grid


def _warn_of_uneven_black(path: Path, spread: float) -> None:
    if spread:
        logger.warning(
            "The black level of %s varies by %.3g over rows and columns, and only its mean is "
            "used. To remove the rest, give a dark frame with dark=.",
            path.name,
            spread,
        )


def warn_of_corrections(path: Path, page: Any, applied: tuple[int, ...] = ()) -> None:
    """Name the steps that the file asks a converter to take, and that we leave out."""
    steps = [
        _OPCODES.get(code, f"opcode {code}")
        for tag in _OPCODE_LISTS
        for code, body in _opcodes(page.tags.valueof(tag))
        if code not in (TRIM_BOUNDS, *applied) and not _is_even_gain(code, body)
    ]
    if any(tag in page.tags for tag in _GAIN_TABLES):
        steps.append("a gain map for local tone mapping")
    if steps:
        logger.warning(
            "%s holds corrections that are not applied: %s. Its values are the sensor's own; "
            "flat= corrects shading, and repair=True bad pixels.",
            path.name,
            ", ".join(dict.fromkeys(steps)),
        )


def _opcodes(listed: Any) -> Iterator[tuple[int, bytes]]:
    """The number and parameters of each opcode. They are big-endian in every file."""
    content, start = bytes(listed or b""), 4
    while start + 16 <= len(content):
        code, length = struct.unpack_from(">I8xI", content, start)
        yield code, content[start + 16 : start + 16 + length]
        start += 16 + length


def _is_even_gain(code: int, body: bytes) -> bool:
    """Phones that correct shading on the sensor write a map of ones."""
    gains = body[_GAIN_MAP_HEADER:]
    return code == _GAIN_MAP and gains == struct.pack(">f", 1) * (len(gains) // 4)
