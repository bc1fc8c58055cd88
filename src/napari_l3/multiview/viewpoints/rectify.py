"""Making each point move only along the line between two cameras, by the stated amount."""

from dataclasses import dataclass

import numpy as np

from napari_l3.core.errors import L3Error, warn
from napari_l3.multiview.viewpoints.robust import fit_robustly, spread_of
from napari_l3.restoration.aberration.surfaces import polynomial_terms

_HARMLESS = 0.35
"""In pixels. A smaller misalignment costs less than resampling does."""
_WORST = 0.6
"""In pixels. Matches that scatter more about the best rectification are not on its lines."""
_STEEPEST = 0.15
"""In radians. A row of cameras that is turned more than this has the wrong positions."""
_STRAYS, _FEWEST_STRAYS = (0.03, 0.15), 5
"""The shares of matches far off their lines that are doubted and refused, from so many on."""
_BETTER = 0.8
"""A model with more terms must shrink the scatter to this share."""


@dataclass(frozen=True, eq=False)
class Rectification:
    """A point at p with the disparity d lies at ``p - d * baseline @ turn`` in a rectified view.

    `warps` holds, for each view that needs it, the polynomial that says where to read it.
    """

    turn: np.ndarray
    warps: dict[int, np.ndarray]
    worst: float = 0

    def shifts(self, number: int, places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """From `places` ``(..., 2)`` in the rectified view to those in the given one."""
        if number not in self.warps:
            return np.zeros(places.shape)
        return polynomial_terms(places, shape, 2) @ self.warps[number]


def find_rectification(
    points: np.ndarray, found: np.ndarray, baselines: np.ndarray, shape: tuple[int, ...]
) -> Rectification:
    """From the reference's `points`, and where they are `found` in the views at `baselines`.

    The reference stays as it is, so that results lie over it.
    """
    lengths = np.linalg.norm(baselines, axis=1)
    others = [int(number) for number in np.argsort(-lengths, kind="stable") if lengths[number]]
    turn = _find_turn(points, found[others], baselines[others], shape)
    scale = max(1, np.sqrt(shape[0] * shape[1]) / 1500)  # Large frames have softer corners.
    warps, worst, disparity = {}, 0.0, np.full(len(points), np.nan)
    for number in others:
        along, across = directions(baselines[number] @ turn)
        shifts, terms = found[number] - points, polynomial_terms(found[number], shape, 2)
        shared = np.isfinite(shifts[:, 0])
        drift, scatter = fit_drift(terms[shared], shifts[shared] @ across)
        off = np.abs(shifts[shared] @ across - terms[shared] @ drift) > 3 * _WORST * scale
        strays = off.mean() * (off.sum() >= _FEWEST_STRAYS)
        # Beside a drift, a few strays are more likely a wrong direction than a moving object.
        drifts = np.median(np.abs(terms[shared] @ drift)) > _WORST
        if scatter > _WORST * scale or strays > _STRAYS[not drifts]:
            raise L3Error(
                f"The view {number} is not rectified, and no smooth warp cures that. Check "
                "positions=, which by default puts the cameras side by side, and that nothing "
                "moved. Otherwise calibrate the cameras and rectify the views first, for example "
                "with OpenCV's stereoRectify."
            )
        if strays > _STRAYS[0]:
            warn(
                f"{strays:.0%} of the points in the view {number} are off their lines, so their "
                "depth is wrong. Check positions=, and that nothing moved between the views."
            )
        warp = np.outer(drift, across) + np.outer(_companion(drift, along, across, shape), along)
        if np.isfinite(disparity).any():
            travel = -(shifts @ along)
            known = shared & np.isfinite(disparity)
            slip = _fit_slip(
                terms[known], travel[known], disparity[known] * lengths[number], number
            )
            warp = warp if slip is None else np.outer(drift, across) - np.outer(slip, along)
        size = float(np.percentile(np.linalg.norm(terms[shared] @ warp, axis=1), 90))
        if size > _HARMLESS:
            shifts = shifts - terms @ warp
            inverse = polynomial_terms((points + shifts)[shared], shape, 2)
            warps[number] = np.linalg.lstsq(inverse, terms[shared] @ warp)[0]
            worst = max(worst, size)
        disparity = np.where(np.isnan(disparity), -(shifts @ along) / lengths[number], disparity)
    return Rectification(turn, warps, worst)


def directions(baseline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors along `baseline` and across it."""
    along = baseline / np.linalg.norm(baseline)
    return along, np.array([along[1], -along[0]])


def fit_drift(terms: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """A polynomial of the lowest degree that serves, and the scatter of `values` about it."""
    best, least = np.zeros(terms.shape[1]), np.inf
    for count in (1, 3, 6):
        if len(values) >= 4 * count:
            fit = fit_robustly(terms[:, :count], values)
            scatter = float(spread_of(values - terms[:, :count] @ fit))
            if scatter + 0.02 < _BETTER * least:
                best[:count], least = fit, scatter
    return best, least


def _find_turn(
    points: np.ndarray, found: np.ndarray, baselines: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """How the reference camera is rolled against the row of cameras. Only parallax shows it."""
    angles = []
    for places, baseline in zip(found, baselines, strict=True):
        shared = np.isfinite(places[:, 0])
        along, across = ((places - points)[shared] @ each for each in directions(baseline))
        terms = polynomial_terms(places[shared], shape, 2)
        parallax = along - terms @ np.linalg.lstsq(terms, along)[0]
        both = np.c_[terms, parallax]
        fit = fit_robustly(both, across)
        needed = np.percentile(np.abs(fit[-1] * parallax), 90) > _HARMLESS / 2
        angles.append(np.arctan(fit[-1]) * (needed and parallax.std() > 0.5))
    angle = float(np.median(angles))
    angle *= abs(angle) < _STEEPEST
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _companion(
    drift: np.ndarray, along: np.ndarray, across: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The shift along the baseline, if a roll and a zoom of the camera made the `drift` across it.

    Two views cannot tell it from a slant of the scene.
    """
    half = np.subtract(shape[:2], 1) / 2
    slope = drift[[2, 1]] / half
    y, x = ((slope @ across) * along - (slope @ along) * across) * half
    return np.array([0, x, y, 0, 0, 0])


def _fit_slip(
    terms: np.ndarray, travel: np.ndarray, expected: np.ndarray, number: int
) -> np.ndarray | None:
    """How much farther a view's points `travel` than the other views make `expected`."""
    if len(travel) < 12:
        return None
    parallax = expected - terms[:, :3] @ np.linalg.lstsq(terms[:, :3], expected)[0]
    both = np.c_[terms[:, :3], parallax]
    # From a wrong start the fit settles on one flat surface, where any proportion will do.
    fits = []
    for start in 0, np.linalg.lstsq(both, travel - expected)[0][-1]:
        rest = travel - (1 + start) * expected
        fit = fit_robustly(both, rest)
        fits.append((np.sum(np.abs(rest - both @ fit) < _WORST), start + fit[-1]))
    excess = max(fits, key=lambda each: each[0])[1]
    if abs(excess) > 0.05 and np.percentile(np.abs(excess * parallax), 90) > _WORST:
        raise L3Error(
            f"The view {number} has {1 + excess:.2f} times the parallax that its position implies. "
            "Give positions= in the order of the views, and in proportion to the true distances."
        )
    return fit_drift(terms, travel - expected)[0]
