"""The corners of two series that move, and those that stand still."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_l3.multiview.viewpoints.corners import (
    ALIKE,
    corner_strength,
    likeness,
    locate,
    match_corners,
    patches_at,
    peaks_of,
)

_SIGHTINGS = 900
"""So many moving corners of the second series are sought in the first."""
_CANDIDATES = 150
"""In each frame of the first."""
_CHANGE = 4
"""What moves changes this many times as much as the calm parts of its frame, in variance."""
AROUND = np.arange(-2, 3)
"""The frames about a guess in which a corner is followed."""


def moving_corners(series: np.ndarray, frame: int, count: int) -> np.ndarray:
    """The strongest corners of a frame that differ from the frames both before and after it."""
    image, others = series[frame], [n for n in (frame - 2, frame + 2) if 0 <= n < len(series)]
    changes = []
    for other in series[others]:
        flicker = image.mean() / (other.mean() + 1e-9)
        changes.append(ndimage.uniform_filter(np.square(image - other * flicker), 7))
    change, strength = np.min(changes, axis=0), corner_strength(image)
    moves = (change > _CHANGE * np.percentile(change, 40)) & (change > 0.1 * strength + 1e-7)
    return peaks_of(strength * moves, count)


def still_matches(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the points that stand still lie in each series."""
    some = [each[:: len(each) // 16 + 1] for each in (first, second)]
    medians = [np.median(each, axis=0) for each in some]
    points, (found,) = match_corners(medians[0], medians[1:])
    pair = [each[np.isfinite(found[:, 0])] for each in (points, found)]
    still = np.ones(len(pair[0]), bool)
    for places, median, frames in zip(pair, medians, some, strict=True):
        usual = patches_at(median, places)
        scores = [(usual * patches_at(frame, places)).sum(axis=(1, 2)) for frame in frames]
        still &= np.median(scores, axis=0) > ALIKE
    return pair[0][still], pair[1][still]


@dataclass(frozen=True, eq=False)
class Sightings:
    """Moving corners of the second series, and those of the `first` that look like them.

    Attributes
    ----------
    times, places, patches
        The frame, the place and the look of each corner in the second series.
    candidates, looks
        ``(frame, candidate, ...)``: the same for the first. A place that is not used has no look.
    """

    first: np.ndarray
    times: np.ndarray
    places: np.ndarray
    patches: np.ndarray
    candidates: np.ndarray
    looks: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "Sightings":
        frames = np.unique(np.linspace(0, len(second) - 1, 60).astype(int))
        corners = [moving_corners(second, frame, _SIGHTINGS // len(frames)) for frame in frames]
        times, places = np.repeat(frames, list(map(len, corners))), np.concatenate(corners)
        patches = patches_at(second, places, times)
        candidates = np.zeros((len(first), _CANDIDATES, 2))
        looks = np.zeros((len(first), _CANDIDATES, *patches.shape[1:]), np.float32)
        for frame in range(len(first) * bool(len(times))):
            found = moving_corners(first, frame, _CANDIDATES)
            candidates[frame, : len(found)] = found
            looks[frame, : len(found)] = patches_at(first, found, frame)
        return cls(first, times, places, patches, candidates, looks)

    def alike(self, frame: int, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """``(corner, candidate)``: whether each looks about as good as the frame's best."""
        scores = likeness(self.patches[which], self.looks[frame])
        return scores > np.maximum(ALIKE, scores.max(axis=1, keepdims=True) - 0.05)

    def follow(self, offset: int, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners that were found `AROUND` their time plus `offset`, and their paths.

        `chosen` ``(corner, frame)`` names each corner's best candidate, or holds -1.
        """
        frames = self.times + offset
        which = np.flatnonzero((frames + AROUND[0] >= 0) & (frames + AROUND[-1] < len(self.first)))
        which = which[chosen[which, frames[which]] >= 0]
        frames, patches = frames[which], self.patches[which]
        paths, good = np.zeros((len(which), len(AROUND), 2)), np.ones(len(which), bool)
        for step in sorted(AROUND, key=abs):
            at, last = step - AROUND[0], step - np.sign(step) - AROUND[0]
            if step == 0:
                guess = self.candidates[frames, chosen[which, frames]]
            elif step == -1:
                guess = self._nearest(which, frames + step, paths[:, last])
            else:
                guess = 2 * paths[:, last] - paths[:, last - np.sign(step)]
            paths[:, at], score = locate(patches, self.first, guess, frames + step)
            good &= score > ALIKE
        return which[good], paths[good]

    def _nearest(self, which: np.ndarray, frames: np.ndarray, places: np.ndarray) -> np.ndarray:
        nearest = places.copy()
        for frame in np.unique(frames):
            here = np.flatnonzero(frames == frame)
            away = np.linalg.norm(self.candidates[frame] - places[here, None], axis=-1)
            away[~self.alike(frame, which[here])] = np.inf
            some = np.isfinite(away.min(axis=1))
            nearest[here[some]] = self.candidates[frame, away.argmin(axis=1)[some]]
        return nearest
