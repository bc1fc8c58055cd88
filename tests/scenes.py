"""Full-band scenes with known truth."""

import numpy as np
from scipy import ndimage


def spectral(photo, bands):
    """Smooth spectra that follow a photo's colours."""
    curves = np.exp(-0.5 * ((np.linspace(0, 2, bands) - np.arange(3)[:, None]) / 0.6) ** 2)
    return ndimage.gaussian_filter(photo**2 @ (curves / curves.sum(0)), (0.6, 0.6, 0)).astype("f4")


def puncta(bands, rng, *, side=256, peak=40, width=1.5, background=3):
    """Points of light that have nothing to do with those in other bands."""
    points = rng.random((side, side, bands)) < 0.001
    glow = ndimage.gaussian_filter(points * 1.0, (width, width, 0)) * 2 * np.pi * width**2
    return (peak * glow + background).astype("f4")
