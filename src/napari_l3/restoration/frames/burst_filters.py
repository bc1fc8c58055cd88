"""L3 on patches that span a registered burst (Lansel 2011, 5.1).

The filters depend on the burst's shifts, so each burst learns its own. One block of outputs is
one period of the CFA, and its patch holds the samples around it in every frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_l3.baselines.regularization import flat_wiener
from napari_l3.core.progress import Progress
from napari_l3.restoration.denoise.source import TINY
from napari_l3.restoration.frames.camera import Camera, Sampler
from napari_l3.restoration.neighborhoods import from_planes, to_planes
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.training.examples import turned

MOST_TAPS = 900
_MARGIN = 2
_ANGLES = 4
_STRENGTHS = 0.25, 0.5, 0.7, 0.85, 0.95
_COHERENT = 0.45
_COLORFUL = 0.7
_BORROWED = 1.0
_BLOCKS = 60_000
_SMOOTHING = 1.2
SMOOTHING_REACH = 4
_CLASSES = (len(_STRENGTHS) + 1) * (_ANGLES + 1) * 2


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
    limits: tuple[np.ndarray, float] = (np.empty(0), 0.0)
    weights: np.ndarray | None = None

    def apply(self, burst: np.ndarray) -> np.ndarray:
        """The scene ``(y, x, band)`` behind `burst` ``(frame, y, x)``. Its rim is not valid."""
        assert self.weights is not None
        patches = _patches(self.camera, burst)
        classes = self.classify(self.features(patches)).ravel()
        flat = patches.reshape(len(classes), -1)
        blocks = np.empty((len(classes), self.general.shape[1]), np.float32)
        for label in np.unique(classes):
            members = classes == label
            blocks[members] = flat[members] @ self.weights[label]
        return from_planes(blocks.reshape(*patches.shape[:2], -1), _block(self.camera))

    def features(self, patches: np.ndarray) -> np.ndarray:
        """Each block's gradient energy over noise, orientation, coherence and share of colour."""
        block, scale = _block(self.camera), self.camera.scale
        blocks = patches.reshape(-1, patches.shape[-1]) @ self.general
        rough = from_planes(blocks.reshape(*patches.shape[:2], -1), block)
        grey = rough.mean(axis=-1)
        down, across = np.gradient(grey)
        color = sum(np.square(each).mean(axis=-1) for each in np.gradient(rough, axis=(0, 1)))
        parts = np.stack([down**2, across**2, 2 * down * across, color, grey], axis=-1)
        parts = ndimage.gaussian_filter(parts, _SMOOTHING * scale, radius=3 * scale, axes=(0, 1))
        parts = to_planes(parts, block).reshape(*patches.shape[:2], -1, 5).mean(axis=2)
        yy, xx, xy, color, level = np.moveaxis(parts, -1, 0)
        energy = yy + xx + TINY
        strength = energy / (self.noise.variance(level) + TINY + 1e-12 * energy)
        angle = np.arctan2(xy, xx - yy) / (2 * np.pi)
        return np.stack([strength, angle, np.hypot(xy, xx - yy) / energy, color / energy])

    def classify(self, features: np.ndarray) -> np.ndarray:
        strength, angle, coherence, color = np.nan_to_num(features)
        direction = np.where(coherence > _COHERENT, np.rint(angle * _ANGLES) % _ANGLES, _ANGLES)
        family = np.searchsorted(self.limits[0], strength) * 2 + (color > self.limits[1])
        return family * (_ANGLES + 1) + direction.astype(int)


def learn_filters(
    camera: Camera, scenes: list[np.ndarray], noise: NoiseModel, progress: Progress
) -> BurstFilters:
    """Filters for `camera` from `scenes` ``(y, x, band)``. Flat fields stay exact."""
    rng, bands = np.random.default_rng(0), len(camera.cfa.bands)
    member = camera.band_maps(tuple(np.add(patch_shape(camera), camera.cfa.period) * 2))
    member = _patches(camera, member)[_MARGIN, _MARGIN, :, None] == np.arange(bands)
    member = member.astype(np.float32)
    sums = _Sums(member, noise, int(np.prod(_block(camera))) * bands)
    pilot = [_example(camera, scene, noise, rng) for scene in scenes]
    for clean, _, targets in pilot:
        sums.add(clean, targets, np.zeros(clean.shape[:2], int))
    filters = BurstFilters(camera, noise, sums.solve(sums.products[0], sums.variances[0]))
    strength, *_, color = np.hstack([filters.features(e[1]).reshape(4, -1) for e in pilot])
    limits = np.quantile(strength, _STRENGTHS), float(np.quantile(color, _COLORFUL))
    filters, done = replace(filters, limits=limits), 0
    sums = _Sums(member, noise, filters.general.shape[1])
    for scene in _views(scenes, rng):
        clean, noisy, targets = _example(camera, scene, noise, rng)
        sums.add(clean, targets, filters.classify(filters.features(noisy)))
        if (done := done + clean[..., 0].size) >= _BLOCKS:
            break
        progress(done / _BLOCKS)
    return replace(filters, weights=sums.solve_classes())


class _Sums:
    """Each class's products of clean patches and targets. Noise is added by its variance."""

    def __init__(self, member: np.ndarray, noise: NoiseModel, values: int) -> None:
        self.member, self.noise, size = member, noise, len(member) + values
        self.products = np.zeros((_CLASSES, size, size), np.float32)
        self.variances, self.counts = np.zeros((_CLASSES, member.shape[1])), np.zeros(_CLASSES)

    def add(self, patches: np.ndarray, targets: np.ndarray, classes: np.ndarray) -> None:
        member, inside = self.member, (slice(_MARGIN, -_MARGIN),) * 2
        order = np.argsort(classes := classes[inside].ravel())
        rows = np.concatenate([patches[inside], targets[inside]], axis=-1)
        rows = rows.reshape(len(classes), -1)[order]
        means = rows[:, : len(member)] @ (member / member.sum(axis=0))
        own = np.tile(np.eye(member.shape[1], dtype=np.float32), targets.shape[-1] // len(means.T))
        rows -= means @ np.hstack([member.T, own])
        labels, starts, counts = np.unique(classes[order], return_index=True, return_counts=True)
        for label, start, count in zip(labels, starts, counts, strict=True):
            part = rows[start : start + count]
            self.products[label] += part.T @ part
            self.variances[label] += self.noise.variance(means[start : start + count]).sum(axis=0)
            self.counts[label] += count

    def solve(self, products: np.ndarray, variances: np.ndarray) -> np.ndarray:
        taps, products = len(self.member), products.astype(float)
        noise = self.member @ variances + 1e-5 * np.trace(products) / len(products) + TINY
        inputs = products[:taps, :taps] + np.diag(noise)
        return flat_wiener(inputs, products[:taps, taps:], self.member).astype(np.float32)

    def solve_classes(self) -> np.ndarray:
        """A class with few patches borrows from those of its contrast, and these from all."""
        weights, overall = [], (self.products.sum(axis=0), self.variances.sum(axis=0))
        for first in range(0, _CLASSES, _ANGLES + 1):
            labels = slice(first, first + _ANGLES + 1)
            family = self.products[labels].sum(axis=0), self.variances[labels].sum(axis=0)
            count = self.counts[labels].sum()
            if count < len(self.member):
                family, count = overall, self.counts.sum()
            share = np.float32(_BORROWED * len(self.member) / count)
            for products, variances in zip(
                self.products[labels], self.variances[labels], strict=True
            ):
                weights.append(
                    self.solve(products + share * family[0], variances + share * family[1])
                )
        return np.array(weights)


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
