"""Counts, means and spreads of regions: found for each tile, and then merged.

Squares are summed around each tile's own mean and merged as in Chan, Golub and LeVeque (1983), so
a large offset costs no precision.
"""

from collections.abc import Sequence

import numpy as np

from napari_l3.processing.regions.labels import LabelTile
from napari_l3.sensor.levels import Levels

Sums = dict[str, np.ndarray]
"""Named ``(region, band)`` arrays. All but "mean" and "squares" simply add up over tiles."""


def tile_sums(levels: Levels, tile: LabelTile, stored: np.ndarray) -> Sums:
    """The sums over the tile's `stored` values. In a mosaic each counts for its own band."""
    origin, cfa = (tile.region[0].start, tile.region[1].start), levels.frame.cfa
    (y, x), regions = tile.pixels[tile.inside].T, tile.regions[tile.inside]
    values, clipped = levels.signal(stored, origin)[y, x], stored[y, x] >= levels.clip_level
    if cfa is None:
        bands = values.shape[-1]
        keys = regions[:, None] * bands + np.arange(bands)
    else:
        bands = len(cfa.bands)
        keys = regions * bands + cfa.band_map(stored.shape, origin=origin)[y, x]
    size, present = len(tile.labels) * bands, ~np.isnan(values)
    sums: Sums = {"missing": np.bincount(keys[~present], minlength=size)}
    sums["clipped"] = np.bincount(keys[clipped & present], minlength=size)
    sums |= _moments(keys[present], values[present], None, size)
    return {name: each.reshape(-1, bands) for name, each in sums.items()}


def region_totals(tile: LabelTile, image: np.ndarray) -> np.ndarray:
    """The sum of `image` ``(y, x, band)`` over each region of the tile, leaving out NaN."""
    (y, x), regions = tile.pixels[tile.inside].T, tile.regions[tile.inside]
    values = image[y, x].astype(float)
    values[~np.isfinite(values)] = 0
    return np.add.reduceat(values, np.searchsorted(regions, np.arange(len(tile.labels))))


def merge_sums(parts: Sequence[Sums], rows: np.ndarray, count: int) -> Sums:
    """Add the rows of `parts`, taken in order, into the `rows` of a table with `count` rows."""
    sums = {}
    for name, first in parts[0].items():
        sums[name] = np.zeros((count, first.shape[1]))
        np.add.at(sums[name], rows, np.concatenate([part[name] for part in parts], dtype=float))
    return sums


def merge_moments(parts: Sequence[Sums], rows: np.ndarray, count: int) -> Sums:
    """`merge_sums` for the results of `tile_sums`."""
    sums, bands = merge_sums(parts, rows, count), parts[0]["count"].shape[1]
    keys = (rows[:, None] * bands + np.arange(bands)).ravel()
    means, counts = (np.concatenate([p[name].ravel() for p in parts]) for name in ("mean", "count"))
    between = _moments(keys, means, counts, count * bands)
    sums["mean"] = between["mean"].reshape(count, bands)
    sums["squares"] += between["squares"].reshape(count, bands)
    return sums


def _moments(keys: np.ndarray, values: np.ndarray, weights: np.ndarray | None, size: int) -> Sums:
    """For each key the count, the mean (0 if there is none), and the squares around it."""
    count, weight = np.bincount(keys, weights, size), 1 if weights is None else weights
    mean = np.zeros(size)
    for _ in range(2):  # The second pass sums small numbers, and mends the first one's rounding.
        mean += np.bincount(keys, weight * (values - mean[keys]), size) / np.maximum(count, 1)
    squares = np.bincount(keys, weight * (values - mean[keys]) ** 2, size)
    return {"count": count, "mean": mean, "squares": squares}
