"""Classes by signal to noise, orientation, coherence and chroma activity."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_l3.core.arrays import round_up
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.kernels import structure
from napari_l3.pipeline.kernels.structure import GUIDE_CHANNELS, ORIENTATIONS
from napari_l3.pipeline.kernels.vector import LANES, aligned_zeros
from napari_l3.pipeline.tile import Tile


@dataclass(frozen=True, eq=False)
class HashedClassifier(Classifier):
    """Bins the structure tensor of a rough image, which one global filter gives.

    Every feature is a ratio, so the classes do not depend on the input's units. Contrast counts
    relative to the noise at the local light level, so one bank serves shadows and highlights,
    and any camera whose `NoiseModel` is known.

    Attributes
    ----------
    guide_taps : (tap, 2) array
    guide_weights : (phase y, phase x, tap, 3) array
        The filter for luminance and two chroma channels at each site of the CFA.
    snr_edges : (level - 1,) array
        Rising edges of gradient energy over noise variance. Without noise, the last level applies.
    oriented : (level,) array of bool
        Whether a level tells orientations apart.
    coherence_edges, chroma_edges : (level, edge) arrays
        Infinite where a level has fewer bins.
    contrast_edges : (edge,) array
        Further classes within the last level by gradient energy, which does have units. Above
        the first edge, filters may trade exact flat fields for detail.
    brightness_edges : (edge,) array
        Further classes by local brightness, for outputs that are not linear in the light.
    """

    kind = "hashed"

    guide_taps: np.ndarray
    guide_weights: np.ndarray
    snr_edges: np.ndarray
    oriented: np.ndarray
    coherence_edges: np.ndarray
    chroma_edges: np.ndarray
    contrast_edges: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    brightness_edges: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))

    def __post_init__(self) -> None:
        levels = len(self.oriented)
        edges = self.coherence_edges, self.chroma_edges
        if (
            self.guide_weights.shape != (*self._guide.phases, len(self.guide_taps), GUIDE_CHANNELS)
            or self.snr_edges.shape != (levels - 1,)
            or not self.contrast_edges.ndim == self.brightness_edges.ndim == 1
            or self.oriented.shape != (levels,)
            or any(each.ndim != 2 or len(each) != levels or (each < 0).any() for each in edges)
            or any(each.dtype != np.float32 for each in (*edges, self.snr_edges))
        ):
            raise L3Error("The arrays of the hashed classifier do not fit each other.")

    @cached_property
    def reach(self) -> int:
        return self.geometry.window_reach + 1 + self._guide.reach

    @cached_property
    def families(self) -> np.ndarray:
        sizes = np.tile(self._sizes, len(self.brightness_edges) + 1)
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def calm(self) -> np.ndarray:
        return self.families % len(self._sizes) < len(self.oriented)

    def classify(self, tile: Tile) -> np.ndarray:
        labels = np.empty(tile.plane_shape, np.float32)
        first = 0 if tile.noise else len(self.snr_edges)
        edges = self.snr_edges[first:], self.coherence_edges[first:], self.chroma_edges[first:]
        tensor = self.tensor(tile)
        structure.hash_classes(tensor, tile.variances, *edges, self._layout[first:], labels)
        for edge in self.contrast_edges:
            busy = (tensor[0] + tensor[1] > edge) & (labels >= self._layout[-1, 0])
            labels += busy * np.float32(self._sizes[-1])
        if len(self.brightness_edges):
            steps = np.searchsorted(self.brightness_edges, tile.brightness)
            labels += steps * np.float32(self._sizes.sum())
        return labels[:, : tile.columns].astype(np.uint16)

    def tensor(self, tile: Tile) -> np.ndarray:
        """The smoothed gradient products xx, yy, 2 xy and chroma, ``(4, *tile.plane_shape)``."""
        geometry = self.geometry
        width = round_up(tile.plane_shape[1] * geometry.block + len(geometry.window), LANES)
        quarter = round_up(width // 4 + 1, geometry.cfa.period[1])
        out = np.empty((4, *tile.plane_shape), np.float32)
        structure.structure_tensor(
            tile.samples,
            tile.corner(geometry.window_reach + 1),
            geometry.block,
            quarter,
            self._guide.offsets(tile.stride),
            self._lane_weights,
            geometry.window,
            aligned_zeros((3, GUIDE_CHANNELS, round_up(4 * quarter + LANES, LANES))),
            aligned_zeros((len(geometry.window), 4, width)),
            aligned_zeros((4 * width + 2 * LANES,)),
            out,
        )
        return out

    @cached_property
    def _guide(self) -> Geometry:
        return Geometry(self.geometry.cfa, 1, self.guide_taps)

    @cached_property
    def _lane_weights(self) -> np.ndarray:
        """The guide's weights with one lane a pixel, counted from where the rough image starts."""
        height, width = self.geometry.cfa.period
        start = -self.geometry.window_reach - 1
        rows = (start + np.arange(height)) % height
        columns = (start + np.arange(width)[:, None] + np.arange(LANES)) % width
        weights = np.moveaxis(self.guide_weights[rows][:, columns], 2, -1)
        packed = aligned_zeros(weights.shape)
        packed[...] = weights
        return packed

    @cached_property
    def _bins(self) -> np.ndarray:
        """How many orientations, coherences and chroma bins each level has."""
        counts = [np.isfinite(e).sum(axis=1) + 1 for e in (self.coherence_edges, self.chroma_edges)]
        return np.stack([np.where(self.oriented, ORIENTATIONS, 1), *counts], axis=1)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The classes in each level, and in each repeat of the last one for more contrast."""
        return np.pad(self._bins.prod(axis=1), (0, len(self.contrast_edges)), "edge")

    @cached_property
    def _layout(self) -> np.ndarray:
        orientations, coherences, chromas = self._bins.T
        sizes = self._bins.prod(axis=1)
        steps = [np.cumsum(sizes) - sizes, (orientations > 1) * coherences * chromas, chromas]
        return np.stack(steps, axis=1).astype(np.float32)
