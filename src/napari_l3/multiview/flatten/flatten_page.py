"""A curved page, unrolled from two views (Lukac 2011, 12.2)."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.errors import warn
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.multiview.flatten.adjustment import Evidence, Fit, aspect_error
from napari_l3.multiview.flatten.corners import given_corners, side_ratio
from napari_l3.multiview.flatten.flat_cube import Sheet, flat_cube
from napari_l3.multiview.flatten.matching import SmallPhoto
from napari_l3.multiview.flatten.options import Known, check_options
from napari_l3.multiview.flatten.page_shape import fit_page
from napari_l3.multiview.flatten.perspective import SIGMAS, TOLERANCE
from napari_l3.multiview.flatten.photo import Image, Photo
from napari_l3.multiview.flatten.surface import Scene
from napari_l3.sensor.frames import Cube

_MEASURED_SIDE = 1600
"""The shape is measured on copies no longer than this, which bounds time and memory."""
_WORST_MISFIT = 0.15
"""A larger share of patches or edge points that miss the surface gives a warning."""


@checked
def flatten_page(
    first: Image,
    second: Image,
    corners: ArrayLike | None = None,
    *,
    focal_length: float | None = None,
    aspect: float | None = None,
    size: ArrayLike | None = None,
    width: int | None = None,
    progress: Progress | None = silent,
) -> Cube:
    """Unroll a curved page or an open book, from two photos by an uncalibrated camera.

    The page must bend in one direction only, with at most one fold, and carry print. The cameras,
    their focal lengths and the page's shape are fitted to the print and the edges in both views.

    Parameters
    ----------
    first : Cube, (y, x) or (..., y, x, band) array
        The view that gives all the values. Its bands, and the images of a stack, get one warp.
        NumPy data gives NumPy, and lazy data gives lazy Dask. Reconstruct a raw mosaic first.
    second : Cube or array
        A view from 15 to 30 degrees away, which gives only the shape. It may have other bands.
        Neither view may be cropped.
    corners : (4, 2) array, optional
        The (y, x) of the page's corners in the first view, in any order. By default they are
        found. Give them for one page of an open book, or on a patterned background.
    focal_length : float, optional
        Of both views, in pixels: the length in mm over the pitch of the sensor's pixels in mm.
    aspect : float, optional
        The page's width over its height, if it is known.
    size : (float, float), optional
        Its height and width in mm, as for `flatten_rectangle`.
    width : int, optional
        The result's width in pixels. By default no part of the first view loses detail.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    Cube
        The page from edge to edge, as float32 less the black level. If its edges are not found, a
        warning says so, and the result covers its print. What the first view does not see is NaN.
        The facts of the bands stay, and those of position go. ``metadata["l3"]["flatten"]`` has
        the corners, the aspect, the focal length and the `bend` in degrees.

    References
    ----------
    Koo and Cho 2011, "Document Image Rectification Using Single-View or Two-View Camera Input",
    section 12.2 of Lukac 2011.

    Examples
    --------
    >>> page = l3.multiview.flatten_page(l3.read("a.png"), l3.read("b.png"))  # doctest: +SKIP
    >>> l3.write("page.ome.tif", page)  # doctest: +SKIP
    """
    progress, known = as_progress(progress), Known.of(aspect, size)
    photo, other = Photo.of(first), Photo.of(second)
    check_options(focal_length, width, photo.diagonal)
    if photo.is_cropped or other.is_cropped:
        warn(
            "A view is a crop, so the lens's axis may not be in its middle, and the page's shape "
            "may be wrong. Give the whole photos."
        )
    factor = math.ceil(max(*photo.source.plane, *other.source.plane) / _MEASURED_SIDE)
    fit, evidence = fit_page(
        [SmallPhoto(photo, factor), SmallPhoto(other, factor)],
        None if corners is None else given_corners(photo, corners) / factor,
        focal_length and focal_length / factor,
        stage(progress, 0, 0.8),
    )
    scene = fit.scene
    doubt = math.exp(min(SIGMAS * aspect_error(fit, evidence), 3))
    _warn_of_doubt(fit, evidence, 0 if known.aspect else doubt - 1)
    if not evidence.rims and known.aspect:
        warn("The aspect or size that was given is not used, since the page's edges are unknown.")
        known = Known(None, None)
    seen, points = scene.aspect, scene.project(0, scene.corners)
    known = known.as_it_lies(seen, seen / doubt, seen * doubt, side_ratio(points))
    step = {
        "corners": photo.pixels(factor * points).tolist(),
        "focal_length": factor * scene.poses[0][2],
        "aspect_range": None if known.aspect else [seen / doubt, seen * doubt],
        "bend": float(np.degrees(np.ptp(scene.angle_at(scene.profile[0])))),
    }
    sheet = Sheet(partial(_seen_at, scene, factor), known.aspect or seen)
    return flat_cube(
        photo, sheet, step, width=width, size=known.size, progress=stage(progress, 0.8, 1)
    )


def _seen_at(scene: Scene, factor: int, shares: np.ndarray) -> np.ndarray:
    return factor * scene.visible(0, scene.on_page(shares))


def _warn_of_doubt(fit: Fit, evidence: Evidence, doubt: float) -> None:
    if not evidence.rims:
        warn(
            "The page's four edges were not found, so the result covers only its print and is less "
            "true towards its rim. Give the page's corners."
        )
    errors = np.linalg.norm(evidence.match_errors(fit.scene), axis=1)
    off_rim = np.abs(evidence.rim_errors(fit.scene)) > 8
    misfit = max(np.mean(errors > 5), off_rim.sum() / max(len(off_rim), 1))
    if misfit > _WORST_MISFIT:
        warn(
            f"{misfit:.0%} of the print or the edges does not fit a page that bends in one "
            "direction, so lines may not be straight. Smooth the page, correct the lens's "
            "distortion, or give the page's corners."
        )
    elif doubt > TOLERANCE:
        warn(
            f"These views leave the aspect in doubt by {doubt:.0%}. Give "
            f"{'' if evidence.known else 'the focal_length, '}the page's aspect or size, or views "
            "that lie further apart."
        )
