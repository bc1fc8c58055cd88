"""A page that is bent in one direction, and two cameras that see it (Koo and Cho, 12.2.2).

A *place* is (v, s) on the unrolled page: v runs along the lines about which it bends, and s is
the arc length across them. The shape is the paper's angle as a spline in s, so it unrolls without
stretching by construction. One unit is about a pixel of the first view.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial.transform import Rotation

_SAMPLES = 200
"""Chords to a piece of the curve. With a quarter turn they miss it by 0.005 pixels in 1000."""
_STARTS = np.arange(_SAMPLES) / _SAMPLES
_MIDDLES = _STARTS + 0.5 / _SAMPLES


@dataclass(frozen=True, eq=False)
class Scene:
    """What two views tell of a page and of themselves.

    Attributes
    ----------
    cameras : (2, 7) array
        For each, its rotation vector, the point at which it sees the page's origin, and the
        logarithms of its magnification there and of its focal length. In these terms a change of
        the focal length moves the picture little, which keeps the fit well conditioned.
    breaks : (piece + 1,) array
        The values of s between which the page is smooth. Beyond the ends it runs straight on.
    angles : (piece, knot) array
        The spline coefficients of the paper's angle.
    box : (5,) array
        The page's outline: the angle by which it is turned from (v, s), then its top, right,
        bottom and left in the turned coordinates.
    """

    cameras: np.ndarray
    breaks: np.ndarray
    angles: np.ndarray
    box: np.ndarray

    @cached_property
    def profile(self) -> tuple[np.ndarray, np.ndarray]:
        """The arc lengths of a polyline, and its vertices as ``across + 1j * depth``."""
        arcs = (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * _STARTS).ravel()
        low, high = self.breaks[[0, -1]]
        arcs = np.concatenate([[2 * low - high], arcs, [high, 2 * high - low]])
        angles = (self.angles @ _basis(self.angles.shape[1]).T).ravel()
        chords = np.diff(arcs) * np.exp(1j * np.concatenate([angles[:1], angles, angles[-1:]]))
        vertices = np.concatenate([[0], chords.cumsum()])
        return arcs, vertices - np.interp(0, arcs, vertices)

    @cached_property
    def poses(self) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """Each camera's rotation, its position in the page's frame, and its focal length."""
        rotations = Rotation.from_rotvec(self.cameras[:, :3]).as_matrix()
        poses = []
        for rotation, (y, x, zoom, log) in zip(rotations, self.cameras[:, 3:], strict=True):
            eye = -np.array([y, x, np.exp(log)]) @ rotation / np.exp(zoom)
            poses.append((rotation, eye, float(np.exp(log))))
        return poses

    def project(self, view: int, places: np.ndarray) -> np.ndarray:
        """The points at which a view sees `places`."""
        rotation, eye, focal_length = self.poses[view]
        section = np.interp(places[..., 1], *self.profile)
        seen = (np.stack([places[..., 0], section.real, section.imag], axis=-1) - eye) @ rotation.T
        return focal_length * seen[..., :2] / seen[..., 2:].clip(1e-6)

    def locate(self, view: int, points: np.ndarray) -> np.ndarray:
        """The places that a view sees at `points`. In the cross-section, a ray is one bearing."""
        (rotation, eye, focal_length), (arcs, vertices) = self.poses[view], self.profile
        rays = points @ rotation[:2] + focal_length * rotation[2]
        flat, around = rays[..., 1] + 1j * rays[..., 2], vertices - complex(*eye[1:])
        chord = np.searchsorted(self._bearings(view)[1], np.arctan2(flat.real, flat.imag))
        chord = (chord - 1).clip(0, len(arcs) - 2)
        before, after = ((around[chord + end] * flat.conj()).imag for end in (0, 1))
        share = (before / np.where(before == after, 1, before - after)).clip(-1, 2)
        met = around[chord] + share * (around[chord + 1] - around[chord])
        down = eye[0] + rays[..., 0] * np.abs(met) / np.abs(flat)
        return np.stack([down, arcs[chord] + share * (arcs[chord + 1] - arcs[chord])], axis=-1)

    def visible(self, view: int, places: np.ndarray) -> np.ndarray:
        """`project`, with NaN where the page hides itself or turns its back."""
        bearings, outermost = self._bearings(view)
        hidden = np.interp(places[..., 1], self.profile[0], bearings != outermost, 1, 1) > 0.5
        return np.where(hidden[..., None], np.nan, self.project(view, places))

    def _bearings(self, view: int) -> tuple[np.ndarray, np.ndarray]:
        """Each vertex's bearing from the camera, and the widest so far on the way out to it."""
        around = self.profile[1] - complex(*self.poses[view][1][1:])
        bearings = np.arctan2(around.real, around.imag)
        foot = int(np.argmin(np.abs(bearings[1:-1]))) + 1
        leftwards = np.minimum.accumulate(bearings[foot::-1])[:0:-1]
        return bearings, np.concatenate([leftwards, np.maximum.accumulate(bearings[foot:])])

    def squared(self, places: np.ndarray, way: int = 1) -> np.ndarray:
        """`places` in the coordinates of the outline, or back if `way` is -1."""
        cosine, sine = np.cos(self.box[0]), way * np.sin(self.box[0])
        return places @ np.array([[cosine, sine], [-sine, cosine]])

    def on_page(self, shares: np.ndarray) -> np.ndarray:
        """The places at (y, x) from 0 to 1 within the outline."""
        top, right, bottom, left = self.box[1:]
        return self.squared([top, left] + shares * [bottom - top, right - left], -1)

    @property
    def corners(self) -> np.ndarray:
        return self.on_page(np.array([(0, 0), (0, 1), (1, 1), (1, 0)]))

    @property
    def aspect(self) -> float:
        top, right, bottom, left = self.box[1:]
        return float(abs((right - left) / (bottom - top)))

    def angle_at(self, arcs: np.ndarray) -> np.ndarray:
        lengths, vertices = self.profile
        return np.interp(arcs, (lengths[1:] + lengths[:-1]) / 2, np.angle(np.diff(vertices)))

    def with_knots(self, breaks: np.ndarray, knots: int, skip: np.ndarray | None = None) -> "Scene":
        """Nearly the same shape, on other pieces. Two of them run straight on within `skip`."""
        arcs = breaks[:-1] + _MIDDLES[:, None] * np.diff(breaks)
        if skip is not None:
            arcs = arcs.clip([-np.inf, skip[1]], [skip[0], np.inf])
        angles = self.angle_at(arcs)
        return replace(self, breaks=breaks, angles=np.linalg.lstsq(_basis(knots), angles)[0].T)

    def around(self, places: np.ndarray, turn: float) -> "Scene":
        """With the smallest outline at the angle `turn` that holds `places`."""
        squared = replace(self, box=np.array([turn])).squared(places)
        (top, left), (bottom, right) = squared.min(axis=0), squared.max(axis=0)
        return replace(self, box=np.array([turn, top, right, bottom, left]))


@cache
def _basis(knots: int) -> np.ndarray:
    """Uniform cubic B-splines at the middle of each chord."""
    return BSpline.design_matrix(_MIDDLES, np.arange(-3, knots + 1) / (knots - 3), 3).toarray()
