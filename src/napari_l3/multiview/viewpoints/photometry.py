"""How a view's values differ from the reference's (Liang and Chen 2011, 17.5.1)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from napari_l3.multiview.viewpoints.corners import patches_at
from napari_l3.multiview.viewpoints.robust import fit_robustly, spread_of, trust_in

_SAMPLES = 3000
"""In the mesh. The chapter finds that 1000 to 2000 good ones suffice."""
_BLUR = 1.5
"""In pixels. It hides noise, and the small errors of the mesh."""
_DEFOCUS = np.sqrt([0, 0.4, 0.8, 1.3, 2, 2.8, 4, 6])
"""In pixels: by how much one view may be softer than another."""
_FLAT_TRIANGLE = 0.03
"""A triangle whose corners' shifts differ by more, for its size, spans two depths."""
_MODELS = 0, 3, 8, 11
"""The numbers of terms of the vignetting fields among which cross-validation chooses."""


@dataclass(frozen=True, eq=False)
class Response:
    """``view = gain * vignetting * reference + offset``, with a gain and an offset a band.

    The vignetting is 1 in the middle of the image, and `field` holds the terms of its logarithm.
    """

    gain: np.ndarray
    offset: np.ndarray
    field: np.ndarray

    def vignetting(self, shape: tuple[int, ...]) -> np.ndarray:
        rows = (np.stack([np.full(shape[1], y), np.arange(shape[1])], -1) for y in range(shape[0]))
        if not len(self.field):
            return np.ones(shape[:2], np.float32)
        logs = [_terms(row, shape)[:, : len(self.field)] @ self.field for row in rows]
        return np.exp(logs, dtype=np.float32)

    def undo(self, values: np.ndarray) -> np.ndarray:
        even = (values - self.offset.astype(np.float32)) / self.gain.astype(np.float32)
        return even / self.vignetting(values.shape)[..., None]


def fit_response(
    reference: np.ndarray,
    view: np.ndarray,
    points: np.ndarray,
    found: np.ndarray,
    vignetting: bool,
    blurs: tuple[float, float] = (_BLUR, _BLUR),
) -> Response:
    """From two images ``(y, x, band)``, NaN where unusable, and their matched points.

    A band that has nothing in common with the reference's gets a gain of NaN.
    """
    here, there = _shared_places(points, found, view.shape)
    known, seen = _sample(reference, here, blurs[0]), _sample(view, there, blurs[1])
    terms, field = _terms(there, view.shape), np.zeros(0)
    gain, offset = _fit_lines(known, seen)
    for _ in range(3 * vignetting):
        usable = np.isfinite(known + seen + gain)
        total, expected = (
            np.where(usable, each, 0).sum(1) for each in ((seen - offset) / gain, known)
        )
        # A ratio of dark values is mostly noise.
        lit = np.minimum(total, expected) > 0.2 * np.abs(expected).mean()
        if lit.sum() < 10 * _MODELS[-1]:
            break
        field = _fit_field(terms[lit], total[lit], expected[lit], there[lit])
        gain, offset = _fit_lines(known * np.exp(terms[:, : len(field)] @ field)[:, None], seen)
    return Response(gain, offset, field)


def equal_blurs(
    reference: np.ndarray, view: np.ndarray, points: np.ndarray, found: np.ndarray
) -> tuple[float, float]:
    """The blurs that make two grey images equally sharp about their matched points.

    A softer view has less contrast, which would pass for a lower gain and an offset.
    """
    blurs = np.hypot(_BLUR, _DEFOCUS).tolist()
    # Interpolation blurs too, so both images are read equally far from their pixels.
    half = (found - points - np.rint(found - points)) / 2
    ones, twos = (
        [patches_at(_blurred(image, blur), places - half) for blur in blurs]
        for image, places in ((reference, points), (view, found))
    )
    pairs = [(n, 0) for n in range(len(blurs))] + [(0, n) for n in range(1, len(blurs))]
    one, two = max(pairs, key=lambda n: np.median((ones[n[0]] * twos[n[1]]).sum(axis=(1, 2))))
    return blurs[one], blurs[two]


def _shared_places(
    points: np.ndarray, found: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Places in both images that show the same: beside the matches, and in the mesh between."""
    rng, shifts = np.random.default_rng(0), found - points
    near = rng.integers(len(points), size=_SAMPLES // 3)
    beside = points[near] + rng.uniform(-3, 3, (len(near), 2))
    mesh, places = Delaunay(points, qhull_options="QJ"), rng.random((_SAMPLES, 2)) * shape[:2]
    triangles = mesh.find_simplex(places)
    corners, maps = mesh.simplices[triangles], mesh.transform[triangles]
    shares = np.einsum("nij,nj->ni", maps[:, :2], places - maps[:, 2])
    moved = np.einsum("ni,nij->nj", np.c_[shares, 1 - shares.sum(1)], shifts[corners])
    bend, size = (np.ptp(each[corners], axis=1).max(1) for each in (shifts, points))
    flat = (triangles >= 0) & (bend < 1 + _FLAT_TRIANGLE * size) & np.isfinite(moved).all(1)
    here = np.concatenate([beside, places[flat]])
    return here, here + np.concatenate([shifts[near], moved[flat]])


def _blurred(plane: np.ndarray, blur: float) -> np.ndarray:
    return ndimage.gaussian_filter(plane, blur, truncate=2)


def _sample(image: np.ndarray, places: np.ndarray, blur: float) -> np.ndarray:
    blurred = (_blurred(each, blur) for each in np.moveaxis(image, -1, 0))
    return np.stack(
        [ndimage.map_coordinates(each, places.T, float, 1, cval=np.nan) for each in blurred], -1
    )


def _terms(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """What the even powers of the distance from any centre expand to, largest first."""
    y, x = ((places - np.subtract(shape[:2], 1) / 2) / (np.hypot(shape[0], shape[1]) / 2)).T
    r = y * y + x * x
    return np.stack(
        [y, x, r, y * x, y * y - x * x, r * y, r * x, r * r, r * r * y, r * r * x, r**3], -1
    )


def _fit_lines(known: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each band's slope and intercept, as two rows."""
    lines = np.full((2, known.shape[1]), np.nan)
    for band, usable in enumerate(np.isfinite(known + seen).T):
        x, y = known[usable, band], seen[usable, band]
        if len(x) < 20 or not (np.ptp(x) and np.ptp(y)):
            continue
        weights = np.ones(len(x))
        for _ in range(8):
            (xx, xy), (_, yy) = np.cov(x, y, aweights=weights)
            # Both images are noisy, so a regression of one on the other would be too flat.
            slope = np.sqrt(yy / xx)
            intercept = np.average(y - slope * x, weights=weights)
            weights = trust_in(y - slope * x - intercept, 1e-3 * y.std())
        if xy > 0.5 * np.sqrt(xx * yy):
            lines[:, band] = slope, intercept
    return lines


def _fit_field(
    terms: np.ndarray, seen: np.ndarray, known: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """The field that best predicts parts of the image that it was not fitted to."""
    # The first two terms take up what is still wrong with the gain and the offset.
    terms = np.c_[np.ones(len(seen)), known.mean() / np.sqrt(seen * known), terms]
    ratios = np.log(seen / known)
    cells = (4 * (places - places.min(0)) / (np.ptp(places, axis=0) + 1)).astype(int)
    folds = (cells[:, 0] + 2 * cells[:, 1]) % 4

    def held_out_error(count: int) -> float:
        used, errors = terms[:, : 2 + count], ratios.copy()
        for fold in np.unique(folds):
            out = folds == fold
            errors[out] -= used[out] @ fit_robustly(used[~out], ratios[~out], 1e-3)
        # A further term must earn its place.
        return float(spread_of(errors) + 1e-4) * 1.01**count

    count = min(_MODELS, key=held_out_error)
    return fit_robustly(terms[:, : 2 + count], ratios, 1e-3)[2:]
