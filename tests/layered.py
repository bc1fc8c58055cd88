"""Small scenes with depth, for the tests of several viewpoints."""

import numpy as np
from scipy import ndimage

from napari_l3.simulation.layered_scene import Layer, view_of

SHAPE = 72, 104


def texture(seed, bands=3, side=96):
    noise = np.random.default_rng(seed).standard_normal((side, side, bands + 1))
    fine, broad = (ndimage.gaussian_filter(noise, (sigma, sigma, 0)) for sigma in (1, 4))
    return 0.3 * np.exp(fine[..., :1] + 0.5 * fine[..., 1:] + 3 * broad[..., 1:])


def still_life(far=2, near=9, bands=3):
    """A slanted wall, and a box in front of it."""
    return [
        Layer(texture(0, bands, 140), far, (36, 52), slope=(0.01, 0.005)),
        Layer(texture(1, bands), near, (33, 58), (18, 22), power=8),
    ]


def seen_from(positions, layers=None):
    """The views and their true disparities."""
    pairs = [view_of(layers or still_life(), SHAPE, each) for each in positions]
    return [list(each) for each in zip(*pairs, strict=True)]
