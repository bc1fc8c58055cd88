"""The sums from which Wiener filters follow. They add up, so training streams and scales out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.tile import Scale, Tile
from napari_l3.pipeline.tone import Tone
from napari_l3.tiling.windows import pad_image
from napari_l3.training.examples import Example

FEW_BANDS = 8
"""Past this, a patch holds too few samples of each band to keep all flat fields exact."""
_BUFFER_VALUES = 30_000_000
"""Rows wait until they fill 120 MB as float32, since large products are the efficient ones."""


@dataclass(frozen=True, eq=False)
class Design:
    """The form of the filters to be learned.

    Attributes
    ----------
    sensor_bands : bool
        Whether the outputs are the CFA's own bands, so that flat fields must stay exact.
    affine : bool
        Whether filters for other outputs have a constant term.
    tone : Tone, optional
        The scale on which the filters see the samples, and give the sensor's own bands.
    """

    geometry: Geometry
    outputs: int
    sensor_bands: bool = True
    affine: bool = False
    tone: Tone | None = None

    @property
    def values(self) -> int:
        return self.outputs * self.geometry.block**2

    @property
    def loose(self) -> bool:
        """Whether only calm classes keep flat fields exact.

        With many bands a patch holds few samples of each, and fixing their sums costs over 1 dB.
        """
        return self.sensor_bands and self.outputs > FEW_BANDS

    @property
    def inputs(self) -> int:
        """The patch less its local means; then, unless flat fields are fixed, those and a 1."""
        free = self.loose or not self.sensor_bands
        return len(self.geometry.taps) + free * (len(self.geometry.cfa.bands) + 1)

    def tile(self, example: Example, halo: int) -> Tile:
        window = pad_image(example.mosaic, halo, self.geometry.cfa.pattern)
        window = np.where(np.isfinite(window), window, np.nan)
        scale = None if self.tone is None else Scale(self.geometry.cfa, self.tone)
        return Tile.from_window(self.geometry, window, halo, scale=scale, noise=example.noise)


@dataclass(frozen=True, eq=False)
class Statistics:
    """Weighted sums for each ``(phase y, phase x, class)``.

    Attributes
    ----------
    products : (..., n, n) array
        Of each block's inputs and target values with each other.
    totals : (..., 2 + band) array
        The number of blocks, their activity, and each band's noise variance.
    """

    products: np.ndarray
    totals: np.ndarray

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(self.products + other.products, self.totals + other.totals)


def gather(design: Design, classifier: Classifier, examples: Iterable[Example]) -> Statistics:
    """The statistics of `examples`, in bounded memory."""
    shape, size = (*design.geometry.phases, len(classifier.families)), design.inputs + design.values
    products = np.zeros((np.prod(shape), size, size))
    totals = np.zeros((len(products), 2 + len(design.geometry.cfa.bands)))
    # Rows wait until each class has enough for an efficient matrix product.
    waiting: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
    held = 0
    for example in examples:
        tile = design.tile(example, classifier.halo)
        classes = classifier.classify(tile)
        for phase, (rows, columns, weights) in enumerate(usable_blocks(tile, example)):
            if not len(rows):
                continue
            keys = phase * shape[2] + classes[rows, columns].astype(np.int64)
            table = block_rows(design, tile, example.target, rows, columns, np.sqrt(weights))
            terms = tile.activity[rows, columns], *tile.band_variances[rows, columns].T
            if not (good := np.isfinite(table.sum(axis=1) + terms[0])).all():
                keys, table, weights = keys[good], table[good], weights[good]
                terms = tuple(term[good] for term in terms)
            totals[:, 0] += np.bincount(keys, minlength=len(totals))
            for column, term in enumerate(terms, 1):
                totals[:, column] += np.bincount(keys, weights * term, len(totals))
            waiting.setdefault(phase, []).append((keys, table))
            held += table.size
        if held > _BUFFER_VALUES:
            _multiply_out(waiting, products)
            held = 0
    _multiply_out(waiting, products)
    return Statistics(products.reshape(*shape, size, size), totals.reshape(*shape, -1))


def usable_blocks(
    tile: Tile, example: Example
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each phase, the rows, columns and weights of blocks whose patch is inside the image."""
    geometry = tile.geometry
    block, reach = geometry.block, geometry.reach
    weight = np.broadcast_to(np.float32(example.weight), example.mosaic.shape)
    inside = [np.arange(-(-reach // block), (n - reach) // block) for n in weight.shape]
    for phase in np.ndindex(geometry.phases):
        lines = (i[i % n == p] for i, n, p in zip(inside, geometry.phases, phase, strict=True))
        rows, columns = (grid.ravel() for grid in np.meshgrid(*lines, indexing="ij"))
        weights = weight[rows * block, columns * block]
        used = weights > 0
        yield rows[used], columns[used], weights[used]


def block_rows(
    design: Design,
    tile: Tile,
    target: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """One row of inputs and target values for each block of one phase, times `factors`.

    Removing the local means keeps float32 exact enough for the finest detail.
    """
    block, taps = design.geometry.block, len(design.geometry.taps)
    means = tile.means[:, rows, columns].T
    table = np.empty((len(rows), design.inputs + design.values), np.float32)
    tile.patches(rows, columns, means, factors, table)
    if design.inputs > taps:
        table[:, taps : design.inputs - 1], table[:, design.inputs - 1] = means, 1
    for pixel, (y, x) in enumerate(np.ndindex(block, block)):
        values = target[rows * block + y, columns * block + x]
        start = design.inputs + pixel * design.outputs
        table[:, start : start + design.outputs] = (
            tile.tone.compress(values) - means if design.sensor_bands else values
        )
    table[:, taps:] *= factors[:, None]
    return table


def _multiply_out(
    waiting: dict[int, list[tuple[np.ndarray, np.ndarray]]], products: np.ndarray
) -> None:
    while waiting:
        keys, table = map(np.concatenate, zip(*waiting.popitem()[1], strict=True))
        add_products(products, keys, table)


def add_products(products: np.ndarray, keys: np.ndarray, table: np.ndarray) -> None:
    """Add the outer product of each row of `table` to the one of `products` that its key names."""
    order = np.argsort(keys, kind="stable")
    present, starts = np.unique(keys[order], return_index=True)
    for key, members in zip(present, np.split(order, starts[1:]), strict=False):
        part = table.take(members, axis=0)
        products[key] += part.T @ part
