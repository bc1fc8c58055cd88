"""The arithmetic of dark frames, flat fields and white references."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Generic

import numpy as np

from napari_l3.calibration.common_units import F
from napari_l3.calibration.exposures import dark_for, exposure_ratio, mean_image
from napari_l3.calibration.file_corrections import black_offsets, shading_gains
from napari_l3.calibration.per_band import (
    band_means,
    band_samples,
    by_band,
    by_site,
    with_arithmetic,
)
from napari_l3.calibration.radiance import Radiometry
from napari_l3.calibration.reference_checks import (
    check_brightness,
    check_clipping,
    check_sampled_phase,
)
from napari_l3.calibration.references import Region
from napari_l3.calibration.survey import Survey
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, warn
from napari_l3.io.readers.drone import DRONE
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, Mosaic
from napari_l3.sensor.pending_corrections import CORRECTIONS

QUANTITY = "quantity"
"""The key in a frame's metadata that says what its values are, such as "reflectance"."""

REFERENCES = "references"
"""The key in a frame's metadata that lists the references that were applied to it."""

_WHITE_LEVELS = "white levels"
_DEAD_RESPONSE = 0.02
"""Dividing by less than this share of the band's mean would give mostly noise."""
_WEAKEST_PERCENTILE = 0.5
"""The corners of a flat field, but not its dead pixels, set the new white level."""

Frames = list[Mosaic | Cube]


@dataclass
class Leveller(Generic[F]):
    """A frame on its way from counts. Each step changes `signal`, and notes what it did."""

    frame: F
    darks: Frames | None
    radiometry: Radiometry | None
    factor: float = 1.0
    notes: dict[str, Any] = field(default_factory=dict)
    quantity: str | None = None

    def __post_init__(self) -> None:
        frame = self.frame
        self.data = with_arithmetic(frame.data, frame)
        black = self._black_under(frame, self.darks, strict=True)
        self.signal, self.ceiling = self.data.astype(np.float32) - black, frame.ceiling
        self.flat: Array = None
        self.gains: Array = np.float32(1)
        self.white: np.ndarray | None = None
        self.weakest = self.divisor = np.ones(1)
        if self.darks:
            self._warn_if_repeated("dark", "dark frame")
            self.notes["dark"] = describe(self.darks)
            if frame.white_level is not None:
                self.ceiling = frame.white_level - float(self._colors(black).mean())
        if self.radiometry:
            self.gains = self.radiometry.gains()
            self.signal, self.ceiling = self.signal * self.gains, None
            absolute = self.radiometry.absolute
            self.quantity = "radiance in W/m2/sr/nm" if absolute else "relative radiance"
            self.notes["camera tags"] = ["exposure", "gain", "vignetting", "radiometric model"]

    def flatten(self, name: str, lights: Frames, darks: Frames | None = None) -> np.ndarray:
        """Even out the response, keeping each band's units. Returns the light's band means."""
        response = self._response(name, lights, darks, None)
        colors = self._colors(response)
        means = _lit(name, colors.mean(axis=0, dtype=float))
        relative = response / by_band(means, self.frame, self.data)
        self.flat = np.where(relative > _DEAD_RESPONSE, relative, np.float32(np.nan))
        self.signal = self.signal / self.flat
        weakest = np.percentile(colors, _WEAKEST_PERCENTILE, axis=0) / means
        self.weakest = np.maximum(weakest, _DEAD_RESPONSE)
        return means

    def remove_shading(self) -> None:
        """Apply the gain maps of the frame's file, if it has any, in place of a flat field."""
        if (gains := shading_gains(self.frame)) is not None:
            self.flat, self.signal = 1 / gains, self.signal * gains
            self.weakest = 1 / gains.max(keepdims=True).ravel()
            self.notes["camera tags"] = ["gain map"]

    def tile_levels(
        self, region: Region, whites: Frames | None, darks: Frames | None
    ) -> np.ndarray:
        """The band means in `region` of `whites`, or else of each of the scene's own frames."""
        frame, name = self.frame, "white reference"
        if whites:
            response = self._response(name, whites, darks, region)
            response = response if self.flat is None else response / self.flat
            return _lit(name, band_means(band_samples(response, frame, region)))
        check_clipping(name, frame, band_samples(self.data, frame, region), frame)
        levels = _lit(name, band_means(band_samples(self.signal, frame, region)))
        if not self.radiometry:
            check_brightness(name, frame, levels.reshape(-1, levels.shape[-1]).min(axis=0), frame)
        return levels

    def exposure_of(self, whites: Frames) -> float:
        """The exposure of `whites` over the scene's. A drone's radiance has allowed for it."""
        return (
            1.0
            if self.radiometry or is_radiance(self.frame)
            else exposure_ratio(whites, self.frame)
        )

    def divide(self, white: np.ndarray, quantity: str, notes: dict[str, Any]) -> None:
        """Divide by `white` ``(..., band)``, what a reflectance of 1 gives in the scene."""
        if "region" not in notes:
            self._warn_if_repeated("white_reference", "white reference")
        self.signal = self.signal / by_band(white, self.frame, self.data)
        self.white, bands = white, white.reshape(-1, white.shape[-1])
        self.factor, self.quantity, self.divisor = (
            1 / float(white.mean()),
            quantity,
            bands.min(axis=0),
        )
        self.notes["white_reference"] = notes | {"levels": bands.mean(axis=0).tolist()}

    def sample_gains(self) -> Array:
        """The factor by which all steps together have multiplied each sample."""
        gains = self.gains if self.flat is None else self.gains / self.flat
        return gains if self.white is None else gains / by_band(self.white, self.frame, self.data)

    def finish(self) -> F:
        frame, signal, ceiling = self.frame, self.signal, self.ceiling
        if ceiling is not None and frame.white_level is not None:
            unshaded = ceiling
            ceiling *= float(np.max(1 / (self.weakest * self.divisor)))
            if self.flat is not None and self.white is None:
                self.notes[_WHITE_LEVELS] = {"before": unshaded, "after": ceiling}
            # Clipped samples must still be seen as clipped, wherever they lie.
            clipped = self.data >= CLIP_MARGIN * frame.white_level
            signal = np.where(clipped, np.float32(ceiling), signal)
        metadata = frame.metadata | {REFERENCES: frame.metadata.get(REFERENCES, {}) | self.notes}
        metadata.pop(CORRECTIONS, None)
        facts: dict[str, Any] = {"black_level": None, "white_level": ceiling}
        if self.quantity:
            metadata = {name: each for name, each in metadata.items() if name != DRONE}
            metadata[QUANTITY] = self.quantity
        if "white_reference" in self.notes:
            facts["white_balance"] = np.ones(np.size(self.divisor))
        return replace(
            frame, data=signal.astype(np.float32, copy=False), metadata=metadata, **facts
        )

    def _response(self, name: str, lights: Frames, darks: Frames | None, region: Any) -> Array:
        """The mean of `lights` above their dark, after warning of what is wrong with them."""
        frame, first = self.frame, lights[0]
        counts = mean_image(name, lights, frame)
        had = first.metadata.get(REFERENCES, {})
        # A reference that was corrected on its own has lost its black already.
        if first.black_level is not None or not had.keys() & {"dark", "camera tags"}:
            counts = counts - self._black_under(first, darks or self.darks)
            darkened = frame.metadata.get(REFERENCES, {}).keys() & {"dark", "white_reference"}
            if darkened == {"dark"} and not (darks or self.darks) and first.black_level is None:
                warn(
                    f"The frame has had its dark subtracted, but the {name} is used as it is. "
                    "Unless you subtracted it there too, give all references in one call."
                )
        samples = zip(*(band_samples(each.data, frame, region) for each in lights), strict=True)
        check_clipping(name, first, [np.concatenate(band, axis=None) for band in samples], frame)
        levels = _lit(name, band_means(band_samples(counts, frame, region)))
        if region is None:
            check_sampled_phase(name, counts, frame)
        if QUANTITY not in first.metadata:
            check_brightness(name, first, levels, frame)
        if not self.radiometry or QUANTITY in first.metadata:
            return counts
        return counts * (Radiometry.of(first) or self.radiometry).gains()

    def _warn_if_repeated(self, key: str, name: str) -> None:
        if key in self.frame.metadata.get(REFERENCES, {}):
            warn(f"The image has had a {name} already, and now gets a second. Leave one out.")

    def _black_under(self, lit: Mosaic | Cube, darks: Frames | None, strict: bool = False) -> Array:
        frame = self.frame
        if darks:
            return dark_for(darks, lit, frame, strict=strict)
        own = lit.black_level is not None and (lit.cfa == frame.cfa or not np.ndim(lit.black_level))
        levels = replace(frame, black_level=lit.black_level, white_level=None) if own else frame
        if isinstance(levels, Mosaic):
            return by_site(levels.black_sites(), self.data) + black_offsets(levels)
        if self.radiometry:
            return (Radiometry.of(lit) or self.radiometry).zeros(levels.black_level)
        return np.asarray(0 if levels.black_level is None else levels.black_level, np.float32)

    def _colors(self, image: Array) -> np.ndarray:
        return Survey(replace(self.frame, data=image, black_level=None, white_level=None)).colors


def display_white(frame: Mosaic | Cube) -> float | None:
    """The level that a picture shows as white, counted from the black level.

    Evening out shading raises the white level to that of the darkest corner. A picture that
    followed would be darker for it.
    """
    levels = frame.metadata.get(REFERENCES, {}).get(_WHITE_LEVELS)
    if levels and frame.ceiling and math.isclose(frame.ceiling, levels["after"], rel_tol=1e-6):
        return levels["before"]
    return frame.ceiling


def is_radiance(frame: Mosaic | Cube) -> bool:
    """Whether a drone's radiometric model has been applied to `frame`."""
    return "radiometric model" in frame.metadata.get(REFERENCES, {}).get("camera tags", ())


def describe(references: Frames) -> dict[str, Any]:
    """What an export records of `references`."""
    cube = isinstance(references[0], Cube)
    count = sum(math.prod(each.data.shape[: -2 - cube]) for each in references)
    return {"files": [each.source.name for each in references if each.source], "frames": count}


def _lit(name: str, levels: np.ndarray) -> np.ndarray:
    if not (levels > 0).all():
        raise L3Error(f"The {name} is no brighter than the dark. Check that they are not swapped.")
    return levels
