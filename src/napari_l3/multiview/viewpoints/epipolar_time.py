"""When moving points cross their epipolar lines (Yang, Wang and Zhang 2011, 18.5)."""

from dataclasses import dataclass

import numpy as np

from napari_l3.multiview.viewpoints.corners import FEWEST_MATCHES
from napari_l3.multiview.viewpoints.moving_points import AROUND, Sightings, still_matches
from napari_l3.multiview.viewpoints.rectify import directions
from napari_l3.multiview.viewpoints.robust import fit_robustly, spread_of, trust_in
from napari_l3.restoration.aberration.surfaces import polynomial_terms, solve_normal

_GUESSES = 6
"""So many whole offsets are refined."""
_LEAST_OVERLAP = 0.25
"""Of the shorter series. Less can agree by chance."""
_ON_LINE = 0.4
"""In pixels."""
_SLOWEST = 0.1
"""In pixels a frame, across the lines. A slower point is on its line at any offset."""
_FLATTEST = 0.15
"""Of the speed along the lines. Where an outline slides over texture, it fakes so much across."""
_FEWEST_AGREEING = 0.35
"""Of the points that were followed. What goes only sideways seems, at one wrong offset, to lie on
the wall behind it, and then its outline gives up to 0.28."""
_VAGUE = 0.15
"""In frames. With a larger error, the motion cannot check the stated direction of the cameras."""


@dataclass(frozen=True)
class Offset:
    """An offset in `frames`, a generous `error`, and the share of points that `support` it.

    It is `assumed` if it rests on the stated direction between the cameras.
    """

    frames: float
    error: float
    support: float
    assumed: bool


class Lines:
    """The epipolar lines of two series: how far across the baseline a point moves between them.

    That is a plane over the image, plus a share of its move along the baseline.
    """

    def __init__(self, first: np.ndarray, second: np.ndarray, baseline: np.ndarray) -> None:
        self.shape, (self.along, self.across) = first.shape[1:], directions(baseline)
        here, there = still_matches(first, second)
        if len(here) < FEWEST_MATCHES:
            here = there = np.zeros((0, 2))
        self.still_terms, self.still_drift = self.terms(here, there), (there - here) @ self.across
        self.coefficients = np.zeros(4)
        if len(here):
            plane, parallax = self.still_terms[:, :3], self.still_terms[:, 3]
            deep = np.percentile(np.abs(parallax - plane @ fit_robustly(plane, parallax)), 80) > 1
            used = self.still_terms[:, : 3 + deep]
            self.coefficients[: 3 + deep] = fit_robustly(used, self.still_drift)
        self.known = 3 + deep if len(here) else 0
        """How many of the coefficients the still points give."""

    def terms(self, here: np.ndarray, there: np.ndarray) -> np.ndarray:
        along = (there - here) @ self.along
        plane = np.broadcast_to(polynomial_terms(there, self.shape, 1), (*along.shape, 3))
        return np.concatenate([plane, along[..., None]], axis=-1)

    def misses(self, here: np.ndarray, there: np.ndarray) -> np.ndarray:
        """How far the places `here` in the first series are from the lines of those `there`."""
        normal = self.across - self.coefficients[3] * self.along
        drift = polynomial_terms(there, self.shape, 1) @ self.coefficients[:3]
        return there @ normal - drift - here @ normal


def find_offsets(seen: Sightings, lines: Lines, length: int) -> list[Offset]:
    """The offsets that some points support, best first. The second series has `length` frames."""
    count = len(seen.first)
    chosen = np.full((len(seen.times), count), -1)
    votes, voters = np.zeros((2, count + length))
    for frame in range(count):
        misses = np.abs(lines.misses(seen.candidates[frame], seen.places[:, None]))
        misses[~seen.alike(frame)] = np.inf
        least = misses.min(axis=1)
        chosen[:, frame] = np.where(np.isfinite(least), misses.argmin(axis=1), -1)
        votes += np.bincount(frame - seen.times + length, 1 / (1 + (least / 3) ** 2), len(votes))
        voters += np.bincount(frame - seen.times + length, minlength=len(votes))
    offsets = np.arange(-length, count)
    overlap = np.minimum(count, length + offsets) - np.maximum(offsets, 0)
    enough = overlap >= max(_LEAST_OVERLAP * min(count, length), len(AROUND))
    # An offset that few points can test must not win by their luck.
    shares = enough * votes / (voters + 0.25 * voters.max())
    peaks = np.flatnonzero((shares >= np.roll(shares, 1)) & (shares > np.roll(shares, -1)))
    peaks = peaks[np.argsort(-shares[peaks])][:_GUESSES]
    found = [_refine(seen, lines, chosen, int(offsets[peak])) for peak in peaks]
    return sorted(filter(None, found), key=lambda each: -each.support)


def _refine(seen: Sightings, lines: Lines, chosen: np.ndarray, whole: int) -> Offset | None:
    for _ in range(4):
        which, paths = seen.follow(whole, chosen)
        misses = lines.misses(paths, seen.places[which, None])
        speeds = misses @ AROUND / (AROUND @ AROUND)
        sideways = paths @ lines.along @ AROUND / (AROUND @ AROUND)
        fast = np.abs(speeds) > _SLOWEST + _FLATTEST * np.abs(sideways)
        if fast.sum() < FEWEST_MATCHES:
            return None
        crossings = -misses.mean(axis=1)[fast] / speeds[fast]
        part = float(
            np.percentile(crossings, 50, weights=np.abs(speeds[fast]), method="inverted_cdf")
        )
        if abs(part) < 0.7:
            break
        whole += round(np.clip(part, -5, 5))
    else:
        return None
    curves = np.polynomial.polynomial.polyvander(AROUND, 3)
    curves = np.einsum("pt,ntc->pnc", np.linalg.pinv(curves), paths[fast])
    places = seen.places[which[fast]]
    # With all four coefficients free, only changes of speed and direction tell the time.
    free = _solve(curves, places, lines, part, 4)
    given = _solve(curves, places, lines, part, lines.known)
    assumed = lines.known < 4 and free[1] > _VAGUE
    refuted = abs(free[0] - given[0]) > free[1]
    part, error, agreeing = free if not assumed and (refuted or free[1] < given[1]) else given
    if agreeing < _FEWEST_AGREEING * len(which):
        return None
    frames = seen.times + whole
    testable = np.sum((frames + AROUND[0] >= 0) & (frames + AROUND[-1] < len(seen.first)))
    return Offset(whole + part, error, float(agreeing / (testable + 0.25 * len(frames))), assumed)


def _solve(
    curves: np.ndarray, places: np.ndarray, lines: Lines, time: float, count: int
) -> tuple[float, float, int]:
    """Fit the time and `count` coefficients. Gives it, its error, and how many points agree."""
    coefficients, moving = lines.coefficients.copy(), len(places)
    for _ in range(12):
        here = np.polynomial.polynomial.polyval(time, curves)
        velocity = np.polynomial.polynomial.polyval(time, np.polynomial.polynomial.polyder(curves))
        terms = np.concatenate([lines.terms(here, places), lines.still_terms])
        errors = np.r_[(places - here) @ lines.across, lines.still_drift] - terms @ coefficients
        speeds = np.zeros(len(errors))
        # A fitted tilt of the lines would let motion along them pass for evidence.
        speeds[:moving] = velocity @ (lines.across - lines.coefficients[3] * lines.along)
        weights = np.concatenate([trust_in(e, 0.03) for e in np.split(errors, [moving]) if len(e)])
        slopes = np.c_[speeds, terms[:, :count]]
        gram = (slopes.T * weights) @ slopes + 1e-3 * np.eye(count + 1)
        step = solve_normal(gram, (slopes.T * weights) @ errors)
        time = float(np.clip(time + step[0], -1.5, 1.5))
        coefficients[:count] += step[1:]
    # Only the speeds that the coefficients cannot mimic, and that exceed their own noise, count.
    noise = max(float(spread_of(errors[:moving])), 0.03)
    evidence = 1 / np.linalg.inv(gram)[0, 0] - weights[:moving].sum() * noise**2
    # One corner is seen in many frames, so its errors are far from independent.
    error = 4 * noise / np.sqrt(evidence) if evidence > 0 else np.inf
    return time, float(error), int(np.sum(np.abs(errors[:moving]) < _ON_LINE))
