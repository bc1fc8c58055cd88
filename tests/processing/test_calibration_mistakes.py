"""Steps, orders and settings that would silently give a wrong spectrum."""

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.sensor.band_names import match_curves
from napari_l3.sensor.spectral_correction import SpectralCorrection
from napari_l3.spectral.wiener_correction import adapt_to_light

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")

NM = np.arange(420, 701, 2.0)
PEAKS = np.array([590, 470, 650, 530, 500, 620, 560, 440, 680.0])
CURVES = 1 / (1 + ((NM - PEAKS[:, None]) / 14) ** 2)
SURFACE = 0.4 + 0.2 * np.sin(NM / 40)
RATIOS = CURVES @ SURFACE / CURVES.sum(axis=1)
RISING = np.argsort(PEAKS)
SITES = l3.CFA.parse("3x3").band_map((18, 21))
DARK = 60.0 + SITES
WHITE = 30 * CURVES.sum(axis=1)[SITES] + DARK
SCENE = l3.Mosaic(30 * (CURVES @ SURFACE)[SITES] + DARK, "3x3", wavelengths=PEAKS)
OPTIONS = {"dark": DARK, "white_reference": WHITE, "mixing": "none"}


def check(cube):
    expected = np.interp(cube.wavelengths, NM, SURFACE)
    np.testing.assert_allclose(cube.data[9, 9], expected, atol=0.015)


@pytest.mark.parametrize("names", [tuple(f"{nm:g} nm" for nm in PEAKS[RISING]), tuple("stuvwxyzq")])
def test_a_sorted_table_finds_the_bands_of_a_mosaic(names):
    table = l3.Spectra(NM, CURVES[RISING], names)
    with pytest.warns(L3Warning, match="matched by wavelength"):
        check(l3.reconstruct(SCENE, calibration=table, **OPTIONS))


def test_a_sorted_cube_finds_the_columns_of_a_real_matrix(real_file):
    camera = l3.read_calibration(real_file("spectra/sensors/CMV2K-SSM4x4-460_600-15.7.20.6.xml"))
    bands, rising = np.linspace(0.2, 0.7, 16), np.argsort(camera.wavelengths)
    facts = {"wavelengths": camera.wavelengths[rising], "metadata": {"quantity": "reflectance"}}
    with pytest.warns(L3Warning, match="matched by wavelength"):
        cube = l3.reconstruct(l3.Cube(bands[rising][None, None], **facts), calibration=camera)
    np.testing.assert_allclose(cube.data[0, 0], camera.corrections[0].matrix @ bands, atol=1e-5)


def test_a_correction_follows_a_sorted_cube_and_refuses_a_part_of_one():
    correction = l3.spectral.estimate_correction(l3.Spectra(NM, CURVES))
    facts = {"wavelengths": PEAKS[RISING], "metadata": {"quantity": "reflectance"}}
    cube = l3.Cube(np.tile(RATIOS[RISING], (10, 10, 1)), **facts)
    with pytest.warns(L3Warning, match="matched by wavelength"):
        check(l3.reconstruct(cube, correction=correction))
    with pytest.raises(l3.L3Error, match="for 9 bands"):
        l3.reconstruct(l3.Cube(cube.data[..., :4]), correction=correction)


@pytest.mark.parametrize(
    "form", ["{0}_sens", "cam {0}", "{0} (a.u.)", "qe{1}", "{2}nm", "{2}", "QE {2} nm"]
)
def test_shared_text_and_wavelengths_do_not_swap_colours(form):
    colors = ("B", "Blue", 450), ("R", "Red", 610), ("G", "Green", 540)
    assert match_curves("RGB", [form.format(*each) for each in colors]) == [1, 2, 0]


def test_numbers_count_behind_shared_text():
    assert match_curves("012", ["b2", "b0", "b1"]) == [1, 2, 0]
    assert match_curves("012", ["430", "410", "420"]) == [0, 1, 2]


def test_a_white_reference_does_not_lose_its_dark_twice():
    white = l3.correct(WHITE, "3x3", dark=DARK)
    result = l3.correct(SCENE, dark=DARK, white_reference=white)
    np.testing.assert_allclose(result.data, RATIOS[SITES], rtol=1e-5)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"dark": DARK}, {"dark": DARK}, "had a dark frame"),
        ({"dark": DARK}, {"white_reference": WHITE}, "used as it is"),
        ({"white_reference": WHITE}, {"white_reference": WHITE}, "had a white reference"),
    ],
)
def test_references_in_two_steps_warn(first, second, words):
    once = l3.correct(SCENE, **first)
    with pytest.warns(L3Warning, match=words):
        l3.correct(once, **second)


def test_a_tile_spectrum_that_misses_bands_warns():
    tile = l3.WhiteReference(WHITE, reflectance=l3.Spectra([400, 600], [0.9, 0.8]))
    with pytest.warns(L3Warning, match="runs from 400 to 600 nm"):
        l3.correct(SCENE, dark=DARK, white_reference=tile)


def test_clipping_is_told_before_the_correction_hides_it():
    raw, options = SCENE.data.copy(), OPTIONS | {"calibration": l3.Spectra(NM, CURVES)}
    check(l3.reconstruct(l3.Mosaic(raw, "3x3", white_level=1023), **options))
    raw[:9:3, :9:3] = 1023
    with pytest.warns(L3Warning, match="of the samples clip"):
        l3.reconstruct(l3.Mosaic(raw, "3x3", white_level=1023), **options)


def test_a_profile_tells_when_it_replaces_facts(tmp_path):
    profile = l3.save_profile(tmp_path / "a.l3profile", cfa="3x3", black_level=10)
    l3.reconstruct(SCENE, profile=profile, mixing="none")
    with pytest.warns(L3Warning, match="own black_level"):
        l3.reconstruct(l3.Mosaic(SCENE.data, black_level=20), profile=profile, mixing="none")


def test_a_matrix_gives_the_same_bands_under_a_lamp():
    matrix = 1.4 * np.eye(9)[RISING] - 0.4 / 9
    flat = SpectralCorrection(matrix, PEAKS[RISING], responses=l3.Spectra(NM, CURVES))
    lit = CURVES * (NM / 550) ** 5
    adapted = adapt_to_light(flat, l3.Spectra(NM, lit)).matrix
    seen = lit @ SURFACE / lit.sum(axis=1)
    assert np.abs(matrix @ (seen - RATIOS)).max() > 0.01
    np.testing.assert_allclose(adapted @ seen, matrix @ RATIOS, atol=0.002)
    np.testing.assert_allclose(adapted.sum(axis=1), 1)


def test_a_drone_and_its_panel_may_each_be_counts_or_radiance(real_file):
    folder = real_file("multi-lens/micasense/IMG_0001_1.tif").parent
    counts, region = l3.read(folder), np.s_[100:140, 200:240]
    radiance = l3.reconstruct(counts)
    for scene, panel in (counts, radiance), (radiance, folder):
        white = l3.WhiteReference(panel, region=region, reflectance=0.5)
        cube = l3.reconstruct(scene, white_reference=white)
        np.testing.assert_allclose(np.mean(cube.data[region], axis=(0, 1)), 0.5, rtol=1e-3)
