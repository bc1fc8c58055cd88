"""The Restore panel's tasks for two images."""

import numpy as np
from scipy import ndimage

import napari_l3 as l3
from napari_l3 import plugin


def test_fusing_and_deblurring_beat_their_inputs(user, viewer, photo):
    scene = 20 + 200 * photo[60:156, 80:176]
    shaken = ndimage.uniform_filter1d(scene, 7, axis=1)
    pan = viewer.add_image(2 * scene.sum(axis=-1), name="pan")
    short = plugin.add_frame(viewer, l3.Cube(l3.NoiseModel(3).add_to(scene / 4)), name="short")[0]
    long = plugin.add_frame(viewer, l3.Cube(shaken), name="long")[0]
    panel = user.panel("Restore")

    def gain(task):
        user.press(panel, panel.run_button)
        result = plugin.frame_of(viewer.layers[f"{panel.layer.value.name} {task}"]).data
        np.testing.assert_allclose(result, user.repeat(panel)["result"], atol=1e-3)
        return l3.metrics.snr(scene, result) - l3.metrics.snr(scene, shaken)

    panel.layer.value, panel.task.value = long, "fused"
    user.press(panel, panel.run_button, "needs two images")
    panel.pair.panchromatic.value = short
    user.press(panel, panel.run_button, "several bands")
    panel.pair.panchromatic.value = pan
    assert gain("fused") > 6
    panel.task.value, panel.pair.short.value, panel.pair.radius.value = "deblurred", short, 5
    assert gain("deblurred") > 4

    cfa = l3.CFA.parse("GBRG")
    panel.pair.short.value = viewer.add_image(cfa.sample(plugin.frame_of(short).data))
    viewer.add_image(cfa.sample(shaken), name="raw")
    panel.cfa.text.value = "GBRG"
    assert gain("deblurred") > 2
