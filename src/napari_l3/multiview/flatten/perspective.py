"""The true aspect of a rectangle from the corners of its image (Koo and Cho, 12.3.3).

The homography from the unit square has the rectangle's two sides as its first columns, but for
the focal length. The focal length is that which sets them at a right angle.
"""

from typing import NamedTuple

import numpy as np

TOLERANCE = 0.02
"""An aspect that may be further off than this share gives a warning."""
SIGMAS = 2.5
_FOCAL_LENGTHS = np.geomspace(0.3, 12, 2000)
"""In diagonals of the frame: from 13 to 500 mm on a full-frame camera."""
_USUAL, _USUAL_SPREAD = 1.0, 0.7
"""A normal lens, and the standard deviation of the logarithm around it."""
_CENTER_ERROR = 0.002
"""How far the optical axis is from where it is taken to be, in diagonals."""


class Aspect(NamedTuple):
    """A width over a height, and the least and the most that the corners allow.

    `focal_length` is None where the corners do not show it, and `skew` is by how many degrees the
    best reading misses a right angle, if that is more than the corners' error explains.
    """

    value: float
    least: float
    most: float
    focal_length: float | None
    skew: float

    @property
    def doubt(self) -> float:
        return max(self.most / self.value, self.value / self.least) - 1


def homography(corners: np.ndarray) -> np.ndarray:
    """The matrix from (y, x, 1) in the unit square to `corners`, clockwise from the top left."""
    origin, right, far, down = np.column_stack([corners, np.ones(4)])
    weights = np.linalg.solve(np.column_stack([down, right, -far]), origin)
    return np.column_stack([weights[0] * down - origin, weights[1] * right - origin, origin])


def transform(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    mapped = points @ matrix[:, :2].T + matrix[:, 2]
    return mapped[..., :2] / mapped[..., 2:]


def estimate_aspect(
    corners: np.ndarray, error: float, diagonal: float, focal_length: float | None
) -> Aspect:
    """The aspect, over all focal lengths that fit `corners` which may be off by `error`."""
    lengths = diagonal * _FOCAL_LENGTHS if focal_length is None else np.array([focal_length])
    cosines, logs = exact = _reading(corners, lengths)
    nudges = [*error * np.eye(8).reshape(8, 4, 2), *_CENTER_ERROR * diagonal * np.eye(2)]
    changes = [_reading(corners + nudge, lengths) - exact for nudge in nudges]
    cosine_errors, log_errors = np.linalg.norm(changes, axis=0)
    misfits = (cosines / cosine_errors) ** 2
    rarities = (np.log(lengths / (_USUAL * diagonal)) / _USUAL_SPREAD) ** 2
    best = np.argmin(misfits + rarities)
    allowed = misfits <= max(misfits.min() + SIGMAS**2, misfits[best])
    spread = np.hypot(logs[allowed] - logs[best], SIGMAS * log_errors[best])
    lower = logs[allowed] <= logs[best]
    shown = np.ptp(np.log(lengths[allowed])) < 0.5
    skewed = misfits.min() > (2 * SIGMAS) ** 2
    return Aspect(
        float(np.exp(logs[best])),
        float(np.exp(logs[best] - spread[lower].max())),
        float(np.exp(logs[best] + spread[~lower].max(initial=SIGMAS * log_errors[best]))),
        float(lengths[best]) if shown and not (skewed and focal_length is None) else None,
        float(np.degrees(np.arcsin(abs(cosines[best])))) if skewed else 0.0,
    )


def _reading(corners: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For each focal length, the cosine between the sides and the logarithm of the aspect."""
    scales = np.column_stack([np.ones((len(lengths), 2)), lengths])
    down, right = (side * scales for side in homography(corners).T[:2])
    height, width = np.linalg.norm([down, right], axis=-1)
    return np.array([(down * right).sum(axis=1) / (height * width), np.log(width / height)])
