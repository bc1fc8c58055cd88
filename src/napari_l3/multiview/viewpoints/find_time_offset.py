"""The offset in time between two cameras (Yang, Wang and Zhang 2011, 18.5)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.multiview.viewpoints.corners import (
    FEWEST_MATCHES,
    compressed,
    shrink,
    shrink_factor,
    smoothed,
    value_levels,
)
from napari_l3.multiview.viewpoints.epipolar_time import Lines, Offset, find_offsets
from napari_l3.multiview.viewpoints.moving_points import Sightings
from napari_l3.multiview.viewpoints.view_set import Views, ViewSet, as_positions

_SIDE = 512
"""Larger frames are shrunk to about this."""
_FEWEST_FRAMES, _MOST_FRAMES = 8, 1000
_GOOD_ERROR, _WORST_ERROR = 0.02, 0.15
"""In frames. Past the first a coarser scale is tried too, and past the second nothing is given."""
_LEAST_SUPPORT = 0.06
"""Chance gives up to about this share of the moving corners."""
_RIVAL = 0.6
"""Another offset with this share of the best one's support makes the answer ambiguous."""


@checked
def find_time_offset(
    first: Views,
    second: Views,
    positions: ArrayLike | None = None,
    *,
    progress: Progress | None = silent,
) -> float:
    """Find how many frames later a second camera started, to a fraction of a frame.

    A moving point lies on its epipolar line only if both cameras see it at the same moment. So
    something must move across the line between the cameras: up or down, if they stand side by
    side. Scenes that are still, or whose motion repeats, are refused. The cameras need not be
    rectified, but they must look the same way within about 10 degrees.

    Parameters
    ----------
    first, second : list of images, or one stack with time on its first axis
        From 8 to 1000 frames each, of one size and one frame rate. They must overlap for a quarter
        of the shorter one. Lazy series are read one frame at a time.
    positions : (2,) or (2, 2) array, optional
        The cameras' places, as for `estimate_depth`. Only their direction counts. By default they
        stand side by side.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    float
        ``second[t]`` shows the moment of ``first[t + offset]``.

    References
    ----------
    Yang, Wang and Zhang 2011, "Dynamic View Synthesis with an Array of Cameras", section 18.5.

    Examples
    --------
    >>> y, x = np.indices((80, 60))
    >>> def film(start, left):
    ...     heights = 10 + 0.15 * (start + np.arange(16)) ** 2
    ...     return [np.exp(-((y - h) ** 2 + (x - left) ** 2) / 8) for h in heights]
    >>> round(l3.multiview.find_time_offset(film(0, 30), film(2.3, 24), [0, 1]), 1)
    2.3
    """
    progress = as_progress(progress)
    baseline = np.diff(as_positions(positions, (2,)), axis=0)[0]
    given = [ViewSet.of(each, "frame") for each in (first, second)]
    _check(given)
    greys = [_greys(each, stage(progress, n / 4, (n + 1) / 4)) for n, each in enumerate(given)]
    moves, results = False, list[list[Offset]]()
    # Plain or fast objects show corners only at a coarser scale.
    factors = [factor for factor in (1, 2, 4) if min(greys[0].shape[1:]) >= 24 * factor]
    for done, factor in enumerate(factors):
        one, two = (smoothed(np.array([shrink(frame, factor) for frame in each])) for each in greys)
        seen = Sightings.of(one, two)
        if len(seen.times) >= FEWEST_MATCHES:
            moves, found = True, find_offsets(seen, Lines(one, two, baseline), len(two))
            if found and found[0].support >= _LEAST_SUPPORT:
                results.append(found)
                if found[0].error < _GOOD_ERROR and found[0].support > 0.25:
                    break
        progress(0.5 + (done + 1) / len(factors) / 2)
    best = _choose(results, moves)
    if best.assumed and positions is None:
        warn(
            "The scene does not show how the cameras stand, so the offset holds only if they are "
            "level and side by side. Give positions= to confirm or correct that."
        )
    progress(1)
    return best.frames


def _check(given: list[ViewSet]) -> None:
    for series in given:
        if len(series.grid) > 1 or not _FEWEST_FRAMES <= len(series.frames) <= _MOST_FRAMES:
            raise L3Error(
                f"A series has {' x '.join(map(str, series.grid))} frames. Give one axis of "
                f"{_FEWEST_FRAMES} to {_MOST_FRAMES} frames, from a stretch in which things move."
            )
    one, two = (series.frames[0] for series in given)
    if one.data.shape[:2] != two.data.shape[:2]:
        raise L3Error(f"The series have the frames {one!r} and {two!r}. Give frames of one size.")
    if (
        one.time_step
        and two.time_step
        and not math.isclose(one.time_step, two.time_step, rel_tol=1e-4)
    ):
        raise L3Error(
            f"The series have {one.time_step:g} and {two.time_step:g} s between frames, so their "
            "offset drifts. Record both at one frame rate."
        )


def _greys(series: ViewSet, progress: Progress) -> np.ndarray:
    count, greys = len(series.frames), []
    factor = shrink_factor(series.frames[0].data.shape, _SIDE)
    for number in np.roll(range(count), -(count // 2)):
        # A frame that was lost does not show the scale of the values.
        if np.ptp(np.nan_to_num(usual := series.values(number))):
            break
    levels = value_levels(usual)
    for number in range(count):
        greys.append(compressed(shrink(series.values(number), factor), levels).mean(axis=-1))
        progress((number + 1) / count)
    return np.array(greys)


def _choose(results: list[list[Offset]], moves: bool) -> Offset:
    """The surest of the offsets that each scale found, unless another is as likely."""
    if not moves:
        raise L3Error("Nothing moves in the series. Record something that moves, such as a hand.")
    surest = min(results, key=lambda found: found[0].error, default=[])
    if not surest or surest[0].error > _WORST_ERROR:
        raise L3Error(
            "No offset makes the series agree. Check that they overlap in time, and record "
            "something that moves across the line between the cameras: up or down, if they stand "
            "side by side. Give positions= if they do not."
        )
    best, *others = surest
    for other in others:
        if abs(other.frames - best.frames) > 1 and other.support > _RIVAL * best.support:
            raise L3Error(
                f"The offsets {best.frames:.1f} and {other.frames:.1f} fit about as well, so the "
                "motion repeats. Record a movement that happens only once."
            )
    return best
