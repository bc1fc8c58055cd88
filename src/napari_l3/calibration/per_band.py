"""Arithmetic with one value a band, alike for mosaics and cubes, and for NumPy and Dask."""

from typing import Any

import numpy as np

from napari_l3.calibration.references import Region, corner_within
from napari_l3.core.arrays import Array
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import repeat_pattern
from napari_l3.sensor.frames import Cube, Frame, Mosaic
from napari_l3.tiling.crops import sample_crops


def with_arithmetic(data: Array, frame: Frame) -> Array:
    """`data` as NumPy if the frame's is, and otherwise as Dask."""
    if isinstance(frame.data, np.ndarray):
        return np.asarray(data)
    from napari_l3.tiling.lazy import as_lazy

    return as_lazy(data, cube=isinstance(frame, Cube))


def by_band(values: np.ndarray, frame: Mosaic | Cube, like: Array) -> Array:
    """`values` ``(..., band)`` spread over the image `like`. Leading axes are the image's own."""
    values = np.asarray(values, np.float32)
    if isinstance(frame, Cube):
        return values[..., None, None, :] if values.ndim > 1 else values
    if values.ndim > 1:
        return np.stack([by_band(each, frame, like) for each in values])
    return by_site(values[frame.require_cfa().pattern], like)


def by_site(cell: np.ndarray, like: Array) -> Array:
    """One period of values repeated over the image `like`, and as lazy as that is."""
    if not np.ptp(cell):
        return np.full((1, 1), cell[0, 0])
    if isinstance(like, np.ndarray):
        return repeat_pattern(cell, like.shape[-2:], (0, 0))
    import dask.array as da

    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in like.chunks[-2:])
    return da.blockwise(_pick, "yx", rows, "y", columns, "x", cell=cell, meta=cell[:0, :0])


def band_samples(data: Array, frame: Mosaic | Cube, region: Region | None) -> list[np.ndarray]:
    """For each band, its values ``(..., sample)`` in `region`, or a sample of all ``(sample,)``."""
    cube = isinstance(frame, Cube)
    if region is None:
        crops = sample_crops(data, frame.cfa.period if frame.cfa else (1, 1), cube=cube, side=48)
        if frame.cfa is None:
            return list(crops.reshape(-1, crops.shape[-1]).T)
        bands = frame.cfa.band_map(crops.shape[1:])
        return [crops[:, bands == band].ravel() for band in range(len(frame.cfa.bands))]
    box, mask = _box_and_mask(region, data.shape[-2 - cube :][:2], frame)
    values = np.asarray(data[(..., *box, *[slice(None)] * cube)], np.float32)
    if frame.cfa is None:
        return list(np.moveaxis(values[..., mask, :], -1, 0))
    bands = frame.cfa.band_map(mask.shape, origin=[span.start for span in box])
    samples = [values[..., mask & (bands == band)] for band in range(len(frame.cfa.bands))]
    if not all(band.size for band in samples):
        raise L3Error("The white region is too small to hold every band. Choose a larger one.")
    return samples


def band_means(samples: list[np.ndarray]) -> np.ndarray:
    """The mean of the finite `samples` as ``(..., band)``; 0 where there are none."""
    counts = [np.maximum(np.isfinite(band).sum(axis=-1), 1) for band in samples]
    sums = [np.where(np.isfinite(band), band, 0).sum(axis=-1, dtype=float) for band in samples]
    return np.stack(sums, axis=-1) / np.stack(counts, axis=-1)


def _box_and_mask(
    region: Any, shape: tuple[int, ...], frame: Frame
) -> tuple[tuple[slice, ...], np.ndarray]:
    if isinstance(region, tuple):
        if len(region) != 2 or not all(isinstance(part, slice) for part in region):
            raise L3Error(f"The white region is {region!r}. Give np.s_[y0:y1, x0:x1], or a mask.")
        box = tuple(slice(*part.indices(n)[:2]) for part, n in zip(region, shape, strict=True))
        mask = np.ones([max(span.stop - span.start, 0) for span in box], bool)
    else:
        whole = np.asarray(region, bool)
        if whole.shape != shape and (corner := corner_within(whole.shape, frame)):
            whole = whole[corner[0] :, corner[1] :][: shape[0], : shape[1]]
        if whole.shape != shape:
            raise L3Error(f"The white region has shape {whole.shape}. Give a mask of {shape}.")
        lines = [np.flatnonzero(whole.any(axis=1 - axis)) for axis in (0, 1)]
        box = tuple(slice(int(i[0]), int(i[-1]) + 1) if len(i) else slice(0, 0) for i in lines)
        mask = whole[box]
    if not mask.any():
        raise L3Error(f"The white region holds no pixel of the image of {shape}. Choose another.")
    return box, mask


def _pick(rows: np.ndarray, columns: np.ndarray, cell: np.ndarray) -> np.ndarray:
    return repeat_pattern(cell, (len(rows), len(columns)), (rows[0], columns[0]))
