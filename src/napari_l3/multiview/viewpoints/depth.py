"""What `estimate_depth` finds, and the images that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.multiview.viewpoints.matcher import Matcher
from napari_l3.multiview.viewpoints.refocus import lens_blur
from napari_l3.multiview.viewpoints.reproject import (
    axes_of,
    fill_from_behind,
    look_up,
    project,
    resample,
    shifts_of,
)
from napari_l3.multiview.viewpoints.view_set import View, ViewSet

_SOURCES = 4
"""So many of the nearest views make a new one: the corners of a grid's cell."""
_HIDDEN = 1e-4
"""The weight of a view that does not see a point. It counts only where no view does."""
_CLIPPED = 0.01
"""The same for a clipped sample, which is still better than one of another surface."""


@dataclass(frozen=True, eq=False, repr=False)
class Depth:
    """The depth of a scene as one view sees it. `estimate_depth` makes it.

    Attributes
    ----------
    disparity : (y, x) float32 array
        How many pixels each point moves to the left when the camera moves one unit to the right.
        Nearer is larger. For parallel cameras the distance, in the unit of the positions, is the
        focal length in pixels over the disparity. It is NaN only where the reference has no data.
    occlusion : (y, x) bool array
        True where a point is hidden from at least one other view, or lies outside it.
    filled : (y, x) bool array
        True where no other view confirms the match, so that the disparity is a guess from the
        surroundings. Leave these pixels out of a measurement.
    positions : (view, 2) array
        The cameras' places as (y, x).
    reference : int
        The view over which the three maps lie.

    Examples
    --------
    >>> scene = l3.simulation.textured_scene(64, wavelengths=[450, 650]).data
    >>> depth = l3.multiview.estimate_depth([scene[:, :60], scene[:, 4:]])
    >>> bool(depth.occlusion[30, 1]), bool(depth.occlusion[30, 30])
    (True, False)
    """

    disparity: np.ndarray
    occlusion: np.ndarray
    filled: np.ndarray
    positions: np.ndarray
    reference: int
    _views: ViewSet
    _values: list[np.ndarray]
    _matcher: Matcher
    _turn: np.ndarray

    def render(
        self, position: ArrayLike, *, fill: bool = True, progress: Progress | None = silent
    ) -> View:
        """The view of a camera at another position.

        Parameters
        ----------
        position : float or (y, x)
            In the unit of `positions`. One number is x, at the reference's height. Beyond the
            outermost cameras more and more of the view is guessed.
        fill : bool
            Whether to guess what no camera saw, from the background beside it. False gives NaN.
        progress : callable, optional
            Receives the fraction done, from 0 to 1.

        Returns
        -------
        Cube, Mosaic or array
            In the form of the reference, as float32 less the black level.

        References
        ----------
        Yang, Wang and Zhang 2011, "Dynamic View Synthesis with an Array of Cameras", 18.3.4.

        Examples
        --------
        >>> scene = l3.simulation.textured_scene(64, wavelengths=[450, 650]).data
        >>> middle = l3.multiview.estimate_depth([scene[:, :60], scene[:, 4:]]).render(0.5)
        >>> bool(np.abs(middle - scene[:, 2:62]).mean() < 0.002)
        True
        """
        progress, place = as_progress(progress), self._as_position(position)
        step = {"step": "render", "position": place.tolist()}
        baselines = (place - self.positions) @ self._turn
        distances = np.linalg.norm(baselines, axis=1)
        if distances.min() < 1e-6 * distances.max():
            return self._result(self._values[distances.argmin()].copy(), step)
        sources = _surrounding(baselines)
        maps = []
        for done, view in enumerate(sources):
            part = stage(progress, done / len(sources), (done + 1) / len(sources))
            # The pixels on an outline hold some of the object's colour, so they move with it.
            maps.append(_widened(self._matcher.disparity(view, part)[0], 1 / distances[view]))
        seen = np.fmax.reduce(
            [project(m, baselines[n]) for m, n in zip(maps, sources, strict=True)]
        )
        disparity = fill_from_behind(seen, axes_of(baselines[sources]), self._matcher.low)
        total, weights = np.zeros((2, *self._values[0].shape), np.float32)
        for own, view in zip(maps, sources, strict=True):
            shifts = shifts_of(disparity, -baselines[view])
            visible = (look_up(own, shifts) - disparity) * distances[view] < 1
            weight = np.where(visible, 1, _HIDDEN) * (distances.min() / distances[view])
            values = resample(self._values[view], shifts)
            weight = weight[..., None] * np.where(values < self._views.ceiling(view), 1, _CLIPPED)
            total += np.nan_to_num(values) * weight
            weights += np.isfinite(values) * weight
        image = np.divide(total, weights, out=np.full_like(total, np.nan), where=weights > 0)
        if not fill:
            image[np.isnan(seen)[..., None] | (weights <= _SOURCES * _HIDDEN)] = np.nan
        elif (empty := np.isnan(image).all(axis=-1)).any():
            image = image[*ndimage.distance_transform_edt(empty, None, False, True)]
        progress(1)
        return self._result(image, step)

    def refocus(self, disparity: float, *, aperture: float | None = None) -> View:
        """The reference's view through a wide lens that is focused on one depth.

        Parameters
        ----------
        disparity : float
            What is to be sharp, such as ``depth.disparity[y, x]``.
        aperture : float, optional
            By default the views are shifted and averaged. That uses measured values only, and
            sees past small obstacles, but few views give double images. With an aperture, which
            is a radius in the unit of `positions`, the reference is blurred smoothly by its depth.

        Returns
        -------
        Cube, Mosaic or array
            In the form of the reference, as float32 less the black level.

        References
        ----------
        Liang and Chen 2011, "High-Quality Light Field Acquisition and Processing", 17.5.2, 17.6.

        Examples
        --------
        >>> scene = l3.simulation.textured_scene(64, wavelengths=[450, 650]).data
        >>> depth = l3.multiview.estimate_depth([scene[:, :60], scene[:, 4:]])
        >>> bool(np.allclose(depth.refocus(4), scene[:, :60], atol=1e-5))
        True
        """
        baselines = (self.positions - self.positions[self.reference]) @ self._turn
        side = max(self.disparity.shape)
        most = side / np.linalg.norm(baselines, axis=1).max()
        check_number("disparity", disparity, -most, most)
        step = {"step": "refocus", "disparity": float(disparity), "aperture": None}
        if aperture is not None:
            defocus = np.nan_to_num(self.disparity - disparity)
            check_number("aperture", aperture, 0, side / 2 / max(np.abs(defocus).max(), 1e-9))
            image = lens_blur(self._values[self.reference], aperture * defocus)
            return self._result(image, step | {"aperture": float(aperture)})
        total, count = np.zeros((2, *self._values[0].shape), np.float32)
        for view, baseline in zip(self._values, baselines, strict=True):
            values = resample(view, shifts_of(disparity, baseline))
            total += np.nan_to_num(values)
            count += np.isfinite(values)
        return self._result(total / np.where(count, count, np.nan), step)

    def __repr__(self) -> str:
        low, high = np.nanpercentile(self.disparity, [1, 99])
        return (
            f"<Depth from {len(self.positions)} views: disparity {low:.3g} to {high:.3g}, "
            f"{self.filled.mean():.0%} filled in>"
        )

    def _result(self, values: np.ndarray, step: dict[str, Any]) -> View:
        return self._views.result(self.reference, values, step)

    def _as_position(self, position: ArrayLike) -> np.ndarray:
        try:
            place = np.array(position, float)
        except (TypeError, ValueError):
            place = np.zeros(0)
        if place.shape not in ((), (2,)) or not np.isfinite(place).all():
            raise L3Error(f"The position is {position!r}. Give one number, or a pair (y, x).")
        if not place.shape and not np.ptp(self.positions[:, 1]):
            raise L3Error(
                "The cameras stand one above the other, and one number is a place to the side. "
                f"Give the position as y and x, such as ({place:g}, {self.positions[0, 1]:g})."
            )
        place = place if place.shape else np.array([self.positions[self.reference, 0], place])
        parallax = np.abs(place - self.positions).max(1).min() * np.nanmedian(
            np.abs(self.disparity)
        )
        if parallax > max(self.disparity.shape) / 2:
            raise L3Error(
                f"From the position {position!r} the scene is mostly out of sight. Choose one near "
                f"the cameras, which stand from {self.positions.min(0).tolist()} to "
                f"{self.positions.max(0).tolist()} as (y, x)."
            )
        return place


def _surrounding(baselines: np.ndarray) -> list[int]:
    """The nearest views, without those that lie behind a nearer one."""
    chosen: list[int] = []
    for view in np.argsort(np.linalg.norm(baselines, axis=1), kind="stable"):
        ways = baselines[chosen]
        if not (ways @ baselines[view] > (1 + 1e-6) * (ways**2).sum(axis=1)).any():
            chosen.append(int(view))
    return chosen[:_SOURCES]


def _widened(disparity: np.ndarray, jump: float) -> np.ndarray:
    nearest = ndimage.maximum_filter(disparity, 3)
    return np.where(nearest - disparity > jump, nearest, disparity)
