"""From counts to calibrated spectra, through `reconstruct`, profiles and the shell."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import snapshot
from snapshot import ACTIVE, CENTRES, LAMP, NM, RESPONSES, SHAPE, shoot, surface

import napari_l3 as l3
from napari_l3.cli import main
from napari_l3.core.errors import L3Warning
from napari_l3.processing.baseline_plan import BaselinePlan
from napari_l3.processing.plan import make_plan
from napari_l3.sensor.spectral_correction import SpectralCorrection

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")

SCENE, WHITE, DARK = shoot(surface(NM)), shoot(1), shoot(0)
FIXED = {"mixing": "none"}


@pytest.fixture
def xml(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, raw in {"scene": SCENE, "white": WHITE, "dark": DARK}.items():
        np.save(f"{name}.npy", raw)
    return snapshot.write_calibration(tmp_path / "camera.xml")


def check(cube, wavelengths=CENTRES, tolerance=0.004):
    np.testing.assert_array_equal(cube.wavelengths, wavelengths)
    values = np.asarray(cube.data).reshape(-1, len(wavelengths))
    assert np.abs(values - surface(wavelengths)).max() < tolerance


@pytest.mark.parametrize("wrap", [np.asarray, lambda raw: da.from_array(raw, chunks=17)])
def test_a_surface_reads_its_reflectance(xml, wrap):
    cube = l3.reconstruct(wrap(SCENE), calibration=xml, dark=DARK, white_reference=WHITE)
    assert type(cube.data) is type(wrap(SCENE))
    check(cube)
    assert cube.data.shape == (36, 46, 4)
    np.testing.assert_allclose(cube.band_widths, CENTRES / 50)
    assert cube.band_names[0] == "500 nm"
    assert cube.metadata["quantity"] == "reflectance"


def test_a_frame_brings_its_calibration_and_demosaic_ignores_it(xml):
    frame = l3.read("scene.npy", calibration=l3.read_calibration(xml))
    cube = l3.reconstruct(frame, dark="dark.npy", white_reference=WHITE, **FIXED)
    check(cube)
    own = 300 * RESPONSES @ (LAMP * surface(NM)) + 64
    np.testing.assert_allclose(l3.demosaic(frame, **FIXED)[9, 9], own, rtol=1e-4)
    np.testing.assert_allclose(l3.reconstruct(frame, correction="none").data[9, 9], own, rtol=1e-3)
    np.testing.assert_array_equal(l3.reconstruct(cube).data, cube.data)
    with pytest.raises(l3.L3Error, match="has had its spectral correction"):
        l3.reconstruct(cube, calibration=xml)


def test_the_steps_can_be_taken_one_by_one(xml):
    frame = l3.correct(l3.read("scene.npy", calibration=xml), dark=DARK, white_reference=WHITE)
    check(l3.reconstruct(frame.with_data(l3.demosaic(frame, **FIXED))))


def test_without_a_white_reference_the_values_follow_the_light(xml):
    lamp = (NM / 500) ** 3
    cube = l3.reconstruct(shoot(surface(NM), lamp=lamp), calibration=xml, dark=DARK, **FIXED)
    assert cube.metadata["quantity"] == "relative irradiance"
    assert cube.metadata["spectral_correction"]["name"] == "counts"
    ratios = cube.data[9, 9] / (surface(CENTRES) * np.interp(CENTRES, NM, lamp))
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=0.01)


@pytest.mark.parametrize("matrices", ["", snapshot.matrix("only", "irradiance", snapshot.UNMIX)])
def test_a_file_without_a_reflectance_matrix(xml, matrices):
    snapshot.write_calibration(xml, matrices)
    cube = l3.reconstruct(SCENE, calibration=xml, dark=DARK, white_reference=WHITE, **FIXED)
    check(cube, tolerance=0.015)


def test_an_irradiance_matrix_allows_for_the_lamp(xml):
    scene, white = (shoot(each, lamp=(NM / 500) ** 3) for each in (surface(NM), 1))
    options = {"dark": DARK, "white_reference": white, "correction": "counts", **FIXED}
    check(l3.reconstruct(scene, calibration=xml, **options))


@pytest.mark.parametrize("correction", [None, "estimated"])
def test_many_bands_show_the_slope_of_the_lamp(xml, correction):
    centres, leaks = np.arange(450.0, 620, 20), np.eye(9) + 0.4 * np.roll(np.eye(9), 4, axis=1)
    curves = l3.Spectra(NM, leaks @ snapshot.bumps(centres))
    own = SpectralCorrection(1.4 * np.linalg.inv(leaks), centres, responses=curves)
    camera = replace(l3.read_calibration(xml), spectra=curves, corrections=(own,))
    scene, white = (
        l3.Cube([[curves.values @ (each * (NM / 500) ** 4)]]) for each in (surface(NM), 1)
    )
    cube = l3.reconstruct(scene, calibration=camera, white_reference=white, correction=correction)
    check(cube, centres, 0.012)
    assert np.abs(own.matrix @ (scene.data / white.data).ravel() - surface(centres)).max() > 0.05


def test_bilinear_beside_it_has_the_same_correction(xml):
    plan = make_plan(SCENE, calibration=xml, dark=DARK, white_reference=WHITE, **FIXED)
    check(BaselinePlan.like(plan).run())


def test_curves_alone_give_the_bands_that_are_asked_for():
    curves = l3.Spectra(NM, RESPONSES[::-1], ("band 3", "band 2", "band 1", "band 0"))
    options = {"dark": DARK[ACTIVE], "white_reference": WHITE[ACTIVE], **FIXED}
    cube = l3.reconstruct(
        SCENE[ACTIVE], "2x2", calibration=curves, correction="510:20:550", **options
    )
    check(cube, [510, 530, 550], 0.015)


def test_the_white_reference_shows_which_filters_are_mounted(xml):
    other = snapshot.component(np.where(NM < 510, 1, 0.02))
    matrices = snapshot.matrix("other", "hyperspectral", np.eye(4), other)
    matrices += snapshot.matrix("open", "hyperspectral", snapshot.FOR_REFLECTANCE)
    snapshot.write_calibration(xml, matrices)
    check(
        l3.reconstruct(SCENE, calibration=xml, dark=DARK, white_reference=WHITE, **FIXED),
        tolerance=0.01,
    )
    with pytest.warns(L3Warning, match="other, open"):
        l3.reconstruct(SCENE, calibration=xml, **FIXED)
    named = l3.reconstruct(SCENE, calibration=xml, correction="open", **FIXED)
    assert named.metadata["spectral_correction"]["name"] == "open"


@pytest.mark.parametrize("hints", [{"sensor_offset": (6, 8)}, {"cfa": "2x2@1,1"}])
def test_a_crop_works_once_its_offset_is_given(xml, hints):
    part = np.s_[6:30, 8:40]
    np.save("crop.npy", SCENE[part])
    white = WHITE if "sensor_offset" in hints else WHITE[part]
    frame = l3.read("crop.npy", calibration=xml, black_level=64, **hints)
    check(l3.reconstruct(frame, white_reference=white, **FIXED))


@pytest.mark.parametrize("block", [1, 2])
def test_a_binned_frame(xml, block):
    """Bins gather the pixels of one filter where that is large, and otherwise those of one band."""
    snapshot.write_calibration(xml, block=block)
    sensor = np.full(SHAPE, 9.0)
    sensor[ACTIVE] = l3.read_calibration(xml).cfa.band_map((36, 46))
    part = sensor[1:37, 3:47]
    binned = part.reshape(18, 2, 22, 2) if block == 2 else part.reshape(9, 2, 2, 11, 2, 2)
    np.save("a.npy", binned.mean(axis=(1, 3) if block == 2 else (1, 4)).reshape(18, 22))
    frame = l3.read("a.npy", calibration=xml, sensor_offset="1,3", binning=2)
    np.testing.assert_array_equal(frame.data, frame.cfa.band_map(frame.data.shape))
    assert (frame.data.shape[0] > 14, frame.pixel_size) == (True, (10, 10))


def test_a_white_region_counts_in_the_frame_as_given(xml):
    scene, tile = SCENE.copy(), np.s_[3:7, 1:5]
    scene[tile] = shoot(0.5 + (NM - 530) / 300)[tile]
    known = l3.Spectra([400, 700], [0.5 - 130 / 300, 0.5 + 170 / 300])
    white = l3.WhiteReference(region=tile, reflectance=known)
    cube = l3.reconstruct(scene, calibration=xml, dark=DARK, white_reference=white, **FIXED)
    check(replace(cube, data=cube.data[12:, 12:]), tolerance=0.006)


@pytest.mark.parametrize("white", [WHITE, np.s_[3:39, 1:47]])
def test_error_bars_pass_through_the_references_and_the_matrix(xml, white):
    noise = l3.NoiseModel(3, 0.5)
    repeats = noise.add_to(np.broadcast_to(SCENE - 64, (150, *SHAPE))) + 64
    options = {"dark": DARK, "white_reference": white, "noise": noise, "errors": True}
    cube = l3.reconstruct(repeats, calibration=xml, **options, **FIXED)
    bars = np.sqrt(np.mean(cube.standard_error[:, 8:-8, 8:-8] ** 2, axis=(0, 1, 2)))
    spread = np.sqrt(cube.data[:, 8:-8, 8:-8].var(axis=0).mean(axis=(0, 1)))
    np.testing.assert_allclose(bars, spread, rtol=0.25)


def test_the_errors_of_regions_pass_through_the_correction(xml):
    np.save(
        "many.npy", l3.NoiseModel(3, 0.5).add_to(np.broadcast_to(SCENE - 64, (60, *SHAPE))) + 64
    )
    frame = l3.read("many.npy", calibration=xml, dark="dark.npy", white_reference="white.npy")
    labels = np.zeros((36, 46), int)
    labels[6:28, 8:36] = 1
    table = l3.measure(frame, labels)
    np.testing.assert_allclose(table.mean.mean(axis=0)[0], surface(CENTRES), atol=0.004)
    np.testing.assert_allclose(table.standard_error.mean(axis=0), table.mean.std(axis=0), rtol=0.3)


def write_scan(stem, values):
    Path(f"{stem}.hdr").write_text(
        f"ENVI\nsamples = 5\nlines = {len(values)}\nbands = 3\ndata type = 12\ninterleave = bip\n"
    )
    np.rint(values).astype("<u2").tofile(f"{stem}.raw")


@pytest.mark.parametrize(
    "names", [("DARKREF_leaf", "WHITEREF_leaf"), ("darkReference", "whiteReference")]
)
def test_a_line_scanner_brings_its_references(xml, names, rng):
    truth, light = rng.uniform(0.1, 0.9, (6, 5, 3)), rng.integers(2000, 3000, (1, 5, 3))
    write_scan("leaf", truth * light + 90)
    write_scan(names[0], np.full((2, 5, 3), 90))
    write_scan(names[1], np.repeat(light, 3, axis=0) + 90)
    cube = l3.reconstruct(scan := l3.read("leaf.hdr"))
    np.testing.assert_allclose(cube.data, truth, atol=1e-3)
    np.testing.assert_array_equal(l3.reconstruct(cube).data, cube.data)
    counts = l3.reconstruct(scan, white_reference=False)
    np.testing.assert_allclose(counts.data, truth * light, atol=0.6)


def test_a_profile_moves_with_its_folder_and_is_recorded(xml, tmp_path, monkeypatch):
    Path("lab").mkdir()
    SCENE.tofile("scene.raw")
    shoot(0.25).tofile("lab/white.raw")
    layout = {"width": 48, "height": 40, "dtype": "float32", "black_level": 64}
    white = l3.WhiteReference("lab/white.raw", reflectance=0.5, exposure=0.5)
    shutil.move(xml, "lab")
    l3.save_profile(
        "lab/a.l3profile", calibration="lab/camera.xml", white_reference=white, **layout
    )
    shutil.move("lab", "moved")
    monkeypatch.setenv("NAPARI_L3_PROFILES", str(tmp_path / "moved"))
    l3.write("a.ome.tif", l3.reconstruct(l3.read("scene.raw", profile="a"), **FIXED))
    check(saved := l3.read("a.ome.tif"))
    assert saved.metadata["references"]["white_reference"]["files"] == ["white.raw"]
    assert saved.metadata["profile"]["path"].endswith("a.l3profile")
    assert saved.metadata["spectral_correction"]["calibration"] == "camera.xml"
    check(l3.reconstruct(SCENE, profile="a", **FIXED))
    check(l3.reconstruct(l3.read("scene.npy", profile="a"), white_reference=WHITE, **FIXED))
    with pytest.raises(l3.L3Error, match="That folder has: a"):
        l3.read("scene.raw", profile="b")


def test_a_profile_brings_its_noise_pipeline_and_colour(xml, photo):
    np.save("photo.npy", raw := l3.CFA.parse("GRBG").sample(photo[:48, :48]) * 900)
    noise, matrix = l3.NoiseModel(9, 2), np.eye(3)[::-1]
    (pipeline := l3.choose_pipeline(raw, "GRBG", mixing="none")).save("plain.l3")
    l3.save_profile("a.l3profile", cfa="GRBG", noise=noise, color_matrix=matrix)
    l3.save_profile("b.l3profile", cfa="GRBG", pipeline="plain.l3")
    first, second = (l3.read("photo.npy", profile=f"{name}.l3profile") for name in "ab")
    np.testing.assert_array_equal(first.color_matrix, matrix)
    np.testing.assert_array_equal(l3.demosaic(first), l3.demosaic(raw, "GRBG", noise=noise))
    np.testing.assert_array_equal(l3.reconstruct(first).data, l3.reconstruct(raw, "GRBG").data)
    np.testing.assert_array_equal(l3.reconstruct(second).data, pipeline.apply(raw))


@pytest.mark.parametrize("white", [None, np.full((8, 8), 900.0)])
def test_an_estimated_correction_keeps_its_bands_in_a_profile(xml, white):
    curves = l3.Spectra(NM, RESPONSES[:3], ("Blue", "Green", "Red"))
    correction = l3.spectral.estimate_correction(curves, [510, 550])
    l3.save_profile("a.l3profile", cfa="RGGB", correction=correction)
    raw = l3.CFA.parse("RGGB").sample(np.ones((8, 8, 3)) * [90, 270, 630])
    cube = l3.reconstruct(raw, profile="a.l3profile", white_reference=white, **FIXED)
    matrix = correction.for_irradiance().matrix if white is None else correction.matrix / 900
    np.testing.assert_allclose(cube.data[4, 4], matrix @ [630, 270, 90], rtol=1e-4)


def test_a_stored_profile_of_version_1(xml):
    shutil.copy(Path(__file__).parents[1] / "stored" / "profile-v1.l3profile", "old.l3profile")
    np.save("white.npy", shoot(0.45))
    check(l3.reconstruct(l3.read("scene.npy", profile="old.l3profile"), **FIXED))
    newer = json.loads(Path("old.l3profile").read_text()) | {"version": 2}
    Path("old.l3profile").write_text(json.dumps(newer))
    with pytest.raises(l3.L3Error, match="Upgrade"):
        l3.read("scene.npy", profile="old.l3profile")


def shell(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["render", *arguments, "--overwrite"])
    return stopped.value.code


@pytest.mark.parametrize(
    "flags",
    [
        "--output bands --calibration camera.xml --dark dark.npy --white-reference white.npy",
        "--output calibrated --profile a.l3profile --white-reference grey.npy "
        "--white-reflectance 0.5 --white-exposure 0.5 --white-region 0:9,2:20",
    ],
)
def test_the_shell(xml, flags):
    np.save("grey.npy", shoot(0.25))
    l3.save_profile("a.l3profile", calibration=xml, dark="dark.npy")
    assert shell("scene.npy", "a.tif", "--mixing=none", *flags.split()) == 0
    check(l3.read("a.tif"))


@pytest.mark.parametrize(
    ("balance", "grey"),
    [("1,1,1", False), ("2,1,4", True), ("0:8,0:8", True), ("White-Patch", True)],
)
def test_the_shell_sets_the_white_balance(xml, balance, grey):
    np.save("a.npy", l3.CFA.parse("RGGB").sample(np.ones((16, 16, 3)) * [200, 400, 100]))
    assert shell("a.npy", "a.png", "--cfa=RGGB", "--enhance", "--white-balance", balance) == 0
    assert (np.ptp(l3.read("a.png").data[8, 8]) < 2) == grey


def test_a_profile_does_not_move_a_frame_that_was_cropped_to_its_filters(xml):
    files = {"dark": "dark.npy", "white_reference": "white.npy"}
    profile = l3.save_profile("a.l3profile", calibration=xml, sensor_offset=(0, 0), **files)
    check(l3.reconstruct(l3.read("scene.npy", calibration=xml), profile=profile, **FIXED))
