"""The Batch panel in a real window."""

import csv

import numpy as np
import snapshot
from dng import write_dng
from mouse import click
from qtpy.QtWidgets import QFileDialog
from snapshot import CENTRES, NM, shoot, surface

import napari_l3 as l3


def means(path):
    return [float(row["mean"]) for row in csv.DictReader(path.read_text().splitlines())]


def test_applys_settings_leave_each_file_its_own_cfa(user, viewer, photo, tmp_path, monkeypatch):
    for name in "GBRG", "RGGB":
        cfa = l3.CFA.parse(name)
        write_dng(tmp_path / f"{name}.dng", cfa.sample(200 + 3000 * photo[:48, :64]), cfa)
    (tmp_path / "cut.dng").write_bytes((tmp_path / "RGGB.dng").read_bytes()[:40])
    panel = user.panel("Batch")
    user.press(panel, panel.start_button, "no folder")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    click(panel.folder.choose_btn)
    panel.format.value = ".png"
    user.press(panel, panel.start_button, "2 of 3 files with Apply's settings for Picture")
    assert "cut.dng failed." in panel.problems.value
    assert [row[1][:6] for row in panel.files.rows()] == ["Done", "Done", "Failed"]
    picture = l3.read(tmp_path / "L3 results/RGGB.png").data
    np.testing.assert_allclose(picture, 255 * l3.render(l3.read(tmp_path / "RGGB.dng")), atol=0.6)

    viewer.open(tmp_path / "GBRG.dng", plugin="napari-l3")
    apply = next(each for each in viewer.window.dock_widgets.values() if each.title == "Apply")
    apply.output.value, apply.mixing.value, panel.format.value = "bands", "none", ".ome.tif"
    panel.marks.value = viewer.add_shapes([[(5, 8), (20, 30)]])
    user.press(panel, panel.start_button, "The table is regions.csv")
    cube, path = l3.reconstruct(l3.read(tmp_path / "RGGB.dng"), mixing="none"), "RGGB.ome.tif"
    expected = cube.data[5:21, 8:31].mean(axis=(0, 1), dtype=float)
    np.testing.assert_allclose(means(panel.run.table_path)[3:], expected, rtol=1e-5)
    np.testing.assert_allclose(l3.read(panel.run.results / path).data, cube.data, rtol=1e-5)
    (panel.run.results / path).unlink()
    user.repeat(panel)
    np.testing.assert_allclose(l3.read(panel.run.results / path).data, cube.data, rtol=1e-5)
    user.press(panel, panel.start_button, "2 had a result already")

    apply.cfa.text.value = "BGGR"
    l3.plugin.set_facts(viewer, apply.layer.value, black_level=7)
    assert apply.cfa.value == "BGGR"
    l3.plugin.set_facts(viewer, apply.layer.value, cfa="GRBG")
    assert apply.cfa.value == "GRBG"


def test_a_profile_and_regions_drawn_on_the_uncut_frame(user, viewer, tmp_path):
    (folder := tmp_path / "frames").mkdir()
    for number in 1, 2:
        frame = shoot(0.1)
        frame[10:30, 20:40] = shoot(surface(NM) / number)[10:30, 20:40]
        np.save(folder / f"{number}.npy", frame)
    for name, reflectance in {"white_reference": 1, "dark": 0}.items():
        np.save(tmp_path / f"{name}.npy", shoot(reflectance))
    files = {name: tmp_path / f"{name}.npy" for name in ("white_reference", "dark")}
    calibration = snapshot.write_calibration(tmp_path / "camera.xml")
    l3.save_profile(tmp_path / "camera.l3profile", calibration=calibration, **files)
    viewer.add_image(np.load(folder / "1.npy"))
    panel = user.panel("Batch")
    panel.folder.value, panel.settings.value = folder, "profile"
    user.press(panel, panel.start_button, "no profile")
    panel.profile.value = tmp_path / "camera.l3profile"
    panel.marks.value = viewer.add_shapes([[(16, 26), (24, 34)]])
    later = viewer.add_image(np.load(tmp_path / "dark.npy"), translate=(90, 0))
    user.press(panel, panel.start_button, "2 of 2 files with the profile camera")
    expected = np.append(surface(CENTRES), surface(CENTRES) / 2)
    np.testing.assert_allclose(means(panel.run.table_path), expected, atol=0.01)
    panel.image.value = later
    user.press(panel, panel.start_button, "regions 2.csv")
    assert "Regions lie outside" in panel.problems.value


def test_a_folder_is_archived_and_an_archive_opens_and_saves(user, viewer, photo, tmp_path):
    cfa = l3.CFA.parse("GBRG")
    write_dng(tmp_path / "a.dng", cfa.sample(200 + 3000 * photo[:48, :64]), cfa)
    np.save(tmp_path / "fractions.npy", photo[:8, :8, 0])
    panel = user.panel("Batch")
    panel.task.value, panel.folder.value = "archive", tmp_path
    user.press(panel, panel.start_button, "1 of 2 files are archived and verified")
    assert "fractions.npy failed. An .l3z holds whole numbers" in panel.problems.value
    (archive := tmp_path / "L3 archive/a.l3z").unlink()
    user.repeat(panel)
    layer = viewer.open(archive, plugin="napari-l3")[0]
    assert f"Not archived: {tmp_path / 'fractions.npy'}." in panel.status.value
    layer.save(str(tmp_path / "saved.l3z"))
    saved = l3.read(tmp_path / "saved.l3z")
    np.testing.assert_array_equal(saved.data, l3.read(tmp_path / "a.dng").data, strict=True)
    assert saved.cfa == cfa
    l3.write(archive, saved.with_data(saved.data + 1, black_removed=False), overwrite=True)
    user.press(panel, panel.start_button, "0 of 2")
    assert "differs from a.dng in its values" in panel.problems.value
