"""Finding dots or beads, dark or bright, and pairing them across bands (Llanos 2019, 3.2.1)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_l3.core.progress import Progress
from napari_l3.restoration.aberration.centers import refine_centers
from napari_l3.restoration.aberration.surfaces import polynomial_terms, robust_misfit
from napari_l3.restoration.aberration.target import Matches, Target
from napari_l3.restoration.aberration.vignetting import fit_vignetting

_MOST_DOTS = 600
"""Many for each coefficient of a fit. More would mostly add time."""
_SIGNIFICANT = 5
"""A dot stands this many standard deviations out of its background."""
_VOTE_RADIUS = 3.0
"""In pixels. Offsets this close agree: wider allows for more variation, and more false pairs."""


@dataclass(frozen=True, eq=False)
class Dots:
    """The round spots of one band.

    Attributes
    ----------
    contrast : (y, x) array
        The band without vignetting: 0 on the background and positive on the dots.
    centers, radii : arrays
        Rough, from the outline at half of each dot's height.
    share : float
        The part of all that stands out which these dots explain.
    """

    contrast: np.ndarray
    centers: np.ndarray
    radii: np.ndarray
    share: float


def find_dots(plane: np.ndarray) -> Dots:
    """The round spots of like size that lie wholly inside `plane`."""
    contrast = _contrast(plane)
    smooth = ndimage.gaussian_filter(contrast, 1)
    low, middle = np.quantile(smooth[::2, ::2], [0.16, 0.5])
    clear = smooth > max(middle + _SIGNIFICANT * (middle - low), 0.03 * smooth.max(), 0)
    patches, count = ndimage.label(clear)
    peaks = np.zeros(count + 1, np.float32)
    np.maximum.at(peaks, patches[clear], smooth[clear])
    labels, count = ndimage.label(clear & (smooth > peaks[patches] / 2))
    if not count:
        return Dots(contrast, np.empty((0, 2)), np.empty(0), 0.0)
    y, x = np.nonzero(labels)
    label = labels[y, x] - 1
    area, energy = np.bincount(label), np.bincount(label, smooth[y, x] ** 2)
    centers = np.stack([np.bincount(label, each) / area for each in (y, x)], axis=1)
    dy, dx = y - centers[label, 0], x - centers[label, 1]
    yy, xx, yx = (np.bincount(label, each) / area for each in (dy * dy, dx * dx, dy * dx))
    mean, spread = (yy + xx) / 2 + 1 / 12, np.hypot((yy - xx) / 2, yx)
    radii = np.sqrt(area / np.pi)
    edge = np.minimum(centers, np.subtract(plane.shape, 1) - centers).min(axis=1)
    filled = area > 0.85 * 4 * np.pi * np.sqrt(mean**2 - spread**2)
    good = filled & (spread < 0.5 * mean) & (edge > radii + 1) & (radii < min(plane.shape) / 6)
    if good.any():
        typical = np.quantile(radii[good], 0.5, weights=radii[good], method="inverted_cdf")
        good &= (radii > typical / 2) & (radii < typical * 2)
    share = energy[good].sum() / np.square(smooth[clear]).sum()
    return Dots(contrast, centers[good], radii[good], float(share))


def match_dots(
    target: Target, reference: int, dots: Dots, max_shift: float, progress: Progress
) -> Matches:
    """The shifts of `dots`, which are those of the `reference` band, in every band."""
    chosen = np.random.default_rng(0).permutation(len(dots.centers))[:_MOST_DOTS]
    centers = np.zeros((len(chosen), target.bands, 2))
    variances = np.full(centers.shape[:2], np.inf)
    for band in range(target.bands):
        own = dots if band == reference else find_dots(target.plane(band))
        found, partners = _pair(dots.centers[chosen], own.centers, max_shift, target.shape)
        if len(found):
            centers[found, band], variances[found, band] = refine_centers(
                own.contrast, target.measured(band), own.centers[partners], own.radii[partners]
            )
        progress((band + 1) / target.bands)
    located = np.isfinite(variances[:, reference])
    centers, variances = centers[located], variances[located]
    points = centers[:, reference]
    return Matches(points, centers - points[:, None], variances + variances[:, [reference]], "dots")


def _contrast(plane: np.ndarray) -> np.ndarray:
    background = fit_vignetting(plane)
    excess = plane - background
    if np.mean(ndimage.uniform_filter(excess, 3) ** 3) >= 0:
        return excess
    # Dark dots block a share of the light that falls on them.
    lit = background.min() > 0.05 * background.max()
    return -excess / background if lit else -excess


def _pair(
    points: np.ndarray, others: np.ndarray, max_shift: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of `points` that have a partner among `others`, and those of the partners."""
    none = np.empty(0, np.intp)
    if not len(points) or not len(others):
        return none, none
    tree = KDTree(others)
    near = KDTree(points).sparse_distance_matrix(tree, max_shift, output_type="ndarray")
    if not len(near):
        return none, none
    offsets = others[near["j"]] - points[near["i"]]
    votes = KDTree(offsets).query_ball_point(offsets, _VOTE_RADIUS, return_length=True)
    # On a regular grid, whole steps of the grid get as many votes. The smallest offset wins.
    popular = np.flatnonzero(votes >= 0.7 * votes.max())
    expected = points + offsets[popular[near["v"][popular].argmin()]]
    terms = polynomial_terms(points, shape, 1)
    for _ in range(3):
        partners = tree.query(expected)[1]
        found = np.flatnonzero(KDTree(expected).query(others[partners])[1] == range(len(points)))
        shifts = others[partners[found]] - points[found]
        misfit = robust_misfit(terms[found], shifts)
        agree = misfit <= 3 * np.median(misfit)
        expected = points + terms @ np.linalg.lstsq(terms[found[agree]], shifts[agree])[0]
    found = found[np.linalg.norm(shifts, axis=1) <= max_shift]
    return found, partners[found]
