"""Least squares from frames to sources, at each pixel, without the samples that are of no use."""

import numpy as np

from napari_l3.core.errors import L3Error

_WORST_CONDITION = 1e6
"""Beyond this, the rounding of float32 alone decides the sources."""
_TOLERANCE = 1e-6
_BATCH_VALUES = 1 << 21
"""Bounds the memory of the pixels that each need a matrix of their own."""


class Solver:
    """With `ambient`, light that is the same in every frame is one more unknown, and is dropped.

    The frames have equal weights. Weights from their noisy values would bias faint sources.
    """

    def __init__(self, patterns: np.ndarray, ambient: bool) -> None:
        frames, self.count = patterns.shape
        system = np.column_stack([patterns, np.ones((frames, int(ambient)))])
        lengths = np.linalg.norm(system, axis=0)
        if (
            frames < system.shape[1]
            or not lengths.all()
            or np.linalg.cond(system / lengths) > _WORST_CONDITION
        ):
            raise L3Error(
                f"These {frames} patterns cannot tell {self.count} sources"
                f"{' and the ambient light' * ambient} apart. Give a row for each frame and a "
                "column for each source, and at least as many independent rows as columns"
                f"{', and a frame with all sources off' * ambient}."
            )
        self.system, self.lengths = system / lengths, lengths[: self.count, None]
        unscaled = np.linalg.pinv(self.system)[: self.count]
        self.needs = (np.abs(unscaled) > _TOLERANCE).astype(np.float32)
        self.weights = unscaled / self.lengths

    def solve(self, samples: np.ndarray, variances: np.ndarray | None) -> np.ndarray:
        """From ``(frame, pixel)`` to ``(1 or 2, source, pixel)``: the values, and their errors.

        A source that cannot be found without the `samples` that are NaN is NaN.
        """
        lost = np.isnan(samples)
        terms = [samples] if variances is None else [samples, variances]
        terms = [np.where(lost, 0, each) for each in terms] if lost.any() else terms
        found = np.array([self.weights**power @ each for power, each in enumerate(terms, 1)])
        if (hurt := np.flatnonzero(lost.any(axis=0))).size:
            found[:, :, hurt] = np.where(self.needs @ lost[:, hurt], np.nan, found[:, :, hurt])
            if len(self.system) > self.system.shape[1]:
                hurt = hurt[~lost[:, hurt].all(axis=0)]
                step = max(_BATCH_VALUES // self.system.size, 1)
                for part in (hurt[start : start + step] for start in range(0, len(hurt), step)):
                    weights = self._weights_without(lost[:, part].T)
                    for power, each in enumerate(terms, 1):
                        found[power - 1][:, part] = np.einsum(
                            "psf,fp->sp", weights**power, each[:, part]
                        )
        found[1:] = np.sqrt(found[1:])
        return found

    def _weights_without(self, lost: np.ndarray) -> np.ndarray:
        """``(pixel, source, frame)``, from the frames that each pixel has left."""
        kinds, kind = np.unique(lost, axis=0, return_inverse=True)
        systems = self.system * ~kinds[..., None]
        weights = np.linalg.pinv(systems, 1 / _WORST_CONDITION)[:, : self.count]
        leaks = np.abs(weights @ systems - np.eye(self.count, systems.shape[-1])).max(axis=-1)
        weights[leaks > _TOLERANCE] = np.nan
        return (weights / self.lengths)[kind.ravel()]
