import numpy as np
import pytest
import tifffile

import napari_l3 as l3
from napari_l3.cli import main


@pytest.mark.parametrize(
    ("arguments", "method"),
    [
        (["raw.tif"], "mosaic"),
        (["rgb.tif"], "cubes"),
        (["raw.tif", "--target", "rgb.tif"], "pairs"),
    ],
)
def test_training_follows_its_inputs(arguments, method, photo, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    image = np.tile(photo, (2, 2, 1))
    tifffile.imwrite("rgb.tif", image, photometric="rgb")
    tifffile.imwrite("raw.tif", l3.CFA.parse("GRBG").sample(image))
    with pytest.raises(SystemExit, match="0"):
        main(["train", *arguments, "camera.l3", "--cfa", "GRBG"])
    assert l3.load("camera.l3").training["method"] == method
    assert "Held-out RMSE" in capsys.readouterr().out


def test_a_forgotten_output_does_not_cost_an_input(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        main(["train", "a.tif", "b.tif", "--overwrite"])
    assert "End it in .l3" in capsys.readouterr().err
