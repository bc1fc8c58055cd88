"""Camera raw files, through LibRaw where we do not read them ourselves."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.dng_color import balanced_to_srgb
from napari_l3.io.readers.libraw_levels import black_shift, built_in_matrix
from napari_l3.io.readers.pi_jpeg import read_pi_jpeg
from napari_l3.io.readers.stored import Stored
from napari_l3.io.readers.units import positive
from napari_l3.sensor.cfa import CFA

_EXIF_ORIENTATION = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}
_PERIODS = 2, 4, 6, 8, 16
_COMMON_PERIOD = 48
"""A multiple of each period that LibRaw knows."""


def read(path: Path) -> Stored:
    """The visible area of a raw file, with the camera's levels and colour."""
    from napari_l3.io.readers.dng import read_dng

    if stored := read_dng(path, _whole_sensor):
        return stored
    if stored := read_pi_jpeg(path):
        # LibRaw has colour matrices for some of these sensors.
        with suppress(rawpy.LibRawError), path.open("rb") as stream, rawpy.imread(stream) as raw:
            return replace(stored, facts=_colour(raw, [0, 1, 2]) | _exposure(raw) | stored.facts)
        return stored
    try:
        with path.open("rb") as stream, rawpy.imread(stream) as raw:
            return _stored(raw)
    except rawpy.LibRawError as error:
        cause = error.args[0].decode() if isinstance(error.args[0], bytes) else error
        raise L3Error(
            f"{path.name} is no camera raw file that LibRaw can read ({cause}). "
            "Check that it was copied whole."
        ) from error


def raw_pixels(path: Path) -> int:
    """How many raw pixels LibRaw finds in `path`."""
    try:
        with path.open("rb") as stream, rawpy.imread(stream) as raw:
            return raw.sizes.height * raw.sizes.width
    except rawpy.LibRawError:
        return 0


def _whole_sensor(path: Path) -> np.ndarray | None:
    with suppress(rawpy.LibRawError), path.open("rb") as stream, rawpy.imread(stream) as raw:
        return raw.raw_image.copy()
    return None


def _white_level(raw: Any) -> int:
    """Many cameras clip below the largest value of their converter, and record where."""
    stated = [level for level in raw.camera_white_level_per_channel or () if level]
    # A level under half the range was recorded for another bit depth.
    usable = stated and raw.white_level / 2 < min(stated) < raw.white_level
    return min(stated) if usable else raw.white_level


def _exposure(raw: Any) -> dict[str, Any]:
    # Older releases of rawpy do not tell.
    if (shot := getattr(raw, "other", None)) is None:
        return {}
    return {"exposure": positive(shot.shutter_speed), "gain": positive(shot.iso_speed, 1 / 100)}


def _stored(raw: Any) -> Stored:
    # LibRaw frees its buffer when the file closes.
    data = raw.raw_image_visible.copy()
    names, black = raw.color_desc.decode(), np.array(raw.black_level_per_channel, float)
    black += black_shift(raw)
    facts = _exposure(raw) | {
        "white_level": _white_level(raw),
        "orientation": _EXIF_ORIENTATION.get(raw.sizes.flip, 1),
        "pixel_aspect": raw.sizes.pixel_aspect,
    }
    if raw.num_colors == 1:
        facts |= {"cfa": CFA.parse("mono"), "black_level": black[0]}
        return Stored(data[..., 0] if data.ndim == 3 else data, ("y", "x"), facts)
    if data.shape[:2] != (raw.sizes.height, raw.sizes.width):
        data, black = _off_the_grid(raw), np.zeros(4)
        facts |= {"white_level": np.iinfo(data.dtype).max, "pixel_aspect": 1.0}
    if data.ndim == 3:
        count = min(raw.num_colors, data.shape[-1])
        facts |= {"band_names": tuple(names[:count]), "black_level": black[:count]}
        facts |= _colour(raw, list(range(count)))
        return Stored(data[..., :count], ("y", "x", "band"), facts)
    channels = _channels(raw)
    cfa = CFA.from_names([[names[channel] for channel in row] for row in channels])
    indices = [names.index(band) for band in cfa.bands]
    by_band = np.array_equal(black[indices][cfa.pattern], black[channels])
    facts |= {"cfa": cfa, "black_level": black[indices] if by_band else black[channels]}
    return Stored(data, ("y", "x"), facts | _colour(raw, indices))


def _channels(raw: Any) -> np.ndarray:
    """One period of LibRaw's channel numbers, from the visible area's corner.

    rawpy's own maps start in the margin, where LibRaw's X-Trans table does not reach.
    """
    top, left, span = raw.sizes.top_margin, raw.sizes.left_margin, range(_COMMON_PERIOD)
    grid = np.array([[raw.raw_color(top + y, left + x) for x in span] for y in span])
    height, width = (
        next(n for n in _PERIODS if np.array_equal(grid, np.roll(grid, n, axis))) for axis in (0, 1)
    )
    return grid[:height, :width]


def _off_the_grid(raw: Any) -> np.ndarray:
    """LibRaw's own linear bands, for Super CCD sensors, whose pixels lie on diagonals."""
    return raw.postprocess(
        output_color=rawpy.ColorSpace.raw,
        output_bps=16,
        gamma=(1, 1),
        no_auto_bright=True,
        adjust_maximum_thr=0,
        user_wb=[1.0] * 4,
        user_flip=0,
    )


def _colour(raw: Any, channels: list[int]) -> dict[str, Any]:
    """The white balance as shot, and the colour matrix, where the file has them."""
    gains = np.array(raw.camera_whitebalance)[channels]
    matrix, from_xyz = raw.color_matrix[:, channels], raw.rgb_xyz_matrix[channels]
    if not matrix.any() and from_xyz.any():
        matrix = balanced_to_srgb(from_xyz)
    elif not matrix.any() and channels == [0, 1, 2] and (own := built_in_matrix(raw)) is not None:
        matrix = own
    return {
        "white_balance": gains / gains.min() if gains.min() > 0 else None,
        "color_matrix": matrix if matrix.any() else None,
    }
