"""Saving an image in the format that its name asks for."""

from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from napari_l3.core.arrays import Array
from napari_l3.core.atomic import PathLike, atomic_file
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.sensor.frames import Cube


def write(
    path: PathLike, image: Cube | Array, *, dtype: DTypeLike | None = None, overwrite: bool = False
) -> None:
    """Save `image` ``(y, x, band)`` as TIFF or PNG, atomically.

    Integer types round and clip. A picture in 0..1, as `render` gives, fills the type's range.
    """
    cube, target = image if isinstance(image, Cube) else Cube(image), Path(path).expanduser()
    suffix = target.suffix.lower()
    check_choice("file type", suffix, [".tif", ".tiff", ".png"])
    if cube.source and target.exists() and target.samefile(cube.source):
        raise L3Error(f"{target} is the input. Choose another name.")
    data = np.asarray(cube.data)
    picture = data.dtype.kind == "f" and (cube.white_level or np.nanmax(data)) <= 1
    if suffix == ".png":
        if data.ndim != 3 or data.shape[-1] not in (1, 3):
            raise L3Error(f"A PNG cannot hold the shape {data.shape}. Write a TIFF.")
        dtype = dtype or (np.uint8 if picture or data.dtype == np.uint8 else np.uint16)
    if dtype is not None and np.dtype(dtype).kind in "iu":
        limits = np.iinfo(np.dtype(dtype).name)
        scaled = np.nan_to_num(data) * (limits.max if picture else 1.0)
        data = np.clip(np.rint(scaled), limits.min, limits.max)
    data = data.astype(dtype or data.dtype, copy=False)
    with atomic_file(target, overwrite=overwrite) as temporary:
        if suffix == ".png":
            import imagecodecs

            temporary.write_bytes(imagecodecs.png_encode(data, level=3))
        else:
            import tifffile

            photometric = "rgb" if data.shape[-1] == 3 else "minisblack"
            tifffile.imwrite(temporary, data, photometric=photometric, planarconfig="contig")
