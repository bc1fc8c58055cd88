"""L3 on patches that span a registered burst (Lansel 2011, 5.1).

The filters depend on the burst's shifts, so each burst learns its own. One block of outputs is
one period of the CFA, and its patch holds the samples around it in every frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_l3.core.progress import Progress
from napari_l3.pipeline.classifiers.base import Classifier
from napari_l3.pipeline.flat_wiener import flat_wiener
from napari_l3.pipeline.geometry import Geometry
from napari_l3.restoration.denoise.source import TINY
from napari_l3.restoration.frames.camera import Camera, Sampler
from napari_l3.restoration.neighborhoods import from_planes, to_planes
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.training.examples import Example, turned
from napari_l3.training.fitters.hashed import HashedFitter, Level
from napari_l3.training.statistics import Design, add_products
from napari_l3.training.wiener import borrow_from_families

MOST_TAPS = 900
"""Each class holds a matrix of taps by taps, which at this size takes 3 MB."""
_MARGIN = 2
"""Samples around a block in each frame. Every further one multiplies the taps of all frames."""
_BLOCKS = 60_000
"""To learn from. More would fit rare classes better, and take longer."""
_RIDGE = 1e-5
"""Of the mean product. It outweighs the rounding errors of sums in float32."""
_LEVELS = (
    Level(0, False, 1, 1),
    Level(1.5, False, 1, 2),
    Level(3, True, 1, 1),
    Level(8, True, 1, 2),
    Level(40, True, 2, 2),
)
"""Fewer classes than for one frame, since each has several times as many weights to learn."""
_NOISE_SHARE = 0.33
"""The rough image's noise variance over that of a mean of the frames, since the general filter also
smooths. Of 0.1 to 2 on training photos, less suited noisy bursts and more suited enlargements."""


def patch_shape(camera: Camera) -> tuple[int, int]:
    height, width = camera.cfa.period
    return height + 2 * _MARGIN, width + 2 * _MARGIN


def count_taps(camera: Camera) -> int:
    return len(camera.shifts) * int(np.prod(patch_shape(camera)))


@dataclass(frozen=True, eq=False)
class BurstFilters:
    """The `general` filter ``(tap, value)`` gives a rough image, which picks one of `weights`."""

    camera: Camera
    noise: NoiseModel
    general: np.ndarray
    classifier: Classifier
    weights: np.ndarray

    def apply(self, burst: np.ndarray) -> np.ndarray:
        """The scene ``(y, x, band)`` behind `burst` ``(frame, y, x)``. Its rim is not valid."""
        patches = _patches(self.camera, burst)
        rough = _rough(self.camera, self.noise, patches @ self.general)
        classes = _classify(self.camera, self.classifier, rough)
        blocks = np.empty((*classes.shape, self.general.shape[1]), np.float32)
        for label in np.unique(classes):
            members = classes == label
            blocks[members] = patches[members] @ self.weights[label]
        return from_planes(blocks, _block(self.camera))


def learn_filters(
    camera: Camera, scenes: list[np.ndarray], noise: NoiseModel, progress: Progress
) -> BurstFilters:
    """Filters for `camera` from `scenes` ``(y, x, band)``. Flat fields stay exact."""
    rng, bands = np.random.default_rng(0), len(camera.cfa.bands)
    pilot = [_example(camera, scene, noise, rng) for scene in scenes]
    sums = _Sums(camera, noise, families=np.zeros(1, int))
    for clean, _, targets in pilot:
        sums.add(clean, targets, np.zeros(clean.shape[:2], int))
    (general,) = sums.solve()
    examples = [
        replace(_rough(camera, noise, noisy @ general), target=from_planes(targets, _block(camera)))
        for _, noisy, targets in pilot
    ]
    design = Design(Geometry.default(camera.cfa, bands), bands)
    classifier = HashedFitter(_LEVELS)(design, examples)
    sums = _Sums(camera, noise, classifier.families)
    for scene in _views(scenes, rng):
        clean, noisy, targets = _example(camera, scene, noise, rng)
        rough = _rough(camera, noise, noisy @ general)
        sums.add(clean, targets, _classify(camera, classifier, rough))
        if (done := float(sums.counts.sum()) / _BLOCKS) >= 1:
            break
        progress(done)
    return BurstFilters(camera, noise, general, classifier, sums.solve())


def _rough(camera: Camera, noise: NoiseModel, blocks: np.ndarray) -> Example:
    """The merged `blocks` as one mosaic with less noise, which a classifier of frames can read."""
    image, share = from_planes(blocks, _block(camera)), _NOISE_SHARE / len(camera.shifts)
    left = NoiseModel(noise.read_sigma * share**0.5, noise.gain * share)
    return Example(camera.cfa.sample(image), image, left)


def _classify(camera: Camera, classifier: Classifier, rough: Example) -> np.ndarray:
    """The class at the centre of each block, ``(row, column)``."""
    geometry = classifier.geometry
    tile = Design(geometry, len(camera.cfa.bands)).tile(rough, classifier.halo)
    sides = zip(rough.mosaic.shape, _block(camera), strict=True)
    centres = (np.arange(side // 2, length, side) // geometry.block for length, side in sides)
    return classifier.classify(tile)[np.ix_(*centres)]


class _Sums:
    """Each class's products of patches and targets, less their local means.

    The patches are clean, and noise enters by its variance. With so many taps, drawn noise would
    need far more blocks to average out.
    """

    def __init__(self, camera: Camera, noise: NoiseModel, families: np.ndarray) -> None:
        bands = np.eye(len(camera.cfa.bands), dtype=np.float32)
        maps = camera.band_maps(tuple(np.add(patch_shape(camera), camera.cfa.period) * 2))
        self.tap_bands = bands[_patches(camera, maps)[_MARGIN, _MARGIN]]
        self.row_bands = np.vstack([self.tap_bands, *[bands] * int(np.prod(_block(camera)))])
        self.noise, self.families, size = noise, families, len(self.row_bands)
        self.products = np.zeros((len(families), size, size), np.float32)
        self.counts = np.zeros((len(families), 1), np.float32)

    def add(self, patches: np.ndarray, targets: np.ndarray, classes: np.ndarray) -> None:
        taps, inside = len(self.tap_bands), (slice(_MARGIN, -_MARGIN),) * 2
        keys = classes[inside].ravel()
        rows = np.dstack([patches[inside], targets[inside]]).reshape(len(keys), -1)
        means = rows[:, :taps] @ (self.tap_bands / self.tap_bands.sum(axis=0))
        add_products(self.products, keys, rows - means @ self.row_bands.T)
        variances = np.zeros((len(self.counts), means.shape[1]))
        np.add.at(variances, keys, self.noise.variance(means))
        self.products[:, range(taps), range(taps)] += variances @ self.tap_bands.T
        self.counts[:, 0] += np.bincount(keys, minlength=len(self.counts))

    def solve(self) -> np.ndarray:
        """The filters ``(class, tap, value)``."""
        taps, filters = len(self.tap_bands), []
        for products in borrow_from_families(self.products, self.counts, self.families, taps)[0]:
            scaled = products[:taps].astype(float) / (products.diagonal().mean() + TINY)
            inputs = scaled[:, :taps] + _RIDGE * np.eye(taps)
            filters.append(flat_wiener(inputs, scaled[:, taps:], self.tap_bands))
        return np.array(filters, np.float32)


def _block(camera: Camera) -> tuple[int, int]:
    return camera.cfa.period[0] * camera.scale, camera.cfa.period[1] * camera.scale


def _patches(camera: Camera, burst: np.ndarray) -> np.ndarray:
    """``(row, column, tap)``, for each period of `burst` ``(frame, y, x)``."""
    (height, width), shape = camera.cfa.period, patch_shape(camera)
    padded = np.pad(np.moveaxis(burst, 0, -1), [(_MARGIN, _MARGIN)] * 2 + [(0, 0)], "wrap")
    windows = sliding_window_view(padded, (*shape, len(burst)))[::height, ::width]
    return windows.reshape(*windows.shape[:2], -1)


def _views(scenes: list[np.ndarray], rng: np.random.Generator) -> Iterator[np.ndarray]:
    for turn in range(64):
        for scene in scenes:
            y, x = rng.integers(6, size=2)
            yield turned(scene, turn % 8)[y:, x:]


def _example(
    camera: Camera, scene: np.ndarray, noise: NoiseModel, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The clean patches, the noisy ones and the target blocks of a burst of `scene`."""
    block = _block(camera)
    scene = scene[: len(scene) // block[0] * block[0], : scene.shape[1] // block[1] * block[1]]
    sampler = Sampler(camera, (len(scene) // camera.scale, scene.shape[1] // camera.scale))
    burst = sampler.record(np.ascontiguousarray(np.moveaxis(scene, -1, 0)))
    noisy = noise.add_to(burst, rng)
    return _patches(camera, burst), _patches(camera, noisy), to_planes(scene, block)
