"""BMP, JPEG and WebP, through Pillow."""

from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.color_marks import profile_facts
from napari_l3.io.readers.stored import Stored


def read(path: Path) -> Stored:
    try:
        with Image.open(path, formats=("BMP", "JPEG", "WEBP")) as image:
            orientation = image.getexif().get(ExifTags.Base.Orientation)
            marks = profile_facts(path, image.info.get("icc_profile"))
            data = np.array(image if image.mode in ("L", "RGB", "RGBA") else image.convert("RGB"))
    except Image.DecompressionBombError as error:
        raise L3Error(f"{path.name} has more pixels than the limit. Save it as TIFF.") from error
    facts = {"orientation": orientation if orientation in range(1, 9) else None}
    return Stored(data, ("y", "x", "band")[: data.ndim], facts, picture=True, color_marks=marks)
