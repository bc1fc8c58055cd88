import dask.array as da
import numpy as np
import pytest
from scenes import puncta

import napari_l3 as l3

BAYER = l3.CFA.parse("RGGB")
RESPONSE = np.array([0.5, 1, 0.65])


@pytest.fixture
def camera(rng):
    """Records a scene with vignetting, uneven pixels and a dark pattern."""
    y, x = np.indices((90, 120)) / 120 - 0.5
    shading = (1 - y**2 - x**2) * rng.normal(1, 0.03, y.shape)
    dark = rng.uniform(90, 110, y.shape)
    return lambda color: BAYER.sample(np.full((90, 120, 3), color) * RESPONSE) * shading + dark


@pytest.mark.parametrize("wrap", [np.asarray, lambda data: da.from_array(data, (37, 51))])
def test_dark_and_flat_even_out_the_field_and_keep_its_units(camera, wrap):
    scene = camera((300, 200, 100))
    frame = l3.correct(wrap(scene), BAYER, dark=[camera(0)] * 2, flat=wrap(camera(3000))[None])
    assert isinstance(frame.data, type(wrap(scene)))
    bands = np.asarray(l3.demosaic(frame))
    np.testing.assert_allclose(bands, np.broadcast_to(bands[0, 0], bands.shape), rtol=1e-4)
    np.testing.assert_allclose(bands[0, 0, 0], (scene - camera(0))[::2, ::2].mean(), rtol=1e-3)


def test_a_white_reference_gives_reflectance(camera):
    frame = l3.correct(camera((300, 200, 100)), BAYER, dark=camera(0), white_reference=camera(1000))
    np.testing.assert_allclose(l3.demosaic(frame) / (0.3, 0.2, 0.1), 1, rtol=1e-4)


def test_a_line_scanners_references_fit_a_cube(rng):
    white = rng.uniform(500, 900, (1, 8, 5))
    cube = l3.Cube(10 + 0.25 * (white - 10).repeat(6, axis=0))
    corrected = l3.correct(cube, dark=np.full((3, 8, 5), 10), white_reference=white)
    np.testing.assert_allclose(corrected.data, 0.25, rtol=1e-5)


def test_clipped_samples_stay_clipped(camera):
    scene = np.minimum(camera(4500), 4095)
    frame = l3.correct(l3.Mosaic(scene, BAYER, white_level=4095), dark=camera(0), flat=camera(2000))
    assert (frame.data[scene == 4095] >= np.float32(frame.white_level)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dark": np.ones((4, 4))}, "alike"),
        ({"dark": np.ones((8, 8)), "flat": np.zeros((8, 8))}, "swapped"),
    ],
)
def test_references_that_do_not_fit_are_refused(options, message):
    with pytest.raises(l3.L3Error, match=message):
        l3.correct(np.ones((8, 8)), BAYER, **options)


@pytest.mark.parametrize(("name", "width"), [("RGGB", 1.0), ("xtrans", 1.5), ("mono", 0.6)])
def test_repair_finds_defects_and_spares_point_sources(name, width, rng):
    cfa = l3.CFA.parse(name)
    cube = puncta(len(cfa.bands), rng, peak=3000, width=width, background=300)
    if name == "xtrans":
        cube += 0.2 * cube.mean(axis=-1, keepdims=True)
    mosaic = rng.poisson(cfa.sample(cube))
    defects = np.zeros(mosaic.shape, bool)
    defects[10::23, 10::29] = True
    mosaic[defects] = np.resize([0, 4095], defects.sum())
    marked = np.isnan(l3.correct(mosaic, cfa, repair=True).data)
    assert marked[defects].mean() > 0.6
    assert not marked[~defects].any()
    lazy = l3.correct(da.from_array(mosaic, 70), cfa, repair=True).data
    np.testing.assert_array_equal(np.isnan(lazy), marked)


def test_a_clipped_band_does_not_disturb_the_others(photo):
    cube = photo * (400, 0, 400) + (0, 1023, 0)
    stuck = l3.demosaic(BAYER.sample(cube), BAYER, white_level=1023, noise=None)
    trusted = l3.demosaic(BAYER.sample(cube), BAYER, noise=None)
    np.testing.assert_allclose(stuck[..., 1], 1023, rtol=1e-4)
    assert np.abs(stuck - cube).mean() < np.abs(trusted - cube).mean()


def test_a_flat_field_does_not_darken_a_picture_with_highlights():
    shading = np.tile(np.linspace(0.5, 1.5, 64), (64, 1))
    light = np.full((64, 64), 2000.0)
    shaded = light * shading
    light[:16] = shaded[:16] = 4095
    frames = (l3.Mosaic(each, "RGGB", white_level=4095) for each in (light, shaded))
    plain, evened = next(frames), l3.correct(next(frames), flat=2000 * shading)
    np.testing.assert_allclose(l3.render(evened)[32:], l3.render(plain)[32:], atol=0.02)
