"""What is learned once about a series, and the labels of any tile that follow from it."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from napari_l3.core.errors import warn
from napari_l3.core.progress import Progress, silent
from napari_l3.restoration.shadows.background import (
    Background,
    Light,
    LightMeter,
    Noise,
    find_background,
    median,
    noise_between,
)
from napari_l3.restoration.shadows.cells import Cells, View
from napari_l3.restoration.shadows.evidence import REACH, Change, Shade, learn_shade
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.cache import Cache
from napari_l3.tiling.computed import Region

BACKGROUND, SHADOW, FOREGROUND = 0, 1, 2
_HISTORY = 21
"""The frames behind a background. It then adds under a tenth to the variance of a change."""
_SHADE_FRAMES = 7
_CROP, _CROPS_ACROSS = 80, 3
"""The sample of each frame that shows its light, its noise and its shadows, in cells."""
_FAINTEST = 2e-3
"""Noise counts as at least this share of the mean level, also in data that has none."""
_FAR_TOO_NOISY = 10
"""A deviation this many times the estimated one is likely to be in other units."""


class Finder:
    """Values are divided by `unit`, so that their squares fit float32 whatever the units."""

    def __init__(
        self,
        cells: Cells,
        empty: Cells | None,
        noise: NoiseModel | None,
        span: int | None,
        least: float,
        cache: Cache,
        progress: Progress = silent,
    ) -> None:
        self.cells, self.empty, self.least, self.cache = cells, empty, least, cache
        self.count, self.crops, self.unit = len(cells.series), _crops(cells), np.float32(1)
        self.span = self.count if span is None or empty else min(span, self.count)
        self._lights: dict[int, Light] = {}
        numbers, views = _spread(range(self.count), _HISTORY), list[View]()
        for number in numbers:
            progress(0.5 * len(views) / len(numbers))
            views.append(self._sample(cells, number))
        values, clipped, counts = (np.array(each) for each in zip(*views, strict=True))
        self.unit = np.float32(np.abs(np.nan_to_num(values)).mean(dtype=float) or 1)
        values = np.where(clipped, np.nan, values / self.unit)
        shading = self._measure_lights(numbers, values)
        model, scales = noise_between(values / shading, counts[1:])
        if noise is not None:
            unit = float(self.unit)
            given = NoiseModel(noise.read_sigma / unit, noise.gain / unit)
            if given.variance(1.0) > max(1, _FAR_TOO_NOISY**2 * model.variance(1.0)):
                warn(
                    f"The noise given is above the frames' mean signal of {unit:.3g}, and hides "
                    "their changes. Give it in the units of the frames, or leave it out."
                )
            model, scales = given, np.ones_like(scales)
        whole = cells.series.first.data.dtype.kind != "f"
        floor = _FAINTEST**2 + whole / 12 / float(self.unit) ** 2
        self.noise = Noise(model, scales.astype(np.float32)[:, None, None], floor)
        changes = [
            self.change(n, crop) for crop in self.crops for n in _spread(numbers, _SHADE_FRAMES)
        ]
        self.shade: Shade | None = None
        for done in 0.7, 0.85:
            progress(done)
            self.shade = learn_shade(changes, self.shade)

    def labels(self, number: int, tile: Region) -> np.ndarray:
        """Of all pixels in the cells of `tile`."""
        rows, columns = (
            slice(max(span.start - REACH, 0), min(span.stop + REACH, length))
            for span, length in zip(tile, self.cells.plane, strict=True)
        )
        change, side = self.change(number, (rows, columns)), self.cells.side
        odds = np.clip(change.shadow_odds(self.shade), -2, 2) * change.changed
        score = np.where(change.changed, 1.0, -1.0)
        if side > 1:
            score, odds = (
                ndimage.zoom(each, side, order=1, mode="nearest", grid_mode=True)
                for each in (score, odds)
            )
        labels = np.where(score > 0, np.where(odds > 0, SHADOW, FOREGROUND), BACKGROUND)
        own = (
            slice((span.start - outer.start) * side, (span.stop - outer.start) * side)
            for span, outer in zip(tile, (rows, columns), strict=True)
        )
        return labels[tuple(own)].astype(np.uint8)

    def change(self, number: int, region: Region) -> Change:
        # The span moves in quarters, so that neighbouring frames share a background.
        step = max(self.span // 4, 1)
        start = min(max(round((number - self.span / 2) / step) * step, 0), self.count - self.span)
        key = self.cells.index, start, *((span.start, span.stop) for span in region)
        values, clipped, share = self.cache.get(key, lambda: np.array(self._find(start, region)))
        light = self._light(number).over(region, self.cells.plane)
        background = Background(values * light, clipped > 0, share)
        return Change(self._read(self.cells, number, region), background, self.noise, self.least)

    def _find(self, start: int, region: Region) -> Background:
        """The background of the span from `start`, in the reference's light."""
        if self.empty is not None:
            values, clipped, _ = self._read(self.empty, 0, region)
            return Background(values, clipped, np.ones_like(values))
        views = []
        for number in _spread(range(start, start + self.span), _HISTORY):
            view = self._read(self.cells, number, region)
            light = self._light(number).over(region, self.cells.plane)
            views.append(view._replace(values=view.values / light))
        return find_background(views, self.noise)

    def _measure_lights(self, numbers: Sequence[int], values: np.ndarray) -> np.ndarray:
        """Set the reference, and give the light at each of `values` ``(frame, band, point)``."""
        places = np.hstack([np.mgrid[crop].reshape(2, -1) for crop in self.crops])
        places = places / np.array(self.cells.plane)[:, None] - 0.5
        shading = np.ones_like(values)
        for _ in range(2):  # The first reference mixes frames of different light.
            even = values / shading
            reference = median(even)
            scatter = median(np.abs(np.diff(even.sum(axis=1), axis=0))) if len(even) > 1 else 0
            if self.empty is not None:
                given = self._sample(self.empty, 0)
                reference = np.where(given.clipped, np.nan, given.values)
            usable = reference.sum(axis=0) > 4 * scatter + _FAINTEST
            self.meter = LightMeter(reference, places, usable)
            lights = [self.meter.light(each) for each in values]
            shading = np.array(
                [gains[:, None] * np.exp(tilt @ places) for gains, tilt in lights], "f4"
            )
        self._lights = dict(zip(numbers, lights, strict=True))
        return shading

    def _light(self, number: int) -> Light:
        if number not in self._lights:
            values, clipped, _ = self._sample(self.cells, number)
            self._lights[number] = self.meter.light(np.where(clipped, np.nan, values))
        return self._lights[number]

    def _read(self, cells: Cells, number: int, region: Region) -> View:
        view = cells.read(number, region)
        return view._replace(values=view.values / self.unit)

    def _sample(self, cells: Cells, number: int) -> View:
        """All crops of a frame, as ``(band, point)``."""
        views = [np.broadcast_arrays(*self._read(cells, number, crop)) for crop in self.crops]
        parts = zip(*views, strict=True)
        return View(*(np.hstack([each.reshape(len(each), -1) for each in part]) for part in parts))


def _spread(numbers: Sequence[int], most: int) -> list[int]:
    """Steps of the golden ratio, since equal ones could lock onto a motion that repeats."""
    if len(numbers) <= most:
        return list(numbers)
    edges = np.arange(most + 1) * len(numbers) // most
    chosen = edges[:-1] + np.arange(most) * 0.618034 % 1 * np.diff(edges)
    return [numbers[int(each)] for each in chosen]


def _crops(cells: Cells) -> list[Region]:
    side = int(_CROP * min(8 / cells.bands, 1) ** 0.5)

    def spans(length: int) -> list[slice]:
        if length <= _CROPS_ACROSS * side:
            return [slice(0, length)]
        starts = (
            (2 * n + 1) * length // (2 * _CROPS_ACROSS) - side // 2 for n in range(_CROPS_ACROSS)
        )
        return [slice(start, start + side) for start in starts]

    return list(product(spans(cells.plane[0]), spans(cells.plane[1])))
