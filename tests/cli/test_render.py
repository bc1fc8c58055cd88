import socket
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from dng import write_dng

import napari_l3 as l3
from napari_l3.cli import main
from napari_l3.processing.batch import run_batch
from napari_l3.tiling import cluster

CFA = l3.CFA.parse("GRBG")


@pytest.fixture
def render(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder. Gives its status and the lines on stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["render", *map(str, arguments)])
        return stopped.value.code, *(text.splitlines() for text in capsys.readouterr())

    return run


@pytest.fixture
def mosaic(photo):
    return np.uint16(CFA.sample(photo[:64, :96]) * 4000)


@pytest.fixture
def folder(tmp_path, mosaic):
    (path := tmp_path / "in [1]").mkdir()
    for name in "a.dng", "c.DNG":
        write_dng(path / name, mosaic, CFA, orientation=6)
    (path / "b.dng").write_bytes(b"")
    (path / "notes.txt").write_text("not an image")
    return path


def test_a_bad_file_stops_no_other(render, folder, tmp_path):
    status, written, messages = render(folder, "out", "--suffix", "png")
    assert (status, len(written)) == (1, 2)
    assert ["b.dng" in line for line in messages if line.startswith("Error")] == [True]
    expected = np.rint(l3.render(l3.read(folder / "c.DNG")) * 255)
    np.testing.assert_array_equal(l3.read(tmp_path / "out" / "c.png").data, expected)
    write_dng(folder / "b.dng", np.zeros((32, 32)), CFA)
    assert render(folder, "out", "--suffix", "png", "--skip-existing")[:2] == (0, ["out/b.png"])


def test_patterns_keep_sub_folders_and_suffixes_that_matter(render, mosaic, tmp_path):
    for name in "x/a.tif", "x/a.png", "y/a.hdr":
        (tmp_path / name).parent.mkdir(exist_ok=True)
        l3.write(name, l3.Mosaic(mosaic, CFA))
    status, written, _ = render("[xy]/*", "out", "--cfa", "GRBG", "--output", "bands")
    assert (status, written) == (0, ["out/x/a.png.tif", "out/x/a.tif.tif", "out/y/a.tif"])
    assert render("x/a.tif", "x/a.png", "flat", "--cfa", "GRBG")[0] == 0


def test_a_batch_never_overwrites_an_input(render, mosaic):
    for name in "a.tif", "b.tif":
        tifffile.imwrite(name, mosaic)
    assert render(".", ".", "--cfa", "GRBG", "--overwrite")[0] == 1
    np.testing.assert_array_equal(tifffile.imread("b.tif"), mosaic)


def test_cancelling_ends_a_batch(tmp_path):
    def cancel(fraction):
        raise InterruptedError

    targets = {tmp_path / name: tmp_path / f"{name}.tif" for name in "ab"}
    with pytest.raises(InterruptedError):
        next(run_batch(targets, lambda source, target, progress: progress(0), progress=cancel))


def test_options_reach_the_result(render, mosaic):
    (mosaic > 2000).astype(np.uint16).tofile("dim.raw")
    options = "--width 96 --height 64 --cfa GRBG --output bands --noise 3,0.5 --dtype uint16"
    assert render("dim.raw", "out.ome.zarr", *options.split())[0] == 0
    bands = l3.demosaic(np.uint16(mosaic > 2000), CFA, noise=l3.NoiseModel(3, 0.5))
    np.testing.assert_array_equal(l3.read("out.ome.zarr").data, np.rint(bands).clip(0))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.tif out.png", "--cfa"),
        ("a.tif out.jpg --cfa GRBG", "format"),
        ("a.tif a.tif --cfa GRBG --overwrite", "input"),
        ("a.tif out.png --cfa GRBG --noise loud", "--noise"),
        ("a.tif out.png --cfa GRBG --dtype float32", "uint16"),
        ("a.tif out.png --cfa GRBG --workers 0", "workers"),
        ("a.tif out.png --cfa GRBG --pipeline absent.l3", "absent.l3"),
        ("stack.tif out.png --cfa GRBG", "stack"),
        ("*.tif out.png", "folder"),
        ("*.tif out --quality superb", "superb"),
        ("*.nef out", "no image"),
    ],
)
def test_a_failure_is_one_line(arguments, cause, render, mosaic):
    tifffile.imwrite("a.tif", mosaic)
    tifffile.imwrite("stack.tif", np.stack([mosaic] * 2))
    status, written, (message,) = render(*arguments.split())
    assert (status, written, cause in message) == (1, [], True)


def test_a_scheduler_that_does_not_answer(render, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, _, (message,) = render("a.tif", "b.tif", "--scheduler", address)
    assert (status, address in message) == (1, True)


def test_a_photo_needs_no_heavy_import(folder, tmp_path):
    code = (
        "import atexit, sys, napari_l3.cli as cli;"
        "atexit.register(lambda: print(*sys.modules)); cli.main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", code, "render", folder / "a.dng", tmp_path / "a.tif"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"dask", "zarr", "colour", "h5py", "scipy.ndimage", "matplotlib"} & set(loaded)


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ([], 0.8),
        (["--white-reflectance", 0.5], 0.5),
        (["--white-exposure", 2], 1.6),
        (["--white-dark", "dark.npy"], 1.6),
    ],
)
def test_details_of_a_profiles_white_can_be_changed(options, factor, render, rng):
    truth, light = np.array([0.2, 0.5, 0.7]), rng.uniform(800, 1200, (24, 32))
    np.save("scene.npy", light * truth[CFA.band_map(light.shape)])
    np.save("white.npy", light)
    np.save("dark.npy", light / 2)
    white = l3.WhiteReference("white.npy", reflectance=0.8)
    l3.save_profile("a.l3profile", cfa=CFA, white_reference=white)
    given = "scene.npy", "a.tif", "--output", "bands", "--noise", "none", *options
    assert render(*given, "--profile", "a.l3profile")[0] == 0
    np.testing.assert_allclose(l3.read("a.tif").data / truth, factor, 1e-3)
    if options:
        status, _, errors = render(*given, "--cfa", "GRBG", "--overwrite")
        assert status == 1
        assert f"{options[0]} describes a white reference" in errors[0]
