"""From multiplexed frames to an image of each source (Liang and Chen, in Lukac 2011, 17.4.2)."""

import os
from dataclasses import asdict
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.calibration.series import Frames, Series
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress, as_progress, silent
from napari_l3.sensor.frames import PLACE_FACTS, Cube, Mosaic
from napari_l3.sensor.mosaic_record import without_sample_noise
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.pending_corrections import CORRECTIONS
from napari_l3.sensor.true_values import scale_and_offset
from napari_l3.spectral.multiplexing.captured import (
    bands_as_frames,
    check_additive,
    check_black_level,
    check_design_noise,
    estimated_noise,
    own_errors,
    with_clipping,
)
from napari_l3.spectral.multiplexing.design_multiplexing import Multiplexing
from napari_l3.spectral.multiplexing.pattern_file import read_patterns
from napari_l3.spectral.multiplexing.solver import Solver
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.regions import CHUNK, fit_chunk
from napari_l3.tiling.tiles import compute_regions

_WORKING_COPIES = 16
"""About how many float32 copies of a tile's frames the solver needs."""
_OF_BANDS = "wavelengths", "band_widths", "bad_bands", "white_balance", "color_matrix"


@overload
def demultiplex(
    frames: Frames,
    patterns: Multiplexing | ArrayLike | PathLike,
    *,
    noise: NoiseChoice = ...,
    black_level: ArrayLike | None = ...,
    white_level: float | None = ...,
    ambient: bool | None = ...,
    as_mosaic: Literal[False] = ...,
    progress: Progress | None = ...,
) -> Cube: ...
@overload
def demultiplex(
    frames: Frames,
    patterns: Multiplexing | ArrayLike | PathLike,
    *,
    noise: NoiseChoice = ...,
    black_level: ArrayLike | None = ...,
    white_level: float | None = ...,
    ambient: bool | None = ...,
    as_mosaic: Literal[True],
    progress: Progress | None = ...,
) -> Mosaic: ...
@checked
def demultiplex(
    frames: Frames,
    patterns: Multiplexing | ArrayLike | PathLike,
    *,
    noise: NoiseChoice = "auto",
    black_level: ArrayLike | None = None,
    white_level: float | None = None,
    ambient: bool | None = None,
    as_mosaic: bool = False,
    progress: Progress | None = silent,
) -> Cube | Mosaic:
    """What each source alone would have given, from frames in which several were on.

    Parameters
    ----------
    frames : list of images, or one stack with the frames on its first axis
        Linear and equally exposed: monochrome frames, mosaics or cubes. A plain frame of three
        axes or more counts as a cube, and a single `Cube` as a frame for each band. NumPy data
        gives NumPy, and lazy data gives lazy Dask.
    patterns : design, (frame, source) array, or path of a CSV file
        What `design_multiplexing` gave, or any matrix of full column rank that says how strong
        each source was in each frame.
    noise : NoiseModel, "auto" or None
        Of one frame as stored, for the error bars. "auto" takes the frames' own standard errors,
        or else the design's noise, or else an estimate. None gives no error bars.
    black_level : float or array, optional
        The value of no light. By default the frames' own.
    white_level : float, optional
        The value at which the sensor clips. By default the frames' own, or where values pile up
        just below a power of 2.
    ambient : bool, optional
        Whether to find and remove light that is the same in every frame. By default that is done
        if a pattern has all sources off.
    as_mosaic : bool
        Whether to return a stack of mosaics, to be demosaicked. It has no error bars.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Cube
        Float32 values less the black level, with their `standard_error`. Monochrome frames and
        mosaics give ``(y, x, source)``, in which each pixel is still behind its own filter. Cubes
        give ``(source, y, x, band)``. Clipped and missing samples are left out, and a value that
        cannot be found without them is NaN.
    Mosaic
        With `as_mosaic`: ``(source, y, x)``, with the frames' CFA.

    References
    ----------
    Liang and Chen, in Lukac 2011, "Computational Photography: Methods and Applications", sections
    17.4.2 and 17.4.3.

    Examples
    --------
    >>> frames, patterns = [[[30]], [[50]], [[60]]], [[1, 1, 0], [1, 0, 1], [0, 1, 1]]
    >>> cube = l3.spectral.demultiplex(frames, patterns, noise=l3.NoiseModel(2))
    >>> cube.data.tolist(), round(float(cube.standard_error[0, 0, 0]), 2)
    ([[[10.0, 20.0, 40.0]]], 1.73)
    """
    progress, matrix = as_progress(progress), _as_matrix(patterns)
    ambient = not matrix.any(axis=1).all() if ambient is None else bool(ambient)
    solver = Solver(matrix, ambient)
    series = Series.of(bands_as_frames(frames), black_level=black_level, white_level=white_level)
    if len(series) != len(matrix):
        raise L3Error(
            f"There are {len(series)} frames and {len(matrix)} patterns. Give one frame for each "
            "pattern, in the same order."
        )
    if as_mosaic and isinstance(series.first, Cube):
        raise L3Error("These frames have every band at every pixel already. Leave out as_mosaic.")
    check_additive(series)
    if isinstance(patterns, Multiplexing):
        check_black_level(series, patterns.black_level)
    series = with_clipping(series)
    errors = None if as_mosaic else _choose_noise(noise, series, patterns)
    image = _Demultiplexed(series, solver, errors)
    if series.lazy:
        from napari_l3.tiling.lazy import as_lazy

        joined = as_lazy(image, cube=True, chunk=image.side)
    else:
        joined = compute_regions(image, (image.side, image.side), progress)
    made: dict[str, Any] = {"patterns": matrix.tolist(), "ambient": ambient}
    made |= {"noise": asdict(errors)} if isinstance(errors, NoiseModel) else {}
    return _described(series, joined, solver.count, made, as_mosaic)


class _Demultiplexed(Computed):
    """Each pixel holds its values ``(source, band)``, and after them any errors."""

    def __init__(self, series: Series, solver: Solver, noise: NoiseModel | Series | None) -> None:
        values = (1 if noise is None else 2) * solver.count * series.depth
        super().__init__((*series.leading, *series.plane, values), np.float32, cube=True)
        self.series, self.solver, self.noise = series, solver, noise
        self.side = fit_chunk(CHUNK, _WORKING_COPIES * len(series) * series.depth)

    def read(self, index: Index, region: Region) -> np.ndarray:
        series, numbers = self.series, range(len(self.series))
        read = (series.read(number, index, region) for number in numbers)
        signal = np.array([np.where(clipped, np.nan, values) for values, clipped in read])
        variances: np.ndarray | None
        if isinstance(self.noise, Series):
            variances = np.square([self.noise.read(n, index, region)[0] for n in numbers])
        else:
            variances = None if self.noise is None else self.noise.variance(signal)
        scale, offset = (
            np.array([np.broadcast_to(each, series.depth) for each in column])[:, None, None]
            for column in zip(*map(scale_and_offset, series.parts), strict=True)
        )
        flat = len(series), -1
        found = self.solver.solve(
            (signal * scale + offset).reshape(flat),
            None if variances is None else (variances * scale**2).reshape(flat),
        )
        found = np.moveaxis(found.reshape(-1, *signal.shape[1:]), 0, 2)
        return found.astype(np.float32, order="C").reshape(*signal.shape[1:3], -1)


def _as_matrix(patterns: Any) -> np.ndarray:
    if isinstance(patterns, str | os.PathLike):
        patterns = read_patterns(patterns)
    try:
        matrix = np.array(getattr(patterns, "patterns", patterns), float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise L3Error(
            "The patterns are not usable. Give a design, or finite numbers with a row for each "
            "frame and a column for each source."
        )
    return matrix


def _choose_noise(noise: NoiseChoice, series: Series, patterns: Any) -> NoiseModel | Series | None:
    if noise is None or isinstance(noise, NoiseModel):
        return noise
    if not (isinstance(noise, str) and noise == "auto"):
        raise L3Error(f"The noise is {noise!r}. Give 'auto', None or a NoiseModel.")
    if (errors := own_errors(series)) is not None:
        return errors
    if not isinstance(patterns, Multiplexing):
        return estimated_noise(series)
    check_design_noise(series, patterns.noise)
    return patterns.noise


def _described(
    series: Series, joined: Array, count: int, made: dict[str, Any], as_mosaic: bool
) -> Cube | Mosaic:
    """The frames' facts around the values and errors of `_Demultiplexed`."""
    first, size = series.first, count * series.depth
    metadata = without_sample_noise(first.metadata)
    metadata.pop(CORRECTIONS, None)
    earlier = {"earlier": metadata["l3"]} if "l3" in metadata else {}
    facts = {name: getattr(first, name) for name in (*PLACE_FACTS, "exposure", "gain", "source")}
    facts |= {"no_data": np.nan, "metadata": metadata | {"l3": {"demultiplexed": made} | earlier}}
    further = tuple(first.axes or ())[series.axis is not None :]
    if series.axis is not None and not series.leading:
        facts |= {"time_step": None, "z_step": None}
        facts["translation"] = first.translation and first.translation[-2:]
    parts = [joined[..., start : start + size] for start in range(0, joined.shape[-1], size)]
    if isinstance(first, Mosaic) and not as_mosaic:
        names = [f"source {number}" for number in range(count)]
        facts |= {"axes": further or None, "standard_error": parts[1] if parts[1:] else None}
        return Cube(parts[0], names, **facts)
    shape = *joined.shape[:-1], count, series.depth
    parts = [np.moveaxis(each.reshape(shape), -2, 0) for each in parts]
    facts |= {name: getattr(first, name) for name in _OF_BANDS}
    facts["axes"] = ("source", *further) if len(further) == len(series.leading) else None
    if isinstance(first, Mosaic):
        return Mosaic(parts[0][..., 0], first.cfa, **facts)
    return Cube(parts[0], first.band_names, standard_error=parts[1] if parts[1:] else None, **facts)
