import numpy as np
import pytest

import napari_l3 as l3

BAYER = l3.CFA.parse("RGGB")
RESPONSE = np.array([0.5, 1, 0.65])


def test_greys_are_neutral_and_blown_highlights_white():
    ramp = np.geomspace(50, 20000, 200)[:, None, None] * np.ones((1, 30, 1)) * RESPONSE
    data = np.minimum(BAYER.sample(ramp), 4095)
    rgb = l3.render(l3.Mosaic(data, BAYER, white_level=4095, white_balance=1 / RESPONSE))
    assert np.ptp(rgb[4:], axis=-1).max() < 0.01
    assert rgb[-20:].min() > 0.999


@pytest.mark.parametrize(("code", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_render_turns_the_picture_upright(code, turns, photo):
    data = BAYER.sample(photo[:40])
    turned = l3.render(l3.Mosaic(data, BAYER, orientation=code))
    np.testing.assert_array_equal(turned, np.rot90(l3.render(data, BAYER), turns))


@pytest.mark.parametrize(("trained", "given"), [("rgbw", "RGGB"), ("RGGB", "4x4")])
def test_a_pipeline_for_other_bands_is_refused_by_name(trained, given, rng):
    data = rng.uniform(100, 900, (48, 48))
    pipeline = l3.choose_pipeline(data, trained, noise=None)
    with pytest.raises(l3.L3Error, match="This pipeline is for the CFA"):
        l3.render(l3.Mosaic(data, given), pipeline=pipeline)
