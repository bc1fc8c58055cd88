"""The lenses of a camera, fitted to the shifts of some points.

A band's shift is ``lens(p) + depth(p) * baseline(p)``. The lens is a cubic in the position p, for
rotation, scale and distortion. The baseline is nearly constant. All bands share the depth, which
is an inverse distance: pixels of parallax in the band with the longest baseline, counted from the
scene's main surface. This is the epipolar constraint of Yang, Wang and Zhang (2011, 18.3.1.2).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from napari_l3.multiview.bands.patches import Found, squared_sizes

_POWERS = np.array([(n - x, x) for n in range(4) for x in range(n + 1)])
_LENS, _BASELINE = len(_POWERS), 6
_DEGREES = _POWERS.sum(1)
_SPREADS = np.r_[np.where(_DEGREES < 2, 1e3, 3.0), 2.0, [0.05] * (_BASELINE - 1)]
"""How large each term is expected to be. It keeps the fit tame where nothing matched."""
_SLACKS = 2.0, 2.0, 1.4, 1.0, 1.0, 0.7, 0.5, 0.5, 0.35, 0.35
"""The miss in pixels that each round of a fit forgives."""
_MOST_LEADERS = 6
"""More bands would hardly improve the depths."""
_TRIALS = 400


@dataclass(frozen=True, eq=False)
class Rig:
    """The terms ``(band, term, 2)`` of each band's lens and baseline, for frames of `shape`."""

    shape: tuple[int, ...]
    terms: np.ndarray

    def at(self, points: np.ndarray, depths: np.ndarray | None = None) -> np.ndarray:
        """The shifts ``(point, band, 2)``."""
        return np.einsum("nt,btc->nbc", _design(self.shape, points, depths), self.terms)

    def baselines(self, points: np.ndarray) -> np.ndarray:
        design = _design(self.shape, points)[:, :_BASELINE]
        return np.einsum("nt,btc->nbc", design, self.terms[:, _LENS:])

    def fields(self, band: int, stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """A band's lens and baseline ``(2, y, x)`` at every `stride`-th pixel."""
        y, x = (
            _centred(np.arange(0, n, stride), n, self.shape)[:, None] ** _POWERS[:, axis]
            for axis, n in enumerate(self.shape)
        )
        lens, baseline = (
            (y[:, : len(part)] * part.T[:, None]).astype("f4") @ x[:, : len(part)].T.astype("f4")
            for part in (self.terms[band, :_LENS], self.terms[band, _LENS:])
        )
        return lens, baseline

    def rotation(self, band: int) -> float:
        """How far a band is turned, in radians from x towards y."""
        return float(self.terms[band, 2, 0] - self.terms[band, 1, 1]) / max(self.shape)

    def mirrored(self) -> "Rig":
        """The rig that gives the same shifts with near and far exchanged."""
        return Rig(self.shape, np.concatenate([self.terms[:, :_LENS], -self.terms[:, _LENS:]], 1))


def fit_surface(shape: tuple[int, ...], points: np.ndarray, found: Found) -> Rig:
    """Lenses without baselines, each for the smooth surface on which most of its matches lie."""
    design = _design(shape, points)
    bands = range(found.valid.shape[1])
    return Rig(shape, np.stack([_fit_band(design, found[:, band], [0, 1, 2]) for band in bands]))


def fit_parallax(surface: Rig, points: np.ndarray, found: Found) -> tuple[Rig, np.ndarray]:
    """Lenses with baselines, and the depth of each point, which is NaN where nothing matched."""
    shape, bands = surface.shape, range(len(surface.terms))
    left = found.shifts - surface.at(points)
    gains, directions = zip(*(_direction(left[:, b], found[:, b]) for b in bands), strict=True)
    leaders = np.argsort(gains)[::-1][:_MOST_LEADERS]
    first = surface.terms[leaders[:1]]
    first[0, _LENS] = directions[leaders[0]]
    rig, used = Rig(shape, first), leaders[:1]
    # One band's depths give the leaders their baselines, and the leaders' depths give all theirs.
    for chosen in (leaders, np.array(bands)):
        rig = _adjusted(rig, points, found[:, used])
        depths, errors = point_depths(rig, points, found[:, used], 0.5)
        design, sure = _design(shape, points, depths), errors < 2
        terms = [_fit_band(design[sure], found[sure, b], [0, 1, 2, _LENS]) for b in chosen]
        rig, used = Rig(shape, np.stack(terms)), chosen
    rig = _with_unit_baseline(rig)
    depths, errors = point_depths(rig, points, found, 0.5)
    sure = (errors < 2) & agrees(found, rig.at(points, depths)).any(1)
    return _levelled(rig, points, np.where(sure, depths, np.nan))


def agrees(found: Found, shifts: np.ndarray) -> np.ndarray:
    """Which matches are what `shifts` predict."""
    return found.valid & (found.less(shifts).misses(0.5) < 4)


def point_depths(
    rig: Rig, points: np.ndarray, found: Found, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """The depth that most bands agree on at each point, and its standard error."""
    left, baselines = found.shifts - rig.at(points), rig.baselines(points)
    weights = found.weights(slack)
    pulls = np.einsum("nbij,nbj->nbi", weights, baselines)
    firmness, moments = (pulls * baselines).sum(-1), (pulls * left).sum(-1)
    own = moments / (firmness + 1e-4)
    offers = np.take_along_axis(own, np.argsort(-firmness)[:, :_MOST_LEADERS], 1)
    trusts = [_trust(left - offer[:, None, None] * baselines, weights) for offer in offers.T]
    best = np.argmax([(each * np.sqrt(firmness)).sum(1) for each in trusts], 0)
    trust = np.array(trusts)[best, np.arange(len(points))]
    total = (trust * firmness).sum(1) + 1e-4
    return (trust * moments).sum(1) / total, total**-0.5


def _centred(place: np.ndarray, length: np.ndarray | int, shape: tuple[int, ...]) -> np.ndarray:
    return (2 * place - (length - 1)) / max(shape)


def _design(
    shape: tuple[int, ...], points: np.ndarray, depths: np.ndarray | None = None
) -> np.ndarray:
    y, x = (np.vander(each, 4, True) for each in _centred(points, np.array(shape), shape).T)
    lens = y[:, _POWERS[:, 0]] * x[:, _POWERS[:, 1]]
    return np.hstack([lens, lens[:, :_BASELINE] * (0 if depths is None else depths[:, None])])


def _trust(left: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Geman and McClure's weight, under which a false match counts for nothing."""
    return (1 + squared_sizes(left, weights) / 4) ** -2


def _normal_equations(
    design: np.ndarray, weights: np.ndarray, left: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the change of one band's `terms` that removes what is `left` of its shifts."""
    prior = np.repeat(_SPREADS**-2.0, 2)
    weighted = (weights[:, :, None] * design[:, None, :, None]).reshape(len(design), 2 * len(prior))
    matrix = (design.T @ weighted).reshape(len(prior), len(prior)) + np.diag(prior)
    pull = design.T @ (weights @ left[..., None])[..., 0]
    return matrix, pull.ravel() - prior * terms.ravel()


def _consensus(design: np.ndarray, values: np.ndarray, slack: float) -> np.ndarray:
    """The linear fit through a few random rows that suits the most others (RANSAC)."""
    count, unknowns = design.shape
    if count < unknowns:
        return np.zeros((unknowns, values.shape[1]))
    rows = np.random.default_rng(0).integers(count, size=(_TRIALS, unknowns))
    fits = np.linalg.pinv(design[rows], 1e-6) @ values[rows]
    misses = ((design @ fits - values) ** 2).sum(-1)
    return fits[(1 / (1 + misses / slack**2)).sum(1).argmax()]


def _fit_band(design: np.ndarray, found: Found, first: list[int]) -> np.ndarray:
    """One band's terms, starting from a consensus on the terms `first`."""
    terms, sharp = np.zeros((design.shape[1], 2)), found.errors < 4
    terms[first] = _consensus(design[sharp][:, first], found.shifts[sharp], 1.5)
    for slack in _SLACKS:
        left, weights = found.shifts - design @ terms, found.weights(slack)
        weights *= _trust(left, weights)[:, None, None]
        terms += np.linalg.solve(*_normal_equations(design, weights, left, terms)).reshape(-1, 2)
    return terms


def _direction(left: np.ndarray, found: Found) -> tuple[float, np.ndarray]:
    """How many matches off the surface lie along one direction from it, and that direction."""
    angles = np.radians(np.arange(0, 180, 0.5))
    normals = np.stack([np.cos(angles), np.sin(angles)])
    off = (found.errors < 4) & ~agrees(found, found.shifts - left)
    variances = np.einsum("ia,nij,ja->na", normals, found.covariances[off], normals) + 1
    votes = (np.exp(-0.5 * (left[off] @ normals) ** 2 / variances) / np.sqrt(variances)).sum(0)
    y, x = normals[:, votes.argmax()]
    return float(votes.max() - votes.mean()), np.array([-x, y])


def _adjusted(rig: Rig, points: np.ndarray, found: Found) -> Rig:
    """Bundle adjustment: Gauss-Newton steps on all terms, with the depths eliminated."""
    for slack in _SLACKS:
        depths, _ = point_depths(rig, points, found, slack)
        design = _design(rig.shape, points, depths)
        left, weights = found.shifts - rig.at(points, depths), found.weights(slack)
        weights *= _trust(left, weights)[..., None, None]
        blocks, pulls = zip(
            *(
                _normal_equations(design, weights[:, band], left[:, band], terms)
                for band, terms in enumerate(rig.terms)
            ),
            strict=True,
        )
        baselines = rig.baselines(points)
        along = np.einsum("nbij,nbj->nbi", weights, baselines)
        firmness = (along * baselines).sum((1, 2)) + 1e-3
        coupling = np.einsum("nt,nbc->nbtc", design, along).reshape(len(points), -1)
        matrix = block_diag(*blocks) - coupling.T @ (coupling / firmness[:, None])
        pull = np.concatenate(pulls) - coupling.T @ ((along * left).sum((1, 2)) / firmness)
        rig = Rig(rig.shape, rig.terms + np.linalg.solve(matrix, pull).reshape(rig.terms.shape))
    # No match fixes the baselines' scale, so the prior shrinks it, the more so the flatter a scene.
    return _with_unit_baseline(rig)


def _with_unit_baseline(rig: Rig) -> Rig:
    """Scaled so that depths, and their errors, are in pixels along the longest baseline."""
    terms = rig.terms.copy()
    terms[:, _LENS:] /= max(np.hypot(*terms[:, _LENS].T).max(), 1e-6)
    return Rig(rig.shape, terms)


def _levelled(rig: Rig, points: np.ndarray, depths: np.ndarray) -> tuple[Rig, np.ndarray]:
    """The same shifts, with depths counted from the plane on which most points lie."""
    design, known = _design(rig.shape, points)[:, :_LENS], np.isfinite(depths)
    plane = design[:, :3] @ _consensus(design[known, :3], depths[known, None], 1.0)[:, 0]
    terms = rig.terms.copy()
    terms[:, :_LENS] = np.einsum("tn,nbc->btc", np.linalg.pinv(design), rig.at(points, plane))
    return Rig(rig.shape, terms), depths - plane
