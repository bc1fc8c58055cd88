"""Example frames that need no download."""

import numpy as np
import skimage.data

from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.srgb import decode_srgb


def bayer_histology() -> Mosaic:
    """scikit-image's stained colon section, as a simulated 12-bit Bayer camera records it."""
    cfa, response = CFA.parse("RGGB"), np.array([0.5, 1, 0.65])
    light = decode_srgb(skimage.data.immunohistochemistry() / 255) * response
    data = np.rint(64 + 4000 * cfa.sample(light)).astype(np.uint16)
    return Mosaic(data, cfa, black_level=64, white_level=4095, white_balance=1 / response)
