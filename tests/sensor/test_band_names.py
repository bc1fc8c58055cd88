import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.sensor.band_names import curves_for, match_curves

NM = np.arange(400, 701, 10.0)
CURVES = 0.4 * np.exp(-(((NM - np.c_[[600, 530, 450]]) / 40) ** 2))


@pytest.mark.parametrize(
    ("bands", "names", "found"),
    [
        ("RGB", "Blue,Green,Red", [2, 1, 0]),
        ("RGB", "B,G,Red", [2, 1, 0]),
        ("RGB", "b,QE green (%),RED channel", [2, 1, 0]),
        ("RGB", "Sony blue,Sony green,Sony red", [2, 1, 0]),
        ("RGB", "first,second,third", [0, 1, 2]),
        ("RGB", "X,Y,Z", [0, 1, 2]),
        ("RGB", "B,other,R", [2, 1, 0]),
        ("RGB", "Red,R,G,B", [1, 2, 3]),
        ("RGBW", "Blue,Red", [1, None, 0, None]),
        ("RBC", "Clear,Blue,Red", [2, 1, 0]),
        ("RBC", "Clear,Cyan,Blue,Red", [3, 2, 0]),
        ("CMY", "Clear,Yellow,Magenta,Cyan", [3, 2, 1]),
        (["R", "IR"], "NIR,red", [1, 0]),
        (["G1", "G2", "R"], "Red,Green", [1, 1, 0]),
        ("0123", "1,2,3,4", [0, 1, 2, 3]),
        ("012", "band 3,band 1,band 2", [1, 2, 0]),
        (["90", "45", "135", "0"], "0,1,2,3", [0, 1, 2, 3]),
    ],
)
def test_curves_find_their_bands(bands, names, found):
    assert match_curves(bands, names.split(",")) == found


@pytest.mark.parametrize("names", ["Red,red channel,Blue", "R,G,NIR", "B,one,two", "R,Gr,Gb,B"])
def test_a_conflict_is_refused(names):
    with pytest.raises(l3.L3Error, match="curves"):
        match_curves("RGB", names.split(","))


@given(st.permutations(range(3)), st.sampled_from([str.upper, str.lower, str.title]))
def test_the_order_of_the_columns_does_not_matter(order, case):
    names = tuple(case(["red", "green", "blue"][index]) for index in order)
    curves = l3.Spectra(NM, CURVES[order], names)
    np.testing.assert_array_equal(curves_for("RGB", curves).values, CURVES)
    np.testing.assert_array_equal(l3.simulation.Sensor("RGGB", curves).curves.values, CURVES)


def test_a_band_without_a_curve_is_named():
    with pytest.raises(l3.L3Error, match="none for 'W'"):
        curves_for("RGBW", l3.Spectra(NM, CURVES, tuple("RGB")))


def test_a_simulated_rccb_sensor_has_clear_pixels():
    curves = l3.simulation.Sensor("RCCB").curves
    assert curves.at([450, 620])[curves.names.index("C")].min() > 0.4
