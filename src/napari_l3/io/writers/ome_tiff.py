"""OME-TIFF in tiles, with its pyramid in sub-directories (OME-TIFF specification, 2016-06).

tifffile lays out the pages around placeholders, which takes no time. One pass over the image then
appends the tiles of all bands, and at the end the pages are told where those lie.
"""

import math
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import tifffile

from napari_l3.core.arrays import round_up
from napari_l3.core.atomic import atomic_file
from napari_l3.io.record import RECORD_KEY, SOFTWARE
from napari_l3.io.writers.job import Job, number_text
from napari_l3.io.writers.pyramid import fill_pyramid, level_shapes
from napari_l3.io.writers.stores import check_space
from napari_l3.io.writers.tiff import open_tiff, page_options
from napari_l3.io.writers.tiff_tiles import COMPRESSIONS, TiledLevel, TileSpace, has_predictor

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}


def write(job: Job) -> None:
    image, shapes = job.image, level_shapes(job)
    # Slide viewers show interleaved samples as a picture, and planes as channels to measure.
    picture = job.is_rgb and not (job.frame.linear or job.wavelengths) and image.dtype.kind == "u"
    samples = 3 if picture else 1
    pages = math.prod(image.leading) * job.bands // samples
    planes = [shape[len(image.leading) :][:2] for shape in shapes]
    padded = sum(math.prod(map(round_up, plane, job.tile)) for plane in planes)
    if job.compression is None:
        check_space(job, padded / math.prod(image.plane))
    with atomic_file(job.target, overwrite=job.overwrite) as path:
        with open_tiff(path, padded * pages * samples * image.dtype.itemsize) as writer:
            for number, plane in enumerate(planes):
                writer.write(
                    _placeholders(job, plane, pages),
                    shape=(pages, *plane, *[3] * picture),
                    dtype=image.dtype,
                    tile=job.tile,
                    # Only with a compression does tifffile take tiles of any length.
                    compression="zlib",
                    predictor=has_predictor(job),
                    photometric="rgb" if picture else "minisblack",
                    metadata=None,
                    description=None if number else _ome_xml(job, samples, pages),
                    subifds=None if number else len(planes) - 1,
                    subfiletype=int(number > 0),
                    **page_options(job, 2**number),
                )
        space = TileSpace(path)
        levels = [TiledLevel(space, shape, job, samples) for shape in shapes]
        fill_pyramid(job, levels)
        _point_at_tiles(path, levels, COMPRESSIONS[job.compression] if job.compression else 1)


def _placeholders(job: Job, plane: tuple[int, ...], pages: int) -> Iterator[bytes]:
    count = math.prod(-(-length // side) for length, side in zip(plane, job.tile, strict=True))
    for _ in range(pages):
        job.progress(0)  # A chance to cancel.
        yield from repeat(b"\0", count)


def _point_at_tiles(path: Path, levels: list[TiledLevel], compression: int) -> None:
    with tifffile.TiffFile(path, mode="r+", is_ome=False) as file:
        kind = tifffile.DATATYPE.LONG8 if file.is_bigtiff else tifffile.DATATYPE.LONG
        for number, first in enumerate(file.pages):
            pages: Any = first, *(first.pages or ())
            for page, level in zip(pages, levels, strict=True):
                page.tags["Compression"].overwrite(compression)
                for name, values in ("TileOffsets", level.offsets), ("TileByteCounts", level.sizes):
                    own = values.reshape(-1, math.prod(values.shape[-2:]))[number]
                    page.tags[name].overwrite(own.tolist(), dtype=kind)


def _ome_xml(job: Job, samples: int, pages: int) -> bytes:
    image, letters = job.image, job.time_and_depth().upper()
    sizes = {"T": 1, "Z": 1, "C": job.bands} | dict(zip(letters + "YX", image.shape, strict=False))
    order = "".join(dict.fromkeys(letters[::-1] + "ZT"))
    facts = {f"Size{axis}": str(size) for axis, size in sizes.items()}
    for axis, size in zip("YX", job.frame.pixel_size or (), strict=False):
        facts |= {f"PhysicalSize{axis}": number_text(size), f"PhysicalSize{axis}Unit": "\u00b5m"}
    if job.frame.z_step:
        facts |= {"PhysicalSizeZ": number_text(job.frame.z_step), "PhysicalSizeZUnit": "\u00b5m"}
    if job.frame.time_step:
        facts |= {"TimeIncrement": number_text(job.frame.time_step), "TimeIncrementUnit": "s"}
    root = Element("OME", xmlns=_SCHEMA, Creator=SOFTWARE)
    entry = SubElement(root, "Image", ID="Image:0")
    pixels = SubElement(
        entry,
        "Pixels",
        facts,
        ID="Pixels:0",
        DimensionOrder=f"XYC{order}",
        Type=_TYPES.get(image.dtype.name, image.dtype.name),
        Interleaved=str(samples > 1).lower(),
        BigEndian="false",
    )
    names, wavelengths = job.band_names, job.wavelengths
    for band in range(job.bands // samples):
        channel = SubElement(
            pixels, "Channel", ID=f"Channel:0:{band}", SamplesPerPixel=str(samples)
        )
        if names and samples == 1:
            channel.set("Name", names[band])
        if wavelengths:
            channel.set("EmissionWavelength", number_text(wavelengths[band]))
            channel.set("EmissionWavelengthUnit", "nm")
    SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(pages))
    if first := _first_plane(job):
        SubElement(pixels, "Plane", first, TheZ="0", TheT="0", TheC="0")
    SubElement(entry, "AnnotationRef", ID="Annotation:0")
    notes = SubElement(root, "StructuredAnnotations")
    note = SubElement(notes, "MapAnnotation", ID="Annotation:0", Namespace=RECORD_KEY)
    SubElement(SubElement(note, "Value"), "M", K=RECORD_KEY).text = job.record_text
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root)


def _first_plane(job: Job) -> dict[str, str]:
    facts: dict[str, str] = {}
    for axis, place in zip("XYZ", (job.frame.translation or ())[::-1], strict=False):
        facts |= {f"Position{axis}": number_text(place), f"Position{axis}Unit": "\u00b5m"}
    if job.frame.exposure:
        facts |= {"ExposureTime": number_text(job.frame.exposure), "ExposureTimeUnit": "s"}
    return facts
