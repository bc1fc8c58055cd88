import json

import imagecodecs
import numpy as np
import pytest
import tifffile
import typer
from scipy.special import ndtr

import napari_l3 as l3
from napari_l3.cli.evaluate import evaluate

app = typer.Typer()
app.command()(evaluate)


@pytest.fixture
def run(capsys, monkeypatch, tmp_path, photo):
    monkeypatch.chdir(tmp_path)
    imagecodecs.imwrite("truth.png", np.rint(photo * 255).astype(np.uint8))

    def output(line):
        app(line.split(), standalone_mode=False)
        return capsys.readouterr().out

    return output


def test_an_estimate_is_compared_with_its_truth(run, photo):
    tifffile.imwrite("dark.tif", photo * 0.9, photometric="rgb")
    same, dark = json.loads(run("truth.png truth.png dark.tif --json"))
    assert (same["psnr"], same["ssim"], same["s_cielab"]) == (None, 1, 0)
    assert dark["snr"] == pytest.approx(20, abs=0.01)
    assert dark["psnr"] == pytest.approx(l3.metrics.color_psnr(photo, photo * 0.9), abs=0.01)


def test_a_cfa_is_scored_beside_the_baseline(run):
    header, ours, baseline = map(str.split, run("truth.png --cfa GRBG").splitlines())
    assert (ours[1], baseline[1]) == ("L3", "bilinear")
    assert float(ours[header.index("psnr")]) > float(baseline[header.index("psnr")]) + 3


def test_an_edge_gives_its_mtf(run):
    y, x = np.indices((64, 96), np.float32) - 32
    tifffile.imwrite("edge.tif", ndtr(x - 0.1 * y) * (x < 32))
    (row,) = json.loads(run("edge.tif --mtf --region :,:64 --json"))
    assert row["mtf50"] == pytest.approx(0.188, abs=0.003)


def test_a_sensor_is_simulated_and_plotted(run, tmp_path):
    basic, ours = json.loads(run("--sensor rgbw --luminance 5 --plot light.svg --json"))
    assert ours["snr"] > basic["snr"] + 5
    assert "<svg" in (tmp_path / "light.svg").read_text()


@pytest.mark.parametrize(
    "line", ["truth.png", "truth.png --cfa 4x4", "truth.png --mtf --region 3", "--plot a.png"]
)
def test_mistakes_raise(run, line):
    with pytest.raises(l3.L3Error):
        run(line)
