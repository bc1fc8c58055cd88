"""Aligning a multi-lens capture in the Views panel."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import napari_l3 as l3
from napari_l3 import plugin


def test_a_drones_capture_is_corrected_and_aligned(user, viewer):
    scene = 1000 * l3.simulation.textured_scene(80, wavelengths=[550, 660]).data
    tags = {"drone": [{"shape": [80, 74], "scale": 2.0}] * 2}
    counts = np.stack([scene[:, 6:, 0], scene[:, :-6, 1]], -1)
    plugin.add_frame(viewer, l3.Cube(counts, ["green", "red"], metadata=tags), name="field")
    panel = user.panel("Views")
    panel.task.value = "Align bands"
    panel.chosen.reference.value = "blue"
    user.press(panel, panel.run_button, "one of green, red")
    panel.chosen.reference.value = "1"
    user.press(panel, panel.run_button, "The reference is red")
    shown = np.asarray(plugin.bands_of(viewer.layers["field aligned"]).data)
    assert np.isnan(shown[:, :6, 0]).all()
    assert_allclose(np.median(shown[:, 6:] / scene[:, 6:-6], (0, 1)), 2, rtol=0.01)
    assert_array_equal(user.repeat(panel)["result"].data, shown)
