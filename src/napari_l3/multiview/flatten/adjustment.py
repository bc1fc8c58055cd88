"""Bundle adjustment of two cameras, a bent page and its outline (Koo and Cho, 12.2.3).

The chapter triangulates points and then fits a surface to them. Here a match is carried from one
view over the surface into the other, so the points need no unknowns of their own.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from napari_l3.multiview.flatten.corners import side_ratio
from napari_l3.multiview.flatten.surface import Scene

_BENDING = 12.0
"""How much the curvature may change along a piece, in radians for the square of its length."""
_LENS_SPREAD = 0.7
"""The standard deviation of the focal length's logarithm around that of a normal lens."""
_ZOOM_SPREAD = 0.05
"""That between the two views, which most often share one lens. A large zoom is an outlier."""


class Matches(NamedTuple):
    """Points of the two views, and ``(match, 2, 2)`` matrices that make their errors standard."""

    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray

    def where(self, chosen: np.ndarray | slice) -> "Matches":
        return Matches(*(each[chosen] for each in self))


class Rim(NamedTuple):
    """Points of a view that lie on one side of the page: 0 is its top, and so on clockwise."""

    view: int
    side: int
    points: np.ndarray
    error: float


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a scene must explain. `focal_length` is a guess unless it is `known`."""

    matches: Matches
    focal_length: float
    known: bool
    one_lens: bool = False
    rims: list[Rim] = field(default_factory=list)

    def match_errors(self, scene: Scene) -> np.ndarray:
        first, second, weights = self.matches
        misses = scene.project(1, scene.locate(0, first)) - second
        return np.einsum("nij,nj->ni", weights, misses)

    def rim_errors(self, scene: Scene) -> np.ndarray:
        errors = [np.zeros(0)]
        for view in (0, 1):
            if rims := [rim for rim in self.rims if rim.view == view]:
                counts = [len(rim.points) for rim in rims]
                places = scene.locate(view, np.concatenate([rim.points for rim in rims]))
                sides = np.repeat([rim.side for rim in rims], counts)
                misses = scene.squared(places)[np.arange(len(sides)), sides % 2]
                spreads = np.repeat([rim.error for rim in rims], counts)
                errors.append((misses - scene.box[1 + sides]) / spreads)
        return np.concatenate(errors)

    def residuals(self, scene: Scene) -> np.ndarray:
        """Errors under Cauchy's loss, which outliers hardly pull on, and then the priors."""
        matches, rims = self.match_errors(scene), self.rim_errors(scene)
        logs, knots = scene.cameras[:, 6], scene.angles.shape[1]
        lens = (logs - np.log(self.focal_length)) / (1e-4 if self.known else _LENS_SPREAD)
        zoom = np.diff(logs)
        zoom = zoom / 1e-4 if self.one_lens else _softened(zoom[None] / _ZOOM_SPREAD)
        bending = np.diff(scene.angles, 2).ravel() * (knots - 3) ** 1.5 / _BENDING
        return np.concatenate([_softened(matches), _softened(rims[:, None]), lens, zoom, bending])


class Fit(NamedTuple):
    """A scene, half the sum of its squared residuals, and their derivatives by its unknowns."""

    scene: Scene
    cost: float
    jacobian: np.ndarray


def adjust(scene: Scene, evidence: Evidence, steps: int = 15) -> Fit:
    """The scene near `scene` that best explains the `evidence`."""
    start, units = _packed(scene)

    def residuals(change: np.ndarray) -> np.ndarray:
        # The slight pull settles what nothing else does, such as which way a flat page bends.
        moved = _unpacked(scene, start + change * units)
        return np.concatenate([evidence.residuals(moved), 0.3 * change])

    solved = optimize.least_squares(
        residuals, np.zeros(len(start)), ftol=3e-3, max_nfev=steps, x_scale=0.3
    )
    return Fit(_unpacked(scene, start + solved.x * units), float(solved.cost), solved.jac)


def aspect_error(fit: Fit, evidence: Evidence) -> float:
    """The standard error of the logarithm of the aspect, as the fit's own curvature gives it."""
    start, units = _packed(fit.scene)
    corners = fit.scene.project(0, fit.scene.corners)

    def log_aspect(change: np.ndarray) -> float:
        scene = _unpacked(fit.scene, start + change * units)
        if evidence.rims:
            return float(np.log(scene.aspect))
        return float(np.log(side_ratio(scene.locate(0, corners))))

    slopes = optimize.approx_fprime(np.zeros(len(start)), log_aspect, 1e-6)
    return float(np.sqrt(slopes @ np.linalg.solve(fit.jacobian.T @ fit.jacobian, slopes)))


def _softened(errors: np.ndarray) -> np.ndarray:
    squares = (errors**2).sum(axis=1, keepdims=True) / 4 + 1e-12
    return (errors * np.sqrt(np.log1p(squares) / squares)).ravel()


def _packed(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns, and a large change of each. The first camera fixes the origin and the scale."""
    length = scene.breaks[-1] - scene.breaks[0]
    first, second = scene.cameras
    values = first[[0, 1, 2, 6]], second, scene.box, scene.breaks[1:-1], scene.angles.ravel()
    units = np.ones(sum(map(len, values)))
    units[[7, 8, *range(12, 14 + len(scene.breaks))]] = length
    return np.concatenate(values), units


def _unpacked(scene: Scene, values: np.ndarray) -> Scene:
    own, second, box, rest = values[:4], values[4:11], values[11:16], values[16:]
    creases, angles = rest[: len(scene.breaks) - 2], rest[len(scene.breaks) - 2 :]
    first = np.concatenate([own[:3], scene.cameras[0, 3:6], own[3:]])
    low, high = scene.breaks[[0, -1]]
    creases = creases.clip(low + 0.05 * (high - low), high - 0.05 * (high - low))
    return replace(
        scene,
        cameras=np.array([first, second]),
        box=box,
        breaks=np.concatenate([[low], creases, [high]]),
        angles=angles.reshape(scene.angles.shape),
    )
