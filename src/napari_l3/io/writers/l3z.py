"""Our own lossless archive of mosaics. It stores every value as it is, or refuses."""

import math
import zlib
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.atomic import atomic_file
from napari_l3.core.errors import L3Error
from napari_l3.io.l3z.layout import ENTRY, Header, values_checksum, with_checksum
from napari_l3.io.l3z.neighbors import Pattern
from napari_l3.io.l3z.pattern import CROP, LONGEST_PERIOD, as_pattern, guess_pattern
from napari_l3.io.l3z.tile import encode_tile
from napari_l3.io.writers.job import Job
from napari_l3.sensor.cfa import shortest_period
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.tiling.computed import Computed
from napari_l3.tiling.regions import as_computed
from napari_l3.tiling.threads import map_threads

_TILE = 512
"""Smaller tiles spend more on learning. Larger ones are slow to show, and lose more to damage."""
_BAND_SAMPLES = 1 << 23
"""So much of a row of tiles is read at once, since many formats decode whole rows or frames."""
_CURE = "Write .ome.tif, which holds any values."


def exact_values(
    frame: Mosaic | Cube, dtype: DTypeLike | None = None, rescale: bool | None = None
) -> Computed:
    """The values to archive, unless `frame` or the options ask for what an archive is not."""
    if isinstance(frame, Cube):
        raise L3Error(
            f"An .l3z holds raw mosaics, and this image has {frame.data.shape[-1]} bands at every "
            "pixel. Write .ome.tif. If its planes are raw frames, open it with their cfa=, or with "
            "band_axis='none'."
        )
    image = as_computed(frame.data, cube=False)
    if image.dtype.itemsize > 8:
        raise L3Error(f"An .l3z cannot hold the type {image.dtype}. Convert it to uint16.")
    if rescale or (dtype is not None and np.dtype(dtype).name != image.dtype.name):
        raise L3Error(
            "An .l3z keeps the values as they are. Ask for no other type and no rescaling."
        )
    return image


def write(job: Job) -> None:
    pattern = _choose_pattern(job)
    tile = tuple(_TILE // period * period for period in np.shape(pattern))
    header = Header(job.image.shape, job.image.dtype.name, tile, pattern, job.record)
    index = np.zeros(math.prod(header.grid), ENTRY)

    def encode(values: np.ndarray) -> tuple[bytes, int]:
        return encode_tile(values, pattern), values_checksum(values)

    workers = job.workers if len(index) > 1 else 1
    tiles = map_threads(encode, _tiles(job.image, header), workers, ahead=4)
    with (
        atomic_file(job.target, overwrite=job.overwrite) as path,
        path.open("wb") as stream,
        closing(tiles),
    ):
        start = stream.write(header.pack())
        stream.write(with_checksum(index.tobytes()))
        for number, (stored, values_crc) in enumerate(tiles):
            index[number] = stream.write(stored), zlib.crc32(stored), values_crc
            job.progress((number + 1) / len(index))
        stream.seek(start)
        stream.write(with_checksum(index.tobytes()))


def _tiles(image: Computed, header: Header) -> Iterator[np.ndarray]:
    """The tiles in the order of the file, as int32. Values that do not fit are refused."""
    (height, width), (rows, columns) = image.plane, header.tile
    span = max(_BAND_SAMPLES // (rows * columns), 1) * columns
    low = high = 0
    for index in np.ndindex(image.leading):
        for y, x in ((y, x) for y in range(0, height, rows) for x in range(0, width, span)):
            band = image.read(
                index, (slice(y, min(y + rows, height)), slice(x, min(x + span, width)))
            )
            for start in range(0, band.shape[1], columns):
                values = _as_whole(band[:, start : start + columns])
                low, high = min(low, int(values.min())), max(high, int(values.max()))
                _check_range(low, high)
                yield values


def _as_whole(values: np.ndarray) -> np.ndarray:
    if (
        values.dtype.kind == "f"
        and (odd := ~np.isfinite(values) | (values != np.rint(values))).any()
    ):
        raise L3Error(
            f"An .l3z holds whole numbers, and this mosaic has the value {values[odd][0]}. {_CURE}"
        )
    _check_range(int(values.min()), int(values.max()))
    return values.astype(np.int32)


def _check_range(low: int, high: int) -> None:
    if not (0 <= low <= high < 1 << 16 or -(1 << 15) <= low <= high < 1 << 15):
        raise L3Error(
            "An .l3z holds 16 bits, from 0 to 65535 or from -32768 to 32767, and this mosaic has "
            f"the values {low} and {high}. {_CURE}"
        )


def _choose_pattern(job: Job) -> Pattern:
    if (cfa := job.frame.cfa) is not None:
        bands = shortest_period(cfa.pattern)
        if max(bands.shape) <= LONGEST_PERIOD:
            return as_pattern(bands)
    image = job.image
    # An even corner keeps the greens of a Bayer mosaic on their diagonal.
    corner = (max(length - CROP, 0) // 4 * 2 for length in image.plane)
    rows, columns = (
        slice(at, min(at + CROP, n)) for at, n in zip(corner, image.plane, strict=True)
    )
    middle = tuple(length // 2 for length in image.leading)
    return guess_pattern(_as_whole(image.read(middle, (rows, columns))))
