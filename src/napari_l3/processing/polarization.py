"""Stokes values, degree and angle of linear polarisation as a cube."""

from functools import partial

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, cube_from
from napari_l3.sensor.stokes import polarization_names, polarization_values
from napari_l3.tiling.operation import pointwise_operation
from napari_l3.tiling.tiles import map_tiles


def polarization(bands: Cube | Array, cfa: CFA | str = "polar") -> Cube:
    """The Stokes values, degree and angle of linear polarisation.

    Parameters
    ----------
    bands : Cube or (..., y, x, band) array
        What `demosaic` or `reconstruct` gives for a polarisation sensor.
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
    operation = pointwise_operation(partial(polarization_values, bands=given), len(names))
    return cube_from(cube, map_tiles(operation, cube.data), band_names=names)
