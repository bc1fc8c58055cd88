"""Camera raw files, through LibRaw."""

from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from napari_l3.core.errors import L3Error
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube, Mosaic
from napari_l3.sensor.srgb import SRGB_TO_XYZ

_EXIF_ORIENTATION = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}


def read_camera_raw(path: Path) -> Mosaic | Cube:
    """The visible area of a raw file, with the camera's levels and colour."""
    try:
        with path.open("rb") as stream, rawpy.imread(stream) as raw:
            return _frame(raw, path)
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise L3Error(
            f"{path.name} is no camera raw file that LibRaw can read ({cause}). "
            "Check that it was copied whole."
        ) from error


def _frame(raw: Any, path: Path) -> Mosaic | Cube:
    # LibRaw frees its buffer when the file closes.
    data = raw.raw_image_visible.copy()
    names, black = raw.color_desc.decode(), np.array(raw.black_level_per_channel, float)
    facts = {
        "white_level": raw.white_level,
        "orientation": _EXIF_ORIENTATION.get(raw.sizes.flip, 1),
        "pixel_aspect": raw.sizes.pixel_aspect,
        "source": path,
    }
    if data.ndim == 3:
        bands = tuple(names[: raw.num_colors])
        colour = _colour(raw, list(range(len(bands))))
        data = data[..., : len(bands)]
        return Cube(data, band_names=bands, black_level=black[: len(bands)], **colour, **facts)
    height, width = raw.raw_pattern.shape
    # Unlike raw_pattern, this is counted from the visible area's corner.
    channels = raw.raw_colors_visible[:height, :width]
    cfa = CFA.from_names([[names[channel] for channel in row] for row in channels])
    indices = [names.index(band) for band in cfa.bands]
    by_band = np.array_equal(black[indices][cfa.pattern], black[channels])
    levels = black[indices] if by_band else black[channels]
    return Mosaic(data, cfa, black_level=levels, **_colour(raw, indices), **facts)


def _colour(raw: Any, channels: list[int]) -> dict[str, Any]:
    """The white balance as shot, and the colour matrix, where the file has them."""
    gains = np.array(raw.camera_whitebalance)[channels]
    matrix, from_xyz = raw.color_matrix[:, channels], raw.rgb_xyz_matrix[channels]
    if not matrix.any() and from_xyz.any():
        from_srgb = from_xyz @ SRGB_TO_XYZ
        matrix = np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True))
    return {
        "white_balance": gains / gains.min() if gains.min() > 0 else None,
        "color_matrix": matrix if matrix.any() else None,
    }
