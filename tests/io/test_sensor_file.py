from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from napari_l3 import CFA, L3Error
from napari_l3.io.sensor_file import read_sensor, write_sensor
from napari_l3.simulation import Sensor

FIRST = Path(__file__).parents[1] / "stored" / "sensor-v1.toml"
START = 'format = "napari-l3 sensor"\nversion = 1\n'


def test_the_first_version_opens_and_survives_a_round_trip(tmp_path):
    write_sensor(tmp_path / "again.toml", read_sensor(FIRST))
    for sensor in map(read_sensor, (FIRST, tmp_path / "again.toml")):
        assert (str(sensor.cfa), sensor.white_level, sensor.psf[1, 1]) == ("RG/WB", 4095, 0.5)
        assert sensor.curves.at([550])[3] == 0.7
    with pytest.raises(L3Error, match="exists"):
        write_sensor(tmp_path / "again.toml", Sensor())


def test_any_order_of_bands_survives(tmp_path):
    cfa = CFA([[1, 0]], ["far red", "µ"])
    write_sensor(tmp_path / "odd.toml", Sensor(cfa))
    assert read_sensor(tmp_path / "odd.toml").cfa == cfa


def test_named_files_lie_beside_it(tmp_path):
    (tmp_path / "qe.csv").write_text("nm,B,G,R\n400,50,10,0\n550,10,40,10\n700,0,10,30\n")
    tifffile.imwrite(tmp_path / "psf.tif", np.ones((5, 7), np.float32))
    text = START + 'sensitivities = "qe.csv"\npeak_efficiency = 0.5\npsf = "psf.tif"\n'
    (tmp_path / "sensor.toml").write_text(text, encoding="utf-16", newline="\r\n")
    sensor = read_sensor(tmp_path / "sensor.toml")
    assert sensor.curves.values.max(axis=1) == pytest.approx([0.3, 0.4, 0.5])
    assert sensor.psf.shape == (5, 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cfa = 'RGGB'", "must start"),
        (START.replace("= 1", "= 2"), "Upgrade"),
        (START + "fnumber = 2", "fnumber"),
        (START + "exposure = 1/60", "line 3"),
        (START + "bits = 40", "bits"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "sensor.toml").write_text(text)
    with pytest.raises(L3Error, match=message):
        read_sensor(tmp_path / "sensor.toml")


@given(
    key=st.sampled_from(["cfa", "psf", "sensitivities", "peak_efficiency", "prnu", "saturate"]),
    value=st.sampled_from(['"x"', "-1", "nan", "[[1], []]", "{a = 1}", "2020-01-01"]),
)
def test_a_value_of_the_wrong_kind_raises(tmp_path, key, value):
    (tmp_path / "sensor.toml").write_text(f"{START}{key} = {value}")
    with pytest.raises(L3Error):
        read_sensor(tmp_path / "sensor.toml")
