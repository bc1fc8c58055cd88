"""The error of a region's mean where each band was measured at only some of its pixels.

The yardstick is the fixed filter of ``mixing="none"`` on the measured samples. Its error has three
parts: the samples' noise, propagated exactly; detail between the samples; and light that is blurred
across the region's outline. Any other estimate is also charged its distance from the yardstick,
so nothing has to be known about the model that made it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from napari_l3.calibration.noise_fit import noise_from_crops
from napari_l3.pipeline.fixed.design import residual_taps
from napari_l3.pipeline.fixed.fixed_model import FixedModel, fixed_model
from napari_l3.pipeline.fixed.taps import trimmed
from napari_l3.pipeline.kernels.periodic_filter import region_variances
from napari_l3.pipeline.missing import fill_missing
from napari_l3.processing.regions.labels import LabelTile
from napari_l3.processing.regions.sums import Sums, region_totals
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.levels import Levels
from napari_l3.sensor.mosaic_record import MosaicRecord
from napari_l3.tiling.computed import Computed, Index
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.windows import Window, fold

# These were chosen on the tuning scenes of benchmarks/regions.py. Each trades coverage on
# textured scenes and on segmented objects against width.
_SHARED_AREA = 0.4
"""Over how many samples' areas the errors of interpolation agree."""
_OUTLINE_WEIGHT = 0.3
"""The bias from blur across the outline, over the region's residuals and the samples' spacing."""
_OUTLINE_ALLOWANCE = 1.0
"""The share of that sum's square that is put down to noise, in units of the region's noise."""
_POOLED_ALLOWANCE = 4.0
"""The same for the residuals of all bands together, in units of their samples' noise."""
_DISTANCE_WEIGHT = 0.5
"""How much of an estimate's squared distance from the yardstick is taken as its own error."""

_FEWEST_FOR_SPREAD = 6
"""With fewer samples, their spread says too little about the region."""
_NOISE_CROPS = 9
"""A tile's noise is estimated on this many crops, which takes about as long as its sums."""
_CALM_SHARE, _CALM_ENERGY = 0.9, 0.623
"""The smallest 90% of squared standard normal values have a mean of 0.623."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """The samples behind a mosaic, or behind a cube that has a `record` of its mosaic."""

    levels: Levels
    record: MosaicRecord
    image: Computed
    errors: Computed | None

    @cached_property
    def model(self) -> FixedModel:
        return fixed_model(self.record.cfa)

    @property
    def label_rim(self) -> int:
        """Pixels this far apart can share a sample."""
        return 2 * self.model.taps.reach

    def window(self, tile: LabelTile) -> Window:
        halo = self._rim + self.model.fill_reach
        return Window.around(tile.region, halo, self.image.plane, self.record.cfa.pattern)

    def tile_terms(self, tile: LabelTile, index: Index, stored: np.ndarray) -> Sums:
        """The sums that `variances` needs, given the `stored` values within the tile's window."""
        model, cfa, rim, reach = self.model, self.record.cfa, self._rim, self.model.taps.reach
        window, (top, left) = self.window(tile), (span.start for span in tile.region)
        corner = window.bounds[0].start, window.bounds[1].start
        signal = self.levels.signal(stored, corner).astype(np.float32)
        if self.record.matrix is not None:
            signal = signal @ self._inverse.T
        inside = cfa.shifted(*corner).sample(signal) if self.image.cube else signal
        outer = top - rim - model.fill_reach, left - rim - model.fill_reach
        samples = fill_missing(window.pad(inside), cfa, outer, model.fill_reach)
        shift = model.shift_of(cfa)

        def origin(margin: int) -> tuple[int, int]:
            return top + shift[0] - margin, left + shift[1] - margin

        if self.errors is not None:
            known = cfa.shifted(*corner).sample(self.errors.read(index, window.bounds)) ** 2
            noise = trimmed(window.pad(known), model.fill_reach)
        else:
            noise = self._noise(inside, cfa.shifted(*corner), samples, origin(rim))
        noise = np.nan_to_num(noise).astype(np.float32)
        near = (trimmed(each, rim - model.detail_reach) for each in (samples, noise))
        detail = model.detail(next(near), next(near), origin(model.detail_reach))
        values = model.taps.apply(trimmed(samples, rim - reach), origin(reach), unit_sum=True)
        y, x = top - corner[0], left - corner[1]
        own = signal[y : y + len(values), x : x + values.shape[1]]
        if self.image.cube:
            values[np.isnan(own)] = np.nan
        terms = {
            "yardstick": region_totals(tile, values),
            "pixels": region_totals(tile, np.isfinite(values)),
            "detail": region_totals(tile, detail.variance),
            "outline": region_totals(tile, model.taps.apply(detail.residuals, origin(reach))),
            "noise": self._propagated(tile, noise, origin(rim)),
        }
        both = np.dstack([trimmed(detail.residuals, reach), trimmed(noise, rim)])
        terms["pooled"], terms["pooled_noise"] = np.hsplit(region_totals(tile, both), 2)
        if not self.image.cube:
            bands = cfa.band_map(own.shape, origin=(top, left))[..., None]
            measured = np.where(np.isnan(own), 0, trimmed(noise, rim))[..., None]
            own_noise = measured * (bands == np.arange(len(cfa.bands)))
            terms["sample_noise"] = region_totals(tile, own_noise)
        return terms

    def mean_and_variance(self, sums: Sums, terms: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Each region's mean, and its squared error. Both are NaN where nothing is known."""
        matrix, pixels = self.record.matrix, np.where(terms["pixels"] > 0, terms["pixels"], np.nan)
        noise, scene = terms["noise"] / pixels**2, self._scene_variance(terms, pixels) / pixels**2
        yardstick, count = terms["yardstick"] / pixels, sums["count"]
        if self.image.cube:
            variance, mean = noise + scene, np.where(count > 0, sums["mean"], np.nan)
            if matrix is not None:
                variance, yardstick = variance @ matrix.T**2, yardstick @ matrix.T
            return mean, variance + _DISTANCE_WEIGHT * np.nan_to_num(mean - yardstick) ** 2

        # A mosaic's mean is that of its samples. The yardstick stands in where there is none.
        mean, samples = np.where(count > 0, sums["mean"], yardstick), np.maximum(count, 1)
        floor = terms["sample_noise"] / samples**2
        variance = np.maximum(noise + (mean - yardstick) ** 2, floor) + scene
        # Samples of a uniform object agree, however much its outline is blurred.
        freedom = np.maximum(count - 1, 1)
        widening = stdtrit(freedom, 0.975) / stdtrit(np.inf, 0.975)
        by_spread = np.maximum(widening**2 * sums["squares"] / freedom / samples, floor)
        capped = np.where(count >= _FEWEST_FOR_SPREAD, np.fmin(variance, by_spread), variance)
        return mean, capped

    def _scene_variance(self, terms: Sums, pixels: np.ndarray) -> np.ndarray:
        """The squared error of a region's sum that comes from what fell between its samples."""
        area = _sample_areas(self.record.cfa)
        shared = np.maximum(_SHARED_AREA * area, 1)
        detail = terms["detail"] * pixels * shared / (pixels + shared - 1)
        outline = terms["outline"] ** 2 - _OUTLINE_ALLOWANCE * terms["noise"]
        # An object that this band's samples missed may have been seen by the other bands.
        pooled = terms["pooled"] ** 2 - _POOLED_ALLOWANCE * terms["pooled_noise"]
        levels = np.abs(terms["yardstick"])
        typical = levels.mean(axis=1, keepdims=True)
        pooled = pooled * (levels / np.where(typical > 0, typical, np.inf)) ** 2
        blur = np.maximum(np.maximum(outline, pooled), 0)
        # A region far smaller than the spacing loses at most its own contrast, which `detail`
        # has partly counted.
        weight = np.minimum(_OUTLINE_WEIGHT**2 * area, pixels / 4)
        return np.hypot(detail, weight * (area > 1) * blur)  # Between the larger and the sum.

    @property
    def _rim(self) -> int:
        return max(self.label_rim + self.model.taps.reach, self.model.detail_reach)

    @cached_property
    def _inverse(self) -> np.ndarray:
        assert self.record.matrix is not None
        return np.linalg.pinv(self.record.matrix).astype(np.float32)

    def _propagated(
        self, tile: LabelTile, noise: np.ndarray, origin: tuple[int, int]
    ) -> np.ndarray:
        """The tile's share of the variance that the samples' `noise` gives each region's sum."""
        taps, rim, sources = self.model.taps, self._rim, []
        for span, length, period in zip(
            tile.region, self.image.plane, self.record.cfa.period, strict=True
        ):
            places = fold(span.start - rim, span.stop + rim, length, period) - span.start + rim
            sources.append(places.clip(0, len(places) - 1))
        out = np.zeros((len(tile.labels), self.model.outputs))
        region_variances(
            *(tile.pixels + rim, tile.regions, tile.inside, noise, tuple(sources)),
            *(taps.offsets, taps.weights, origin, out),
        )
        return out

    def _noise(
        self, inside: np.ndarray, cfa: CFA, samples: np.ndarray, origin: tuple[int, int]
    ) -> np.ndarray:
        """The variance of each of `samples`: as recorded, or as the samples `inside` show it."""
        record = self.record
        if record.noise is not None and not record.uneven:
            return record.noise.variance(samples)
        estimate = noise_from_crops(sample_crops(inside, cfa.period, count=_NOISE_CROPS), cfa)
        noise = np.ones_like(samples) if estimate is None else estimate.noise.variance(samples)
        ratios = self._residual_ratios(samples, noise, origin)
        if estimate is not None:
            ratios /= max(ratios.min(), 1)  # What all bands have in excess is texture.
        noise = noise * ratios[self.model.layout.band_map(samples.shape, origin=origin)]
        if record.noise is not None and record.denoised:
            return np.maximum(noise, record.noise.variance(samples))
        return noise

    def _residual_ratios(
        self, samples: np.ndarray, noise: np.ndarray, origin: tuple[int, int]
    ) -> np.ndarray:
        """How much each band's calm residuals exceed `noise`. Corrections scale bands unequally."""
        layout = self.model.layout
        probe = residual_taps(layout)
        # Where a frame has no noise at all, the ratios overflow float32.
        expected = probe.squared.apply(noise, origin)[..., 0].astype(float)
        energy = probe.apply(samples, origin)[..., 0] ** 2 / np.where(expected, expected, np.nan)
        bands = layout.band_map(energy.shape, origin=np.add(origin, probe.reach).tolist())
        ratios = np.ones(len(layout.bands))
        for band in range(len(ratios)):
            own = np.sort(energy[(bands == band) & np.isfinite(energy)])
            if calm := int(_CALM_SHARE * len(own)):
                ratios[band] = own[:calm].mean() / _CALM_ENERGY
        return ratios


def _sample_areas(cfa: CFA) -> np.ndarray:
    """The pixels that a sample of each band stands for. Samples that touch tell less than two."""
    pattern, counts = cfa.pattern, np.bincount(cfa.pattern.ravel())
    if len(counts) == 1:
        return np.ones(1)
    touching = sum(pattern == np.roll(pattern, 1, axis) for axis in (0, 1))
    return pattern.size / counts * (1 + np.bincount(pattern.ravel(), np.ravel(touching)) / counts)
