"""Measuring how a lens shifts the bands against each other (Llanos 2019, 3.2)."""

from functools import partial
from numbers import Real

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.restoration.aberration.dispersion import (
    Dispersion,
    check_band,
    fields_of,
)
from napari_l3.restoration.aberration.dots import find_dots, match_dots
from napari_l3.restoration.aberration.fit_dispersion import FEWEST_POINTS, MODELS, fit_dispersion
from napari_l3.restoration.aberration.registration import register
from napari_l3.restoration.aberration.target import Matches, Target
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic, as_mosaic

METHODS = ("auto", "dots", "registration")
_MOSTLY_DOTS = 0.4
"""Dots are used if their share of the image's detail exceeds this. Below, they may be texture."""
_CURE = (
    "Image dots, beads or fine detail that every band shows, all over the frame; "
    "leave out bands that are too dark; or raise max_shift."
)


def calibrate_dispersion(
    image: Cube | Mosaic | Array,
    cfa: CFA | str | None = None,
    *,
    reference: int | None = None,
    method: str = "auto",
    model: str = "polynomial",
    max_shift: float = 16.0,
    progress: Progress | None = silent,
) -> Dispersion:
    """Measure each band's shift from a reference band, all over the frame.

    Parameters
    ----------
    image : cube ``(..., y, x, band)``, or mosaic ``(..., y, x)`` with `cfa`
        Of dots or beads, dark or bright, or of any detailed scene. Leading axes are averaged.
    cfa : CFA or str, optional
        The filter pattern, if the mosaic does not carry it.
    reference : int, optional
        The band that stays in place. By default the middle one, or a CFA's most frequent.
    method : {"auto", "dots", "registration"}
        "auto" uses dots where the image shows little else, and otherwise mutual information.
    model : {"polynomial", "bands", "spline"}
        A polynomial in position and, where that predicts better, in wavelength; one for each
        band; or a thin-plate spline for each. Cross-validation sets degrees and smoothing.
    max_shift : float
        The largest shift to look for, in pixels.
    progress : callable, optional
        Receives the fraction done, from 0 to 1.

    Returns
    -------
    Dispersion
        The shifts, with the error of their fit.

    Raises
    ------
    L3Error
        If there are too few dots, or a band has too little in common with the reference.

    References
    ----------
    Llanos 2019, "Chromatic Aberration Correction and Spectral Reconstruction from Colour Images",
    section 3.2.

    Examples
    --------
    >>> beads = l3.simulation.aberrated_beads((160, 160))
    >>> dispersion = l3.restoration.calibrate_dispersion(beads)
    >>> dispersion.residual < 0.2, dispersion.correct(beads).shape
    (True, (160, 160, 4))
    """
    progress = as_progress(progress)
    check_choice("method", method, METHODS)
    check_choice("model", model, MODELS)
    if not isinstance(max_shift, Real) or not 1 <= max_shift <= 256:
        raise L3Error(f"max_shift is {max_shift!r}. Give 1 to 256 pixels.")
    frame = _as_frame(image, cfa)
    target = Target(frame)
    band = _default_reference(frame, target.bands) if reference is None else reference
    band = check_band(band, target.bands)
    fit = partial(_fit, target, band, frame.wavelengths)
    if method != "registration":
        dots = find_dots(target.plane(band))
        if method == "dots" or dots.share > _MOSTLY_DOTS:
            if (count := len(dots.centers)) < FEWEST_POINTS:
                raise L3Error(
                    f"Too few dots: band {band} shows {count}, and a fit needs {FEWEST_POINTS}. "
                    "Image more of them, all over the frame."
                )
            matches = match_dots(target, band, dots, max_shift, progress)
            try:
                return fit(matches, model)
            except L3Error:
                if method == "dots":
                    raise
    rough = fit(register(target, band, max_shift, stage(progress, 0, 0.6)), "bands")
    return fit(register(target, band, max_shift, stage(progress, 0.6, 1), fields_of(rough)), model)


def _fit(
    target: Target, reference: int, wavelengths: np.ndarray | None, matches: Matches, model: str
) -> Dispersion:
    try:
        return fit_dispersion(matches, target.shape, reference, wavelengths, model)
    except L3Error as error:
        raise L3Error(f"{error} {_CURE}") from None


def _as_frame(image: Cube | Mosaic | Array, cfa: CFA | str | None) -> Cube | Mosaic:
    if isinstance(image, Mosaic) or cfa is not None:
        return as_mosaic(image, cfa)
    if not isinstance(image, Cube) and len(as_image(image, name="image").shape) == 2:
        raise L3Error("The image has no band axis. If it is a raw mosaic, name its cfa=.")
    return image if isinstance(image, Cube) else Cube(image)


def _default_reference(frame: Cube | Mosaic, bands: int) -> int:
    order = np.arange(bands) if frame.wavelengths is None else np.argsort(frame.wavelengths)
    if frame.cfa is not None:
        counts = np.bincount(frame.cfa.pattern.ravel())
        order = order[counts[order] == counts.max()]
    return int(order[(len(order) - 1) // 2])
