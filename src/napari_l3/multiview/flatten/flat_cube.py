"""The flat result: all bands resampled at the same places, tile by tile, with their facts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from napari_l3 import __version__
from napari_l3.calibration.leveller import REFERENCES
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error, warn
from napari_l3.core.progress import Progress
from napari_l3.io.camera_facts import REFERENCE_FILES, REFERENCE_HINTS
from napari_l3.io.readers.drone import DRONE
from napari_l3.io.readers.imec import SENSOR_OFFSET
from napari_l3.io.sensor_calibration import BINNING, WINDOW
from napari_l3.multiview.flatten.photo import Photo, stored_values
from napari_l3.restoration.aberration.warp import KERNEL_REACH, sample_at
from napari_l3.restoration.neighborhoods import fill_holes
from napari_l3.sensor.frames import CLIP_MARGIN, Cube, cube_from
from napari_l3.sensor.mosaic_record import without_sample_noise
from napari_l3.sensor.pending_corrections import CORRECTIONS
from napari_l3.tiling.computed import Computed, Index, Region
from napari_l3.tiling.operation import regions
from napari_l3.tiling.regions import fit_chunk
from napari_l3.tiling.stream_blocks import list_blocks, stream_blocks

Mapping: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""From (y, x) on the page, 0 to 1 each, to points of a photo. NaN where it cannot see them."""

_TILE = 256
_MOST_GROWTH = 4
"""The default result has at most this many times the pixels of its photo."""
_ALIASING = 1.2
"""A step of up to this many pixels skips no sample. Longer ones are split and averaged."""
_PLACE_NOTES = (
    *("geotiff", "envi", SENSOR_OFFSET, BINNING, WINDOW),
    *(DRONE, CORRECTIONS, REFERENCE_FILES),
)
"""Metadata that says where pixels lie, or how to correct each in its place."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """What a flat result covers. `aspect` is its width over its height."""

    mapping: Mapping
    aspect: float

    def longest_steps(self) -> np.ndarray:
        """The height and width in pixels that it would have at its largest magnification."""
        shares = np.linspace(0, 1, 33)
        points = self.mapping(np.stack(np.meshgrid(shares, shares, indexing="ij"), axis=-1))
        steps = (np.linalg.norm(np.diff(points, axis=axis), axis=-1) for axis in (0, 1))
        return np.array([np.nan_to_num(each).max() * (len(shares) - 1) for each in steps])

    def shape(self, photo: Photo, width: int | None) -> tuple[int, int]:
        """Square pixels, by default so small that no part of the photo loses detail."""
        if width is None:
            largest = math.sqrt(_MOST_GROWTH * math.prod(photo.source.plane) * self.aspect)
            width = round(min((self.longest_steps() * [self.aspect, 1]).max(), largest))
        return max(round(width / self.aspect), 1), max(int(width), 1)


class Flattened(Computed):
    """The values of `photo` on `sheet`, less the black level."""

    def __init__(self, photo: Photo, sheet: Sheet, plane: tuple[int, int]) -> None:
        source = photo.source
        super().__init__((*source.leading, *plane, *source.band_shape), np.float32, True)
        self.photo, self.mapping = photo, sheet.mapping
        self.splits = np.ceil(sheet.longest_steps() / plane / _ALIASING).astype(int).clip(1)
        side = fit_chunk(_TILE, 8 * source.band_shape[0])
        self.tile = max(side // self.splits[0], 1), max(side // self.splits[1], 1)

    def read(self, index: Index, region: Region) -> np.ndarray:
        corner = np.array([span.start for span in region])
        shape = tuple(span.stop - span.start for span in region)
        result = np.empty((*shape, *self.band_shape), np.float32)
        for tile in regions(shape, self.tile):
            shares = [
                (np.arange((span.start + start) * split, (span.stop + start) * split) + 0.5)
                / (length * split)
                for span, start, split, length in zip(
                    tile, corner, self.splits, self.plane, strict=True
                )
            ]
            points = self.mapping(np.stack(np.meshgrid(*shares, indexing="ij"), axis=-1))
            result[tile] = self._values(index, self.photo.pixels(points))
        black = self.photo.cube.black_level
        return result if black is None else result - np.float32(black)

    def _values(self, index: Index, pixels: np.ndarray) -> np.ndarray:
        cube = self.photo.cube
        values, nearest = read_at(self.photo.source, index, pixels, cube)
        blocks = -1, self.splits[0], pixels.shape[1] // self.splits[1], self.splits[1]
        values = values.reshape(*blocks, *self.band_shape).mean(axis=(1, 3))
        if cube.white_level is None:
            return values
        # Interpolation must not make a clipped sample look like a measurement.
        brightest = nearest.reshape(*blocks, *self.band_shape).max(axis=(1, 3))
        return np.where(brightest >= CLIP_MARGIN * cube.white_level, brightest, values)


def read_at(
    source: Computed, index: Index, pixels: np.ndarray, facts: Cube | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The interpolated and the nearest values at `pixels` ``(y, x, 2)``, of which it reads the box.

    Both are NaN outside the image, and where the nearest sample is missing.
    """
    last = np.subtract(source.plane, 0.5)
    inside = np.asarray(((pixels >= -0.5) & (pixels <= last)).all(axis=-1))
    if not inside.any():
        nothing = np.full((*inside.shape, *source.band_shape), np.nan, np.float32)
        return nothing, nothing
    # Twice the kernel's reach, so that a hole is filled alike in every tile.
    seen, halo = pixels[inside], 2 * KERNEL_REACH + 1
    low = np.maximum(seen.min(axis=0).astype(int) - halo, 0)
    high = np.minimum(seen.max(axis=0).astype(int) + halo + 1, source.plane)
    window = source.read(index, (slice(low[0], high[0]), slice(low[1], high[1])))
    window = window if facts is None else stored_values(facts, window)
    places = np.where(inside[..., None], pixels - low, 0)
    sites = np.rint(places).astype(int).clip(0, high - low - 1)
    nearest = np.where(inside[..., None], window[sites[..., 0], sites[..., 1]], np.nan)
    values = sample_at(fill_holes(window, KERNEL_REACH), places)
    return np.where(np.isnan(nearest), np.nan, values), nearest


def flat_cube(
    photo: Photo,
    sheet: Sheet,
    step: dict[str, Any],
    *,
    width: int | None,
    size: np.ndarray | None,
    progress: Progress,
) -> Cube:
    """`sheet` as a cube. `size` is its height and width in mm, and `step` goes in its history."""
    cube, plane = photo.cube, sheet.shape(photo, width)
    _warn_if_uncorrected(cube.metadata)
    data = _computed(Flattened(photo, sheet, plane), cube.data, progress)
    errors = cube.standard_error
    if errors is not None:
        # Neighbours' errors may be correlated, so none is taken to average out.
        flat_errors = Flattened(replace(photo, cube=cube_from(cube, errors)), sheet, plane)
        errors = abs(_computed(flat_errors, errors, lambda _: progress(1)))
    metadata = without_sample_noise(cube.metadata)
    made = {"software": f"napari-l3 {__version__}", "flatten": step | {"aspect": sheet.aspect}}
    made |= {"earlier": metadata["l3"]} if metadata.get("l3") else {}
    return replace(
        cube,
        data=data,
        standard_error=errors,
        black_level=None,
        white_level=cube.ceiling,
        no_data=np.nan,
        valid_range=None,
        orientation=1,
        pixel_aspect=1.0,
        pixel_size=None if size is None else tuple(1000 * size / plane),
        metadata={key: note for key, note in metadata.items() if key not in _PLACE_NOTES}
        | {"l3": made},
        translation=None,
        map_transform=None,
        crs=None,
    )


def _warn_if_uncorrected(notes: dict[str, Any]) -> None:
    named = notes.get(REFERENCE_FILES, {}).keys() & REFERENCE_HINTS
    tagged = any("scale" in band for band in notes.get(DRONE, ()))
    if REFERENCES not in notes and (named or tagged):
        warn(
            f"The image's {'references' if named else 'camera tags'} have not been applied, and "
            "they do not fit the flat result. Reconstruct it first, as with l3.reconstruct(frame)."
        )


def _computed(image: Computed, source: Array, progress: Progress) -> Array:
    """`image` as NumPy if its `source` is that, and else as Dask."""
    if not isinstance(source, np.ndarray):
        from napari_l3.tiling.lazy import as_lazy

        return as_lazy(image, cube=True)
    try:
        result = np.empty(image.shape, image.dtype)
    except MemoryError:
        raise L3Error(
            f"A result of shape {image.shape} does not fit in memory. Give a smaller width, or a "
            "lazy image."
        ) from None

    def put(index: Index, region: Region, values: np.ndarray) -> None:
        result[index][region] = values

    blocks = list_blocks(image, (_TILE, _TILE))
    for done, _ in enumerate(stream_blocks(image, blocks, put), 1):
        progress(done / len(blocks))
    return result
