import numpy as np
import pytest
from scenes import spectral

import napari_l3 as l3


@pytest.mark.parametrize(
    ("name", "guess"),
    [
        ("RGGB", "RGGB"),
        ("GBRG", "GRBG"),
        ("xtrans", "xtrans"),
        ("xtrans@1,2", "xtrans@1,2"),
        ("quad-bayer", "quad-bayer"),
        ("quad-bayer@1,3", "quad-bayer@1,3"),
        ("5x5", "5x5"),
        ("2x3", "2x3"),
        ("mono", None),
    ],
)
def test_the_period_is_suggested(name, guess, photo, rng):
    cfa = l3.CFA.parse(name)
    cube = spectral(photo, len(cfa.bands)) * rng.uniform(0.4, 1, len(cfa.bands))
    assert l3.suggest_cfa(cfa.sample(cube)) == guess


@pytest.mark.parametrize(
    ("name", "guess"),
    [("snapshot_4x4_room.tif", "4x4"), ("polarizer_IMX250MZR.png", "2x2"), ("mastcamz_*", "RGGB")],
)
def test_real_frames_without_a_cfa_are_told_what_it_may_be(name, guess, real_file):
    with pytest.raises(l3.L3Error, match=f"suggest '{guess}'"):
        l3.demosaic(l3.read(real_file(f"mosaics/{name}")))


@pytest.mark.parametrize("name", ["3x3", "4x4", "5x5", "2x4"])
@pytest.mark.parametrize("last", [0.4, 0.8])
def test_gains_that_rise_smoothly_show_both_axes(name, last, photo):
    cfa = l3.CFA.parse(name)
    cube = photo.mean(axis=-1, keepdims=True) * np.linspace(1, last, len(cfa.bands)) * 3000
    assert l3.suggest_cfa(l3.NoiseModel(2, 1).add_to(cfa.sample(cube))) == name
