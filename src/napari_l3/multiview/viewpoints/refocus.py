"""The blur of a wide lens, from one view and its disparity."""

import numpy as np
from scipy.signal import fftconvolve

from napari_l3.restoration.neighborhoods import fill_holes

_MOST_LAYERS = 24


def lens_blur(values: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Spread each pixel over a disc. The `radii` are negative behind the plane of focus.

    Layers are laid over each other from back to front, so that a blurred background does not
    bleed into a sharp object.
    """
    step = max(float(np.ptp(radii)) / _MOST_LAYERS, 1)
    layers = np.rint(radii / step).astype(int)
    # The last band follows how much of each pixel is covered.
    opaque = np.dstack([fill_holes(values, 3), np.ones(radii.shape, np.float32)])
    total = np.zeros_like(opaque)
    for layer in np.unique(layers):
        part = opaque * (layers == layer)[..., None]
        if layer:
            part = fftconvolve(part, _disc(abs(layer) * step)[..., None], "same", axes=(0, 1))
        total = part + total * (1 - np.clip(part[..., -1:], 0, 1))
    return np.where(np.isnan(values), np.nan, total[..., :-1] / total[..., -1:])


def _disc(radius: float) -> np.ndarray:
    axis = np.arange(-np.ceil(radius), np.ceil(radius) + 1, dtype=np.float32)
    disc = np.clip(np.float32(radius + 0.5) - np.hypot(axis[:, None], axis), 0, 1)
    return disc / disc.sum()
