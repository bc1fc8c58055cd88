"""Bringing several cameras to one brightness (Liang and Chen 2011, 17.5.1)."""

from dataclasses import replace

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.multiview.viewpoints.corners import FEWEST_MATCHES, grey_of, match_corners
from napari_l3.multiview.viewpoints.photometry import Response, equal_blurs, fit_response
from napari_l3.multiview.viewpoints.view_set import (
    View,
    Views,
    ViewSet,
    as_positions,
    choose_reference,
)

_VALUE_FACTS = (
    *("value_scale", "value_offset", "reflectance_scale"),
    *("exposure", "gain", "white_balance", "color_matrix"),
)
"""A matched view is in the reference's units, so these facts become the reference's."""


@checked
def match_views(
    views: Views,
    *,
    reference: int | None = None,
    vignetting: bool = True,
    progress: Progress | None = silent,
) -> list[View]:
    """Give several views of a scene the brightness and colour of one of them.

    Each view gets a gain and an offset for each band, and one smooth vignetting field. They are
    fitted where the views show the same points, so no target and no rectification are needed.
    The reference keeps its own vignetting. Clipped and missing samples are left out of the fit,
    and a view that is a little softer than another is allowed for.

    Parameters
    ----------
    views : list of images, or one stack with the views on its first axes
        Cubes, or images ``(y, x)`` or ``(y, x, band)``, of one shape. A grid is a list of rows.
    reference : int, optional
        The view that the others are to match, counted row by row. By default the middle one, and
        of two the first.
    vignetting : bool
        False fits only the gains and offsets.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    list of Cube, Mosaic or array
        Each view in the form that it had, as float32 less its black level. No pixel moves. A
        frame's ``metadata["l3"]`` holds the gains and offsets that were removed, and its white
        level is the lowest value that a clipped sample can now have.

    References
    ----------
    Liang and Chen 2011, "High-Quality Light Field Acquisition and Processing", section 17.5.1.

    Examples
    --------
    >>> scene = l3.simulation.textured_scene(96, wavelengths=[450, 650]).data
    >>> left, right = l3.Cube(scene[:, :90]), l3.Cube(scene[:, 6:] * [0.5, 2] + 0.1)
    >>> matched = l3.multiview.match_views([left, right])[1]
    >>> np.round(matched.metadata["l3"]["gain"], 2).tolist()
    [0.5, 2.0]
    """
    progress, given = as_progress(progress), ViewSet.of(views)
    reference = choose_reference(reference, as_positions(None, given.grid))
    values = given.all_values()
    greys = [grey_of(each) for each in values]
    points, found = match_corners(greys[reference], greys)
    facts = {name: getattr(given.frames[reference], name) for name in _VALUE_FACTS}
    bands, results = values[0].shape[-1], []

    def unclipped(number: int) -> np.ndarray:
        # Where no white level is stated, such as 12 bits in 16, a band clips at its highest value.
        view = values[number]
        ceiling = np.fmin(np.fmax.reduce(view, axis=(0, 1)), given.ceiling(number))
        return np.where(view < ceiling, view, np.nan)

    for number, view in enumerate(values):
        response = Response(np.ones(bands), np.zeros(bands), np.zeros(0))
        if number != reference:
            shared = require_matches(found[number], number, reference)
            pair = unclipped(reference), unclipped(number), points[shared], found[number, shared]
            blurs = equal_blurs(greys[reference], greys[number], *pair[2:])
            response = _without_gaps(fit_response(*pair, vignetting, blurs), number)
        step = {"step": "match_views", "reference": reference, "gain": response.gain.tolist()}
        step |= {"offset": response.offset.tolist(), "vignetting": response.field.tolist()}
        if white := given.frames[number].ceiling:
            white = float(response.undo(np.full_like(view, white)).min())
        results.append(given.result(number, response.undo(view), step, white_level=white, **facts))
        progress((number + 1) / len(values))
    return results


def require_matches(found: np.ndarray, number: int, reference: int, cure: str = "") -> np.ndarray:
    """Which points were `found`, if they are enough."""
    shared = np.isfinite(found[:, 0])
    if shared.sum() < FEWEST_MATCHES:
        raise L3Error(
            f"The views {reference} and {number} have only {shared.sum()} points in common. Give "
            "sharp views of one textured scene, from cameras that are turned by less than about "
            f"10 degrees against each other.{cure}"
        )
    return shared


def _without_gaps(response: Response, number: int) -> Response:
    if (lost := np.isnan(response.gain)).any():
        warn(
            f"In the view {number} the bands {np.flatnonzero(lost).tolist()} are flat, clipped or "
            "unlike the reference's, so their gain and offset are left as they are. Check that "
            "the views have the same bands in the same order."
        )
    gain, offset = np.where(lost, 1, response.gain), np.where(lost, 0, response.offset)
    return replace(response, gain=gain, offset=offset)
