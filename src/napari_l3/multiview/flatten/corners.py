"""Putting four corners in order, and finding those of the largest quadrilateral in an image."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.feature import peak_local_max

from napari_l3.core.errors import L3Error, warn
from napari_l3.multiview.flatten.photo import Photo, as_numbers

SEARCH_SIDE = 320
"""The longest side of the copy that is searched. Print blurs away at this size, and edges stay."""
_ANGLES = 360
_MOST_LINES = 70
_ALONG = np.cos(np.radians(15))
"""An edge supports a line if their directions agree this well."""
_LEAST_SUPPORT = 0.6
"""The share of each side that must show an edge."""
_SHORTEST_SIDE = 0.1
"""As a share of the image's shorter side."""
_SHARPEST_CORNER = np.sin(np.radians(30))


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Positive where `second` (y, x) points clockwise of `first`, as an image is shown."""
    return first[..., 1] * second[..., 0] - first[..., 0] * second[..., 1]


def in_order(corners: np.ndarray) -> np.ndarray:
    """Clockwise from the top left, with as little turning as makes the sides level."""
    around = corners - corners.mean(axis=0)
    corners = corners[np.argsort(np.arctan2(*around.T))]
    sides = np.roll(corners, -1, axis=0) - corners
    sides /= np.linalg.norm(sides, axis=1, keepdims=True).clip(1e-12)
    rightwards = sides[:, 1] - np.roll(sides[:, 1], 2)
    downwards = np.roll(sides[:, 0], -1) - np.roll(sides[:, 0], 1)
    return np.roll(corners, -np.argmax(rightwards + downwards), axis=0)


def side_ratio(corners: np.ndarray) -> float:
    """The length of the top and the bottom over that of the other two sides."""
    sides = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
    return float(sides[::2].sum() / sides[1::2].sum())


def given_corners(photo: Photo, corners: ArrayLike) -> np.ndarray:
    """The points of a user's `corners`, in order."""
    pixels = as_numbers("corners", corners, (4, 2), "the (y, x) of four corners")
    points = in_order(photo.points(pixels))
    sides = np.roll(points, -1, axis=0) - points
    lengths = np.linalg.norm(sides, axis=1)
    turns = cross(sides, np.roll(sides, -1, axis=0))
    if lengths.min() < 2 or (turns < 0.02 * lengths * np.roll(lengths, -1)).any():
        raise L3Error(
            "No view of a rectangle has these corners: two coincide, three lie on a line, or one "
            "lies between the others. Mark its four corners."
        )
    if (pixels.max(axis=0) < 0).any() or (pixels.min(axis=0) > photo.source.plane).any():
        raise L3Error("The corners lie outside the image. Give them as (y, x), in pixels.")
    plane = photo.source.plane
    if (pixels > plane).any() and (pixels[:, ::-1] <= plane).all():
        warn(
            "A corner lies outside the image, and none would with its two numbers swapped. "
            "Check that the corners are (y, x), and not (x, y)."
        )
    return points


def find_corners(small: np.ndarray, slack: int = 1) -> np.ndarray | None:
    """The corners of the quadrilateral with the most edge along its sides, to about a pixel.

    Straight edges are found by a Hough transform, and sides are chosen among them (Koo and Cho,
    12.3.2.6 and 12.3.2.7). An edge may stray from its side by `slack` pixels.
    """
    if min(small.shape[:2]) < 16 or np.isnan(small).all():
        return None
    clarity, normals = _edges(small)
    (origins, directions), ridge = _lines(clarity, normals), clarity > 0
    if len(origins) < 4:
        return None
    reach = int(np.hypot(*ridge.shape))
    steps = np.arange(-reach, reach + 1)
    along = origins[:, None] + steps[:, None] * directions[:, None]
    support = np.zeros(along.shape[:2], bool)
    across = directions[:, None, ::-1] * [1, -1]
    for offset in np.arange(-slack, slack + 0.1, 0.5):
        sites = np.rint(along + offset * across).astype(int)
        y, x = np.moveaxis(sites.clip(0, np.subtract(ridge.shape, 1)), -1, 0)
        support |= ridge[y, x] & (np.abs((normals[y, x] * across).sum(axis=-1)) > _ALONG)

    # Where line i meets line j, as a distance along i; then the side on i from j to k.
    sines = cross(directions[:, None], directions)
    crossing = np.abs(sines) > _SHARPEST_CORNER
    meets = cross(origins - origins[:, None], directions) / np.where(crossing, sines, 1)
    crossing &= np.abs(meets) < reach
    ends = np.rint(meets).astype(int).clip(-reach, reach) + reach
    before = np.take_along_axis(support.cumsum(axis=1), ends, axis=1)
    lengths, seen = (np.abs(each[:, :, None] - each[:, None]) for each in (ends, before))
    usable = crossing[:, :, None] & crossing[:, None] & (seen >= _LEAST_SUPPORT * lengths)
    usable &= lengths > _SHORTEST_SIDE * min(ridge.shape)
    scores = np.where(usable, seen - (lengths - seen), -np.inf)

    best, found = 0.0, None
    for top, bottom in combinations(range(len(origins)), 2):
        if len(joins := np.flatnonzero(usable[:, top, bottom])) < 2:
            continue
        pairs, own = np.ix_(joins, joins), scores[joins, top, bottom]
        totals = scores[top][pairs] + scores[bottom][pairs] + own[:, None] + own
        left, right = joins[list(np.unravel_index(totals.argmax(), totals.shape))]
        lines, others = [top, top, bottom, bottom], [left, right, right, left]
        corners = origins[lines] + meets[lines, others][:, None] * directions[lines]
        sides = np.roll(corners, -1, axis=0) - corners
        convex = abs(np.sign(cross(sides, np.roll(sides, -1, axis=0))).sum()) == 4
        if convex and totals.max() > best:
            best, found = totals.max(), corners
    return None if found is None else in_order(found)


def _edges(small: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How clear the edges of all bands together are, 0 to 1 and one pixel wide; their normals."""
    known = ~np.isnan(small).all(axis=-1)
    values = np.nan_to_num(small)
    # The root evens out shot noise, and the median wipes out lines of print but keeps a step.
    values = np.sign(values) * np.sqrt(np.abs(values) / (np.percentile(np.abs(values), 99) or 1))
    values = ndimage.median_filter(values, 5, axes=(0, 1))
    down, right = (
        ndimage.gaussian_filter(values, 1, order=order, axes=(0, 1)) for order in ((1, 0), (0, 1))
    )
    doubled = ((right + 1j * down) ** 2).sum(axis=-1)
    strength, angle = np.sqrt(np.abs(doubled)), np.angle(doubled) / 2
    normals = np.stack([np.sin(angle), np.cos(angle)])
    sites = np.indices(strength.shape)
    beside = [ndimage.map_coordinates(strength, sites + way * normals, order=1) for way in (1, -1)]
    floor = max(3 * np.percentile(strength[known], 25), 0.004)
    ridge = (strength >= np.maximum(*beside)) & (strength > floor)
    ridge &= ndimage.binary_erosion(known, iterations=3)
    # Lines of large print would crowd out the page's edges, which run alone.
    alone = 0.15 / ndimage.uniform_filter(ridge * 1.0, 9).clip(0.15)
    return ridge * alone * np.minimum(strength / (4 * floor), 1), np.moveaxis(normals, 0, -1)


def _lines(clarity: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point and a direction for each long edge. Each pixel votes only near its own direction."""
    ridge = clarity > 0
    middle, reach = np.divide(ridge.shape, 2), int(np.hypot(*ridge.shape) / 2) + 2
    sites = np.argwhere(ridge) - middle
    own = np.rint(np.arctan2(*normals[ridge].T) * _ANGLES / np.pi).astype(int)
    bins = (own[:, None] + np.arange(-12, 13)) % _ANGLES
    angles = np.arange(_ANGLES) * np.pi / _ANGLES
    units = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    distances = np.rint((units[bins] * sites[:, None]).sum(axis=-1)).astype(int) + reach
    votes = np.zeros((_ANGLES, 2 * reach + 1))
    np.add.at(votes, (bins, distances), clarity[ridge][:, None])
    votes = ndimage.convolve1d(votes, [0.6, 1, 0.6], axis=1)
    fewest = 0.25 * _SHORTEST_SIDE * min(ridge.shape)
    peaks = peak_local_max(
        votes,
        footprint=np.ones((13, 5)),
        min_distance=2,
        threshold_abs=fewest,
        exclude_border=False,
        num_peaks=_MOST_LINES,
    )
    across = units[peaks[:, 0]]
    return middle + (peaks[:, 1:] - reach) * across, across[:, ::-1] * [1, -1]
