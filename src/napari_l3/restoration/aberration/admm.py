"""Least squares with priors and non-negativity, by ADMM (Llanos 2019, 3.7; Boyd et al. 2011).

The image is expected to have a mean near 1, for which the penalty parameters are set.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from napari_l3.restoration.aberration.forward import Capture
from napari_l3.restoration.aberration.priors import PRIORS, Prior

_THRESHOLD = 0.1
"""The soft threshold of every L1 term. Its weight then sets its penalty parameter."""
_POSITIVE_SHARE = 0.06
"""The penalty parameter of non-negativity over the largest other. More would slow every step."""
_RELAXATION = 1.6
"""Over-relaxation speeds convergence. Boyd et al. (2011, 3.4.3) suggest 1.5 to 1.8."""
_INNER_STEPS = 4
"""Steps of the linear solver in each round. It starts from the last solution, so few do."""


@dataclass(eq=False)
class _Split:
    """A term that is minimised apart: the L1 norm of `prior`, or without one non-negativity."""

    prior: Prior | None
    stiffness: float
    value: np.ndarray
    dual: np.ndarray

    def pull(self) -> np.ndarray:
        """Its part of the right-hand side of the image's step."""
        goal = self.value - self.dual
        return self.stiffness * (goal if self.prior is None else self.prior.adjoint(goal))

    def update(self, image: np.ndarray, tolerance: float) -> bool:
        """Step, and tell whether the primal and the dual residual are both small."""
        gap = (image if self.prior is None else self.prior.apply(image)) - self.value
        goal = self.value + self.dual + _RELAXATION * gap
        limits = (None, 0) if self.prior is None else (-_THRESHOLD, _THRESHOLD)
        self.dual, before = np.clip(goal, *limits), self.value
        self.value = goal - self.dual
        small = tolerance**2 * image.size
        return _dot(gap, gap) < small and _dot(change := self.value - before, change) < small


def solve(
    capture: Capture,
    samples: np.ndarray,
    start: np.ndarray,
    weights: Mapping[str, float],
    *,
    nonnegative: bool,
    iterations: int,
    tolerance: float = 1e-4,
) -> np.ndarray:
    """The image that minimises the squared error of `samples` plus the weighted priors."""
    image = np.array(start, np.float32, order="C")
    quadratic, splits = [], []
    for name, weight in weights.items():
        prior, norm = PRIORS[name]
        if weight:
            stiffness = float(weight if norm == 2 else weight / (2 * _THRESHOLD))
            quadratic.append((prior, stiffness))
            if norm == 1:
                value = prior.apply(image)
                splits.append(_Split(prior, stiffness, value, np.zeros_like(value)))
    floor = _POSITIVE_SHARE * max([0.1, *(stiffness for _, stiffness in quadratic)])
    if nonnegative:
        splits.append(_Split(None, floor, np.maximum(image, 0), np.zeros_like(image)))

    def normal(direction: np.ndarray) -> np.ndarray:
        total = capture.adjoint(capture.apply(direction))
        for prior, stiffness in quadratic:
            total += stiffness * prior.normal(direction)
        if nonnegative:
            total += floor * direction
        return total

    measured = capture.adjoint(samples)
    # Without splits the system never changes, and restarts would only slow its solution.
    rounds, steps = (iterations, _INNER_STEPS) if splits else (1, iterations * _INNER_STEPS)
    for _ in range(rounds):
        residual = sum((split.pull() for split in splits), measured) - normal(image)
        before = image.copy()
        _conjugate_gradients(normal, image, residual, steps)
        settled = [split.update(image, tolerance) for split in splits]
        if all(settled) and np.abs(image - before).max() < tolerance:
            break
    return np.maximum(image, 0) if nonnegative else image


def _conjugate_gradients(
    normal: Callable[[np.ndarray], np.ndarray], image: np.ndarray, residual: np.ndarray, steps: int
) -> None:
    """Improve `image` in place."""
    direction, energy = residual.copy(), _dot(residual, residual)
    for _ in range(steps):
        # Below this, float32 rounding steers, and would move what nothing determines.
        if energy < 1e-15 * image.size:
            return
        pushed = normal(direction)
        length = energy / max(_dot(direction, pushed), 1e-30)
        image += length * direction
        residual -= length * pushed
        energy, before = _dot(residual, residual), energy
        direction *= energy / before
        direction += residual


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    # Not BLAS, whose own threads would fight those of the tiles.
    return float(np.einsum("i,i", first.ravel(), second.ravel()))
