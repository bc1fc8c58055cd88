"""What filters learn from: mosaics, each with the image that it should give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel


@dataclass(frozen=True, eq=False)
class Example:
    """A `mosaic` ``(y, x)`` that starts on the CFA's first phase, and its `target` ``(y, x, n)``.

    Attributes
    ----------
    noise : NoiseModel or None
        The noise that the mosaic holds.
    weight : float or (y, x) array
        How much the squared error counts. Pixels of weight 0 are left out.
    """

    mosaic: np.ndarray
    target: np.ndarray
    noise: NoiseModel | None = None
    weight: float | np.ndarray = 1.0


def capture(
    cube: np.ndarray,
    cfa: CFA,
    noise: NoiseModel | None,
    rng: np.random.Generator,
    weight: float | np.ndarray = 1.0,
) -> Example:
    """The example of a sensor that records `cube` through `cfa`, and should give `cube` back."""
    mosaic = cfa.sample(cube)
    return Example(mosaic if noise is None else noise.add_to(mosaic, rng), cube, noise, weight)


def turned(image: np.ndarray, turn: int) -> np.ndarray:
    """One of the eight flips and transposes of `image` ``(y, x, ...)``."""
    image = image.swapaxes(0, 1) if turn & 4 else image
    return image[:: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]


def views(
    image: np.ndarray, cfa: CFA, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """`count` turned and shifted views of `image`: each falls differently on the CFA."""
    first = int(rng.integers(8))
    shifts = rng.permutation(cfa.pattern.size)
    for number in range(count):
        y, x = np.unravel_index(shifts[(number + number // 8) % len(shifts)], cfa.period)
        yield turned(image, (first + number) % 8)[y:, x:]
