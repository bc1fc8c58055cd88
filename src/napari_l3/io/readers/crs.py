"""Coordinate reference systems, as a frame's `crs` names them. PROJ translates among formats.

A system that PROJ cannot take stays in the words of its file, after ``ENVI:`` or ``GeoTIFF:``.
"""

from functools import lru_cache
from typing import Any

from napari_l3.core.errors import warn
from napari_l3.io.readers.units import to_pixel_size


@lru_cache(maxsize=16)
def parse_crs(crs: str | None) -> Any:
    """The `pyproj.CRS`, or None where `crs` names none."""
    if not crs or crs.startswith(("ENVI:", "GeoTIFF:")):
        return None
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except (pyproj.exceptions.CRSError, ValueError):
        return None


@lru_cache(maxsize=16)
def epsg_code(crs: str | None) -> int | None:
    """The number of the system, where it has one."""
    return None if (system := parse_crs(crs)) is None else system.to_epsg()


def esri_text(crs: str | None) -> str | None:
    """The system in ESRI's dialect of well-known text, which ENVI and GeoTIFF both take."""
    if (system := parse_crs(crs)) is None:
        return None
    import pyproj

    try:
        return system.to_wkt("WKT1_ESRI")
    except pyproj.exceptions.CRSError:
        return None


def map_pixel_size(transform: tuple[float, ...], crs: str | None) -> tuple[float, float] | None:
    """A pixel's sides on the ground in micrometres, unless the map is in degrees."""
    if (system := parse_crs(crs)) is None or not system.is_projected:
        return None
    metres = system.axis_info[0].unit_conversion_factor
    height, width = (metres * abs(complex(transform[n], transform[n + 3])) for n in (2, 1))
    return to_pixel_size(height, width, "m")


def warn_of_lost_crs(crs: str, title: str) -> None:
    warn(
        f"{title} has no words for the coordinate system {crs[:60]!r}, so only napari-l3 will know "
        "it. For other programs give crs= an EPSG code or well-known text."
    )
