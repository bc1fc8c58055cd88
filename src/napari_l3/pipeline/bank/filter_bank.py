"""The filter bank: one linear filter for each phase and class."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_l3.core.arrays import round_up
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels import block_filters
from napari_l3.pipeline.kernels.vector import LANES, aligned_empty, aligned_zeros
from napari_l3.pipeline.tile import Tile
from napari_l3.pipeline.tone import Tone

_MOSTLY_CLIPPED = 0.75
"""The sensor's own bands take only detail from each other, so a partly clipped one still helps."""
_SLIGHTLY_CLIPPED = 0.05
"""Other outputs take their colour from every band, so a little clipping already tints them."""
_BAYER_MEASURED = np.eye(3, dtype=bool)[[0, 1, 1, 2]].ravel()


@dataclass(frozen=True, eq=False)
class FilterBank:
    """A classifier and its filters. A block's values run over y, then x, then the outputs.

    After the classifier's own classes come the saturation classes: one for each band that may be
    clipped alone, and a last one for several. Banks of many bands may have only that last one.

    Attributes
    ----------
    weights : (phase y, phase x, class, tap, value) array
    constants : (phase y, phase x, class, value) array
        Zero, unless the filters are affine.
    residuals : (phase y, phase x, class, value) array
        The squared error that noise does not explain, over `Tile.activity`.
    sensor_bands : bool
        Whether the outputs are the CFA's own bands. Such filters keep flat fields flat.
    """

    classifier: Classifier
    weights: np.ndarray
    constants: np.ndarray
    residuals: np.ndarray
    sensor_bands: bool

    def __post_init__(self) -> None:
        geometry = self.geometry
        fewest = len(self.classifier.families) + 1
        short = self.weights.shape[2:3] == (fewest,)
        classes = (*geometry.phases, fewest if short else count_classes(self.classifier))
        values = geometry.block**2 * self.outputs
        arrays = self.weights, self.constants, self.residuals
        if (
            geometry.block > 2
            or self.weights.shape != (*classes, len(geometry.taps), values)
            or not self.constants.shape == self.residuals.shape == (*classes, values)
            or (self.sensor_bands and self.outputs != len(geometry.cfa.bands))
        ):
            raise L3Error("The filters do not fit the CFA, the patch and the classes.")
        if not all(np.isfinite(array).all() for array in arrays):
            raise L3Error("The filters hold values that are not finite.")

    @property
    def geometry(self) -> Geometry:
        return self.classifier.geometry

    @property
    def outputs(self) -> int:
        return self.weights.shape[-1] // self.geometry.block**2

    @property
    def halo(self) -> int:
        return self.classifier.halo

    def classify(self, tile: Tile, clipped: Tile | None = None) -> np.ndarray:
        """The class of each block. `clipped` is 1 at clipped samples and 0 elsewhere."""
        classes = np.ascontiguousarray(self.classifier.classify(tile), np.uint16)
        first = len(self.classifier.families)
        if classes.shape != (tile.rows, tile.columns) or classes.max() >= first:
            raise L3Error("The classifier gave a class for which there is no filter.")
        if clipped is None:
            return classes
        shares = clipped.means[..., : tile.columns]
        hit = shares > (_MOSTLY_CLIPPED if self.sensor_bands else _SLIGHTLY_CLIPPED)
        count, bands = hit.sum(axis=0, dtype=np.uint16), len(hit)
        # Where every band clips there is no colour left to protect.
        where = (count > 0) & (count < bands)
        last = self.weights.shape[2] - 1
        own = np.minimum(first + hit[:, where].argmax(axis=0), last)
        classes[where] = np.where(count[where] == 1, own, last)
        return classes

    def filter(self, tile: Tile, classes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The outputs ``(y, x, output)`` at the pixels that the tile was made for."""
        return tile.unpack(self.filter_blocks(tile, classes), self.output_tone(tile), out)

    def filter_blocks(self, tile: Tile, classes: np.ndarray) -> np.ndarray:
        """Each block's values on the filters' scale, ``(row, column, whole vectors)``."""
        geometry, weights = self.geometry, self._packed
        ends, order = np.zeros(len(weights), np.uint32), np.empty(classes.size, np.uint32)
        block_filters.sort_blocks(classes, geometry.phases, ends, order)
        blocks = aligned_empty((*classes.shape, weights.shape[1] * LANES))
        offsets = geometry.offsets(tile.stride)
        filters = offsets, weights, self._paired
        block_filters.filter_blocks(
            tile.samples, tile.corner(), geometry.block, ends, order, *filters, blocks
        )
        return blocks

    def output_tone(self, tile: Tile) -> Tone:
        """The scale of the filters' outputs. Only the sensor's own bands share the input's."""
        return tile.tone if self.sensor_bands else Tone.plain(self.outputs)

    def block_filter(
        self, tile: Tile, classes: np.ndarray, row: int, column: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """One block's weights ``(tap, value)`` and constants, on the filters' scale."""
        phases = self.geometry.phases
        label = row % phases[0], column % phases[1], classes[row, column]
        return self.weights[label], self.constants[label]

    def error_parts(self, tile: Tile, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variance ``(y, x, output)`` from residuals and from noise, on the filters' scale."""
        rows, columns = np.arange(tile.rows)[:, None], np.arange(tile.columns)
        labels = rows % self.geometry.phases[0], columns % self.geometry.phases[1], classes
        residual = self.residuals[labels] * tile.activity[:, : tile.columns, None]
        noise = np.zeros_like(residual)
        if tile.noise is not None:
            for band, passed in enumerate(self._noise_gains):
                noise += passed[labels] * tile.band_variances[:, : tile.columns, band, None]
        return tile.to_pixels(residual), tile.to_pixels(noise)

    @cached_property
    def _noise_gains(self) -> np.ndarray:
        """How much of each band's noise variance gets through, ``(band, *phase, class, value)``."""
        own = self.geometry.membership
        return np.einsum("yxtb,yxctv->byxcv", own, self.weights**2, optimize=True)

    @cached_property
    def _packed(self) -> np.ndarray:
        """The weights in the order in which `filter_blocks` reads them."""
        *classes, taps, values = self.weights.shape
        packed = aligned_zeros((*classes, round_up(values, LANES) // LANES, taps + 1, LANES))
        for vector, start in enumerate(range(0, values, LANES)):
            lanes = slice(start, min(start + LANES, values))
            target = packed[..., vector, :, : lanes.stop - start]
            target[..., :-1, :] = self.weights[..., lanes]
            target[..., -1, :] = self.constants[..., lanes]
        if self._paired.any():
            missing = self.weights[0, 0, self._paired][..., ~_BAYER_MEASURED]
            pairs = missing.reshape(len(missing), -1, 2, LANES // 2).swapaxes(2, 3)
            packed[0, 0, self._paired, 0, : taps // 2] = pairs.reshape(len(missing), -1, LANES)
        return packed.reshape(-1, *packed.shape[3:])

    @cached_property
    def _paired(self) -> np.ndarray:
        """The classes of an RGGB bank whose whole family passes the samples on unchanged."""
        geometry, families = self.geometry, self.classifier.families
        paired, taps = np.zeros(self.constants[..., 0].size, bool), geometry.taps
        if (
            self.sensor_bands
            and geometry.block == 2
            and geometry.cfa.pattern.tolist() == [[0, 1], [1, 2]]
            and np.array_equal(taps[1::2], taps[::2] + np.array([0, 1]))
            and not self.constants.any()
        ):
            own = self.weights[0, 0, : len(families)][..., _BAYER_MEASURED]
            changes = (own != geometry.own_taps).any(axis=(1, 2))
            paired[: len(families)] = np.bincount(families, changes)[families] == 0
        return paired

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


def count_classes(classifier: Classifier) -> int:
    """The classifier's classes and the saturation classes."""
    return len(classifier.families) + len(classifier.geometry.cfa.bands) + 1
