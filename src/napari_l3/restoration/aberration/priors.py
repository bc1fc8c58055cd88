"""What a smooth image ``(component, y, x)`` has little of (Llanos 2019, 3.5).

Differences that would leave the image are zero.
"""

import numpy as np

from napari_l3.pipeline.kernels.compiler import kernel


class Gradient:
    """Steps down and to the right, ``(2, component, y, x)``."""

    def apply(self, image: np.ndarray) -> np.ndarray:
        steps = np.zeros((2, *image.shape), np.float32)
        np.subtract(image[:, 1:], image[:, :-1], out=steps[0, :, :-1])
        np.subtract(image[:, :, 1:], image[:, :, :-1], out=steps[1, :, :, :-1])
        return steps

    def adjoint(self, steps: np.ndarray) -> np.ndarray:
        image = np.zeros(steps.shape[1:], np.float32)
        image[:, 1:] = steps[0, :, :-1]
        image[:, :-1] -= steps[0, :, :-1]
        image[:, :, 1:] += steps[1, :, :, :-1]
        image[:, :, :-1] -= steps[1, :, :, :-1]
        return image

    def normal(self, image: np.ndarray) -> np.ndarray:
        """`adjoint` of `apply`, in one pass."""
        return _laplacian(image)


class MixedGradient(Gradient):
    """How the gradient changes from one component to the next. It lines edges up."""

    def apply(self, image: np.ndarray) -> np.ndarray:
        return super().apply(np.diff(image, axis=0))

    def adjoint(self, steps: np.ndarray) -> np.ndarray:
        return _undo_difference(super().adjoint(steps))

    def normal(self, image: np.ndarray) -> np.ndarray:
        return _undo_difference(_laplacian(np.diff(image, axis=0)))


class Laplacian:
    """Each pixel's excess over its four neighbours."""

    def apply(self, image: np.ndarray) -> np.ndarray:
        return _laplacian(image)

    adjoint = apply

    def normal(self, image: np.ndarray) -> np.ndarray:
        return _laplacian(_laplacian(image))


Prior = Gradient | Laplacian
_KINDS: dict[str, Prior] = {
    "gradient": Gradient(),
    "mixed": MixedGradient(),
    "laplacian": Laplacian(),
}
PRIORS = {f"{name}-l{norm}": (prior, norm) for name, prior in _KINDS.items() for norm in (1, 2)}


def _undo_difference(steps: np.ndarray) -> np.ndarray:
    """The transpose of a difference along the first axis."""
    image = np.zeros((len(steps) + 1, *steps.shape[1:]), np.float32)
    image[1:] = steps
    image[:-1] -= steps
    return image


@kernel
def _laplacian(image: np.ndarray) -> np.ndarray:
    out, four = np.empty(image.shape, np.float32), np.float32(4)
    count, height, width = image.shape
    for k, y in np.ndindex(count, height):
        row, target = image[k, y], out[k, y]
        above, below = image[k, max(y - 1, 0)], image[k, min(y + 1, height - 1)]
        for x in range(width):
            target[x] = four * row[x] - above[x] - below[x]
        for x in range(width - 1):
            target[x] -= row[x + 1]
        for x in range(width - 1):
            target[x + 1] -= row[x]
        target[0] -= row[0]
        target[-1] -= row[-1]
    return out
