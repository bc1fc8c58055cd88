"""Finding the same print in two views: first by features, then patch by patch on the page."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from skimage.feature import SIFT, match_descriptors

from napari_l3.multiview.flatten.adjustment import Matches
from napari_l3.multiview.flatten.flat_cube import read_at
from napari_l3.multiview.flatten.photo import Photo
from napari_l3.multiview.flatten.surface import Scene
from napari_l3.restoration.neighborhoods import to_planes
from napari_l3.tiling.computed import Computed, Sliced

_FEATURE_SIDE = 1000
_MOST_FEATURES = 4000
_PATCHES = 1600
_PATCH_ERROR = 0.15
"""No patch is trusted to less than this share of the blur: those along one edge err alike."""


@dataclass(frozen=True, eq=False)
class SmallPhoto:
    """A photo reduced by `factor`, whose points are in units of its own pixels."""

    photo: Photo
    factor: int

    @cached_property
    def bands(self) -> np.ndarray:
        return self.photo.reduced(self.factor)

    @cached_property
    def image(self) -> Computed:
        return Sliced(self.bands, True)

    @cached_property
    def grey(self) -> Computed:
        """Linear, and 1 where the paper is brightest."""
        total, known = np.nansum(self.bands, axis=-1), ~np.isnan(self.bands).all(axis=-1)
        total /= np.percentile(np.abs(total), 99) or 1
        return Sliced(np.where(known, total, np.nan)[..., None], True)

    def points(self, pixels: np.ndarray) -> np.ndarray:
        return self.photo.points((pixels + 0.5) * self.factor - 0.5) / self.factor

    def pixels(self, points: np.ndarray) -> np.ndarray:
        return (self.photo.pixels(points * self.factor) + 0.5) / self.factor - 0.5

    def unrolled(self, scene: Scene, view: int, places: np.ndarray) -> np.ndarray:
        return read_at(self.grey, (), self.pixels(scene.visible(view, places)))[0][..., 0]


def match_features(first: SmallPhoto, second: SmallPhoto) -> Matches:
    """SIFT features that are each other's nearest, and clearly so (Koo and Cho, 12.2.3)."""
    (points, marks), (others, other_marks) = _features(first), _features(second)
    pairs = np.zeros((0, 2), int)
    if min(len(points), len(others)) > 1:
        pairs = match_descriptors(marks, other_marks, max_ratio=0.8)
    return Matches(points[pairs[:, 0]], others[pairs[:, 1]], np.tile(np.eye(2), (len(pairs), 1, 1)))


def _features(small: SmallPhoto) -> tuple[np.ndarray, np.ndarray]:
    grey = np.sqrt(np.nan_to_num(np.asarray(small.grey)[..., 0]).clip(0, 1.2))
    shrink = max(max(grey.shape) / _FEATURE_SIDE, 1)
    if shrink > 1:
        grey = ndimage.gaussian_filter(grey, 0.5 * np.sqrt(shrink**2 - 1))
        shape = tuple(int(length / shrink) for length in grey.shape)
        grey = ndimage.affine_transform(grey, [shrink, shrink], output_shape=shape, order=1)
    sift = SIFT(upsampling=2 if max(grey.shape) < _FEATURE_SIDE / 2 else 1, c_dog=0.006)
    try:
        with np.errstate(all="ignore"):  # It divides by 0 in flat areas, and drops those points.
            sift.detect_and_extract(grey)
    except (RuntimeError, IndexError):  # How it says that it found nothing, or the image is tiny.
        return np.zeros((0, 2)), np.zeros((0, 128))
    # Single letters recur all over a page, and whole words hardly do.
    largest = np.argsort(-sift.sigmas, kind="stable")[:_MOST_FEATURES]
    return small.points(sift.positions[largest] * shrink), np.sqrt(sift.descriptors[largest] * 1.0)


def match_patches(photos: list[SmallPhoto], scene: Scene, blur: float) -> Matches:
    """Matches within the outline, from the shifts that remain between the two unrolled views.

    A shift is one Lucas-Kanade step, so it reaches about twice the `blur`. Its weight says in
    which directions the patch shows it: along an edge it does not.
    """
    top, right, bottom, left = scene.box[1:]
    step = max(blur / 1.5, 1.0)
    shape = np.abs([bottom - top, right - left]).clip(32, 3 * max(photos[0].grey.plane)) / step
    side = max(round(np.sqrt(shape.prod() / _PATCHES)), 12)
    counts = np.maximum(np.rint(shape / side), 1).astype(int)

    # Half of a blurred edge would pass for a shift, so the patches keep clear of the outline.
    inset = (2 + 2 * blur) / (shape * step)

    def places(sites: np.ndarray) -> np.ndarray:
        return scene.on_page(inset + (1 - 2 * inset) * (sites + 0.5) / (counts * side))

    grid = places(np.moveaxis(np.indices(counts * side), 0, -1))
    first, second = (
        _detail(photo.unrolled(scene, view, grid), blur / step) for view, photo in enumerate(photos)
    )
    whole, shifts, roots = _shifts(first, second, side, blur / step)
    middles = (np.argwhere(np.ones(counts))[whole] + 0.5) * side - 0.5
    seen = scene.project(1, places(middles + shifts))
    moves = [scene.project(1, places(middles + shifts + unit)) - seen for unit in np.eye(2)]
    weights = roots @ np.linalg.pinv(np.stack(moves, axis=-1))
    matches = Matches(scene.project(0, places(middles)), seen, weights)
    return matches.where(roots.any(axis=(1, 2)) & (np.abs(shifts).max(axis=1) < 3 * blur / step))


def _shifts(
    first: np.ndarray, second: np.ndarray, side: int, blur: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which patches of `side` both images hold, their shifts, and the roots of their precision."""
    mean = (first + second) / 2
    down, right = np.gradient(mean)
    curvatures = *np.gradient(down), np.gradient(right, axis=1)
    # A patch's offset, contrast and blur are left free, since all three differ between the views.
    terms = np.stack([down, right, first - second, np.ones_like(mean), mean, *curvatures], axis=-1)
    terms = np.where(np.isfinite(terms).all(axis=-1, keepdims=True), terms, 0).astype(float)
    terms = to_planes(terms, (side, side)).reshape(-1, side**2, terms.shape[-1])
    whole = terms[..., 3].mean(axis=1) > 0.7
    products = terms[whole].swapaxes(1, 2) @ terms[whole] + 1e-9 * np.eye(terms.shape[-1])
    mixed = products[:, 3:, :3]
    products = products[:, :3, :3] - mixed.swapaxes(1, 2) @ np.linalg.solve(
        products[:, 3:, 3:], mixed
    )
    tensors, pulls = products[:, :2, :2], products[:, :2, 2:]
    shifts = np.linalg.solve(tensors, pulls)
    left_over = (products[:, 2, 2] - (shifts * pulls).sum(axis=(1, 2))).clip(1e-12)[:, None]
    variances, axes = np.linalg.eigh(tensors)
    # Noise alone gives slopes too, and blurred pixels are not independent.
    noise, independent = left_over / blur**2, side**2 / (4 * np.pi * blur**2)
    precision = np.where(variances > 2 * noise, (variances - noise) * independent / left_over, 0)
    trust = np.sqrt(precision / (1 + precision * (_PATCH_ERROR * blur) ** 2))[..., None]
    shifts = axes @ (axes.swapaxes(1, 2) @ shifts * (trust > 0))
    return whole, shifts[..., 0], trust * axes.swapaxes(1, 2)


def _detail(image: np.ndarray, blur: float) -> np.ndarray:
    """`image` blurred, over its local mean. NaN near what is missing."""
    known = np.isfinite(image)
    filled, side = np.where(known, image, 0), 2 * round(6 * blur) + 1
    mean = ndimage.uniform_filter(filled, side) / ndimage.uniform_filter(known * 1.0, side).clip(
        0.01
    )
    return ndimage.gaussian_filter(image, blur, truncate=3) / (np.abs(mean) + 0.05)
