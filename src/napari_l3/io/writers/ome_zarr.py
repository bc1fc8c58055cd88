"""OME-Zarr, as NGFF 0.4 on Zarr 2: the version that the most programs open."""

from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc

from napari_l3.io.record import RECORD_KEY
from napari_l3.io.writers.job import Job, number_text
from napari_l3.io.writers.journal import resumable_folder
from napari_l3.io.writers.pyramid import fill_pyramid, level_shapes
from napari_l3.io.writers.stores import Level
from napari_l3.sensor.true_values import has_marker, marker_as_nan
from napari_l3.tiling.computed import Index, Region

_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_RGB = "FF0000", "00FF00", "0000FF"


def write(job: Job) -> None:
    own = job.time_and_depth() + "yx" + "c" * job.image.cube
    stored = "".join(axis for axis in _AXIS_TYPES if axis in own)
    with resumable_folder(job) as journal:
        levels = [
            _Level(journal.folder / str(number), shape, job, own, stored)
            for number, shape in enumerate(level_shapes(job))
        ]
        fill_pyramid(job, levels, journal.done, journal.note)
        # Last, so that no program takes an unfinished folder for an image.
        attributes = _attributes(job, stored, levels)
        store = zarr.storage.LocalStore(journal.folder)
        zarr.open_group(store, mode="a", zarr_format=2).attrs.put(attributes)


class _Level(Level):
    """An array with the axes `stored`, for an image with the axes `own`."""

    def __init__(self, path: Any, shape: tuple[int, ...], job: Job, own: str, stored: str) -> None:
        super().__init__(shape, job.image.dtype, job.image.cube)
        self.order = [own.index(axis) for axis in stored]
        chunks = *(1,) * len(self.leading), *job.tile, 1
        self.array: Any = zarr.open_array(
            zarr.storage.LocalStore(path),
            mode="a",
            shape=tuple(shape[axis] for axis in self.order),
            chunks=tuple(chunks[axis] for axis in self.order),
            dtype=self.dtype,
            fill_value=0,
            zarr_format=2,
            dimension_separator="/",
            compressor=Blosc("lz4", 5, Blosc.BITSHUFFLE),
            config={"write_empty_chunks": True},
        )

    def put(self, index: Index, region: Region, block: np.ndarray) -> None:
        planes = np.moveaxis(block, -1, 0) if self.cube else block
        self.array[self._key(index, region)] = np.ascontiguousarray(planes)

    def read(self, index: Index, region: Region) -> np.ndarray:
        planes = self.array[self._key(index, region)]
        return np.moveaxis(planes, 0, -1) if self.cube else planes

    def _key(self, index: Index, region: Region) -> tuple:
        key = *index, *region, slice(None)
        return tuple(key[axis] for axis in self.order)


def _attributes(job: Job, stored: str, levels: list[_Level]) -> dict[str, Any]:
    frame = job.frame
    known = {"t": frame.time_step, "z": frame.z_step}
    known |= zip("yx", frame.pixel_size or (), strict=False)
    axes = [
        {"name": axis, "type": _AXIS_TYPES[axis]}
        | ({"unit": "second" if axis == "t" else "micrometer"} if known.get(axis) else {})
        for axis in stored
    ]
    # A shift means nothing on an axis that has no unit.
    places = dict(zip("xyz", (frame.translation or ())[::-1], strict=False))
    start = np.array([places.get(axis, 0.0) if known.get(axis) else 0.0 for axis in stored])
    size = np.array([known.get(axis) or 1.0 for axis in stored])
    datasets = []
    for number in range(len(levels)):
        scale = size * [2**number if axis in "yx" else 1 for axis in stored]
        steps: list[dict] = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": (start + (scale - size) / 2).tolist()},
        ]
        datasets.append({"path": str(number), "coordinateTransformations": steps})
    name = job.target.name.partition(".")[0]
    pyramid = {"version": "0.4", "name": name, "type": "mean", "axes": axes, "datasets": datasets}
    attributes: dict[str, Any] = {"multiscales": [pyramid], RECORD_KEY: job.record}
    if job.image.cube:
        channels = _channels(job, levels[-1])
        attributes["omero"] = {"version": "0.4", "channels": channels, "rdefs": {"model": "color"}}
    if job.wavelengths:
        attributes |= {"wavelengths": job.wavelengths, "wavelength_units": "nm"}
    return attributes


def _channels(job: Job, coarsest: _Level) -> list[dict[str, Any]]:
    """How viewers show the bands. All share one window, which keeps their colour."""
    middle = tuple(length // 2 for length in coarsest.leading)
    rows, columns = (slice(0, length, -(-length // 128)) for length in coarsest.plane)
    sample = coarsest.read(middle, (rows, columns))
    if has_marker(job.frame):
        sample = marker_as_nan(sample, job.frame.no_data)
    sample = sample[np.isfinite(sample)]
    low, high = float(sample.min(initial=0)), float(sample.max(initial=0))
    if not job.frame.linear:
        high = job.frame.white_level or high
    high = high if high > low else low + 1
    window = {"min": low, "start": low, "end": high, "max": max(high, job.frame.white_level or 0)}
    labels = job.band_names or [f"{number_text(nm)} nm" for nm in job.wavelengths or ()]
    return [
        {
            **({"label": labels[band]} if labels else {}),
            "color": _RGB[band] if job.is_rgb else "FFFFFF",
            "active": job.is_rgb or band == job.bands // 2,
            "window": window,
        }
        for band in range(job.bands)
    ]
