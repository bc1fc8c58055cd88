"""A flat rectangle, such as a plate or a page, seen square on (Lukac 2011, 12.3)."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.multiview.flatten.corners import (
    SEARCH_SIDE,
    cross,
    find_corners,
    given_corners,
    in_order,
    side_ratio,
)
from napari_l3.multiview.flatten.edges import trace_edge
from napari_l3.multiview.flatten.flat_cube import Sheet, flat_cube
from napari_l3.multiview.flatten.options import Known, check_options
from napari_l3.multiview.flatten.perspective import (
    TOLERANCE,
    Aspect,
    estimate_aspect,
    homography,
    transform,
)
from napari_l3.multiview.flatten.photo import Image, Photo
from napari_l3.sensor.frames import Cube

_MARK_ERROR = 0.5
"""The standard deviation in pixels of a corner that was marked with care."""
_LEAST_ERROR = 0.1
"""That of a corner where two traced edges meet, however straight they are."""


@checked
def flatten_rectangle(
    image: Image,
    corners: ArrayLike | None = None,
    *,
    refine: bool = False,
    focal_length: float | None = None,
    center: ArrayLike | None = None,
    aspect: float | None = None,
    size: ArrayLike | None = None,
    width: int | None = None,
    progress: Progress | None = silent,
) -> Cube:
    """Undo the perspective of a flat rectangle, and give it its true aspect.

    The aspect follows from the corners and the focal length, and the focal length from the
    corners too. Where they leave the aspect in doubt by more than 2%, as when the camera is tilted
    about only one side, a warning says so. Give `focal_length`, `aspect` or `size` then.

    Parameters
    ----------
    image : Cube, (y, x) or (..., y, x, band) array
        All bands, and all images of a stack, get the warp of the first image. NumPy data gives
        NumPy, and lazy data gives lazy Dask. Reconstruct a raw mosaic first.
    corners : (4, 2) array, optional
        The (y, x) of the rectangle's corners, in any order. By default those of the largest
        quadrilateral that has an edge along all four sides.
    refine : bool
        Whether to move the given `corners` onto the edges nearby.
    focal_length : float, optional
        In pixels: the length in mm over the pitch of the sensor's pixels in mm.
    center : (float, float), optional
        The (y, x) of the optical axis. By default the image's middle, so give it for a crop.
    aspect : float, optional
        The rectangle's width over its height, if it is known.
    size : (float, float), optional
        Its height and width in mm, which also give the result a pixel size. The two may be
        swapped, and `aspect` inverted, where the view shows which side is the longer.
    width : int, optional
        The result's width in pixels. By default no part of the image loses detail.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    Cube
        The rectangle from edge to edge, upright, as float32 less the black level. What lies
        outside the image is NaN. The facts of the bands stay, and those of position go.
        ``metadata["l3"]["flatten"]`` has the corners, the aspect and the focal length.

    References
    ----------
    Koo and Cho 2011, "Document Image Rectification Using Single-View or Two-View Camera Input",
    section 12.3 of Lukac 2011.

    Examples
    --------
    >>> corners = [(20, 22), (24, 140), (101, 137), (99, 18)]
    >>> plate = l3.multiview.flatten_rectangle(np.ones((120, 160, 5)), corners, size=(85, 128))
    >>> plate.data.shape[-1], round(plate.data.shape[1] * plate.pixel_size[1] / 1000)
    (5, 128)
    """
    progress, photo, known = as_progress(progress), Photo.of(image, center), Known.of(aspect, size)
    check_options(focal_length, width, photo.diagonal)
    factor = math.ceil(max(photo.source.plane) / SEARCH_SIDE)
    points = _search(photo, factor) if corners is None else given_corners(photo, corners)
    error = _MARK_ERROR
    if corners is None or refine:
        points, error = _on_edges(photo, points, 3 * factor + 2)
    progress(0.2)
    seen = estimate_aspect(points, error, photo.diagonal, focal_length)
    if known.aspect is None:
        _warn_of_doubt(seen, focal_length)
        if center is None and photo.is_cropped:
            warn(
                "The image is a crop, so the lens's axis may not be in its middle, and the aspect "
                "may be wrong. Give the aspect or size, or give center for a cropped image."
            )
    known = known.as_it_lies(seen.value, seen.least, seen.most, side_ratio(points))
    step = {"corners": photo.pixels(points).tolist(), "focal_length": seen.focal_length}
    step["aspect_range"] = None if known.aspect else [seen.least, seen.most]
    sheet = Sheet(partial(transform, homography(points)), known.aspect or seen.value)
    return flat_cube(
        photo, sheet, step, width=width, size=known.size, progress=stage(progress, 0.2, 1)
    )


def _search(photo: Photo, factor: int) -> np.ndarray:
    found = find_corners(photo.reduced(factor))
    if found is None:
        raise L3Error(
            "No rectangle with four clear edges shows in the image. Give its corners, or "
            "photograph all of it on a plain background of another shade."
        )
    return in_order(photo.points((found + 0.5) * factor - 0.5))


def _on_edges(photo: Photo, corners: np.ndarray, reach: float) -> tuple[np.ndarray, float]:
    """The corners where the edges near the sides meet, and their likely error."""
    blur = max(1.2, photo.diagonal / 2500)
    for each in (reach, max(reach / 3, 3)):
        ends = zip(corners, np.roll(corners, -1, axis=0), strict=True)
        traces = [
            trace_edge(photo.guide, *pair, each, to_pixels=photo.pixels, blur=blur) for pair in ends
        ]
        origins, directions, scatter, bows = map(np.array, zip(*map(_line, traces), strict=True))
        earlier, turned = np.roll(origins, 1, axis=0), np.roll(directions, 1, axis=0)
        distances = cross(earlier - origins, turned) / cross(directions, turned)
        corners = origins + distances[:, None] * directions
    if bows.max() > 1:
        warn(
            f"A side of the rectangle bows by {bows.max():.1f} pixels, and so will lines in the "
            "result. Correct the lens's distortion first, or use flatten_page for a curved page."
        )
    return corners, max(_LEAST_ERROR, scatter.mean() / 2, bows.max())


def _line(trace: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """A point and the direction of the line through most of `trace`, its scatter and its bow."""
    points = trace[~np.isnan(trace[:, 0])]
    if len(points) < max(3, len(trace) / 3):
        raise L3Error(
            "A side of the rectangle shows no clear edge. Give its corners exactly, without refine."
        )
    # The least median over lines through points half the side apart, then least squares.
    starts, chords = points[: len(points) // 2], points[-(len(points) // 2) :]
    chords = (chords - starts) / np.linalg.norm(chords - starts, axis=1, keepdims=True)
    misses = np.abs(cross(points - starts[:, None], chords[:, None]))
    misses = misses[np.median(misses, axis=1).argmin()]
    points = points[misses <= 5 * np.median(misses) + 0.1]
    origin = points.mean(axis=0)
    direction = np.linalg.svd(points - origin)[2][0]
    along, off = (points - origin) @ direction, cross(points - origin, direction)
    curve = np.linalg.lstsq(np.vander(along / np.ptp(along), 3), off)[0]
    return origin, direction, float(off.std()), abs(curve[0]) / 4


def _warn_of_doubt(seen: Aspect, focal_length: float | None) -> None:
    if seen.skew > 1:
        cause = "The focal length or the corners" if focal_length else "The corners"
        warn(
            f"{cause} miss a right angle by {seen.skew:.1f} degrees, so the aspect may be wrong. "
            "Check them, give center for a cropped image, or give the aspect or size."
        )
    elif seen.doubt > TOLERANCE:
        cause, cure = "The rectangle is too small or too oblique to show its aspect", "the"
        if focal_length is None:
            cure = "the focal_length, or the"
        if seen.focal_length is None:
            cause = "This view does not show the focal length, as when two sides are parallel"
        warn(
            f"{cause}. The aspect was taken as {seen.value:.3f}, but may be {seen.least:.3f} to "
            f"{seen.most:.3f}. Give {cure} aspect or size."
        )
