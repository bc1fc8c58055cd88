"""Generated scenes that stand for images in general, where a frame says too little."""

import numpy as np
from scipy import ndimage

from napari_l3.color.band_colors import filter_passes
from napari_l3.sensor.cfa import CFA

_SIDE = 128
"""Many patches wide, and still quick to draw with many bands."""
_LEAVES = 260
"""The discs in a scene of that side. More gives more edges, and fewer flat areas."""
_SPECTRAL_WIDTH = 60.0
"""Reflectances are alike over about this many nm."""


def band_correlation(
    cfa: CFA, wavelengths: np.ndarray | None, sensitivities: np.ndarray | None = None
) -> np.ndarray:
    """How alike the bands' colours are expected to be, ``(band, band)``.

    With `sensitivities` ``(band, wavelength)``, `wavelengths` is their grid, and otherwise the
    bands' centres. Without either, filter names such as R or W tell what they can.
    """
    if wavelengths is not None:
        alike = np.exp(-0.5 * (np.subtract.outer(wavelengths, wavelengths) / _SPECTRAL_WIDTH) ** 2)
        alike = alike if sensitivities is None else sensitivities @ alike @ sensitivities.T
    elif (passes := filter_passes(cfa.bands)) is not None:
        alike = passes @ passes.T
    else:
        alike = np.eye(len(cfa.bands))
    spread = np.sqrt(np.maximum(np.diag(alike), 1e-30))
    return 0.97 * alike / np.outer(spread, spread) + 0.03 * np.eye(len(spread))


def dead_leaves(correlation: np.ndarray, rng: np.random.Generator, side: int = _SIDE) -> np.ndarray:
    """Overlapping shaded discs of all sizes, which have the edges and spectrum of photographs.

    The scene is ``(side, side, band)``, with a mean near 1.
    """
    fine = 2 * side
    leaf = np.zeros((fine, fine), np.intp)
    count = _LEAVES * side**2 // _SIDE**2
    radii = np.minimum(5 / np.sqrt(rng.random(count) + 1e-6), fine / 3)
    for number, radius in enumerate(radii, 1):
        centre = rng.random(2) * fine
        rows, columns = (
            slice(max(int(c - radius), 0), min(int(c + radius) + 1, fine)) for c in centre
        )
        y, x = np.ogrid[rows, columns]
        leaf[rows, columns][(y - centre[0]) ** 2 + (x - centre[1]) ** 2 < radius**2] = number
    hues = rng.standard_normal((count + 1, len(correlation))) @ np.linalg.cholesky(correlation).T
    tints = 0.5 * rng.standard_normal((count + 1, 1)) + 0.35 * rng.random((count + 1, 1)) * hues
    colors = np.exp(tints).astype(np.float32)
    scene = sum(colors[leaf[y::2, x::2]] for y, x in np.ndindex(2, 2)) / 4
    noise = rng.standard_normal((3, side, side))
    shading = sum(
        w * ndimage.gaussian_filter(n, w) for n, w in zip(noise, (0.7, 2, 6), strict=True)
    )
    scene = ndimage.gaussian_filter(scene * np.exp(0.25 * shading)[..., None], (0.5, 0.5, 0))
    return (scene / scene.mean()).astype(np.float32)
