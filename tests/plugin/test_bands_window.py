"""The Bands panel, and Apply's outputs, in a real window."""

import numpy as np
import tifffile

import napari_l3 as l3
from napari_l3 import plugin
from napari_l3.plugin.panels.apply import ApplyPanel
from napari_l3.plugin.run_recorder import Script

BAYER = l3.CFA.parse("GRBG")


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_the_panel_changes_the_look_and_the_facts(user, viewer, rng):
    data = rng.uniform(0, 900, (40, 50, 5))
    panel = user.panel("Bands")
    (stack,) = plugin.add_frame(viewer, l3.Cube(data, list("vwxyz")), name="a")
    assert panel.look.value == "composite"
    assert [each.current_choice for each in panel.colors] == ["z", "x", "v"]
    panel.colors[0].value, panel.colors[2].value = 1, 3
    user.wait(panel)
    red, _, blue = np.moveaxis(np.asarray(viewer.layers["a composite"].data), -1, 0)
    np.testing.assert_allclose([red, blue], [data[..., 1] / 900, data[..., 3] / 900], atol=0.01)
    panel.look.value = "channels"
    user.wait(panel)
    panel.channels[1].native.setCurrentText("(none)")
    user.wait(panel)
    assert visible(viewer) == ["a v", "a x", "a y", "a z"]
    user.press(panel, panel.correct_button, "No fact is changed")
    panel.facts["wavelengths"].value = "400:50:500"
    user.press(panel, panel.correct_button, "For 5 bands")
    panel.facts["wavelengths"].value, panel.facts["band_names"].value = "400:50:600", ""
    user.press(panel, panel.correct_button, "Corrected a.")
    assert visible(viewer) == ["a 400 nm", "a 500 nm", "a 550 nm", "a 600 nm"]
    stack.events.disconnect(viewer.layers)  # As a race within napari leaves it.
    plugin.set_facts(viewer, stack, wavelengths=None)
    assert panel.facts["wavelengths"].value == ""
    user.repeat(panel)
    assert plugin.frame_of(stack).wavelengths[-1] == 600


def test_a_folder_of_mosaics_is_a_series_and_apply_keeps_up(user, viewer, photo, tmp_path):
    light = (200 + 3000 * photo[:96, :128]) * [0.5, 1, 0.3]
    frames = np.uint16([BAYER.sample(light * share) for share in np.linspace(0.5, 1, 5)])
    for number, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / f"frame_{number}.tif", frame)
    (raw,) = viewer.open(tmp_path, plugin="napari-l3")
    (panel,) = viewer.window.dock_widgets.values()
    assert isinstance(panel, ApplyPanel)
    assert (raw.axis_labels[0], "GRBG" in user.wait(panel)) == ("t", True)
    plugin.set_facts(viewer, raw, band_axis=0, wavelengths="500:10:540")
    panel.cfa.text.value = "GRBG"
    user.press(panel, panel.apply_button, "needs no CFA")
    plugin.set_facts(viewer, raw, wavelengths=None)
    assert (panel.cfa.value, panel.cfa.text.enabled) == (None, True)

    panel.cfa.text.value = "GRBG"
    user.press(panel, panel.apply_button, "now count as frames")
    picture = viewer.layers[-1]
    panel.output.value, panel.mixing.value = "bands", "none"
    user.press(panel, panel.apply_button, "No noise is removed")
    _, kept, result = viewer.layers
    expected = l3.demosaic(frames, BAYER, mixing="none")
    np.testing.assert_array_equal(plugin.frame_of(result).data, expected)
    np.testing.assert_array_equal(user.repeat(panel)["result"], expected)
    panel.output.value = "srgb"
    user.press(panel, panel.apply_button)
    assert (kept, picture.visible, result.visible) == (picture, True, False)

    plugin.set_facts(viewer, raw, cfa="GRBG")
    panel.use(l3.choose_pipeline(frames[0], "rgbw", noise=None), Script())
    user.press(panel, panel.apply_button, "Set Pipeline to Automatic")


def test_polarisation_needs_only_its_output(user, viewer):
    angle = np.broadcast_to(np.linspace(20, 160, 96), (64, 96))
    cfa = l3.CFA.parse("polar")
    bands = 900 * (1 + 0.6 * np.cos(2 * np.radians(np.array(cfa.bands, float) - angle[..., None])))
    viewer.add_image(cfa.sample(bands), name="a")
    panel = user.panel("Apply")
    user.wait(panel)
    panel.output.value = "polarization"
    assert "Sony" in user.wait(panel)
    user.press(panel, panel.apply_button)
    assert visible(viewer) == [f"a L3 {each}" for each in ("intensity", "degree", "angle", "hue")]
    assert viewer.canvas.grid.enabled
    inner = np.s_[8:-8, 8:-8]
    np.testing.assert_allclose(viewer.layers["a L3 degree"].data[inner], 0.6, atol=0.03)
    np.testing.assert_allclose(viewer.layers["a L3 angle"].data[inner], angle[inner], atol=1.5)
    viewer.layers.remove("a L3 polarisation")
    user.app.processEvents()
    assert (visible(viewer), len(viewer.layers), viewer.canvas.grid.enabled) == (["a"], 1, False)
