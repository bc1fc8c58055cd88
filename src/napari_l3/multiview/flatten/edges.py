"""Following an edge that runs near a line, to a fraction of a pixel."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_l3.multiview.flatten.flat_cube import read_at
from napari_l3.tiling.computed import Computed

_STATIONS = 64
"""The most points on one edge. Each averages the stretch around it."""
_SHORTEST_STRETCH = 4
_RIM = 5
"""Pixels beyond the reach that the derivative needs."""
_BEND_COST = 0.15
"""What a path pays for a step sideways, where a clear edge earns 1 at each station."""


def trace_edge(
    image: Computed,
    start: np.ndarray,
    end: np.ndarray,
    reach: float,
    *,
    to_pixels: Callable[[np.ndarray], np.ndarray],
    blur: float = 1.2,
) -> np.ndarray:
    """Points ``(station, 2)`` of the edge within `reach` of a line. NaN where none shows.

    `to_pixels` takes points to `image`, which should hold linear values: the steepest place of a
    blurred step then is where the step was.
    """
    length = float(np.linalg.norm(end - start))
    along = (end - start) / length
    across = along[::-1] * [1, -1]
    # The ends are left out, since the next side bends the edge there.
    usable = max(length - 6 * blur, length / 2)
    count = int(np.clip(usable // _SHORTEST_STRETCH, 3, _STATIONS))
    stretch = max(int(usable / count), 1)
    distances = np.linspace(length - usable, length + usable, count * stretch) / 2
    half = int(np.ceil(reach + _RIM * blur))
    offsets = np.arange(-half, half + 1)
    profiles = []
    # In parts, since the box around a long slanting edge would be most of the image.
    for part in np.array_split(
        distances.reshape(count, stretch), min(count, int(length) // 256 + 1)
    ):
        points = start + part.reshape(-1, 1, 1) * along + offsets[:, None] * across
        values = read_at(image, (0,) * len(image.leading), to_pixels(points))[0]
        profiles.append(values.reshape(len(part), stretch, *values.shape[1:]).mean(axis=1))
    slopes = ndimage.gaussian_filter1d(np.concatenate(profiles), blur, axis=1, order=1)
    strength = np.sqrt(np.nansum(slopes.astype(float) ** 2, axis=-1))
    strength[np.isnan(slopes).all(axis=-1)] = np.nan
    found = _peaks(strength, offsets, reach)
    stations = distances.reshape(count, stretch).mean(axis=1)
    return start + stations[:, None] * along + found[:, None] * across


def _peaks(strength: np.ndarray, offsets: np.ndarray, reach: float) -> np.ndarray:
    """The offset of one connected ridge in `strength` ``(station, offset)``."""
    if not (strength > 0).any():
        return np.full(len(strength), np.nan)
    floor = max(5 * np.nanpercentile(strength, 25), 0.02 * np.nanmax(strength))
    before, after = np.roll(strength, 1, axis=1), np.roll(strength, -1, axis=1)
    ridge = (strength >= before) & (strength > after) & (strength > floor)
    ridge &= np.abs(offsets) <= reach
    # Strength counts little, or print beside a faint edge would draw the path away.
    gains = np.where(ridge, (strength / np.nanmax(strength)) ** 0.25, 0)
    path = _best_path(gains * (1 - 0.5 * (offsets / reach) ** 2))
    at = np.arange(len(path)), path
    with np.errstate(invalid="ignore", divide="ignore"):
        low, peak, high = (np.log(each[at]) for each in (before, strength, after))
        shift = (low - high) / (2 * (low - 2 * peak + high))
    return np.where(ridge[at], offsets[path] + shift, np.nan)


def _best_path(gains: np.ndarray) -> np.ndarray:
    """One column for each row, with the most gain less the cost of its steps."""
    columns = np.arange(gains.shape[1])
    costs = _BEND_COST * np.abs(columns[:, None] - columns) ** 1.5
    totals, origins = gains[0], []
    for row in gains[1:]:
        choices = totals - costs
        origins.append(choices.argmax(axis=1))
        totals = row + choices.max(axis=1)
    path = [int(totals.argmax())]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])
