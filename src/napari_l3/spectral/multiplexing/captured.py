"""The frames of a multiplexed capture: whether they add up, where they clip, and their noise."""

from dataclasses import replace

import numpy as np

from napari_l3.calibration.noise_fit import noise_from_crops
from napari_l3.calibration.series import Frames, Series
from napari_l3.core.errors import L3Error, warn
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import PLACE_FACTS, Cube, Mosaic
from napari_l3.sensor.levels import find_white_level
from napari_l3.sensor.mosaic_record import find_mosaic_record
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.pending_corrections import listed_corrections
from napari_l3.tiling.computed import Index, Region

_SIDE, _CROPS, _MOST_PLANES = 96, 36, 108
"""The sample that shows the noise and the clipping, as large as that of a `Survey`."""
_MOST_AT_ZERO = 0.02
"""With this share of the samples cut off, their mean is about a hundredth of a deviation high."""
_FEWEST_VALUES = 100
"""An image with fewer different values has no noise, and its highest is common without clipping."""
_MOST_NOISE_RATIO = 2.5
"""Fine texture can double an estimate of the noise, and two more bits quadruple it."""
_SHARED = "white_level", "linear", "no_data", "valid_range", "reflectance_scale", "exposure", "gain"


def bands_as_frames(frames: Frames) -> Frames:
    """Many files do not tell a stack of frames from one cube."""
    if not isinstance(frames, Cube) or len(frames.data.shape) > 3:
        return frames
    from napari_l3.tiling.lazy import as_lazy

    data = frames.data if isinstance(frames.data, np.ndarray) else as_lazy(frames.data, cube=True)
    facts = {name: getattr(frames, name) for name in (*PLACE_FACTS, *_SHARED, "source", "metadata")}
    found = []
    for band in range(data.shape[-1]):
        for name in "black_level", "value_scale", "value_offset":
            facts[name] = value[band] if np.ndim(value := getattr(frames, name)) else value
        found.append(Mosaic(data[..., band], **facts))
    return found


def check_additive(series: Series) -> None:
    if not all(part.linear for part in series.parts):
        raise L3Error("These frames are gamma-encoded, so their light does not add. Give raw ones.")
    for name in "exposure", "gain":
        known = [value for part in series.parts if (value := getattr(part, name))]
        if known and max(known) > 1.01 * min(known):
            warn(
                f"The frames' {name} runs from {min(known):g} to {max(known):g}, which mixes the "
                "sources unless the patterns allow for it. Record all frames alike."
            )
    if listed_corrections(series.first):
        warn("The file's own corrections are not applied. Pass it through l3.correct first.")


def with_clipping(series: Series) -> Series:
    """`series` with any white level that its values show. Other clipping gets a warning."""
    stored = np.concatenate([series.stored(*place).ravel() for place in _places(series)])
    if stored.dtype.kind == "u" and np.mean(stored == 0) > _MOST_AT_ZERO:
        warn(
            "Many samples are cut off at 0, so the faintest values are biased. Raise the "
            "camera's black level."
        )
    if series.first.white_level is None and (top := find_white_level(stored)) and top > 0:
        if top >= 250 and 0.98 < top / 2 ** np.ceil(np.log2(top)) < 1:
            return series.with_facts(white_level=top)
        if len(np.unique(stored)) > _FEWEST_VALUES:
            warn(f"Many samples are exactly {top:g}. If the sensor clips there, give white_level=.")
    return series


def own_errors(series: Series) -> Series | None:
    """The standard errors of the frames, if all have them."""
    errors = [getattr(part, "standard_error", None) for part in series.parts]
    if any(each is None for each in errors):
        return None
    cubes = [Cube(each) for each in errors]
    return replace(Series.of(cubes), axis=series.axis)


def check_black_level(series: Series, expected: float) -> None:
    """The frames may have lost a design's black level already, so it is not applied unasked."""
    if expected and series.first.black_level is None:
        warn(
            f"The design has a black level of {expected:g} and the frames have none, so none is "
            f"subtracted. Give black_level={expected:g}, or 0 if that has been done."
        )


def check_design_noise(series: Series, noise: NoiseModel) -> None:
    """A design made in electrons or in 12 bits does not fit frames in 16 bits or from 0 to 1."""
    if (planes := _planes(series)) is None or (estimate := _noise_in(planes, series)) is None:
        return
    level = float(np.nanmedian(planes))
    seen, expected = (each.variance(level) ** 0.5 for each in (estimate, noise))
    if max(seen, expected) > _MOST_NOISE_RATIO * min(seen, expected):
        warn(
            f"The error bars follow the design's noise of {expected:.3g}, but the frames seem to "
            f"have {seen:.3g}. Unless fine texture explains that, their units or black level "
            "differ. Give noise=NoiseModel(...). It and black_level= must suit the stored values."
        )


def estimated_noise(series: Series) -> NoiseModel | None:
    """None, with a warning, where the frames do not show it."""
    estimate = None if (planes := _planes(series)) is None else _noise_in(planes, series)
    if estimate is None:
        warn(
            "These frames are too small to show their noise, or were demosaicked, so there are no "
            "error bars. Give noise=NoiseModel(...)."
        )
    return estimate


def _planes(series: Series) -> np.ndarray | None:
    """Crops ``(plane, y, x)`` of the signal, or None if demosaicking has smoothed its noise."""
    if find_mosaic_record(series.first.metadata) is not None:
        return None
    read = (series.read(*place) for place in _places(series))
    crops = [np.moveaxis(np.where(clipped, np.nan, each), -1, 0) for each, clipped in read]
    planes = np.concatenate(crops)
    return planes[:: 1 + (len(planes) - 1) // _MOST_PLANES]


def _noise_in(planes: np.ndarray, series: Series) -> NoiseModel | None:
    estimate = noise_from_crops(planes, series.first.cfa or CFA([[0]]))
    return estimate.noise if estimate else None


def _places(series: Series) -> list[tuple[int, Index, Region]]:
    """Crops on the CFA's first phase, spread over the frames and the image."""
    period = series.first.cfa.period if series.first.cfa else (1, 1)
    side = max(round(_SIDE * min(32 / series.depth, 1) ** 0.5), 8)
    size = np.minimum(series.plane, side)
    count = _CROPS if max(series.plane) > side else min(len(series), _CROPS)
    rng, places = np.random.default_rng(0), []
    for number in range(count):
        room = zip(series.plane, size.tolist(), period, strict=True)
        start = [rng.integers(length - n + 1) // step * step for length, n, step in room]
        rows, columns = (slice(int(a), int(a + n)) for a, n in zip(start, size, strict=True))
        index = tuple(int(rng.integers(length)) for length in series.leading)
        places.append((number * len(series) // count, index, (rows, columns)))
    return places
