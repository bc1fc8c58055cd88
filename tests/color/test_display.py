import numpy as np
import pytest

import napari_l3 as l3

Y, X = np.indices((128, 128))


def spots(width, *places):
    return sum(np.exp(-((Y - y) ** 2 + (X - x) ** 2) / width) for y, x in places)[..., None]


def picture(cube, **options):
    return l3.render(l3.Cube(cube.astype(np.float32), tuple("RGB")), **options)


@pytest.mark.parametrize("pedestal", [0, 100])
@pytest.mark.parametrize("width", [6, 150, 9000])
@pytest.mark.parametrize("dye", [(150, 2000, 500), (1800, 300, 40), (60, 500, 1500)])
def test_a_dye_keeps_its_colour(dye, width, pedestal):
    shown = picture(spots(width, (40, 50), (90, 20)) * dye + pedestal)[40, 50]
    assert shown.argmax() == np.argmax(dye)
    assert shown.max() > 1.4 * np.median(shown)


def test_a_pale_dye_on_black_is_balanced_only_on_request():
    cube = spots(100, (40, 50)) * [700, 2000, 900]
    assert np.ptp(picture(cube)[40, 50]) > 0.25
    assert np.ptp(picture(cube, white_balance="auto")[40, 50]) < 0.01


def test_a_lit_scene_is_balanced_unless_refused(rng):
    cube = rng.uniform(0.3, 1, (128, 128, 1)) * [500, 1000, 700]
    assert np.ptp(picture(cube), axis=-1).max() < 0.01
    assert np.ptp(picture(cube, white_balance="none"), axis=-1).min() > 0.1


def test_a_night_sky_is_dark_and_grey(rng):
    stars = spots(3, (20, 30), (70, 100), (110, 60))
    shown = picture((700 + 20000 * stars) * [0.6, 1, 0.7] + rng.normal(0, 20, (128, 128, 3)))
    sky = np.median(shown, axis=(0, 1))
    assert sky.max() < 0.3
    assert np.ptp(sky) < 0.02
    assert shown[20, 30].min() > 0.9


def test_hot_pixels_do_not_darken_a_flat_field(rng):
    cube = rng.normal(500, 5, (128, 128, 3))
    cube[::20, ::20, 0] = 9000
    assert np.median(picture(cube, white_balance="none")) > 0.9


def test_clear_pixels_are_not_cyan():
    cube = l3.Cube(np.full((8, 8, 3), [200.0, 0, 200]), tuple("RBC"), white_level=1023)
    red, green, blue = l3.render(cube, white_balance=[1, 1, 1 / 3])[4, 4]
    assert max(green, blue) < 0.01 < 0.9 < red
