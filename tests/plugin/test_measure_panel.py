"""The Measure panel in a real window, with real mouse events."""

import csv

import numpy as np
import snapshot
from dng import write_dng
from mouse import click, drag, hover
from napari.layers import Labels, Points, Shapes
from qtpy.QtWidgets import QApplication, QFileDialog
from snapshot import CENTRES, NM, shoot, surface

import napari_l3 as l3
from napari_l3.plugin import live_table


def accept_saving(monkeypatch, folder):
    """The user takes the name and the kind that the dialog offers."""

    def choose(parent, title, name, kinds):
        return str(folder / name), kinds.split(";;")[0]

    monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)


def curves(panel):
    return [line for line in panel.plot.figure.axes[0].lines if line.get_label().isdigit()]


def test_from_a_raw_file_to_a_table_and_its_csv(user, viewer, photo, tmp_path, monkeypatch):
    cfa = l3.CFA.parse("GBRG")
    samples = cfa.sample(200 + 3000 * photo[:64, :80] ** 2)
    viewer.open(write_dng(tmp_path / "a.dng", samples, cfa), plugin="napari-l3")
    raw, picture = viewer.layers
    panel = user.panel("Measure")
    user.wait(panel)
    viewer.reset_view()
    drag(viewer, (9.5, 19.5), (29.5, 49.5))
    user.wait(panel)
    patch = np.asarray(l3.plugin.bands_of(picture).data[10:30, 20:50], float).reshape(-1, 3)
    assert "linear bands behind the picture" in panel.note.value
    shown = np.array([row[2:] for row in panel.rows.rows()], float)
    np.testing.assert_allclose(shown[:, 0], patch.mean(axis=0), rtol=1e-4)
    np.testing.assert_allclose(shown[:, 1], patch.std(axis=0, ddof=1), rtol=5e-3)

    accept_saving(monkeypatch, tmp_path)
    click(panel.csv_button)
    assert "Wrote" in user.wait(panel)
    rows = list(csv.reader((tmp_path / "a L3 regions.csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row[3]) for row in rows[1:]], patch.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(user.repeat(panel)["table"].mean, panel.answer.whole.mean)
    user.press(panel, panel.copy_button, "Copied 3 rows")
    assert [line.split("\t") for line in QApplication.clipboard().text().splitlines()] == rows
    user.press(panel, panel.library_button, "no wavelengths")

    panel.layer.value = raw
    click(panel.draw_buttons[Labels])
    drag(viewer, (40, 20), (50, 60))
    user.wait(panel)
    painted = panel.marks.value
    expected = l3.measure(l3.read(tmp_path / "a.dng"), painted.data)
    np.testing.assert_allclose(panel.answer.shown.standard_error, expected.standard_error)
    np.testing.assert_allclose(curves(panel)[0].get_color(), painted.get_color(1)[:3])
    painted.undo()
    user.wait(panel)
    assert not panel.rows.visible
    viewer.layers.clear()
    user.press(panel, panel.csv_button, "Open an image")
    assert not panel.plot.visible


def test_three_regions_of_reflectance_with_no_typing(user, viewer, tmp_path, monkeypatch):
    surfaces = [surface, lambda nm: 0.9 - surface(nm), lambda nm: 0.5 * surface(nm)]
    thirds = [shoot(each(NM))[:, 16 * n : 16 * n + 16] for n, each in enumerate(surfaces)]
    for name, frame in {"scene": np.hstack(thirds), "white": shoot(1), "dark": shoot(0)}.items():
        np.save(tmp_path / f"{name}.npy", frame)
    snapshot.write_calibration(tmp_path / "camera.xml")
    raw = viewer.open(tmp_path / "scene.npy", plugin="napari-l3")[0]
    panel, apply = user.panel("Measure"), user.panel("Apply")
    user.wait(apply)
    files = {"calibration": "camera.xml", "dark": "dark.npy", "white_reference": "white.npy"}
    for field, name in files.items():
        chosen = str(tmp_path / name), ""
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_, chosen=chosen: chosen)
        click(apply.calibration.files[field].choose_btn)
    user.press(apply, apply.apply_button, "reflectance")
    type(panel).reveal(viewer)
    click(panel.draw_buttons[Shapes])
    user.wait(panel)
    viewer.reset_view()
    for left in 5.5, 21.5, 37.5:
        drag(viewer, raw.data_to_world((12.5, left)), raw.data_to_world((28.5, left + 4)))
    user.wait(panel)
    marks = panel.marks.value
    assert viewer.layers[-1] is marks
    assert len({tuple(color) for color in marks.edge_color}) == 3
    assert "Reflectance" in panel.plot.figure.axes[0].get_ylabel()
    for curve, each, color in zip(curves(panel), surfaces, marks.edge_color, strict=True):
        np.testing.assert_allclose(curve.get_xydata(), np.c_[CENTRES, each(CENTRES)], atol=0.01)
        np.testing.assert_allclose(curve.get_color(), color[:3])
    accept_saving(monkeypatch, tmp_path)
    user.press(panel, panel.library_button, "Wrote 3 spectra")
    library = l3.read_spectra(next(tmp_path.glob("*.sli")))
    assert library.names == ("shape 1", "shape 2", "shape 3")
    np.testing.assert_allclose(library.values[1], surfaces[1](CENTRES), atol=0.01)


def test_a_plain_stack_as_spectra_and_over_time(user, viewer, tmp_path, monkeypatch):
    stack = np.random.default_rng(2).uniform(0, 90, (5, 30, 40))
    layer = viewer.add_image(stack, scale=(1, 2, 2))
    inspect = user.panel("Inspect")
    viewer.reset_view()
    hover(viewer, (20, 30))
    user.wait(inspect)
    np.testing.assert_allclose(inspect.values, stack[:, 10, 15])
    user.press(inspect, inspect.classes_button, "No pipeline")
    viewer.canvas.grid.enabled = True
    panel = user.panel("Measure")
    user.wait(panel)
    assert not viewer.canvas.grid.enabled
    hover(viewer, (24, 50))
    user.wait(panel)
    np.testing.assert_allclose(panel.plot.cursor.get_ydata(), stack[:, 12, 25])

    panel.series.value = True
    click(panel.draw_buttons[Points])
    panel.marks.value.current_size = 1  # By default it follows the zoom, and so the window's size.
    drag(viewer, (40, 16), (40, 16))
    user.wait(panel)
    np.testing.assert_allclose(curves(panel)[0].get_ydata(), stack[:, 20, 8])
    viewer.dims.set_current_step(0, 3)
    layer.translate = 0, 2, 0
    user.wait(panel)
    assert float(panel.rows.rows()[0][2]) == float(f"{stack[3, 19, 8]:.5g}")

    # More work goes on in the background, and still more waits to be asked for.
    monkeypatch.setattr(live_table, "_TILES_AT_ONCE", 1)
    panel.marks.value.add([2, 3])
    user.wait(panel)
    np.testing.assert_allclose(curves(panel)[1].get_ydata(), stack[:, 1, 3])
    monkeypatch.setattr(live_table, "_TILES_UNASKED", 2)
    panel.marks.value.add([9, 9])
    user.wait(panel)
    assert "Press Measure for all frames" in panel.note.value
    assert (panel.answer.whole, len(panel.rows.rows())) == (None, 3)
    panel.save_csv(tmp_path / "series.csv")
    user.wait(panel)
    means = np.loadtxt(tmp_path / "series.csv", delimiter=",", skiprows=1, usecols=4)
    np.testing.assert_allclose(means[2::3], stack[:, 8, 9])
    np.testing.assert_allclose(curves(panel)[2].get_ydata(), stack[:, 8, 9])
