"""Gradient descent for small networks: orthogonalised momentum (Muon; Jordan et al. 2024)."""

import numpy as np

_MOMENTUM = 0.9
"""Adam's usual value: gradients are averaged over about ten steps."""
_MEMORY = 0.99
"""Squared gradients are averaged over about a hundred steps, which suits short runs."""
_NEWTON_SCHULZ = 3.4445, -4.775, 2.0315
"""The coefficients of Jordan et al. 2024, which orthogonalise roughly in few steps."""
_MATRIX_RATE = 3.0
"""An orthogonalised step has smaller entries than Adam's, so it gets a higher rate."""


class Optimizer:
    """Updates `matrices` along their gradient's orthogonal factor, and `others` as Adam does."""

    def __init__(self, matrices: list[np.ndarray], others: list[np.ndarray]) -> None:
        self.matrices, self.others, self.steps = matrices, others, 0
        self.means = [np.zeros_like(each) for each in (*matrices, *others)]
        self.squares = [np.zeros_like(each) for each in others]

    def step(self, gradients: list[np.ndarray], rate: float) -> None:
        """`gradients` are those of the matrices, then of the others."""
        self.steps += 1
        for mean, gradient in zip(self.means, gradients, strict=True):
            mean += (1 - _MOMENTUM) * (gradient - mean)
        for matrix, mean, gradient in zip(self.matrices, self.means, gradients, strict=False):
            ahead = _MOMENTUM * mean + (1 - _MOMENTUM) * gradient
            widening = max(matrix.shape[-1] / matrix.shape[-2], 1) ** 0.5
            matrix -= rate * _MATRIX_RATE * widening * _orthogonalised(ahead)
        rest = slice(len(self.matrices), None)
        for values, mean, square, gradient in zip(
            self.others, self.means[rest], self.squares, gradients[rest], strict=True
        ):
            square += (1 - _MEMORY) * (gradient**2 - square)
            values -= rate * mean / (np.sqrt(square / (1 - _MEMORY**self.steps)) + 1e-20)


def _orthogonalised(matrix: np.ndarray) -> np.ndarray:
    if matrix.shape[-2] > matrix.shape[-1]:
        return _orthogonalised(matrix.mT).mT
    # The momentum of an idle layer decays until its squares vanish in float32.
    size = np.sqrt(np.square(matrix, dtype=float).sum(axis=(-2, -1), keepdims=True))
    matrix = matrix / (size + 1e-20).astype(matrix.dtype)
    a, b, c = _NEWTON_SCHULZ
    for _ in range(5):
        gram = matrix @ matrix.mT
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix
