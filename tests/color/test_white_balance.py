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


def test_methods_by_name_and_the_files_precedence():
    y = np.indices((64, 64))[0]
    scene = np.full((64, 64, 3), (0.3, 0.2, 0.12)) + (y // 8 % 2)[..., None] * 0.02
    scene[18:24, 28:34] = 0.6
    scene[50:54, 10:14] = 0.1
    cube = l3.Cube(scene * RESPONSE, white_level=2)
    light = l3.spectral.estimate_light(cube)
    best = l3.render(cube, white_balance=1 / light)
    for name in None, "auto", "combined":
        np.testing.assert_allclose(l3.render(cube, white_balance=name), best, atol=1e-4)
    norms = np.mean(cube.data**4, axis=(0, 1)) ** 0.25
    legacy = l3.render(cube, white_balance="legacy")
    np.testing.assert_allclose(legacy, l3.render(cube, white_balance=1 / norms), atol=1e-4)
    assert np.ptp(best[52, 12]) < np.ptp(legacy[52, 12]) / 2
    as_shot = l3.Cube(cube.data, white_level=2, white_balance=1 / RESPONSE)
    assert np.ptp(l3.render(as_shot)[52, 12]) < 1e-4


@pytest.mark.parametrize("choice", [None, "white-patch", np.s_[:, :]])
def test_hot_pixels_do_not_tint_a_picture(choice, rng):
    cube = rng.normal(100, 1, (48, 48, 3)) * RESPONSE
    cube[::7, ::9, 0] = 3000
    picture = l3.render(l3.Cube(cube, white_level=4095), white_balance=choice)
    assert np.ptp(np.median(picture, axis=(0, 1))) < 0.01


def test_a_grey_region_may_reach_full_scale_where_no_white_level_is_known():
    slide = np.full((16, 16, 3), (200, 255, 180), np.uint8)
    slide[8:] = 40, 51, 36
    assert np.ptp(l3.render(l3.Cube(slide), white_balance=np.s_[:8, :])[12, 3]) < 1e-4
