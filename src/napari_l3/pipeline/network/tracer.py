"""A pixel's filter: a network's linear steps, at the gains that it chose, taken backwards."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_l3.pipeline.network.engine import (
    HERE,
    Corners,
    Engine,
    Planes,
    product,
    product_back,
    spread_back,
    squash,
)
from napari_l3.pipeline.network.samples import Samples


class Traced:
    """Planes that are linear in the samples. `back` passes weights on them to their `sources`."""

    __array_ufunc__ = None

    def __init__(
        self,
        steps: list[Traced],
        values: np.ndarray,
        sources: Sequence[Any],
        back: Callable[[np.ndarray], Sequence],
    ) -> None:
        self.steps, self.values, self.shape, self.sources, self.back = (
            steps,
            values,
            values.shape,
            sources,
            back,
        )
        steps.append(self)

    def __add__(self, other: Traced) -> Traced:
        return Traced(self.steps, self.values + other.values, (self, other), lambda on: (on, on))

    def __sub__(self, other: Traced) -> Traced:
        return self + other * -1.0

    def __mul__(self, gains: np.ndarray | float) -> Traced:
        return Traced(self.steps, self.values * gains, [self], lambda on: [on * gains])

    def __getitem__(self, index: Any) -> Traced:
        def back(on: np.ndarray) -> list[np.ndarray]:
            whole = np.zeros_like(self.values)
            np.add.at(whole, index, on)
            return [whole]

        return Traced(self.steps, self.values[index], [self], back)

    def sum(self, axis: int) -> Traced:
        return Traced(
            self.steps, self.values.sum(axis), [self], lambda on: [np.broadcast_to(on, self.shape)]
        )


class Tracer(Engine):
    """An engine that remembers each linear step from the samples on."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        super().__init__(weights)
        self._steps: list[Traced] = []

    def start(self, samples: Samples) -> Samples:
        return replace(samples, values=Traced(self._steps, samples.values, [], lambda on: []))

    def pull_back(self, result: Traced, plane: int, place: int) -> np.ndarray:
        """The weight of each sample in one value of `result`."""
        weights = {result: np.zeros_like(result.values)}
        weights[result][plane, place] = 1
        for step in self._steps[:0:-1]:
            if step in weights:
                for source, more in zip(step.sources, step.back(weights.pop(step)), strict=True):
                    weights[source] = weights.get(source, 0) + more
        return weights[self._steps[0]][0]

    def plain(self, planes: Planes) -> np.ndarray:
        return planes.values if isinstance(planes, Traced) else planes

    def join(self, parts: Sequence[Planes], axis: int = 0) -> Planes:
        values = super().join(list(map(self.plain, parts)), axis)
        ends = np.cumsum([part.shape[axis] for part in parts[:-1]], dtype=int)
        return self._step(values, parts, lambda on: np.split(on, ends, axis))

    def product(self, matrix: Any, planes: Planes, taps: np.ndarray = HERE) -> Planes:
        values = product(matrix, self.plain(planes), taps)
        return self._step(
            values, [planes], lambda on: [product_back(matrix, on, planes.shape[0], taps)]
        )

    def pick(self, planes: Planes, pixels: np.ndarray) -> Planes:
        return planes[:, pixels]

    def gather(self, samples: Planes, starts: np.ndarray, offsets: np.ndarray) -> Planes:
        return samples[0, offsets[:, None] + starts]

    def spread(self, own: Planes, slopes: Planes, guides: Planes, corners: Corners) -> Planes:
        given = own.values, slopes, guides.values, corners
        return self._step(
            super().spread(*given), [own, guides], lambda on: spread_back(on, *given)[::2]
        )

    def block(
        self, name: str, features: Planes, context: np.ndarray, taps: np.ndarray, rim: int
    ) -> Planes:
        responses = self.product(self.weights[f"{name}/responses"], features, taps)
        gains = squash(self.gate(name, responses, context)[0])
        return features + self.product(self.weights[f"{name}/mix"], responses * gains)

    def _step(self, values: np.ndarray, sources: Sequence[Planes], back: Callable) -> Planes:
        return (
            Traced(self._steps, values, sources, back) if isinstance(sources[0], Traced) else values
        )
