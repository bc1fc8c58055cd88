"""Small DNG files, so that camera raw is tested without real files."""

import io
import struct

import numpy as np
import tifffile
from PIL import Image

from napari_l3.sensor.srgb import SRGB_TO_XYZ


def fractions(values):
    return [part for value in np.ravel(values) for part in (round(value * 10000), 10000)]


def write_dng(
    path,
    data,
    cfa,
    *,
    black=0,
    white=4095,
    neutral=(1, 1, 1),
    orientation=1,
    active=None,
    dtype=np.uint16,
    tags=(),
    **options,
):
    """A camera whose bands are sRGB's primaries, times `neutral`.

    `tags` replace those of the same code, and a code alone removes one.
    """
    usual = [
        (274, "H", 1, orientation),
        (33421, "H", 2, cfa.period),
        (33422, "B", cfa.pattern.size, cfa.pattern.ravel().tolist()),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Simulated camera"),
        (50717, "H", 1, int(white)) if white else (50717,),
        (50721, "2i", 9, fractions(np.diag(neutral) @ np.linalg.inv(SRGB_TO_XYZ))),
        (50728, "2I", 3, fractions(neutral)),
        (50778, "H", 1, 21),
        (50713, "H", 2, np.shape(black) or (1, 1)),
        (50714, "H", np.size(black), np.ravel(black).tolist()),
        (50829, "I", 4, active) if active else (50829,),
    ]
    chosen = [tag for tag in {tag[0]: tag for tag in (*usual, *tags)}.values() if len(tag) > 1]
    data = data.astype(dtype)
    tifffile.imwrite(path, data, photometric="cfa", extratags=chosen, metadata=None, **options)
    return path


def write_pi_jpeg(path, mosaic, sensor, order, bits):
    height, width = mosaic.shape
    groups = mosaic.reshape(height, -1, 8 // (bits - 8))
    low = sum((groups[..., n] % 2 ** (bits - 8)) << n * (bits - 8) for n in range(groups.shape[-1]))
    rows = np.dstack([groups >> bits - 8, low]).reshape(height, -1).astype(np.uint8)
    header = struct.pack("<16s192s2H32x2B", b"BRCMo", sensor, width, height, order, bits // 2 - 2)
    preview = io.BytesIO()
    Image.new("RGB", (16, 16), "red").save(preview, "JPEG")
    padded = np.pad(rows, [(0, -height % 16), (0, -rows.shape[1] % 32)])
    path.write_bytes(preview.getvalue() + header.ljust(32768, b"\0") + padded.tobytes())
    return path
