"""How badly the bands agree at each pixel and depth: a plane sweep (Yang et al. 2011, 18.4.2).

Two bands agree where their edges do, and where their values often occur together in the scene.
The second is the mutual information of Hirschmüller (2008), which needs a rough depth first.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from napari_l3.multiview.bands.edges import edges_of
from napari_l3.multiview.bands.rig import Rig
from napari_l3.multiview.bands.visibility import clearance, landing, shown_depth
from napari_l3.pipeline.kernels.compiler import kernel

_BINS = 48
_SURPRISE = 0.15
"""The weight of the mutual information, beside edges whose mismatch is at most 2."""
_INTRUSION = 0.2
"""The cost of a depth that would hide what a band is known to show."""
_AREA = 7
"""Pixels across the area by which rivals for one pixel of a band are judged."""


@dataclass(frozen=True, eq=False)
class Views:
    """Some bands at one size, the reference first. All lengths are in pixels of that size.

    Attributes
    ----------
    features : (band, y, x, 3) array
        The two parts of the edges, and the value in bins. The bin is negative where it is missing.
    lenses, baselines : (band, 2, y, x) arrays
    """

    features: np.ndarray
    lenses: np.ndarray
    baselines: np.ndarray

    @classmethod
    def of(cls, planes: list[np.ndarray], seen: list[np.ndarray], rig: Rig, stride: int) -> "Views":
        """From `planes` that were shrunk by `stride`, and the full-size masks of what is `seen`."""
        features = np.empty((len(planes), *planes[0].shape, 3), np.float32)
        lenses, baselines = np.empty((2, len(planes), 2, *planes[0].shape), np.float32)
        for band, plane in enumerate(planes):
            known = seen[band][::stride, ::stride]
            edges = edges_of(plane, known) * np.exp(-2j * rig.rotation(band))
            low, high = np.quantile(plane[::2, ::2], [0.001, 0.999])
            bins = np.clip((plane - low) / (high - low + 1e-6), 0, 1) * (_BINS - 1) + 0.5
            features[band] = np.stack([edges.real, edges.imag, np.where(known, bins, -1e3)], -1)
            lenses[band], baselines[band] = rig.fields(band, stride)
        lenses /= stride
        return cls(features, lenses, baselines)

    @property
    def guide(self) -> np.ndarray:
        return np.maximum(self.features[0, ..., 2], 0)

    def costs(
        self, base: np.ndarray, steps: np.ndarray, rough: np.ndarray | None, blind: float
    ) -> np.ndarray:
        """The cost ``(y, x, step)`` of the depths `base` + `steps`.

        A `rough` depth says which values go together, and what each band shows. A pair with a
        hidden band costs `blind` times its mean over the other steps.
        """
        pairs = np.array(list(combinations(range(len(self.features)), 2)))
        tables = np.zeros((len(pairs), _BINS, _BINS), np.float32)
        shown = np.full(self.features.shape[:3], np.nan, np.float32)
        if rough is not None:
            own = self.features[0]
            bins = [own[..., 2]]
            for band in range(1, len(self.features)):
                shifts, other = self.warped(band, rough)
                table = _surprise(own[..., 2], other[..., 2])
                mismatch = np.hypot(own[..., 0] - other[..., 0], own[..., 1] - other[..., 1])
                mismatch += table[self.guide.astype(int), other[..., 2].clip(0).astype(int)]
                shown[band] = shown_depth(shifts, rough, ndimage.uniform_filter(mismatch, _AREA))
                there = shown[band].ravel()[landing(shifts)[0]]
                visible = np.abs(there - rough) < clearance(self.baselines[band])
                bins.append(np.where(visible, other[..., 2], -1))
            tables[:] = [_surprise(bins[a], bins[b]) for a, b in pairs]
        costs = np.zeros((*base.shape, len(steps)), np.float32)
        clearances = np.array([clearance(each) for each in self.baselines], np.float32)
        geometry = self.lenses, self.baselines, shown, clearances, base, steps.astype(np.float32)
        _sweep(self.features, *geometry, pairs, tables, np.float32(blind), costs)
        return costs

    def warped(self, band: int, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A band's shifts at `depth`, and its features at the nearest pixel to each."""
        shifts = self.lenses[band] + depth * self.baselines[band]
        index, inside = landing(shifts)
        features = self.features[band].reshape(-1, 3).take(index, 0)
        features[~inside] = 0, 0, -1
        return shifts, features


def _surprise(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cost of each pair of bins: 0 for the likeliest, and limited for those that never meet."""
    both = (first >= 0) & (second >= 0)
    cells = first[both].astype(int) * _BINS + second[both].astype(int)
    counts = np.bincount(cells, minlength=_BINS**2).reshape(_BINS, _BINS)
    joint = ndimage.gaussian_filter(counts / max(len(cells), 1), 1.0) + 1e-9
    ratio = joint / np.outer(joint.sum(1), joint.sum(0))
    return _SURPRISE * np.clip(1.5 - np.log(ratio), 0, 4)


@kernel
def _sweep(
    features: np.ndarray,
    lenses: np.ndarray,
    baselines: np.ndarray,
    shown: np.ndarray,
    clearances: np.ndarray,
    base: np.ndarray,
    steps: np.ndarray,
    pairs: np.ndarray,
    tables: np.ndarray,
    blind: float,
    costs: np.ndarray,
) -> None:
    # Unsigned indices spare numba its test for negative ones, which is much of the time here.
    f, index, (bands, height, width) = np.float32, np.uint64, shown.shape
    levels, one, flat = len(steps), index(1), features.reshape(-1)
    seen, own = np.zeros((bands, 3, levels), np.float32), np.empty(levels, np.float32)
    bottom, right, line = f(height - 1), f(width - 1), index(3 * width)
    for y in range(height):
        for x in range(width):
            for part in range(3):
                for step in range(levels):
                    seen[0, part, step] = features[0, y, x, part]
            for band in range(1, bands):
                down, across = baselines[band, 0, y, x], baselines[band, 1, y, x]
                top, left = f(y) + lenses[band, 0, y, x], f(x) + lenses[band, 1, y, x]
                for step in range(levels):
                    depth = base[y, x] + steps[step]
                    v, u = top + depth * down, left + depth * across
                    seen[band, 2, step] = -1
                    if not (0 <= v < bottom and 0 <= u < right):
                        continue
                    ahead = depth - shown[band, np.uint32(v + f(0.5)), np.uint32(u + f(0.5))]
                    if ahead < -clearances[band]:
                        continue
                    if ahead > clearances[band]:
                        costs[y, x, step] += f(_INTRUSION) / f(bands - 1)
                    row, column = np.int32(v), np.int32(u)
                    v, u = v - f(row), u - f(column)
                    at = index(3 * ((band * height + row) * width + column))
                    for part in range(3):
                        above = flat[at] + u * (flat[at + index(3)] - flat[at])
                        under = flat[at + line] + u * (flat[at + line + index(3)] - flat[at + line])
                        seen[band, part, step], at = above + v * (under - above), at + one
            for pair in range(len(pairs)):
                i, j = index(pairs[pair, 0]), index(pairs[pair, 1])
                for step in range(levels):
                    a, b = seen[i, 0, step] - seen[j, 0, step], seen[i, 1, step] - seen[j, 1, step]
                    own[step] = np.sqrt(a * a + b * b)
                summed, count = f(0), 0
                for step in range(levels):
                    first, second = seen[i, 2, step], seen[j, 2, step]
                    if first >= 0 and second >= 0:
                        own[step] += tables[pair, np.uint32(first), np.uint32(second)]
                        summed, count = summed + own[step], count + 1
                    else:
                        own[step] = -1
                unknown, share = blind * summed / f(max(count, 1)), f(1 / len(pairs))
                for step in range(levels):
                    costs[y, x, step] += share * (unknown if own[step] < 0 else own[step])
