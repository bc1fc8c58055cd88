from dataclasses import replace

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.color.fit_chart import fit_chart
from napari_l3.simulation import Sensor, capture, chart_scene

CORNERS = np.array([(128, 200), (20, 20), (128, 20), (20, 200)])


@pytest.mark.parametrize("cfa", ["GRBG", "4x4"])
def test_a_turned_chart_under_a_lamp_renders_as_in_daylight(cfa):
    chart = replace(chart_scene(), data=np.rot90(chart_scene().data))
    raw = capture(chart, Sensor(cfa, bits=12, black_level=99), illuminant="A", luminance=500)
    fit = fit_chart(raw, CORNERS[:, ::-1])
    assert np.nanmean(fit.delta_e) < 5
    np.testing.assert_allclose(fit.centers[0], (200, 20), atol=1)
    if cfa == "GRBG":
        greys = l3.render(fit.correct(raw))[tuple(fit.centers[19:23].round().astype(int).T)]
        assert np.ptp(greys, axis=1).max() < 0.06


def test_clipped_patches_are_left_out():
    fit = fit_chart(capture(chart_scene(), Sensor(saturate=True), luminance=900), CORNERS)
    assert np.flatnonzero(np.isnan(fit.delta_e)).tolist() == [18]


@pytest.mark.parametrize("corners", [CORNERS[:3], CORNERS * 2, CORNERS // 2, [(20, 20)] * 4])
def test_wrong_corners_raise(corners):
    with pytest.raises(l3.L3Error, match="corner"):
        fit_chart(capture(chart_scene()), corners)
