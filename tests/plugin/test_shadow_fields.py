"""Shadows are found in Classify, and left out in Measure."""

import numpy as np


def test_a_passing_shadow_is_left_out_of_the_table(user, viewer):
    series = np.tile(np.random.default_rng(0).uniform(400, 900, (40, 50)), (5, 1, 1))
    lit = series[0, 10:20, 10:30].copy()
    series[3, 5:25, 20:40] *= 0.5
    viewer.add_image(series[0], name="one")
    panel = user.panel("Classify")
    panel.task.value = "shadows"
    user.press(panel, panel.run_button, "single frame")
    viewer.add_image(series, name="plate")
    user.press(panel, panel.run_button, "Shadows are blue")
    shadows = viewer.layers["plate shadows"]
    np.testing.assert_array_equal(shadows.data, series < series[0])
    np.testing.assert_array_equal(user.repeat(panel)["result"], shadows.data)

    viewer.add_shapes([[[9.5, 9.5], [19.5, 29.5]]], shape_type="rectangle")
    measure = user.panel("Measure")
    measure.shadows.value = shadows
    viewer.dims.set_point(0, 3)
    user.wait(measure)
    assert "Shadows are left out" in measure.note.value
    for table in measure.answer.whole, user.repeat(measure)["table"]:
        assert table.count.ravel().tolist() == [200, 200, 200, 100, 200]
        np.testing.assert_allclose(table.mean[2:4].ravel(), [lit.mean(), lit[:, :10].mean()])
    meter, regions = measure.answer.request.subject.meter, measure.answer.request.regions
    assert meter.table(regions, (3,)).count.item() == 100
    measure.layer.value = viewer.layers["one"]
    assert "found in this series" in user.wait(measure)
