"""Stokes values, degree and angle of linear polarisation as a cube."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, cube_from
from napari_l3.sensor.levels import Levels
from napari_l3.sensor.mosaic_record import MosaicRecord, find_mosaic_record
from napari_l3.sensor.stokes import polarization_names, polarization_values
from napari_l3.sensor.true_values import scale_and_offset
from napari_l3.tiling.operation import pointwise_operation
from napari_l3.tiling.tiles import map_tiles


def polarization(bands: Cube | Array, cfa: CFA | str = "polar") -> Cube:
    """The Stokes values, degree and angle of linear polarisation.

    Parameters
    ----------
    bands : Cube or (..., y, x, band) array
        What `demosaic` or `reconstruct` gives for a polarisation sensor. A cube's black level,
        scale factors and no-data value are taken into account.
    cfa : CFA or str
        Gives the angle of each band, unless the cube names its bands.

    Returns
    -------
    Cube
        Its bands are S0, S1, S2, the degree (0 to 1) and the angle (0 to 180 degrees, counted as
        the polarisers' are). A colour sensor gives those five for each colour.

    Examples
    --------
    >>> l3.polarization([[[1, 2, 0, 1]]]).data[0, 0].tolist()
    [2.0, 0.0, 2.0, 1.0, 45.0]
    """
    cube = bands if isinstance(bands, Cube) else Cube(as_image(bands, cube=True))
    given = cube.band_names or CFA.parse(cfa).bands
    names = polarization_names(given)
    if cube.data.shape[-1] != len(given):
        raise L3Error(
            f"The image has shape {cube.data.shape}, and the CFA has {len(given)} bands. "
            "Pass what `demosaic` gives."
        )
    # Each task of a lazy result holds the levels, which must not bring the pixels along.
    blank = np.zeros((1,) * (len(cube.data.shape) - 1) + (len(given),), cube.data.dtype)
    levels = Levels(replace(cube, data=blank, standard_error=None, metadata={}))
    operation = pointwise_operation(partial(_from_stored, levels, given), len(names))
    data = map_tiles(operation, cube.data)
    return cube_from(cube, data, band_names=names, metadata=_sampling(cube))


def _from_stored(levels: Levels, bands: Sequence[str], stored: np.ndarray) -> np.ndarray:
    scale, offset = scale_and_offset(levels.frame)
    return polarization_values(levels.signal(stored, (0, 0)) * scale + offset, bands)


def _sampling(cube: Cube) -> dict[str, Any]:
    """The metadata that keeps `measure` from taking interpolated pixels for independent ones."""
    if (made := find_mosaic_record(cube.metadata)) is None:
        return {}
    record = MosaicRecord(made.cfa, made.shape, sensor_bands=False, denoised=made.denoised)
    return {"l3": {"cfa": str(made.cfa), "mosaic": record.as_json()}}
