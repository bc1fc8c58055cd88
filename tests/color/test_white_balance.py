import numpy as np
import pytest

import napari_l3 as l3

BAYER = l3.CFA.parse("RGGB")
RESPONSE = np.array([0.5, 1, 0.65])


@pytest.mark.parametrize("as_mask", [False, True])
def test_white_balance_from_a_grey_region(as_mask):
    scene = np.full((60, 60, 3), (900.0, 100, 100))
    region = slice(11, 30), slice(21, 40)
    scene[region] = 500 * RESPONSE
    mask = scene[..., 1] == 500
    rgb = l3.render(BAYER.sample(scene), BAYER, white_balance=mask if as_mask else region)
    assert np.ptp(rgb[20, 30]) < 1e-3 < rgb[50, 50, 0] - rgb[50, 50, 1]


def test_the_illuminant_is_estimated_where_the_file_has_none(photo):
    grey = np.repeat(photo[..., 1:2] ** 2, 3, axis=-1)
    assert np.ptp(l3.render(BAYER.sample(grey * RESPONSE), BAYER).mean((0, 1))) < 0.01
