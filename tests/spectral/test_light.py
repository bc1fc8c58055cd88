import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.color.light_estimators import ESTIMATORS
from napari_l3.core.errors import L3Warning
from napari_l3.metrics.spectral_scores import angles_between
from napari_l3.sensor.colorimetry import color_checker
from napari_l3.spectral import estimate_light, estimate_light_spectrum
from napari_l3.spectral.relighting import band_powers

NM = np.arange(400, 701, 20.0)
LIGHT = np.array([0.45, 1, 0.7])
BAYER = l3.CFA.parse("RGGB")
Y, X = np.indices((96, 120))
SHADING = (0.6 + 0.3 * np.sin(Y / 7) * np.cos(X / 11))[..., None]
CURVES = l3.Spectra(NM, np.exp(-(((NM - [[600], [540], [460]]) / 45) ** 2)), tuple("RGB"))


def patches(reflectances, side=8):
    """Six to a row."""
    grid = reflectances.reshape(-1, 6, reflectances.shape[-1])
    return grid.repeat(side, axis=0).repeat(side, axis=1)


def power(light, nm=NM):
    return band_powers([light], nm)[0]


@pytest.mark.parametrize("block", [1, 8])
@pytest.mark.parametrize("method", ESTIMATORS)
def test_defects_do_not_bias_a_grey_scene(method, block, rng):
    raw = BAYER.sample(3000 * SHADING * LIGHT + [60, 64, 70])
    raw[10:40, 20:50] = np.minimum(3 * raw[10:40, 20:50] + 4095 * (Y[10:40, 20:50] % 2), 4095)
    raw[60:70, :30], raw[80, 80:90] = np.nan, np.inf
    raw[::2, ::2][rng.random((48, 60)) < 0.005] = 3900
    raw[1::2, 1::2][rng.random((48, 60)) < 0.005] = 0
    frame = l3.Mosaic(raw, BAYER, black_level=[60, 64, 70], white_level=4095)
    limit = 2 if method in ("grey-edge", "highlights") else 0.3
    assert angles_between(estimate_light(frame, method=method, block=block), LIGHT) < limit


def test_each_method_finds_what_it_assumes(rng):
    colors = rng.uniform(0.05, 0.6, (24, 5)) * [1, 0.8, 0.6, 0.4, 0.3]
    light = np.array([0.3, 0.6, 1, 0.8, 0.5])
    scene = patches(colors) * light
    mean = scene.mean(axis=(0, 1))
    assert angles_between(estimate_light(scene, method="grey-world", block=8), mean) < 1
    glossy = scene + np.exp(-((Y - 12) ** 2 + (X - 20) ** 2) / 8)[:32, :48, None] * light
    assert angles_between(estimate_light(glossy, method="highlights"), light) < 2
    scene[8:16, 8:16] = 0.9 * light
    for method in "white-patch", "brightest":
        np.testing.assert_allclose(estimate_light(scene, method=method), light, rtol=1e-5)
    tinted = SHADING * light + [2, 0, 0, 0, 1]
    np.testing.assert_allclose(estimate_light(tinted, method="grey-edge"), light, rtol=1e-3)


def test_the_default_outvotes_a_colour_that_fills_the_scene():
    gloss = np.exp(-((Y - 30) ** 2 + (X - 70) ** 2) / 8)[..., None]
    scene = (SHADING * [0.3, 0.15, 0.1] + 0.8 * gloss) * LIGHT
    assert angles_between(estimate_light(scene), LIGHT) < 5
    assert angles_between(estimate_light(scene, method="shades-of-grey"), LIGHT) > 8


def test_clipping_is_found_without_a_white_level(rng):
    scene = np.minimum(rng.poisson(6000 * SHADING * LIGHT), 4092)
    assert angles_between(estimate_light(scene, method="white-patch"), LIGHT) < 1
    # Nearly all of an even surface has its highest value too.
    even = np.rint(rng.normal(200 * LIGHT, 0.2, (20, 20, 3)))
    assert angles_between(estimate_light(even), LIGHT) < 0.3


@pytest.mark.parametrize("top", [959, 1.0])
def test_clipping_is_found_at_any_level_that_several_bands_reach(top, rng):
    scene = np.minimum(rng.poisson(30000 * SHADING**3 * LIGHT) / 9000, 1) * top
    for frame in l3.Cube(scene), l3.Mosaic(BAYER.sample(scene), BAYER):
        assert angles_between(estimate_light(frame), LIGHT) < 2.5
    white = patches(rng.uniform(0.1, 0.5, (24, 3)) * [1, 0.5, 0.2])
    white[:8, :8] = 1
    np.testing.assert_allclose(estimate_light(white * top, method="white-patch"), 1)


@pytest.mark.parametrize("line", [np.s_[40], np.s_[41:43], np.s_[-1], np.s_[:, 51], np.s_[21:, 50]])
def test_bad_lines_are_passed_over(line, rng):
    raw = BAYER.sample(rng.poisson(2000 * SHADING * LIGHT))
    raw[line] = 3900
    assert angles_between(estimate_light(raw, BAYER), LIGHT) < 1


def test_fine_stripes_are_the_scenes_own():
    stripes = (1 + 3 * (Y // 2 % 2))[..., None] * LIGHT
    np.testing.assert_allclose(estimate_light(stripes), LIGHT, rtol=1e-4)


def test_noise_does_not_pass_for_white_or_gloss(rng):
    raw = BAYER.sample(rng.poisson(30 * SHADING * LIGHT)) + rng.normal(0, 2, Y.shape)
    assert angles_between(estimate_light(raw, BAYER), LIGHT) < 2


def test_every_small_mark_on_a_large_cube_counts_once():
    rows = np.linspace([1, 5] * 50, [9, 2] * 50, 1000, dtype="f4")
    cube, mask = np.broadcast_to(rows[:, None], (2, 1000, 900, 100)), np.zeros((1000, 900), bool)
    mask[20:30, 20:30] = mask[700:705, 400:420] = mask[960:990, 800:810] = True
    mean = mask.sum(axis=1) @ rows
    found = estimate_light(cube, region=mask, method="grey-world")
    np.testing.assert_allclose(found, mean / mean.max(), rtol=1e-4)
    mask[::2] = True
    assert estimate_light(cube, region=mask, method="grey-world")[1] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("surface", ["skin", l3.Spectra([400, 700], [0.2, 0.6])])
def test_bands_beyond_the_class_are_a_guess(surface):
    cube = l3.Cube(np.ones((4, 4, 4)), wavelengths=[450, 550, 650, 1300])
    with pytest.warns(L3Warning, match="known only from"):
        estimate_light_spectrum(cube, None, surface)


def test_render_takes_the_light_of_a_cube_with_bad_bands_and_markers():
    data = np.dstack([100 * SHADING * LIGHT, X / 20])
    data[:20] = 7777
    cube = l3.Cube(data, wavelengths=[620, 550, 450, 900], no_data=7777, bad_bands=[3])
    picture = l3.render(cube, white_balance=1 / estimate_light(cube))[20:]
    np.testing.assert_allclose(l3.render(cube, white_balance="auto")[20:], picture, atol=1e-3)
    assert np.ptp(picture, axis=-1).max() < 0.02
    assert picture.max() > 0.9


def test_facts_of_the_frame_count():
    data = np.dstack([SHADING * LIGHT * [1, 10, 1], X + 1e3, np.full(X.shape, np.nan)])
    data[:20] = 7777
    cube = l3.Cube(data, no_data=7777, bad_bands=[3], value_scale=[1, 0.1, 1, 1, 1])
    np.testing.assert_allclose(estimate_light(cube), [*LIGHT, np.nan, np.nan], rtol=1e-3)


def test_a_region_of_a_lazy_stack_and_a_huge_frame():
    cell = da.from_array(BAYER.sample(SHADING * LIGHT).astype("f4"))
    stack = da.stack([cell, da.where(Y < 5, 9, cell)])
    mask = np.hypot(Y - 41, X - 50) < 30
    assert angles_between(estimate_light(stack, "RGGB", region=mask), LIGHT) < 0.3
    wide = np.broadcast_to(LIGHT.astype("f4"), (10**5, 10**5, 3))
    np.testing.assert_allclose(estimate_light(wide, method="grey-world", block=64), LIGHT, 1e-4)


@pytest.mark.parametrize("method", ["correlation", "gamut", "nearest"])
def test_known_lights_are_told_apart(method):
    chart = patches(color_checker().at(NM))
    for lamp in "A", "D65":
        radiance, response = chart * power(lamp), CURVES.values * NM
        found = estimate_light(l3.Cube(radiance, wavelengths=NM), method=method)
        assert angles_between(found, power(lamp)) < 6
        options = {"method": method, "sensitivities": CURVES, "lights": ["A", 4000, "D65"]}
        found = estimate_light(BAYER.sample(radiance @ response.T), BAYER, **options)
        assert angles_between(found, response @ power(lamp)) < 3


@pytest.mark.parametrize("lamp", ["A", "FL11", l3.Spectra([400, 520, 700], [1, 5, 0.5])])
def test_the_spectrum_from_a_class_undoes_the_light(lamp):
    truth = patches(color_checker().at(NM))
    cube = l3.Cube(500 * truth * power(lamp) + 20, wavelengths=NM, black_level=20)
    greys = l3.Spectra(NM, color_checker().at(NM)[18:21])
    light = estimate_light_spectrum(cube, np.s_[24:, 8:16], greys)
    assert angles_between(light.values[0], power(lamp)) < 2
    np.testing.assert_allclose(light.values.mean(), 500, rtol=0.1)
    relit = l3.spectral.relight(cube, "E", source=light, output="spectra")
    assert angles_between(relit, truth).max() < 2
    # The chart's painted skin is no part of the model.
    light = estimate_light_spectrum(cube, np.s_[:8, 8:16], "skin")
    assert angles_between(light.values[0], power(lamp)) < 8


def test_the_spectrum_from_three_bands_gives_reflectance():
    nm, chart = np.arange(400, 701, 5.0), color_checker()
    rgb = patches(chart.at(nm)) @ (CURVES.at(nm) * nm * power("A", nm)).T
    white = l3.Spectra(nm, chart.at(nm)[18])
    light = estimate_light_spectrum(rgb, np.s_[24:, :8], white, sensitivities=CURVES)
    response = l3.Spectra(nm, CURVES.at(nm) * nm * light.values)
    found = l3.spectral.estimate_reflectance(rgb, chart, response, "wiener", noise=None)
    assert np.abs(found - patches(chart.at(nm))).mean() < 0.05
    color = estimate_light(rgb, region=np.s_[:8, 8:16], surface="skin", sensitivities=CURVES)
    assert angles_between(color, CURVES.at(nm) * nm @ power("A", nm)) < 3
    with pytest.warns(L3Warning, match="typical camera"):
        estimate_light_spectrum(rgb, np.s_[:8, 8:16])


@pytest.mark.parametrize(
    ("facts", "options", "message"),
    [
        ({}, {"method": "best"}, "Unknown method"),
        ({}, {"block": 0}, "block"),
        ({}, {"region": np.s_[200:, :]}, "outside"),
        ({}, {"region": np.ones((3, 3))}, "mask of shape"),
        ({}, {"method": "gamut"}, "Nothing tells"),
        ({}, {"method": "gamut", "surface": "skin"}, "Leave out one"),
        ({"linear": False}, {}, "linear"),
        ({"white_level": 0.1}, {}, "clipped"),
        ({"wavelengths": [500, 600]}, {"surface": "fur"}, "Unknown surface"),
        ({"wavelengths": [500, 600]}, {"method": "gamut", "lights": "A"}, "Give a list"),
        ({"wavelengths": [0.5, 0.6]}, {"surface": "grey"}, "in nm"),
        ({"wavelengths": [1500, 1600]}, {"surface": "skin"}, "Skin is known"),
    ],
)
def test_refusals(facts, options, message):
    with pytest.raises(l3.L3Error, match=message):
        estimate_light(l3.Cube(SHADING * [1, 2], **facts), **options)
