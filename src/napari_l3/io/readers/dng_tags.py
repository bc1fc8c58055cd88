"""The tags that describe raw samples, in a DNG or in any TIFF (DNG specification, chapter 4)."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.black_pattern import BLACK_PATTERN, fit_black, warn_of_uneven_black
from napari_l3.sensor.cfa import CFA, shortest_period
from napari_l3.sensor.patterns import MAX_PERIOD

_COLORS = "RGBCMYW"
_RATIONALS = 5, 10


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
    return CFA(shortest_period(cfa.pattern), cfa.bands)


def active_corner(page: Any) -> tuple[int, int]:
    area = numbers(page, "ActiveArea")
    return (0, 0) if area is None else (int(area[0]), int(area[1]))


def tagged_levels(
    path: Path, page: Any, cfa: CFA | None, offsets: dict[str, list] | None = None
) -> dict[str, Any]:
    """The black and white levels, with `cfa` repeated if black has the longer period.

    Offsets of rows and columns that do not repeat count with their mean. The rest of them is put
    in `offsets`, or without that is warned of.
    """
    white = numbers(page, "WhiteLevel")
    facts: dict[str, Any] = {"cfa": cfa, "white_level": None if white is None else white.min()}
    if (black := _black_pattern(path, page, offsets)) is None:
        return facts
    if black.shape[-1] > 1:
        warn_of_uneven_black(path, np.ptp(black, axis=(0, 1)).max())
        return facts | {"black_level": black.mean(axis=(0, 1))}
    if cfa is None:
        return facts | {"black_level": black.mean(), BLACK_PATTERN: black[..., 0]}
    return facts | fit_black(path, black[..., 0], cfa)


def _black_pattern(path: Path, page: Any, offsets: dict[str, list] | None) -> np.ndarray | None:
    """One period ``(y, x, sample)`` of BlackLevel, with the offsets of rows and columns."""
    black, period = numbers(page, "BlackLevel"), numbers(page, "BlackLevelRepeatDim")
    deltas = [numbers(page, f"BlackLevelDelta{direction}") for direction in "VH"]
    if black is None and all(delta is None for delta in deltas):
        return None
    if black is None or black.size == 1 or period is None:
        black, period = np.zeros(1) if black is None else black, np.ones(2)
    if black.size not in (period.prod(), period.prod() * page.samplesperpixel):
        warn_of_uneven_black(path, np.ptp(black))
        black, period = black.mean(keepdims=True), np.ones(2)
    pattern = black.reshape(*period.astype(int), -1)
    for axis, delta in enumerate(deltas):
        if delta is None:
            continue
        cycle = shortest_period(delta[:, None])[:, 0]
        if (length := np.lcm(len(cycle), pattern.shape[axis])) > MAX_PERIOD:
            if offsets is None:
                warn_of_uneven_black(path, np.ptp(delta))
            else:
                offsets[("black_rows", "black_columns")[axis]] = (
                    (delta - delta.mean()).round(4).tolist()
                )
            pattern = pattern + delta.mean()
        else:
            pattern = pattern.take(np.arange(length), axis, mode="wrap")
            pattern += np.expand_dims(np.resize(cycle, length), (1 - axis, 2))
    return pattern
