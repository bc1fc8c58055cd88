"""How to show bands in colour where the file has no colour matrix."""

from collections.abc import Sequence

import numpy as np

from napari_l3.sensor.band_names import filter_letters
from napari_l3.sensor.colorimetry import colour_science
from napari_l3.sensor.srgb import SRGB_TO_XYZ

_PASSES = {"R": "R", "G": "G", "B": "B", "C": "GB", "M": "RB", "Y": "RG", "W": "RGB"}
_VISIBLE_SPAN = 480, 600
"""Bands give true colour only if they reach past both of these wavelengths."""


def guess_color_matrix(names: Sequence[str], wavelengths: np.ndarray | None) -> np.ndarray:
    """A ``(3, band)`` matrix to linear sRGB that keeps equal bands, other than XYZ, grey.

    It follows the wavelengths, or else filter names such as R or C. Other bands get false colour
    in thirds, the first third blue. Polariser angles, and one or two bands, come out grey.
    """
    if tuple(names) == ("X", "Y", "Z"):
        return np.linalg.inv(SRGB_TO_XYZ)
    count = len(names)
    letters = filter_letters(names)
    if set("RGB") <= set(letters):
        matrix = np.array([[letter == primary for letter in letters] for primary in "RGB"], float)
    elif count < 3 or set(names) == {"0", "45", "90", "135"}:
        matrix = np.ones((3, count))
    elif (
        wavelengths is not None
        and wavelengths.min() < _VISIBLE_SPAN[0] < _VISIBLE_SPAN[1] < wavelengths.max()
    ):
        matrix = _observer_matrix(wavelengths)
    elif (passes := filter_passes(names)) is not None and np.linalg.matrix_rank(passes) == 3:
        matrix = np.linalg.pinv(passes)
    else:
        rank = np.arange(count) if wavelengths is None else np.argsort(np.argsort(wavelengths))
        matrix = (rank * 3 // count == np.arange(3)[::-1, None]).astype(float)
    return matrix / matrix.sum(axis=1, keepdims=True)


def filter_passes(names: Sequence[str]) -> np.ndarray | None:
    """The share of red, green and blue in each band, ``(band, 3)``, if the names tell."""
    letters = filter_letters(names)
    if not set(letters) <= set(_PASSES):
        return None
    passes = np.array([[primary in _PASSES[each] for primary in "RGB"] for each in letters], float)
    return passes / passes.sum(axis=1, keepdims=True)


def _observer_matrix(wavelengths: np.ndarray) -> np.ndarray:
    """Take the bands for samples of a reflectance, seen in daylight."""
    colour = colour_science()
    grid = np.arange(380, 781, 5.0)
    observer = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"][grid]
    lit = observer * colour.SDS_ILLUMINANTS["D65"][grid][:, None]
    order = np.argsort(wavelengths)
    spread = [np.interp(grid, wavelengths[order], band[order]) for band in np.eye(len(order))]
    return colour.RGB_COLOURSPACES["sRGB"].matrix_XYZ_to_RGB @ (np.array(spread) @ lit).T
