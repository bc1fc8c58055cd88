from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.cli import main
from napari_l3.processing.plan import make_plan

NOISE = l3.NoiseModel(3, 1)
BAYER = l3.CFA.parse("RGGB")


@pytest.fixture
def cube(photo):
    raw = NOISE.add_to(BAYER.sample(photo[:70, :90] * 2000))
    frame = l3.Mosaic(raw, BAYER, wavelengths=[610, 540, 460], white_balance=[2, 1, 1.5])
    return l3.reconstruct(frame, mixing="none", errors=True)


def test_errors_are_the_pipelines_and_only_there_when_asked_for(photo):
    raw = NOISE.add_to(BAYER.sample(photo[:96, :96] * 2000))
    assert l3.reconstruct(raw, BAYER).standard_error is None
    cube = l3.reconstruct(raw, BAYER, errors=True)
    expected = l3.choose_pipeline(raw, BAYER, noise=None).standard_error(raw)
    np.testing.assert_array_equal(cube.standard_error, expected)
    np.testing.assert_array_equal(cube.data, l3.reconstruct(raw, BAYER).data)


@pytest.mark.parametrize("mixing", ["none", "adaptive"])
@pytest.mark.parametrize("noise", [None, NOISE])
@pytest.mark.parametrize("reference", ["flat", "white_reference"])
def test_errors_follow_the_corrections(mixing, noise, reference, rng):
    response = np.linspace(1, 0.15, 192)[:, None] * rng.uniform(0.9, 1.1, (192, 192))
    response *= BAYER.sample(np.broadcast_to([1, 0.6, 0.15], (192, 192, 3)))
    dark = rng.uniform(90, 110, response.shape)
    raw, light = NOISE.add_to(3000 * response) + dark, 9000 * response + dark
    options = {"mixing": mixing, "dark": dark, reference: light}
    truth = l3.reconstruct(3000 * response + dark, BAYER, **options).data
    cube = l3.reconstruct(raw, BAYER, noise=noise, errors=True, **options)
    held = np.abs(cube.data - truth) < 1.96 * cube.standard_error
    for part in held[:40], held[-40:]:
        assert part.mean(axis=(0, 1)).min() > 0.9
        assert mixing == "adaptive" or part.mean(axis=(0, 1)).max() < 0.985
    lazy = l3.reconstruct(da.from_array(raw, 80), BAYER, noise=noise, errors=True, **options)
    assert isinstance(lazy.standard_error, da.Array)
    np.testing.assert_allclose(lazy.standard_error, cube.standard_error, rtol=2e-3)


def test_the_noise_of_a_single_dark_frame_counts():
    noise = l3.NoiseModel(5)
    raw, dark = (noise.add_to(np.full((128, 128), level), level) for level in (300, 100))
    cube = l3.reconstruct(raw, "2x2", mixing="none", noise=noise, dark=dark, errors=True)
    assert 0.92 < (np.abs(cube.data - 200) < 1.96 * cube.standard_error).mean() < 0.98


def test_errors_follow_scale_factors_and_a_later_flat_field(cube, rng):
    raw = rng.uniform(100, 200, (32, 32))
    plain, scaled = (
        l3.reconstruct(l3.Mosaic(raw, BAYER, value_scale=scale), mixing="none", errors=True)
        for scale in (None, [2, -3, 4])
    )
    np.testing.assert_allclose(scaled.standard_error, plain.standard_error * [2, 3, 4], rtol=1e-6)
    white = rng.uniform(2000, 4000, cube.data.shape)
    again = l3.reconstruct(cube, white_reference=white, errors=True)
    np.testing.assert_allclose(again.standard_error, cube.standard_error / white, rtol=1e-4)
    with pytest.raises(l3.L3Error, match="raw mosaic"):
        l3.reconstruct(cube.with_data(cube.data), errors=True)


def test_errors_follow_a_matrix_of_the_bands(rng):
    raw, matrix = rng.uniform(100, 200, (32, 32)), np.array([[2, -1, 0], [0, 1, 0], [1, 1, -1.0]])
    plan = make_plan(raw, BAYER, mixing="none", errors=True)
    plain, mixed = plan.run(), replace(plan, band_matrix=matrix).run()
    np.testing.assert_allclose(mixed.data, plain.data @ matrix.T, atol=1e-3)
    expected = np.sqrt(plain.standard_error**2 @ matrix.T**2)
    np.testing.assert_allclose(mixed.standard_error, expected, rtol=1e-5)


def test_other_values_have_no_errors(cube):
    assert cube.with_data(cube.data * 2).standard_error is None
    assert replace(cube, data=cube.data * 2).standard_error is None
    assert replace(cube, pixel_size=2).standard_error is cube.standard_error
    with pytest.raises(l3.L3Error, match="one for each value"):
        l3.Cube(cube.data, standard_error=cube.standard_error[1:])


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".tif", ".hdr"])
@pytest.mark.parametrize("lazy", [False, True])
def test_exports_give_their_errors_back(suffix, lazy, cube, tmp_path):
    l3.write(tmp_path / f"a{suffix}", cube)
    back = l3.read(tmp_path / f"a{suffix}", lazy=lazy)
    l3.write(tmp_path / "b.ome.tif", back)
    for each in back, l3.read(tmp_path / "b.ome.tif", band_widths=[9, 8, 7]):
        np.testing.assert_array_equal(each.data, cube.data)
        np.testing.assert_array_equal(each.standard_error, cube.standard_error)
        assert (each.band_names, each.wavelengths.tolist()) == (BAYER.bands, [610, 540, 460])


@pytest.mark.parametrize(("name", "dtype"), [("a.png", None), ("a.tif", "uint16")])
def test_whole_numbers_cannot_hold_errors(name, dtype, cube, tmp_path):
    with pytest.raises(l3.L3Error, match="floating-point"):
        l3.write(tmp_path / name, cube, dtype=dtype)
    assert not list(tmp_path.iterdir())


def test_a_stored_image_keeps_its_errors():
    cube = l3.read(Path(__file__).parents[1] / "stored" / "errors-v1.ome.tif")
    np.testing.assert_array_equal(cube.data, np.arange(12).reshape(2, 3, 2))
    np.testing.assert_array_equal(cube.standard_error, cube.data / 4)


def test_the_shell_writes_what_the_library_gives(photo, tmp_path, capsys):
    raw = np.rint(NOISE.add_to(BAYER.sample(photo[:80, :80] * 2000 + 50))).astype("u2")
    l3.write(tmp_path / "raw.tif", l3.Mosaic(raw, BAYER))
    command = ["render", str(tmp_path / "raw.tif"), str(tmp_path / "out.ome.zarr"), "--errors"]
    with pytest.raises(SystemExit):
        main(command)
    assert "--output bands" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--output", "bands", "--mixing", "none"])
    back = l3.read(tmp_path / "out.ome.zarr")
    cube = l3.reconstruct(raw, BAYER, mixing="none", errors=True)
    np.testing.assert_array_equal(back.data, cube.data)
    np.testing.assert_array_equal(back.standard_error, cube.standard_error)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("unit", [1e-25, 1e22])
def test_errors_warn_of_units_too_extreme_for_their_variances(unit, rng):
    frame = l3.Mosaic(rng.normal(500, 5, (48, 48)) * unit, "RGGB")
    with pytest.warns(UserWarning, match="Rescale"):
        l3.reconstruct(frame, mixing="none", errors=True)
    with pytest.warns(UserWarning, match="Rescale"):
        l3.measure(frame, np.ones((48, 48), int))
