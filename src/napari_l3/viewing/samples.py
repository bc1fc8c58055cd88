"""Example frames that need no download."""

from typing import Any

import numpy as np
import skimage.data

from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.srgb import decode_srgb

_BLACK, _WHITE = 64, 4095
"""The levels of a usual 12-bit camera."""


def bayer_histology() -> Mosaic:
    """scikit-image's stained colon section, as a simulated 12-bit Bayer camera records it."""
    cfa, response = CFA.parse("RGGB"), np.array([0.5, 1, 0.65])
    light = decode_srgb(skimage.data.immunohistochemistry() / 255) * response
    return _record(4000 * light, cfa, NoiseModel(), white_balance=1 / response)


def low_light_rgbw() -> Mosaic:
    """scikit-image's cup of coffee through an RGBW sensor, with 160 electrons for white in W."""
    cfa, gain = CFA.parse("rgbw"), 16
    passes = np.array([[0.36, 0, 0], [0, 0.44, 0], [0, 0, 0.3], [0.3, 0.4, 0.3]])
    light = decode_srgb(skimage.data.coffee() / 255) @ passes.T
    noise = NoiseModel(read_sigma=gain, gain=gain)
    return _record(160 * gain * light, cfa, noise, white_balance=1 / passes.sum(axis=1))


def snapshot_4x4() -> Mosaic:
    """The colon section through a snapshot camera of 16 bands, with made-up spectra of its dyes."""
    from skimage.color import rgb2hed

    nm = np.arange(420, 661, 16.0)
    haematoxylin, dab = np.exp(-0.5 * ((nm - [[595], [440]]) / [[60], [115]]) ** 2)
    amounts = rgb2hed(skimage.data.immunohistochemistry())[..., [0, 2]]
    light = np.exp(-amounts @ [17 * haematoxylin, 22 * dab])
    return _record(
        3600 * light,
        CFA.parse("4x4"),
        NoiseModel(read_sigma=2, gain=0.1),
        wavelengths=nm,
        white_balance=np.ones(len(nm)),
        pixel_size=(0.5, 0.5),
    )


def _record(light: np.ndarray, cfa: CFA, noise: NoiseModel, **facts: Any) -> Mosaic:
    """What a 12-bit sensor stores."""
    data = np.rint(_BLACK + noise.add_to(cfa.sample(light))).clip(0, _WHITE).astype(np.uint16)
    return Mosaic(data, cfa, black_level=_BLACK, white_level=_WHITE, **facts)
