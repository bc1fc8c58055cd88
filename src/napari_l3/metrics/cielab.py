"""Colour differences: CIELAB, and S-CIELAB (Zhang and Wandell 1996; Lansel 2011, 3.5)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.metrics.pairs import paired
from napari_l3.sensor.colorimetry import D65_WHITE, colour_science, to_lab

_TO_OPPONENT = np.array(
    [
        [0.2787336, 0.7218031, -0.1065520],
        [-0.4487736, 0.2898056, 0.0771569],
        [0.0859513, -0.5899859, 0.5011089],
    ]
)
"""From XYZ to S-CIELAB's luminance, red-green and blue-yellow channels."""
_EYE = (
    {0.05: 1.00327, 0.225: 0.114416, 7.0: -0.117686},
    {0.0685: 0.616725, 0.826: 0.383275},
    {0.0920: 0.567885, 0.6451: 0.432115},
)
"""For each opponent channel, Gaussians: their full width at half height in degrees, and weight."""
_SIGMA_PER_WIDTH = 1 / math.sqrt(8 * math.log(2))
_DEGREES_WIDE = 20
"""The default viewing angle of a whole image, as in Lansel 2011, 3.5."""


@checked
def delta_e(
    truth: Array,
    estimate: Array,
    *,
    white: ArrayLike = D65_WHITE,
    formula: str = "CIE 1976",
    border: int = 0,
) -> float:
    """The mean CIELAB difference of two XYZ images.

    Parameters
    ----------
    truth, estimate : (..., y, x, 3) array
        The true image and the one to score, in CIE XYZ.
    white : (3,) array
        The XYZ of a white surface. The default is D65 with Y = 1.
    formula : "CIE 1976", "CIE 1994" or "CIE 2000"
        The colour difference formula.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        The mean over the pixels. A difference of about 1 is just visible.

    Examples
    --------
    >>> round(l3.metrics.delta_e([[[1, 1, 1]]], [[[0, 0, 0]]], white=[1, 1, 1]))
    100
    """
    check_choice("formula", formula, ("CIE 1976", "CIE 1994", "CIE 2000"))
    if np.shape(white) != (3,) or not np.min(white) > 0:
        raise L3Error(f"The white is {white!r}. Give its X, Y and Z, each above 0.")
    labs = (to_lab(each, white) for each in _paired_xyz(truth, estimate, border))
    return float(np.mean(colour_science().delta_E(*labs, method=formula)))


@checked
def s_cielab(
    truth: Array,
    estimate: Array,
    *,
    white: ArrayLike = D65_WHITE,
    pixels_per_degree: float | None = None,
    border: int = 0,
) -> float:
    """The mean CIELAB difference of two XYZ images, after the blur of the eye (S-CIELAB).

    Parameters
    ----------
    truth, estimate : (..., y, x, 3) array
        The true image and the one to score, in CIE XYZ.
    white : (3,) array
        The XYZ of a white surface. The default is D65 with Y = 1.
    pixels_per_degree : float, optional
        The pixels in one degree of visual angle. By default the images are 20 degrees wide.
    border : int
        The pixels to leave out on each side.

    Returns
    -------
    float
        The mean over the pixels. Fine patterns count for less than in `delta_e`.

    References
    ----------
    Zhang and Wandell (1996). A spatial extension of CIELAB for digital color image reproduction.

    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Section 3.5.

    Examples
    --------
    >>> grey = np.full((16, 16, 3), 0.5)
    >>> striped = grey + 0.1 * (-1) ** np.arange(16)[:, None]
    >>> seen = l3.metrics.s_cielab(grey, striped, pixels_per_degree=60)
    >>> seen < l3.metrics.delta_e(grey, striped) / 2
    True
    """
    truth, estimate = _paired_xyz(truth, estimate, border)
    if pixels_per_degree is None:
        pixels_per_degree = (truth.shape[-2] + 2 * border) / _DEGREES_WIDE
    if not 0 < pixels_per_degree < math.inf:
        raise L3Error(f"There are {pixels_per_degree} pixels a degree. Give a number above 0.")
    seen = (_as_seen(each, pixels_per_degree) for each in (truth, estimate))
    return delta_e(next(seen), next(seen), white=white)


def _as_seen(xyz: np.ndarray, pixels_per_degree: float) -> np.ndarray:
    """The filters are one degree wide, as in the authors' implementation."""
    opponent, radius = xyz @ _TO_OPPONENT.T, math.ceil(pixels_per_degree / 2) - 1
    for channel, gaussians in enumerate(_EYE):
        plane = opponent[..., channel].copy()
        opponent[..., channel] = sum(
            weight
            * ndimage.gaussian_filter(
                plane, width * _SIGMA_PER_WIDTH * pixels_per_degree, radius=radius, axes=(-2, -1)
            )
            for width, weight in gaussians.items()
        ) / sum(gaussians.values())
    return opponent @ np.linalg.inv(_TO_OPPONENT).T


def _paired_xyz(truth: Array, estimate: Array, border: int) -> tuple[np.ndarray, np.ndarray]:
    truth, estimate = paired(truth, estimate, border)
    if truth.shape[-1] != 3:
        raise L3Error(f"The images have {truth.shape[-1]} bands. Convert them to XYZ first.")
    return truth, estimate
