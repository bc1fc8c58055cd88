import numpy as np
from layered import seen_from

from napari_l3.plugin.panels.view_tasks import viewpoints


def test_selected_views_are_matched_and_give_depth(viewer, user):
    (left, middle, right), (truth, *_) = seen_from([(0, 0), (0, 0.5), (0, 1)])
    pair = viewer.add_image(left[..., 0], name="left"), viewer.add_image(0.5 * right[..., 0])
    panel = user.panel("Views")
    panel.layer.value, panel.task.value = pair[0], viewpoints.MatchBrightness.name
    user.press(panel, panel.run_button, "needs several views")
    viewer.layers.selection = pair
    user.press(panel, panel.run_button)
    panel.layer.value, panel.task.value = viewer.layers["left matched"], viewpoints.FindDepth.name
    panel.chosen.place.value, panel.chosen.positions.value = "1", "0, 2"
    user.press(panel, panel.run_button)
    disparity = np.asarray(viewer.layers["left matched disparity"].data)
    assert np.mean(np.abs(2 * disparity - truth) > 1) < 0.03
    made = np.asarray(viewer.layers["left matched new view"].data)
    assert np.abs(made - middle[..., 0]).mean() < 0.01
    np.testing.assert_array_equal(user.repeat(panel)["new_view"].data, made)
    panel.task.value = viewpoints.TimeOffset.name
    user.press(panel, panel.run_button, "needs two series")


def test_results_of_pictures_are_shown_as_bright_as_they_are(viewer, user):
    stack = np.uint16(np.array(seen_from([(0, 0), (0, 1)])[0]) * 3000)
    viewer.add_image(stack, rgb=True, name="pair", contrast_limits=(0, 2500))
    panel = user.panel("Views")
    panel.task.value = viewpoints.MatchBrightness.name
    user.press(panel, panel.run_button)
    made = viewer.layers["pair matched"]
    np.testing.assert_allclose(np.asarray(made.data)[0], stack[0])
    assert list(made.contrast_limits) == [0, 2500]
