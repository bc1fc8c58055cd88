import numpy as np
import pytest
import snapshot
from qtpy.QtWidgets import QFileDialog
from snapshot import CENTRES, NM, shoot, surface

import napari_l3 as l3


@pytest.fixture
def files(tmp_path):
    for name, reflectance in {"scene": surface(NM), "grey": 0.5, "dark": 0}.items():
        np.save(tmp_path / f"{name}.npy", shoot(reflectance))
    snapshot.write_calibration(tmp_path / "camera.xml")
    return tmp_path


def test_apply_calibrates_and_its_python_repeats_it(user, files, monkeypatch):
    source = user.viewer.open(files / "scene.npy", plugin="napari-l3")[0]
    panel = user.panel("Apply")
    user.wait(panel)
    panel.cfa.text.value, panel.output.value = "", "calibrated"
    fields = panel.calibration.files
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(files / "camera.xml"), ""))
    fields["calibration"].choose_btn.native.click()
    fields["dark"].value, fields["white_reference"].value = files / "dark.npy", files / "grey.npy"
    panel.calibration.reflectance.value = "0.5"
    user.press(panel, panel.apply_button, ": reflectance")
    result = user.viewer.layers[-1]
    cube = l3.plugin.bands_of(result)
    np.testing.assert_allclose(cube.data[9, 9], surface(CENTRES), atol=0.004)
    np.testing.assert_allclose(result.data_to_world((0, 0, 0))[1:], source.data_to_world((3, 1)))
    np.testing.assert_allclose(user.repeat(panel)["result"].data, cube.data, atol=1e-5)


def test_open_saves_a_profile_that_apply_then_uses(user, files):
    panel = user.panel("Open")
    panel.file.value = files / "scene.npy"
    typed = {"calibration": "camera.xml", "dark": "dark.npy", "white_reference": "grey.npy"}
    for name, file in typed.items():
        panel.hints[name].value = files / file
    user.wait(panel)
    panel.save_profile(profile := files / "a.l3profile")
    assert "Saved" in user.wait(panel)
    apply = user.panel("Apply")
    for settings in {}, dict.fromkeys(typed, "") | {"profile": profile}:
        for name, value in settings.items():
            panel.hints[name].value = value
        user.press(panel, panel.open_button, "Opened")
        apply.output.value = "calibrated"
        user.press(apply, apply.apply_button, ": reflectance")
        cube = l3.plugin.bands_of(user.viewer.layers[-1])
        np.testing.assert_allclose(cube.data[9, 9], 2 * surface(CENTRES), atol=0.008)
