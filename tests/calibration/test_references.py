import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from dng import write_dng

import napari_l3 as l3
from napari_l3.core.errors import L3Warning

CFA = l3.CFA.parse("GRBG")
TRUTH = np.random.default_rng(0).uniform(0.1, 0.8, (24, 32))
TRUTH[3:11, 5:14] = 0.9
TILE = np.s_[3:11, 5:14]
LIGHT = np.array([900, 1500, 600])[CFA.band_map(TRUTH.shape)]
SHADING = np.linspace(0.6, 1, 32)
OFFSET = np.random.default_rng(1).uniform(90, 110, TRUTH.shape)

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")


def shot(reflectance, exposure=0.01, gain=1, shading=SHADING, current=0):
    counts = (LIGHT * shading * reflectance * gain + current) * exposure / 0.01 + OFFSET
    facts = {"exposure": exposure, "gain": gain, "white_level": 4095}
    return l3.Mosaic(np.minimum(counts, 4095), CFA, **facts)


def check(frame, truth=TRUTH):
    np.testing.assert_allclose(np.asarray(frame.data), truth, rtol=1e-4)


def test_a_white_of_another_exposure_and_gain():
    check(l3.correct(shot(TRUTH, 0.02, 1), dark=OFFSET, white_reference=shot(1, 0.005, 3)))
    stated = l3.WhiteReference(shot(1, 0.005).data, exposure=0.25)
    check(l3.correct(shot(TRUTH, 0.02), dark=OFFSET, white_reference=stated))


def test_each_exposure_gets_its_own_dark_current():
    scene, white = shot(TRUTH, 0.02, current=30), shot(1, 0.005, current=30)
    darks = [shot(0, time, current=30) for time in (0.001, 0.04)]
    check(l3.correct(scene, dark=darks, white_reference=white))
    own = l3.WhiteReference(white, dark=shot(0, 0.005, current=30))
    check(l3.correct(scene, dark=shot(0, 0.02, current=30), white_reference=own))
    with pytest.warns(L3Warning, match="taken at 1 ms"):
        l3.correct(scene, dark=darks[0])


def test_whites_of_mixed_exposures_are_refused():
    with pytest.raises(l3.L3Error, match="one setting"):
        l3.correct(shot(TRUTH), white_reference=[shot(1), shot(1, 0.005)])


def test_a_tile_of_known_reflectance(tmp_path):
    (tmp_path / "tile.csv").write_text("nm,tile\n400,0.4\n700,0.7\n")
    white = shot(np.array([0.6, 0.53, 0.45])[CFA.band_map(TRUTH.shape)])
    scene = replace(shot(TRUTH), wavelengths=[600, 530, 450])
    for known in [0.6, 0.53, 0.45], tmp_path / "tile.csv":
        tile = l3.WhiteReference(white, reflectance=known)
        check(l3.correct(scene, dark=OFFSET, white_reference=tile))
    with pytest.raises(l3.L3Error, match="fraction"):
        l3.correct(scene, white_reference=l3.WhiteReference(white, reflectance=99))


@pytest.mark.parametrize("wrap", [np.asarray, lambda data: da.from_array(data, chunks=11)])
@pytest.mark.parametrize("region", [TILE, TRUTH == 0.9])
def test_a_white_region_follows_the_light_of_each_frame(region, wrap):
    stack = shot(TRUTH).with_data(wrap(np.stack([shot(TRUTH * lamp).data for lamp in (1, 0.7)])))
    white = l3.WhiteReference(region=region, reflectance=0.9)
    found = l3.correct(stack, dark=OFFSET, flat=shot(1), white_reference=white)
    assert type(found.data) is type(stack.data)
    check(found, [TRUTH, TRUTH])


def test_a_panel_in_another_frame():
    panel = l3.WhiteReference(shot(TRUTH, 0.02, shading=1), region=TILE, reflectance=0.9)
    found = l3.correct(shot(TRUTH[::-1], shading=1), dark=OFFSET, white_reference=panel)
    check(found, TRUTH[::-1])
    assert found.metadata["references"]["white_reference"]["exposure"] == 2


def test_a_folder_of_frames_is_averaged(tmp_path):
    for number, error in enumerate((-6, 1, 5)):
        tifffile.imwrite(tmp_path / f"dark_{number}.tif", (OFFSET + error).astype(np.float32))
    found = l3.correct(shot(TRUTH), dark=tmp_path, white_reference=shot(1))
    check(found)
    assert found.metadata["references"]["dark"]["frames"] == 3


@pytest.mark.parametrize(
    ("white", "message"),
    [
        (shot(3), "clips in the band G"),
        (shot(0.12), "too dim in the band B"),
        (l3.WhiteReference(shot(TRUTH * 6), region=TILE), "clips"),
    ],
)
def test_a_poor_reference_warns(white, message):
    with pytest.warns(L3Warning, match=message):
        l3.correct(shot(TRUTH), dark=OFFSET, white_reference=white)


def test_clipping_shows_without_a_white_level_and_in_one_frame_of_many():
    whites = np.stack([shot(level).data for level in (1, 1, 3)]).astype(np.uint16)
    with pytest.warns(L3Warning, match="clips"):
        l3.correct(shot(TRUTH).data, CFA, white_reference=whites)
    with warnings.catch_warnings(action="error"):
        l3.correct(shot(TRUTH).data, CFA, white_reference=whites[:2])


@pytest.mark.parametrize("region", [np.s_[:1, :1], np.s_[90:99, :], np.zeros((3, 3), bool)])
def test_an_unusable_region_is_refused(region):
    with pytest.raises(l3.L3Error, match="white region"):
        l3.correct(shot(TRUTH), white_reference=region)


@pytest.mark.parametrize("option", ["dark", "flat", "white_reference"])
@pytest.mark.parametrize("form", ["frame", "file", "folder", "sidecar"])
def test_a_reference_in_another_phase_is_refused(option, form, tmp_path):
    counts, shifted = shot(0.9).data.astype("u2"), CFA.shifted(1, 1)
    write_dng(tmp_path / "1.dng", counts, shifted)
    write_dng(tmp_path / "2.dng", counts, shifted)
    given = {"frame": l3.Mosaic(counts, shifted), "file": tmp_path / "1.dng", "folder": tmp_path}
    if form == "sidecar":
        np.save(given.setdefault(form, tmp_path / "a.npy"), counts)
        l3.save_sidecar(given[form], cfa=shifted)
    with pytest.raises(l3.L3Error, match="CFA GBRG and the frame GRBG"):
        l3.correct(shot(TRUTH), **{option: given[form]})


def test_a_wrong_label_that_both_files_share_can_be_overruled(tmp_path):
    for name, counts in ("scene", TRUTH), ("white", 1):
        write_dng(
            tmp_path / f"{name}.dng", (LIGHT * counts).round().astype("u2"), CFA.shifted(0, 1)
        )
    for white in tmp_path / "white.dng", l3.read(tmp_path / "white.dng"):
        found = l3.correct(l3.read(tmp_path / "scene.dng"), CFA, white_reference=white)
        np.testing.assert_allclose(found.data, TRUTH, atol=1e-3)


@pytest.mark.parametrize("option", ["flat", "white_reference"])
@pytest.mark.parametrize(
    ("name", "shift"), [("GRBG", (0, 1)), ("RGGB", (1, 0)), ("xtrans", (1, 1))]
)
def test_the_pixels_of_a_white_show_another_phase(option, name, shift, rng):
    cfa, light = l3.CFA.parse(name), np.array([900, 1500, 600])
    scene, white = (rng.poisson(light[cfa.band_map((60, 72), origin=at)]) for at in ((0, 0), shift))
    l3.correct(scene, cfa, **{option: scene})
    with pytest.warns(L3Warning, match="another phase"):
        l3.correct(scene, cfa, **{option: white})
