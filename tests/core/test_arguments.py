"""A wrong argument is named in an `L3Error`, at the call that it is given to."""

import pickle

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3 import metrics, simulation, spectral
from napari_l3.core.arguments import checked

CUBE = np.random.default_rng(0).random((24, 24, 3))
BAYER = l3.CFA.parse("RGGB")
MISTAKES = {
    "bands": lambda: l3.CFA([[0, 1]], 2),
    "offset": lambda: l3.CFA.parse("RGGB", offset=1),
    "shape": lambda: BAYER.band_map(64),
    "argument y": lambda: BAYER.shifted(0.5, 0),
    "factor": lambda: l3.NoiseModel(1).scaled("half"),
    "names": lambda: l3.Spectra([400, 500], [1, 2], 7),
    "values": lambda: l3.Spectra([400, 500], [[1, 2], [3]]),
    "repair": lambda: l3.correct(CUBE[..., 0], "RGGB", repair="no"),
    "seed": lambda: l3.train([CUBE], "RGGB", seed=-1),
    "patch": lambda: l3.train([CUBE], "RGGB", patch=0),
    "sensors": lambda: l3.compare_sensors(None, [10]),
    "reflectances": lambda: simulation.chart_scene(CUBE[0]),
    "wavelengths": lambda: simulation.response("RGGB", 550),
    "angle": lambda: simulation.edge_scene(angle=np.nan),
    "peak": lambda: metrics.ssim(CUBE, CUBE, peak="255"),
    "border": lambda: metrics.rmse(CUBE, CUBE, border=None),
    "return_residual": lambda: spectral.unmix(CUBE, np.eye(3), return_residual="no"),
    "Sensor": lambda: l3.write_sensor("a.toml", "RGGB"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_the_wrong_argument_is_named(name):
    with pytest.raises(l3.L3Error, match=name):
        MISTAKES[name]()


@pytest.mark.parametrize(
    "name", ["load", "read", "read_spectra", "read_sensor", "read_calibration"]
)
@pytest.mark.parametrize("path", [None, 3, "a\0b", "x" * 300, "~nobody-of-this-name/a"])
def test_what_is_no_path(name, path):
    with pytest.raises(l3.L3Error):
        getattr(l3, name)(path)


def test_what_works_in_place_of_the_annotated_type_is_let_through():
    @checked
    def total(sides: tuple[int, int], factor: int = 1, *, twice: bool = False, seed: int = 0):
        return sum(sides) * factor * (1 + bool(twice))

    assert total([1, 2, 3], 2.0, twice=None, seed=np.random.default_rng()) == 12
    assert np.isnan(l3.Spectra([400, 500], [1, 2]).at([600], outside=np.nan)).all()
    assert pickle.loads(pickle.dumps(metrics.rmse))(CUBE, CUBE + 2) == pytest.approx(2)


def test_another_fault_is_not_blamed_on_right_arguments():
    @checked
    def broken(count: int):
        return [][count]

    with pytest.raises(IndexError):
        broken(2)
