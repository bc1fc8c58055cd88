"""Plain TIFF, with the bands as the samples of each pixel, so that it reads back in its shape."""

import html
import math
from fractions import Fraction
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_l3.core.atomic import atomic_file
from napari_l3.io.readers.geotiff_tags import geo_extratags
from napari_l3.io.record import RECORD_KEY, SOFTWARE
from napari_l3.io.writers.job import Job, exact_text, number_text
from napari_l3.io.writers.stores import check_space, copy_image, put_flat
from napari_l3.sensor.true_values import is_scaled, scale_and_offset
from napari_l3.tiling.computed import Index, Region

_CLASSIC_BYTES = 2**31
"""Some programs take the offsets of a classic TIFF for signed."""
_STRIP_BYTES = 1 << 18
"""Small strips keep it cheap for other programs to read a few rows."""
_LARGEST_TERM = 2**31 - 1
"""A TIFF stores a resolution as two 32-bit integers."""
_ORIENTATION, _GDAL_METADATA, _GDAL_NO_DATA = 274, 42112, 42113


def write(job: Job) -> None:
    image = job.image
    check_space(job)
    tags: list[tuple] = [(_ORIENTATION, "H", 1, job.frame.orientation, False)]
    if len(notes := _gdal_metadata(job)):
        tags.append((_GDAL_METADATA, "s", 0, ElementTree.tostring(notes), True))
    if job.frame.no_data is not None:
        tags.append((_GDAL_NO_DATA, "s", 0, exact_text(job.frame.no_data), True))
    tags += geo_extratags(job.frame)
    letters = job.time_and_depth().upper() if job.frame.axes and len(image.leading) < 3 else ""
    axes = letters.ljust(len(image.leading), "Q") + "YX" + "S" * image.cube
    with atomic_file(job.target, overwrite=job.overwrite) as path:
        with open_tiff(path, math.prod(image.shape) * image.dtype.itemsize) as file:
            offset, _ = file.write(  # type: ignore[misc]
                shape=image.shape,
                dtype=image.dtype,
                photometric="rgb" if job.is_rgb else "minisblack",
                planarconfig="contig" if job.bands > 1 else None,
                rowsperstrip=max(_STRIP_BYTES // (image.plane[1] * job.bands), 1),
                metadata={"axes": axes, RECORD_KEY: job.record},
                extratags=tags,
                returnoffset=True,
                **page_options(job),
            )

        def put(index: Index, region: Region, block: np.ndarray) -> None:
            corner = *index, region[0].start, region[1].start
            put_flat(path, offset, image.shape, corner, block[(None,) * len(index)])

        copy_image(job, put)


def open_tiff(path: Any, size: float) -> tifffile.TiffWriter:
    return tifffile.TiffWriter(path, bigtiff=size > _CLASSIC_BYTES, byteorder="<", ome=False)


def page_options(job: Job, shrink: int = 1) -> dict[str, Any]:
    """The software's name and the pixel size, of a level that is `shrink` times smaller."""
    per_cm = [1e4 / (shrink * size) for size in (job.frame.pixel_size or ())[::-1]]
    if not per_cm or not all(1 / _LARGEST_TERM < each < _LARGEST_TERM for each in per_cm):
        return {"software": SOFTWARE}
    # tifffile's own fractions are off by up to a part in 10,000 for small pixels.
    ratios = [
        Fraction(each).limit_denominator(int(_LARGEST_TERM / max(each, 1))).as_integer_ratio()
        for each in per_cm
    ]
    return {"software": SOFTWARE, "resolution": tuple(ratios), "resolutionunit": "CENTIMETER"}


def _gdal_metadata(job: Job) -> ElementTree.Element:
    root = ElementTree.Element("GDALMetadata")

    def add(band: int, name: str, text: str, **more: str) -> None:
        ElementTree.SubElement(
            root, "Item", {"name": name, "sample": str(band), **more}
        ).text = text

    for band, name in enumerate(job.band_names or ()):
        # GDAL escapes its values twice.
        add(band, "DESCRIPTION", html.escape(name, quote=False), role="description")
    for band, wavelength in enumerate(job.wavelengths or ()):
        add(band, "wavelength", number_text(wavelength))
        add(band, "wavelength_units", "Nanometers")
    for band, width in enumerate(job.by_band("band_widths") or ()):
        add(band, "FWHM_UM", number_text(width / 1e3), domain="IMAGERY")
    for band, good in enumerate(job.good_bands or ()):
        add(band, "bbl", str(good))
    scaling = scale_and_offset(job.frame)
    if is_scaled(job.frame) and (job.image.cube or not any(map(np.ndim, scaling))):
        for role, values in zip(("scale", "offset"), scaling, strict=True):
            for band, value in enumerate(np.broadcast_to(values, job.bands)):
                add(band, role.upper(), exact_text(value), role=role)
    return root
