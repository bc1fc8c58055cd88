"""Background, shadow and foreground in a series (Benedek and Szirányi, in Lukac 2011, 11.3)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_l3.calibration.estimate_noise import NoiseChoice
from napari_l3.calibration.series import Frames, Series
from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, Result, as_image
from napari_l3.core.errors import L3Error
from napari_l3.core.numbers import check_number
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.restoration.shadows.cells import Cells
from napari_l3.restoration.shadows.finder import Finder
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Frame, Mosaic
from napari_l3.sensor.leading_axes import time_and_depth
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.cache import Cache
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.grids import Grid, assemble, split_evenly
from napari_l3.tiling.tiles import compute_regions

_FEWEST_FRAMES = 3
_TILE, _TILE_OF_MANY_BANDS, _MANY_BANDS = 384, 192, 6
"""In cells. The frames behind a tile's background then take up to about 270 MB."""
_CACHE_BYTES = 256 << 20
"""Holds the background of 5 Mpx in three bands. Beyond that, each frame may find it anew."""


@checked
def find_shadows(
    series: Frames,
    cfa: CFA | str | None = None,
    *,
    noise: NoiseChoice = "auto",
    background: Mosaic | Cube | Array | None = None,
    span: int | None = None,
    least_change: float = 0.04,
    black_level: ArrayLike | None = None,
    white_level: float | None = None,
    progress: Progress | None = silent,
) -> Result:
    """Label each pixel of each frame as background (0), shadow (1) or foreground (2).

    The camera must stand still. A change of the light over the whole frame counts as background.
    A sample that darkens and keeps its texture, as by bleaching or absorption, looks like a shadow.

    Parameters
    ----------
    series : list of images, or one stack with the frames on its first axis
        Linear monochrome frames, mosaics or cubes. A plain frame of three axes or more counts as
        a cube. In a stack with an axis named "t", the frames run along that one.
    cfa : CFA or str, optional
        The filter pattern of mosaics that do not know it.
    noise : NoiseModel, "auto" or None
        Of one frame as stored. By default it is estimated from the differences between frames.
        None stands for data without noise.
    background : image, optional
        One frame of the empty, fully lit scene. By default the background is what each pixel
        shows most often, which takes three frames or more.
    span : int, optional
        Find the background in about this many frames around each one, and not in the whole
        series. What stays for half of them then becomes background.
    least_change : float
        A change by less than this share of the background is none, however small the noise.
    black_level : float or array, optional
        The value of no light. By default the frames' own.
    white_level : float, optional
        The value at which the sensor clips. By default the frames' own.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    (frame, y, x) uint8 array
        Missing pixels are 0. NumPy data gives NumPy, and lazy data gives lazy Dask.

    References
    ----------
    Benedek and Szirányi, in Lukac 2011, "Computational Photography: Methods and Applications",
    section 11.3.

    Examples
    --------
    >>> series = np.tile(np.random.default_rng(0).uniform(400, 900, (40, 40)), (5, 1, 1))
    >>> series[2, 5:15, 5:15] *= 0.5
    >>> series[2, 25:35, 25:35] = 300
    >>> labels = l3.restoration.find_shadows(series)
    >>> labels[2].diagonal()[[10, 20, 30]].tolist()
    [1, 0, 2]
    """
    progress = as_progress(progress)
    check_number("least change", least_change, 0, 0.9)
    if span is not None:
        check_number("span", span, _FEWEST_FRAMES, np.inf, whole=True)
    if not (noise is None or isinstance(noise, NoiseModel) or str(noise) == "auto"):
        raise L3Error(f"The noise is {noise!r}. Give 'auto', None or a NoiseModel.")
    names = time_and_depth(series) if isinstance(series, Mosaic | Cube) else []
    axis = names.index("t") if "t" in names else 0
    frames = Series.of(series, cfa, axis, black_level=black_level, white_level=white_level)
    empty = None if background is None else _as_empty(background, frames)
    if empty is None and len(frames) < _FEWEST_FRAMES:
        raise L3Error(
            f"The background cannot be found in {len(frames)} frames. Give {_FEWEST_FRAMES} or "
            "more, or a frame of the empty scene as background=."
        )
    if isinstance(noise, str) and len(frames) < 2:
        raise L3Error("One frame does not show its noise. Give noise=NoiseModel(...).")
    model = None if isinstance(noise, str) else noise or NoiseModel()
    make = partial(_finder, frames, empty, model, span, least_change, Cache(_CACHE_BYTES))
    labels = _Labels(frames, axis, make, stage(progress, 0, 1 if frames.lazy else 0.2))
    if frames.lazy:
        from napari_l3.tiling.lazy import as_lazy

        return as_lazy(labels, chunk=labels.side)
    return compute_regions(labels, (labels.side, labels.side), stage(progress, 0.2, 1))


class _Labels(Computed):
    """Tiles lie on a fixed grid, so that labels do not depend on what is asked for."""

    def __init__(
        self, series: Series, axis: int, make: Callable[..., Finder], progress: Progress
    ) -> None:
        leading = *series.leading[:axis], len(series), *series.leading[axis:]
        super().__init__((*leading, *series.plane), np.uint8, cube=False)
        first = (0,) * len(series.leading)
        self.axis, self.make, self.finders = axis, make, {first: make(first, progress)}
        cells = self.finders[first].cells
        self.side = cells.side * (_TILE if cells.bands <= _MANY_BANDS else _TILE_OF_MANY_BANDS)
        self.grid = Grid(split_evenly(range(length), self.side) for length in self.plane)

    def read(self, index: Index, region: Region) -> np.ndarray:
        further = *index[: self.axis], *index[self.axis + 1 :]
        if further not in self.finders:
            self.finders[further] = self.make(further, silent)
        finder, pieces = self.finders[further], self.grid.pieces(region)
        side = finder.cells.side

        def tile(cell: tuple[int, ...]) -> np.ndarray:
            y, x = (slice(s.start // side, -(-s.stop // side)) for s in self.grid.box(cell))
            return finder.labels(index[self.axis], (y, x))

        return assemble(pieces, (tile(piece.cell) for piece in pieces))


def _finder(
    series: Series,
    empty: Series | None,
    noise: NoiseModel | None,
    span: int | None,
    least: float,
    cache: Cache,
    index: Index,
    progress: Progress,
) -> Finder:
    behind = None if empty is None else Cells(empty, index)
    return Finder(Cells(series, index), behind, noise, span, least, cache, progress)


def _as_empty(background: Mosaic | Cube | Array, series: Series) -> Series:
    """A plain array has the series' facts, and a frame those that it lacks."""
    first = series.first
    data = as_image(
        background.data if isinstance(background, Frame) else background, name="background"
    )
    wanted = *series.leading, *series.plane, *series.images[0].band_shape
    if tuple(data.shape) != wanted:
        raise L3Error(
            f"The background has shape {tuple(data.shape)} and a frame {wanted}. Give one frame of "
            "the empty scene, recorded like the others."
        )
    names = "black_level", "white_level", "no_data", "valid_range"
    own = {name: getattr(background, name) for name in names if isinstance(background, Frame)}
    return Series.of([replace(first, data=data, axes=None)], **own)
