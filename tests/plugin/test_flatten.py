"""Flattening in the Views panel."""

import mouse
import numpy as np

from napari_l3 import plugin

CORNERS = [(68.0, 101.0), (10.0, 16.0), (66.0, 12.0), (12.0, 100.0)]


def test_clicked_corners_flatten_a_scaled_layer(user):
    viewer, ramps = user.viewer, np.indices((80, 120)).astype(np.float32)
    layer = viewer.add_image(ramps, name="plate", scale=(1, 2, 2))
    marks, panel = viewer.add_points(ndim=2), user.panel("Views")
    marks.mode = "add"
    panel.layer.value, panel.task.value = layer, "Flatten a rectangle"
    panel.chosen.corners.value, panel.chosen.aspect.value = marks, "1.5"
    user.press(panel, panel.run_button, "marks 0 corners")
    for y, x in CORNERS:
        mouse.drag(viewer, (2 * y, 2 * x), (2 * y, 2 * x))
    user.press(panel, panel.run_button, "1.500 times")
    flat = np.asarray(plugin.bands_of(viewer.layers["plate flat"]))
    np.testing.assert_allclose(flat[[-1, 0, -1, 0], [-1, 0, 0, -1]], CORNERS, atol=1.2)
    np.testing.assert_array_equal(user.repeat(panel)["flat"], flat)

    panel.task.value = "Flatten a curved page"
    user.press(panel, panel.run_button, "needs two photos")
