"""Fitting a repeating pattern of black levels to a CFA."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from napari_l3.io.readers.unread import note_unread
from napari_l3.sensor.cfa import CFA, repeat_pattern, shortest_period
from napari_l3.sensor.patterns import MAX_PERIOD

logger = logging.getLogger(__name__)

BLACK_PATTERN = "black_pattern"
"""Among a file's facts: one period of its black level, where it names no CFA to go with that.

A mosaic without a CFA has it in its metadata, so that its archive keeps it.
"""


def fit_black(path: Path, black: np.ndarray, cfa: CFA) -> dict[str, Any]:
    """The black level for one period of `black`, and `cfa`, repeated if that is the longer."""
    black = shortest_period(black)
    period = np.lcm(black.shape, cfa.period).tolist()
    if max(period) > MAX_PERIOD:
        warn_of_uneven_black(path, np.ptp(black))
        return {"cfa": cfa, "black_level": black.mean()}
    cfa = CFA(cfa.band_map(period), cfa.bands)
    sites = repeat_pattern(black, period, (0, 0))
    by_band = np.array([sites[cfa.pattern == band][0] for band in range(len(cfa.bands))])
    by_band_fits = np.array_equal(by_band[cfa.pattern], sites)
    return {"cfa": cfa, "black_level": by_band if by_band_fits else sites}


def stated_pattern(facts: dict[str, Any]) -> np.ndarray | None:
    """One period of the black level in a file's `facts`, unless it is even."""
    black = np.asarray(facts.get(BLACK_PATTERN, facts.get("black_level", 0)), float)
    if black.ndim == 1 and "cfa" in facts:
        black = black[facts["cfa"].pattern]
    return black if black.ndim == 2 and np.ptp(black) else None


def kept_pattern(facts: dict[str, Any], plane: tuple[int, ...]) -> np.ndarray | None:
    """The pattern in a saved mosaic's metadata, unless a crop or another level has outdated it."""
    kept = facts.get("metadata", {}).get(BLACK_PATTERN)
    if not kept or "cfa" in facts or kept["shape"] != list(plane):
        return None
    levels = np.array(kept["levels"], float)
    return levels if np.allclose(levels.mean(), facts.get("black_level", 0)) else None


def shared_pattern(path: Path, levels: list[Any]) -> np.ndarray | None:
    """The mean of several files' black `levels`, if all vary alike from site to site."""
    cells = [shortest_period(np.atleast_2d(0.0 if each is None else each)) for each in levels]
    first, *others = (cell - cell.mean() for cell in cells)
    if all(each.shape == first.shape and np.allclose(each, first) for each in others):
        return np.mean(cells, axis=0) if first.size > 1 else None
    warn_of_uneven_black(path, max(map(np.ptp, cells)))
    return None


def warn_of_uneven_black(path: Path, spread: float) -> None:
    if spread:
        note_unread("the black level's pattern")
        logger.warning(
            "The black level of %s varies by %.3g over rows and columns, and only its mean is "
            "used. To remove the rest, give a dark frame with dark=.",
            path.name,
            spread,
        )
