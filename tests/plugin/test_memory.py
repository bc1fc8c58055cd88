"""What panels remember after a restart, and how long their messages last."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3 import plugin
from napari_l3.core.errors import warn
from napari_l3.plugin.panels.apply import ApplyPanel
from napari_l3.plugin.panels.open import OpenPanel
from napari_l3.plugin.panels.restore import RestorePanel
from napari_l3.plugin.settings_file import SettingsFile

STORED = Path(__file__).parents[1] / "stored" / "settings-v1.json"


@pytest.fixture
def model(display, qapp):
    """A viewer without a window. Another panel on it is that panel after a restart."""
    from napari.components import ViewerModel

    return ViewerModel()


@pytest.fixture
def stored(settings_path):
    settings_path.parent.mkdir(exist_ok=True)
    return Path(shutil.copy(STORED, settings_path))


def test_choices_come_back_and_what_was_typed_is_only_offered(model, stored):
    panel = RestorePanel(model)
    assert (panel.task.value, panel.deghost.value, panel.exposures.value) == ("HDR", False, "")
    assert "Task 'Merge exposures', Leave out what moved 'no'" in panel.memory.note.value
    assert "Exposures '1, 4'" in panel.memory.note.value
    panel.denoiser.value = "pca"

    panel = RestorePanel(model)
    assert (panel.denoiser.value, panel.aberration_method.value) == ("pca", "auto")
    panel.memory.use_button.native.click()
    assert panel.exposures.value == "1, 4"
    assert "1, 4" not in panel.memory.note.value
    panel.memory.reset_button.native.click()
    assert (panel.task.value, panel.deghost.value, panel.exposures.value) == ("aligned", True, "")
    assert RestorePanel(model).memory.note.value == ""
    assert SettingsFile().profiles() == ["/lab/bench.l3profile"]


def test_nothing_of_one_camera_reaches_the_next(model, rng):
    plugin.add_frame(model, l3.Mosaic(rng.random((32, 32)), "GBRG", linear=False))
    panel = ApplyPanel(model)
    panel.quality.value, panel.noise.mode.value, panel.noise.gain.value = "best", "given", "3"
    panel.calibration.files["dark"].value, panel.cfa.text.value = "first/dark.tif", "4x4"

    model.layers.clear()
    plugin.add_frame(model, l3.Mosaic(rng.random((32, 32)), "RGGB"))
    panel = ApplyPanel(model)
    assert (panel.quality.value, panel.cfa.value, panel.encoded.value) == ("best", "RGGB", False)
    assert (panel.noise.value, panel.calibration.files["dark"].value) == ("auto", "")
    assert "dark.tif" in panel.memory.note.value
    panel.calibration.files["flat"].value = "second/flat.tif"
    offer = ApplyPanel(model).memory.note.value
    assert "flat.tif" in offer
    assert "dark.tif" not in offer


@pytest.mark.parametrize(
    "content", [b"", b"\xff\x00{", b"[]", STORED.read_bytes().replace(b'"Restore"', b'"a": 1, "b"')]
)
def test_a_damaged_file_is_named_and_set_aside(content, model, stored):
    stored.write_bytes(content)
    panel = RestorePanel(model)
    assert "damaged" in panel.memory.note.value
    panel.task.value = "denoised"
    assert (panel.memory.note.value, RestorePanel(model).task.value) == ("", "denoised")
    assert Path(f"{stored}.damaged").read_bytes() == content


def test_a_newer_file_is_left_alone_and_odd_values_are_skipped(model, stored, monkeypatch):
    document = json.loads(stored.read_text())
    stored.write_text(newer := json.dumps(document | {"version": 2}))
    panel = RestorePanel(model)
    panel.task.value = "denoised"
    assert "Upgrade" in panel.memory.note.value
    assert stored.read_text() == newer

    odd = {"Task": "Juggle", "Enlarge": 10**30, "Leave out what moved": [1], "Gone": True}
    stored.write_text(json.dumps(document | {"panels": {"Restore": odd}}))
    panel = RestorePanel(model)
    panel.memory.use_again()
    assert (panel.task.value, panel.scale.value, panel.deghost.value) == ("aligned", 1, True)

    monkeypatch.setenv("NAPARI_L3_SETTINGS", str(stored / "below a file.json"))
    panel = RestorePanel(model)
    panel.task.value = "denoised"
    assert "Cannot write" in panel.memory.note.value


def test_a_profile_is_offered_and_listed_after_a_restart(user, viewer, tmp_path, monkeypatch, rng):
    monkeypatch.setenv("NAPARI_L3_PROFILES", str(tmp_path / "named"))
    l3.save_profile("other", cfa="RGGB")
    np.save(path := tmp_path / "a.npy", rng.integers(90, 999, (32, 32)))
    panel = user.panel("Open")
    panel.hints["black_level"].value = "64"
    panel.save_profile(tmp_path / "bench.l3profile")
    assert "Saved" in user.wait(panel)
    panel.hints["profile"].list_button.native.click()
    menu = panel.hints["profile"].menu
    assert [each.text() for each in menu.actions()] == ["bench", "other"]
    menu.actions()[0].trigger()
    menu.close()
    panel.file.value = path
    user.press(panel, panel.open_button, "Opened")

    panel = OpenPanel(viewer)
    assert (panel.file.path, panel.hints["profile"].value) == (None, "")
    panel.file.value = path
    user.press(panel, panel.open_button, "Opened")
    panel.memory.use_button.native.click()
    user.press(panel, panel.open_button, "Opened")
    assert [plugin.frame_of(each).black_level for each in viewer.layers] == [64, None, 64]


def test_messages_name_fields_and_go_with_their_layers(user, viewer, tmp_path, rng):
    (path := tmp_path / "dump.raw").write_bytes(rng.bytes(1001))
    panel = user.panel("Open")
    panel.file.value = path
    assert "give 'Width' and 'Height'." in user.wait(panel)
    for _ in range(2):  # Python would show it only once.
        panel.start("Doubting", lambda _: warn("Check cfa= (--cfa)."), lambda _: "Done.")
        assert user.wait(panel) == "Done. Check 'CFA'."

    other = viewer.add_image(rng.random((32, 32)), name="other")
    raw = viewer.add_image(rng.random((32, 32)), name="raw")
    panel = user.panel("Restore")
    panel.task.value, panel.cfa.text.value = "denoised", "RGGB"
    user.press(panel, panel.run_button)
    viewer.layers.remove(other)
    assert "Made raw denoised" in panel.status.value
    viewer.layers["raw denoised"].name = "renamed"
    viewer.layers.remove("renamed")
    assert (panel.status.value, panel.script) == ("", None)
    panel.cfa.text.value = "RGGX"
    user.press(panel, panel.run_button, "Unknown CFA")
    viewer.layers.clear()
    assert panel.status.value == ""
    user.press(panel, panel.run_button, "no layer")
    viewer.add_image(raw.data)
    assert panel.status.value == ""
