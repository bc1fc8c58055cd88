"""PNG, of 8 or 16 bits. It is the one format that is put together in memory."""

import math
import struct
import zlib

import imagecodecs
import numpy as np

from napari_l3.core.atomic import atomic_file
from napari_l3.core.errors import L3Error
from napari_l3.io.record import RECORD_KEY, SOFTWARE
from napari_l3.io.writers.job import Job
from napari_l3.io.writers.stores import copy_image
from napari_l3.tiling.computed import Index, Region

MAX_BYTES = 1 << 30
"""The image and its encoded copy are both held in memory."""
_COMPRESSION_LEVEL = 3
"""Higher levels take much longer, and gain little on noisy images."""
_AFTER_HEADER = 33
"""The bytes of the signature and the chunk IHDR, which must come first."""


def write(job: Job) -> None:
    image = job.image
    job.require_one_plane("A PNG")
    if job.bands not in (1, 3):
        raise L3Error(
            f"A PNG holds 1 or 3 bands, and the image of shape {image.shape} has {job.bands}. "
            "Write .ome.tif, or make a picture with render (--output srgb)."
        )
    if math.prod(image.shape) * image.dtype.itemsize > MAX_BYTES:
        raise L3Error(
            "The image is past the limit of 1 GiB for a PNG. Write .ome.tif or .ome.zarr."
        )
    pixels = np.empty((*image.plane, job.bands), image.dtype)

    def put(index: Index, region: Region, block: np.ndarray) -> None:
        pixels[region] = np.atleast_3d(block)

    with atomic_file(job.target, overwrite=job.overwrite) as path, path.open("wb") as stream:
        copy_image(job, put)
        encoded = memoryview(imagecodecs.png_encode(pixels, level=_COMPRESSION_LEVEL))
        stream.writelines([encoded[:_AFTER_HEADER], *_notes(job), encoded[_AFTER_HEADER:]])


def _notes(job: Job) -> list[bytes]:
    texts = {"Software": SOFTWARE, RECORD_KEY: job.record_text}
    chunks = [_chunk(b"tEXt", f"{key}\0{text}".encode()) for key, text in texts.items()]
    per_metre = [round(1e6 / size) for size in (job.frame.pixel_size or ())[::-1]]
    if per_metre and all(0 < count < 2**31 for count in per_metre):
        chunks.append(_chunk(b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    return chunks


def _chunk(kind: bytes, content: bytes) -> bytes:
    body = kind + content
    return struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body))
