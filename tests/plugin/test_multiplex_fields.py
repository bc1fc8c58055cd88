"""From the design of patterns to the layer of sources."""

import numpy as np

import napari_l3 as l3
from napari_l3 import plugin


def test_patterns_are_designed_saved_and_undone(user, viewer, tmp_path):
    design = user.panel("Design a sensor")
    design.task.value, design.patterns.count.value = "patterns", 3
    design.patterns.level.value = "900"
    user.press(design, design.design_button, "is a loss here, because of shot noise")
    design.patterns.level.value = "5, 6, 7"
    design.design(path := tmp_path / "patterns.csv")
    assert "Light 2 of the 3 sources" in user.wait(design)
    patterns = user.repeat(design)["design"].patterns

    sources = np.random.default_rng(0).uniform(10, 90, (3, 24, 30))
    layer = viewer.add_image(np.tensordot(patterns, sources, 1) + 64, name="lit", scale=(1, 2, 2))
    panel = user.panel("Restore")
    panel.task.value, panel.noise.mode.value, panel.noise.read_sigma.value = "sources", "given", "2"
    user.press(panel, panel.run_button, "no patterns")
    panel.multiplex.file.value, panel.multiplex.black_level.value = path, "64"
    user.press(panel, panel.run_button)
    result = plugin.frame_of(viewer.layers["lit sources"])
    np.testing.assert_allclose(result.data, np.moveaxis(sources, 0, -1), atol=1e-4)
    np.testing.assert_allclose(result.standard_error, 3**0.5, rtol=1e-6)
    np.testing.assert_array_equal(user.repeat(panel)["result"].data, result.data)

    panel.layer.value, panel.cfa.text.value = layer, "RGGB"
    user.press(panel, panel.run_button)
    result = plugin.frame_of(viewer.layers["lit sources"])
    np.testing.assert_allclose(result.data, sources, atol=1e-4)
    assert (result.cfa, result.axes) == (l3.CFA.parse("RGGB"), ("source",))
    assert tuple(viewer.layers["lit sources"].scale) == (1, 2, 2)
