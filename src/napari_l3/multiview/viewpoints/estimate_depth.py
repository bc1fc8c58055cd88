"""Depth from two or more views on a line or a grid (Liang and Chen 2011, 17.5.2)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.multiview.viewpoints.corners import (
    FEWEST_MATCHES,
    compressed,
    grey_of,
    match_corners,
    shrink,
    shrink_factor,
    value_levels,
)
from napari_l3.multiview.viewpoints.depth import Depth
from napari_l3.multiview.viewpoints.match_views import require_matches
from napari_l3.multiview.viewpoints.matcher import Matcher
from napari_l3.multiview.viewpoints.matching_cost import features_of, principal_colors
from napari_l3.multiview.viewpoints.photometry import fit_response
from napari_l3.multiview.viewpoints.rectify import Rectification, find_rectification
from napari_l3.multiview.viewpoints.reproject import look_up, project, resample, shifts_of
from napari_l3.multiview.viewpoints.view_set import Views, ViewSet, as_positions, choose_reference

_SURVEY_SIDE = 160
"""The views are first matched at about this size, to find the range of disparities."""
_SURVEY_PATCH = 30
"""In its pixels. A smaller patch of one disparity does not widen the range."""
_MOST_FILLED = 0.5


@checked
def estimate_depth(
    views: Views,
    positions: ArrayLike | None = None,
    *,
    reference: int | None = None,
    disparity_range: tuple[float, float] | None = None,
    rectify: bool = True,
    progress: Progress | None = silent,
) -> Depth:
    """Find the depth of a still scene from two or more views, on a line or a grid.

    The views may differ in brightness. Those of slightly turned or shifted cameras are rectified,
    with a warning. Together they may hold 2 GiB as float32, and each 25 megapixels.

    Parameters
    ----------
    views : list of images, or one stack with the views on its first axes
        Cubes, or images ``(y, x)`` or ``(y, x, band)``, of one shape. A grid is a list of rows.
    positions : (view,) or (view, 2) array, optional
        The cameras' places in any unit, as x or as (y, x). They rise to the right and downwards.
        By default the cameras stand 1 apart, from left to right and from top to bottom.
    reference : int, optional
        The view whose depth is wanted, counted row by row. By default the one nearest the middle
        of the `positions`, and of two the first.
    disparity_range : (float, float), optional
        The lowest and highest disparity to search, in pixels for each unit of `positions`. By
        default it is found from the views, which can miss a very small object far in front.
    rectify : bool
        False takes the views as rectified, without a check.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    Depth
        It has the `disparity` and `occlusion`, and can `refocus` and `render` other views.

    References
    ----------
    Liang and Chen 2011, "High-Quality Light Field Acquisition and Processing", section 17.5.2.
    Hirschmüller 2008, "Stereo processing by semiglobal matching and mutual information".

    Examples
    --------
    >>> scene = l3.simulation.textured_scene(64, wavelengths=[450, 650]).data
    >>> depth = l3.multiview.estimate_depth([scene[:, :60], scene[:, 4:]])
    >>> round(float(np.median(depth.disparity)), 1)
    4.0
    """
    progress, given = as_progress(progress), ViewSet.of(views)
    places = as_positions(positions, given.grid)
    reference, values = choose_reference(reference, places), given.all_values()
    baselines, shape = places - places[reference], values[0].shape[:2]
    stated = None if disparity_range is None else _as_range(disparity_range, baselines, shape)
    greys = [grey_of(each) for each in values]
    if blank := [number for number, grey in enumerate(greys) if not np.ptp(grey)]:
        raise L3Error(f"The views {blank} are blank. Give views of a textured scene.")
    points, found = match_corners(greys[reference], greys)
    progress(0.1)
    rectification = Rectification(np.eye(2), {})
    if rectify:
        for number in np.flatnonzero(baselines.any(axis=1)).tolist():
            cure = " If they are surely rectified, give rectify=False."
            require_matches(found[number], number, reference, cure)
        rectification = find_rectification(points, found, baselines, shape)
        _apply(rectification, values, found)
    baselines = baselines @ rectification.turn
    colors = _colors(values, reference, points, found)
    known = [np.isfinite(each).any(axis=-1) for each in values]
    progress(0.2)
    low, high = stated or _find_range(colors, known, baselines, found - points)
    matcher = Matcher(list(map(features_of, colors, known)), baselines, low, high)
    disparity, filled = matcher.disparity(reference, stage(progress, 0.3, 0.95))
    occlusion = np.zeros(shape, bool)
    for baseline in baselines[baselines.any(axis=1)]:
        front = look_up(project(disparity, baseline), shifts_of(disparity, baseline))
        occlusion |= ~((front - disparity) * np.linalg.norm(baseline) < 1)
    _doubt(disparity[~filled] * np.abs(baselines).max(), filled[known[reference]])
    maps = np.where(known[reference], disparity, np.nan), occlusion, filled.copy()
    progress(1)
    return Depth(*maps, places, reference, given, values, matcher, rectification.turn)


def _as_range(given: ArrayLike, baselines: np.ndarray, shape: tuple[int, ...]) -> list[float]:
    most = max(shape) / np.sort(np.linalg.norm(baselines, axis=1))[1]
    ends = np.asarray(given, float)
    if ends.shape != (2,) or not -most <= ends[0] < ends[1] <= most:
        raise L3Error(
            f"The range of disparities is {given!r}. Give disparity_range= as the lowest and then "
            f"the highest, within ±{most:.3g}, or leave it out."
        )
    return ends.tolist()


def _apply(rectification: Rectification, values: list[np.ndarray], found: np.ndarray) -> None:
    """Rectify `values`, and the points `found` in them, in place."""
    shape = values[0].shape[:2]
    for number in rectification.warps:
        rows = np.stack(list(np.indices(shape)), axis=-1)
        shifts = np.array([rectification.shifts(number, row, shape) for row in rows], np.float32)
        values[number] = resample(values[number], np.moveaxis(shifts, -1, 0))
        found[number] -= rectification.shifts(number, found[number], shape)
    if rectification.warps:
        warn(
            f"The views were up to {rectification.worst:.1f} pixels from rectified, and have been "
            "warped to fit the reference. Near and far are right, but the disparity may be off by "
            "a constant and a slope. To measure distances, calibrate and rectify the cameras."
        )


def _colors(
    values: list[np.ndarray], reference: int, points: np.ndarray, found: np.ndarray
) -> list[np.ndarray]:
    """A few colours of each view, at the brightness of the reference."""
    matrix = principal_colors(compressed(values[reference]))
    levels, colors = value_levels(values[reference]), []
    for number, view in enumerate(values):
        shared, bands = np.isfinite(found[number, :, 0]), compressed(view)
        if number != reference and shared.sum() >= FEWEST_MATCHES:
            pair = values[reference], view, points[shared], found[number, shared]
            response = fit_response(*pair, vignetting=True)
            fitted = np.isfinite(response.gain)
            bands[..., fitted] = compressed(response.undo(view), levels)[..., fitted]
        colors.append(bands @ matrix)
    return colors


def _find_range(
    colors: list[np.ndarray], known: list[np.ndarray], baselines: np.ndarray, shifts: np.ndarray
) -> tuple[float, float]:
    """From the matched corners, and from small copies of the two nearest views."""
    lengths = np.linalg.norm(baselines, axis=1)
    pair = np.argsort(lengths, kind="stable")[:2]
    others, length = lengths > 0, lengths[pair[1]]
    sparse = (
        -np.einsum("vpi,vi->vp", shifts[others], baselines[others]) / lengths[others, None] ** 2
    )
    sparse = sparse[np.isfinite(sparse)]
    factor = shrink_factor(known[0].shape, _SURVEY_SIDE)
    small = [features_of(shrink(colors[n], factor), shrink(known[n], factor) > 0.5) for n in pair]
    reach = np.abs(baselines[pair[1]]) @ known[0].shape / length**2 / 3
    middle = np.median(sparse) if len(sparse) else 0
    survey = Matcher(small, baselines[pair] / factor, middle - reach, middle + reach).confirmed(0)
    # What is smooth over a whole patch is no accident.
    pixels = np.nan_to_num(survey * length / factor, nan=1e6)
    smooth = (ndimage.morphological_gradient(pixels, 3) < 1) & np.isfinite(survey)
    patches = ndimage.label(smooth)[0]
    dense = survey[smooth & (np.bincount(patches.ravel())[patches] >= _SURVEY_PATCH)]
    if not len(both := np.concatenate([sparse, dense])):
        raise L3Error("The views have nothing in common. Give sharp views of one textured scene.")
    margin = 0.1 * np.ptp(both) + 2 / lengths.max()
    return float(both.min() - margin), float(both.max() + margin)


def _doubt(confirmed: np.ndarray, filled: np.ndarray) -> None:
    if filled.mean() > _MOST_FILLED:
        warn(
            f"{filled.mean():.0%} of the pixels found no match, so their depth is a guess. Check "
            "positions=, and that the scene stood still and has texture."
        )
    elif np.percentile(confirmed, 99) < 0.5 and np.median(confirmed) < -1:
        warn(
            "All disparities are negative, as if the views ran from right to left or upwards. If "
            "they do, near and far are swapped: reverse their order, or give positions= that fall. "
            "If the cameras are turned towards each other, near and far are right."
        )
