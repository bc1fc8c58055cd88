"""Colours that are the sensor's doing and not the scene's: clipped ones, and those of defects."""

import math

import numpy as np

from napari_l3.sensor.cells import cell_means
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic

_FEWEST_PILED = 8
"""So many samples at the very highest value are no accident."""
_DEFECT_CONTRAST = 0.25
"""A defect differs from its neighbours by this share of their level and of the band's."""
_DEFECT_STEPS = 8
"""It also differs by this many typical steps between neighbours, which noise does not."""
_LINE_LENGTH = 16
"""In pixels or periods: the stretches in which a bad row or column is looked for."""
_MOST_LINES = 0.25
"""Lines that cover more than this share are the scene's own."""


def piled_level(frame: Mosaic | Cube, crops: np.ndarray) -> float:
    """Where a frame with no white level clips, if samples pile up at its highest value.

    The pile may as well be an even white surface, unless it lies at the top of 8 or more bits, or
    several bands reach it and not all in the same places.
    """
    black = 0 if frame.black_level is None else frame.black_level
    top = float(np.fmax.reduce(crops, axis=None, initial=0))
    # Black levels that differ from band to band spread the pile.
    lowest, stored = top - float(np.ptp(black)), top + float(np.min(black))
    if lowest <= 0 or np.count_nonzero(pile := crops >= lowest) < _FEWEST_PILED:
        return math.inf
    full_scale = 2 ** max(math.ceil(math.log2(max(stored, 1))), 8)
    if CLIP_MARGIN * full_scale <= stored < full_scale:
        return lowest
    if np.ptp(black):
        return math.inf
    if isinstance(frame, Mosaic):
        pile = cell_means(pile, frame.require_cfa()) > 0
    counts = pile.sum(axis=(0, 1, 2))
    return lowest if len(set(counts[counts >= _FEWEST_PILED])) > 1 else math.inf


def typical_step(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's median level, and its median step between neighbours. NaN if none is known."""
    rows = images[:, :: max(images.shape[1] // 8, 1)]
    pairs = np.abs([rows[:, :, 1:], np.diff(rows, axis=2)]).reshape(2, -1, images.shape[-1])
    pairs = pairs[:, np.isfinite(pairs[1]).all(axis=1)]
    level, step = np.median(pairs, axis=1) if pairs.size else np.full(pairs.shape[::2], np.nan)
    return level, step


def defects(images: np.ndarray, mosaic: bool) -> np.ndarray:
    """Where ``(piece, y, x, band)`` has hot or dead pixels, rows or columns."""
    if min(images.shape[1:3]) < 3:
        return np.zeros(images.shape[:-1], bool)
    level, step = typical_step(images)
    lines = _bad_rows(images, step) | _bad_rows(images.swapaxes(1, 2), step).swapaxes(1, 2)
    points = _bad_points(images, _DEFECT_STEPS * step + _DEFECT_CONTRAST * level, mosaic)
    return points | lines if lines.mean() < _MOST_LINES else points


def _bad_points(images: np.ndarray, margin: np.ndarray, mosaic: bool) -> np.ndarray:
    """Where a value stands far above or below its neighbours, both across and along the rows."""
    padded = np.pad(images, ((0, 0), (1, 1), (1, 1), (0, 0)), "reflect")
    left, right = padded[:, 1:-1, :-2], padded[:, 1:-1, 2:]
    up, down = padded[:, :-2, 1:-1], padded[:, 2:, 1:-1]
    # Of two opposite neighbours the nearer to normal counts, since the other may be a defect too.
    ridge = np.fmax(np.fmin(left, right), np.fmin(up, down))
    valley = np.fmin(np.fmax(left, right), np.fmax(up, down))
    hot = (images > (1 + _DEFECT_CONTRAST) * ridge + margin).any(axis=-1)
    if mosaic and images.shape[-1] > 2:
        # Each band has samples of its own, so what raises them all is a glint.
        hot &= ~(images > ridge + margin / 2).all(axis=-1)
    return hot | (images < (1 - _DEFECT_CONTRAST) * valley - margin).any(axis=-1)


def _bad_rows(images: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Where all of a stretch of a row lies above or below the next rows but one."""
    pieces, height, width, bands = images.shape
    if not (count := width // _LINE_LENGTH):
        return np.zeros(images.shape[:-1], bool)
    parts = images[:, :, : count * _LINE_LENGTH].reshape(pieces, height, count, -1, bands)
    # NumPy reduces a leading axis much faster than one before a few bands.
    parts = np.ascontiguousarray(np.moveaxis(parts, 3, 0))
    means = np.pad(parts.mean(axis=0), ((0, 0), (2, 2), (0, 0), (0, 0)), constant_values=np.nan)
    up, down = means[:, :-4], means[:, 4:]
    hot = parts.min(axis=0) > (1 + _DEFECT_CONTRAST) * np.fmax(up, down) + margin
    dead = parts.max(axis=0) < (1 - _DEFECT_CONTRAST) * np.fmin(up, down) - margin
    bad = np.pad((hot | dead).any(axis=-1), ((0, 0), (0, 0), (1, 2)))
    # A line ends somewhere within the next stretch.
    return (bad[..., :-2] | bad[..., 1:-1] | bad[..., 2:])[..., np.arange(width) // _LINE_LENGTH]
