"""The light from a marked surface in the Spectra panel, and the new choices of Apply."""

import numpy as np
from numpy.testing import assert_allclose

import napari_l3 as l3
from napari_l3 import plugin


def test_light_from_a_marked_surface_of_an_enhanced_picture(user, viewer, rng, tmp_path):
    nm, light = [450, 550, 670], np.array([300, 500, 800])
    scene = rng.uniform(0.05, 0.3, (32, 40, 3))
    y, x = np.indices((32, 40))
    scene[x + y < 30] = 0.5
    layer = plugin.add_frame(viewer, l3.Cube(scene * light, wavelengths=nm), name="field")[0]
    apply = user.panel("Apply")
    apply.layer.value, apply.white_balance.value, apply.enhance.value = layer, "grey-world", True
    user.press(apply, apply.apply_button)
    assert "white_balance='grey-world', enhance=True" in apply.python.value
    picture = viewer.layers["field L3"]
    assert_allclose(plugin.bands_of(picture).data, scene * light, rtol=1e-5)

    panel = user.panel("Spectra")
    panel.layer.value, panel.task.value, panel.surface.value = picture, "light", "grey"
    user.press(panel, panel.run_button, "Nothing is marked")
    panel.marks.value = viewer.add_shapes([[(1, 1), (1, 26), (26, 1)]], shape_type="polygon")
    user.press(panel, panel.run_button)
    repeated = user.repeat(panel)
    assert np.ptp(repeated["result"][5, 5]) < 0.01
    panel.save_light(tmp_path / "light.csv")
    for found in l3.read_spectra(tmp_path / "light.csv"), repeated["light"]:
        assert_allclose(found.values[0], light / 2, rtol=0.01)
