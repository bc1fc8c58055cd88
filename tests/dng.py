"""Small DNG files, so that camera raw is tested without real files."""

import numpy as np
import tifffile

from napari_l3.sensor.srgb import SRGB_TO_XYZ


def write_dng(
    path, data, cfa, *, black=0, white=4095, neutral=(1, 1, 1), orientation=1, active=None
):
    """A camera whose bands are sRGB's primaries, times `neutral`."""

    def fractions(values):
        return [part for value in np.ravel(values) for part in (round(value * 10000), 10000)]

    tags = [
        (274, "H", 1, orientation),
        (33421, "H", 2, cfa.period),
        (33422, "B", cfa.pattern.size, cfa.pattern.ravel().tolist()),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Simulated camera"),
        (50717, "H", 1, white),
        (50721, "2i", 9, fractions(np.diag(neutral) @ np.linalg.inv(SRGB_TO_XYZ))),
        (50728, "2I", 3, fractions(neutral)),
        (50778, "H", 1, 21),
        (50713, "H", 2, np.shape(black) or (1, 1)),
        (50714, "H", np.size(black), np.ravel(black).tolist()),
    ]
    if active:
        tags.append((50829, "I", 4, active))
    tifffile.imwrite(path, data.astype(np.uint16), photometric="cfa", extratags=tags, metadata=None)
    return path
