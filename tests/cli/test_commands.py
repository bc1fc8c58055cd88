import json
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
from dng import write_dng

import napari_l3 as l3
from napari_l3.cli import main
from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.sensor.srgb import decode_srgb


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(each) for each in arguments])
    return stopped.value.code


@pytest.fixture
def raw(tmp_path, photo):
    cfa = l3.CFA.parse("GRBG")
    return write_dng(tmp_path / "in.dng", np.rint(cfa.sample(decode_srgb(photo)) * 4095), cfa)


@pytest.mark.parametrize("name", ["out.png", "out.tif"])
def test_render_writes_the_picture(name, raw, photo, tmp_path):
    assert run("render", raw, tmp_path / name) == 0
    picture = imagecodecs.imread(tmp_path / name)
    assert picture.dtype == np.uint8
    assert color_psnr(photo, picture / 255) > 25


def test_bands_are_those_of_the_library(raw, tmp_path):
    assert run("render", raw, tmp_path / "out.tif", "--output", "bands") == 0
    np.testing.assert_array_equal(
        imagecodecs.imread(tmp_path / "out.tif"), l3.demosaic(l3.read(raw))
    )


def test_a_dark_frame_is_subtracted(raw, tmp_path):
    write_dng(dark := tmp_path / "dark.dng", np.full((256, 256), 30), l3.CFA.parse("GRBG"))
    assert run("render", raw, tmp_path / "out.tif", "--output", "bands", "--dark", dark) == 0
    shift = l3.demosaic(l3.read(raw)) - imagecodecs.imread(tmp_path / "out.tif")
    assert np.median(shift) == pytest.approx(30, abs=1)


def test_nothing_is_overwritten_unasked(raw, tmp_path, capsys):
    (target := tmp_path / "out.png").write_text("mine")
    assert run("render", raw, target) == 1
    assert target.read_text() == "mine"
    assert "--overwrite" in capsys.readouterr().err


def test_an_error_is_one_line(tmp_path, capsys):
    assert run("render", tmp_path / "absent.dng", tmp_path / "out.png") == 1
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_info(raw, capsys):
    assert run("info", raw, "--json") == 0
    assert json.loads(capsys.readouterr().out)["cfa"] == "GRBG"


def test_the_demo_without_a_display_says_where_the_pictures_are(tmp_path, capsys):
    assert run("demo", "--out", tmp_path) == 0
    assert str(tmp_path / "l3.png") in capsys.readouterr().out
    assert imagecodecs.imread(tmp_path / "l3.png").shape == (512, 512, 3)


def test_importing_and_help_load_nothing_heavy():
    code = "import sys, napari_l3.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "numba", "dask", "napari", "qtpy"} & set(loaded.stdout.split())
