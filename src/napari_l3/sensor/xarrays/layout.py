"""Where a DataArray holds each fact of a frame. docs/xarray.md describes it for users."""

from napari_l3.core.stored_format import StoredFormat

RECORD = "napari_l3"
"""The attribute with the facts that are no coordinates. It is JSON text, which NetCDF can hold."""

FORMAT = StoredFormat("napari-l3 xarray", 1)

COORDINATES = {"wavelengths": "wavelength", "band_widths": "band_width", "bad_bands": "bad_band"}
"""The facts whose coordinate has another name than they do."""

MATRIX_ROWS = "to_red", "to_green", "to_blue"
"""The rows of the colour matrix. A coordinate cannot have an axis that the data lacks."""

UNNAMED = "dim_"
"""With a number, the dimension of a leading axis that has no name."""

STEPS = {"z": "z_step", "t": "time_step"}
"""The fact that spaces each leading axis."""


def parity_name(dim: str) -> str:
    """A mosaic's coordinate of 0 and 1 in turn. Binning averages it, and a stride does not."""
    return f"{dim}_parity"


def index_name(dim: str) -> str:
    """The coordinate that numbers the places along `dim`, and so shows a later crop or stride."""
    return f"{dim}_index"
