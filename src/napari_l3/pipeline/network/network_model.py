"""What the two networks share as a `Model`: windows, operations, filters and the file."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from napari_l3.core.archive import array_group
from napari_l3.core.arrays import round_up
from napari_l3.core.errors import L3Error
from napari_l3.pipeline.kernels.planes import STRIP
from napari_l3.pipeline.kernels.vector import aligned_zeros
from napari_l3.pipeline.missing import fill_missing, with_doubt_of_missing
from napari_l3.pipeline.model import Conditions, LinearFilter, Model
from napari_l3.pipeline.network.engine import Engine, count_blocks, plane_length
from napari_l3.pipeline.network.samples import Samples
from napari_l3.pipeline.network.tracer import Tracer
from napari_l3.pipeline.network.weights import check_weights
from napari_l3.pipeline.tile import expand_pixels
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.stored_cfa import restore_cfa, store_cfa
from napari_l3.tiling.operation import LocalOperation

_ROUNDING = 2e-6
"""The error that float32 leaves even in a measured sample, over the pixel's brightest band."""


@dataclass(frozen=True, eq=False)
class Crop:
    """The pixels asked for: from (`top`, `left`) in `samples`, and from `origin` in the mosaic."""

    samples: Samples
    top: int
    left: int
    shape: tuple[int, int]
    origin: tuple[int, int]
    missing: np.ndarray | None


@dataclass(frozen=True, eq=False)
class NetworkModel(Model):
    """A network with its `weights`, for the CFA `pattern`. Its outputs are the sensor's bands.

    With a `tone` that bends, linear values reach the network as if they were gamma-encoded.
    """

    pattern: CFA
    weights: Mapping[str, np.ndarray]
    tone: Tone | None = None
    tile: ClassVar[tuple[int, int]] = 256, 512
    """Large enough that the halo adds only a third to the work, at under 100 MB for each thread."""

    def __post_init__(self) -> None:
        check_weights(self.weights, self.network)
        if self.tone is not None and len(self.tone.gains) != self.outputs:
            raise L3Error("The pipeline needs one gain for each band of its CFA.")

    @property
    @abstractmethod
    def network(self) -> Any:
        """It has `run`, `variances`, `reach` and `shapes`."""

    @property
    @abstractmethod
    def lattice(self) -> tuple[int, int]:
        """Windows must start, and end, on multiples of this, so that blocks pair the same rows."""

    @abstractmethod
    def to_pixels(self, planes: np.ndarray, crop: Crop, cfa: CFA, out: np.ndarray) -> None:
        """Lay the network's bands out as `out` ``(y, x, band)``, for a mosaic behind `cfa`."""

    @abstractmethod
    def locate(self, crop: Crop, cfa: CFA) -> tuple[np.ndarray, np.ndarray]:
        """The plane of each band at the crop's first pixel, and the place in it of every pixel."""

    @property
    def cfa(self) -> CFA:
        return self.pattern

    @property
    def outputs(self) -> int:
        return len(self.cfa.bands)

    @property
    def sensor_bands(self) -> bool:
        return True

    def values(self, conditions: Conditions) -> LocalOperation:
        return self._operation(
            partial(self._bands, False), conditions, self.outputs, takes_out=True
        )

    def variances(self, conditions: Conditions) -> LocalOperation:
        own = self._operation(partial(self._bands, True), conditions, self.outputs, takes_out=True)
        return with_doubt_of_missing(own, conditions.cfa) if conditions.may_be_missing else own

    def classes(self, conditions: Conditions) -> LocalOperation:
        return self._operation(self._classes, conditions, None, dtype=np.uint16)

    def filter(self, conditions: Conditions, window: np.ndarray, y: int, x: int) -> LinearFilter:
        crop, tracer = self._crop(conditions, window, y, x), Tracer(self.weights)
        samples, reach = tracer.start(crop.samples), self._reach
        result = self.network.run(tracer, samples)
        planes, places = self.locate(crop, conditions.cfa)
        shape = samples.height, samples.width
        on_samples = [tracer.pull_back(result.bands, plane, places[0, 0]) for plane in planes]
        weights = np.stack([each[: shape[0] * shape[1]].reshape(shape) for each in on_samples], -1)
        weights = weights[crop.top - reach :, crop.left - reach :][: 2 * reach + 1, : 2 * reach + 1]
        if self.tone is not None:
            near = crop.samples.values[0, : shape[0] * shape[1]].reshape(shape)
            near = near[crop.top - reach :, crop.left - reach :][: len(weights), : len(weights)]
            bands = conditions.cfa.band_map(near.shape, origin=(y - reach, x - reach))
            weights = self.tone.unscaled_filter(
                weights, near, bands, tracer.plain(result.bands)[planes, places[0, 0]]
            )
        label = _labels(tracer.plain(result.features))[places[0, 0]]
        return LinearFilter(weights, np.zeros(self.outputs, np.float32), int(label))

    def store(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = {f"network/{name}": each for name, each in self.weights.items()}
        return {
            "network": {"cfa": store_cfa(self.cfa)},
            "tone": self.tone and self.tone.store(),
        }, arrays

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        weights = {name: a.astype(np.float32) for name, a in array_group(arrays, "network").items()}
        return cls(
            restore_cfa(header["network"]["cfa"]),
            weights,
            (tone := header.get("tone")) and Tone(**tone),
        )

    @cached_property
    def _reach(self) -> int:
        return self.network.reach(count_blocks(self.weights))

    def _fill_reach(self, conditions: Conditions) -> int:
        """Far enough to find each band around a small hole, and to keep a large one's edge calm."""
        return 2 * max(self.cfa.spacing, 3) * conditions.may_be_missing

    def _operation(
        self, function: Callable, conditions: Conditions, bands: int | None, **options: Any
    ) -> LocalOperation:
        halo = self._reach + self._fill_reach(conditions)
        tile = self.tile if self.outputs <= 64 else (self.tile[0] // 2, self.tile[1] // 4)
        return LocalOperation(
            partial(function, conditions),
            halo=halo,
            bands=bands,
            pattern=conditions.cfa.pattern,
            tile=tile,
            **options,
        )

    def _bands(
        self,
        errors: bool,
        conditions: Conditions,
        window: np.ndarray,
        y: int,
        x: int,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        crop, engine = self._crop(conditions, window, y, x), Engine(self.weights)
        result = self.network.run(engine, crop.samples)
        out = np.empty((*crop.shape, self.outputs), np.float32) if out is None else out
        self.to_pixels(result.bands, crop, conditions.cfa, out)
        if self.tone is not None:
            expand_pixels(out.copy(), self.tone, out)
        if errors:
            slopes = 1 if self.tone is None else self.tone.slope(out)
            rounding = np.square(_ROUNDING * np.abs(out).max(axis=-1, keepdims=True))
            variances = self.network.variances(engine, crop.samples, result)
            self.to_pixels(variances, crop, conditions.cfa, out)
            out[...] = out / slopes**2 + rounding
        if crop.missing is not None:
            out[crop.missing] = np.nan
        return out

    def _classes(self, conditions: Conditions, window: np.ndarray, y: int, x: int) -> np.ndarray:
        crop = self._crop(conditions, window, y, x)
        features = self.network.run(Engine(self.weights), crop.samples).features
        return _labels(features)[self.locate(crop, conditions.cfa)[1]]

    def _crop(self, given: Conditions, window: np.ndarray, y: int, x: int) -> Crop:
        reach, fill, missing = self._reach, self._fill_reach(given), None
        if fill:
            window = fill_missing(window, given.cfa, (y - reach - fill, x - reach - fill), fill)
        corner, (rows, columns) = (y - reach, x - reach), window.shape
        (down, across), shape = self.lattice, (rows - 2 * reach, columns - 2 * reach)
        top, left = (corner[0] + given.shift[0]) % down, (corner[1] + given.shift[1]) % across
        width = round_up(left + columns, across)
        # Kernels work on whole strips, so spare rows keep their ragged ends away from the window.
        height = round_up(top + rows + 2 * (2 * STRIP // width + 2), down)
        planes = aligned_zeros((2, 1, plane_length(height * width)))
        values, clipped = (
            each[0, : height * width].reshape(height, width)[
                top : top + rows, left : left + columns
            ]
            for each in planes
        )
        np.subtract(
            window, repeat_pattern(given.black, window.shape, corner), values, casting="unsafe"
        )
        if given.site_gains is not None:
            values *= repeat_pattern(given.site_gains, window.shape, corner)
        if given.ceilings is not None:
            np.minimum(
                values,
                repeat_pattern(given.ceilings[given.cfa.pattern], window.shape, corner),
                out=values,
            )
        if given.clip_level is not None:
            clipped[...] = window >= given.clip_level
        if fill and (holes := np.isnan(values)).any():
            values[holes], missing = 0, holes[reach:-reach, reach:-reach]
        tone = self.tone or Tone.plain(self.outputs)
        if self.tone is not None:
            values *= repeat_pattern(tone.gains[given.cfa.pattern], window.shape, corner)
            values[...] = Tone(np.ones(1), tone.bend).compress(values)
        noise, left_in = (
            partial(tone.noise_variance, each or NoiseModel(), self.cfa)
            for each in (given.noise, given.noise_left)
        )
        linear = float(given.linear and not tone.bend)
        samples = Samples(planes[0], width, height, planes[1], noise, left_in, linear)
        return Crop(samples, top + reach, left + reach, shape, (y, x), missing)


def _labels(features: np.ndarray) -> np.ndarray:
    """A network has no classes of its own. The strongest feature names the kind of structure."""
    return np.abs(features).argmax(axis=0).astype(np.uint16)
