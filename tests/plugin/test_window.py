"""Each panel in a real window, from a file to the result's values."""

import threading
import time

import dask.array as da
import numpy as np
import pytest
import tifffile
from dng import write_dng
from npe2 import PluginManifest

import napari_l3 as l3
from napari_l3 import plugin
from napari_l3.plugin import file_layers
from napari_l3.plugin.demo import open_demo
from napari_l3.plugin.panels.apply import ApplyPanel
from napari_l3.plugin.panels.open import OpenPanel
from napari_l3.viewing import previews

BAYER = l3.CFA.parse("GBRG")
MANIFEST = PluginManifest.from_distribution("napari-l3").contributions


def bands(layer):
    return np.moveaxis(np.asarray(layer.data), 0, -1)


def close(actual, expected):
    np.testing.assert_allclose(np.asarray(actual), np.asarray(expected), rtol=1e-4, atol=1e-4)


def spin(progress, stopped):
    try:
        while True:
            progress(0.5)
            time.sleep(0.01)
    finally:
        stopped.set()


def docked(viewer, kind):
    (panel,) = (each for each in viewer.window.dock_widgets.values() if isinstance(each, kind))
    return panel


@pytest.fixture
def light(photo):
    return 200 + 3000 * photo[:128, :160] ** 2


@pytest.fixture
def dng(tmp_path, light):
    return write_dng(tmp_path / "a.dng", BAYER.sample(light), BAYER, orientation=6)


@pytest.fixture
def dyes():
    """Two dyes and their amounts, with pure ones in the top corners."""
    spectra = np.array([[1.0, 0.6, 0.2, 0.1], [0.1, 0.3, 0.8, 1.0]])
    amounts = np.random.default_rng(0).uniform(10, 90, (40, 60, 2))
    amounts[:12, :12], amounts[:12, -12:] = (100, 0), (0, 100)
    return spectra, amounts


def test_the_demo_draws_a_colour_picture(viewer):
    open_demo(viewer)
    assert isinstance(viewer.layers[1].data, da.Array)
    assert np.ptp(viewer.screenshot(flash=False)[..., :3], axis=-1).max() > 60
    assert docked(viewer, ApplyPanel).layer.value is viewer.layers[0]


def test_every_sample_opens_as_a_picture_that_says_it_is_simulated(viewer):
    assert len(MANIFEST.sample_data) == 5
    for sample in MANIFEST.sample_data:
        values, picture = viewer.open_sample("napari-l3", sample.key)
        assert "simulated" in values.name
        assert "simulated" in sample.display_name
        assert np.asarray(picture.data[-1] if picture.multiscale else picture.data).std() > 0.03
        viewer.layers.clear()


def test_every_panel_fits_explains_itself_and_survives_an_empty_viewer(user, viewer, caplog):
    from magicgui.widgets import Container, Label

    def fields(widget):
        if type(widget).__name__ in ("Container", "Fold") or widget in panels:
            return [field for each in widget for field in fields(each)]
        return [] if isinstance(widget, Label | Container) else [widget]

    viewer.window.resize(1366, 700)
    panels = []
    for widget in MANIFEST.widgets:
        panels.append(panel := user.panel(widget.display_name))
        user.app.processEvents()
        assert panel.title == widget.display_name
        assert [each for each in fields(panel) if not each.tooltip and each is not panel.bar] == []
        for button in panel.buttons if panel.title != "Design a sensor" else ():
            panel.say("")
            button.native.click()
            assert user.wait(panel).endswith(".")
    assert not caplog.records
    window = panels[0].native.window()
    assert window.width() <= 1366
    assert window.height() <= 700
    assert len(window.tabifiedDockWidgets(panels[0].native.parent())) == len(panels) - 1
    listed = {item.command for items in MANIFEST.menus.values() for item in items}
    assert listed == {widget.command for widget in MANIFEST.widgets}


def test_a_dump_that_needs_hints_leads_to_open(user, viewer, tmp_path, light):
    raw = BAYER.sample(light).astype(np.uint16)
    raw.tofile(path := tmp_path / "dump.raw")
    assert viewer.open(path, plugin="napari-l3") == []
    panel = docked(viewer, OpenPanel)
    assert "Could be" in user.wait(panel)
    panel.candidates.value = panel.candidates.choices[1]
    user.wait(panel)
    assert panel.hints["width"].value
    for name, typed in {"width": "160", "height": "128", "dtype": "uint16", "cfa": "GBRG"}.items():
        panel.hints[name].value = typed
    panel.hints["packing"].value = ""
    assert user.wait(panel) == ""
    assert "128 x 160" in panel.detected.value
    assert not panel.preview.native.pixmap().isNull()
    user.press(panel, panel.open_button, "Opened dump")
    np.testing.assert_array_equal(viewer.layers[0].data, raw)
    close(viewer.layers[1].data, l3.render(user.repeat(panel)["frame"]))
    assert len(viewer.layers) == 4
    user.press(panel, panel.remember_button, "Saved")
    assert l3.read(path).cfa == BAYER
    panel.hints["width"].value = "161"
    user.wait(panel)
    panel.candidates.value = panel.candidates.choices[1]
    assert (user.wait(panel), panel.hints["cfa"].value) == ("", "GBRG")
    panel.hints["width"].value = "wide"
    assert "whole number" in user.wait(panel)


def test_apply_updates_one_layer_that_overlays_and_exports(
    user, viewer, dng, tmp_path, monkeypatch
):
    raw, picture = viewer.open(dng, plugin="napari-l3")
    raw.scale, raw.translate, raw.units, raw.axis_labels = (2, 3), (5, 7), "um", ("row", "column")
    panel = user.panel("Apply")
    assert panel.cfa.grid.item(0, 1).text() == "B"
    user.press(panel, panel.apply_button)
    assert list(viewer.layers) == [raw, picture]
    close(np.rot90(picture.data, -1), user.repeat(panel)["result"])

    panel.output.value, panel.baseline.value = "bands", True
    user.press(panel, panel.apply_button)
    _, kept, result, plain = viewer.layers
    assert kept is picture
    expected = l3.demosaic(l3.read(dng), noise=None)
    np.testing.assert_array_equal(bands(result), expected)
    np.testing.assert_array_equal(user.repeat(panel)["result"], expected)
    close(bands(plain), l3.baselines.bilinear(l3.read(dng)))
    close(result.data_to_world((0, 3, 5))[1:], raw.data_to_world((3, 5)))
    assert (result.units[1:], result.axis_labels[1:]) == (raw.units, raw.axis_labels)

    typed = str(tmp_path / "out"), "OME-TIFF (*.ome.tif)"
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_: typed)
    user.press(panel, panel.export_button, "Wrote")
    user.press(panel, panel.export_button, "exists")
    np.testing.assert_array_equal(l3.read(tmp_path / "out.ome.tif").data, expected)
    panel.export(dng)
    assert "Wrote" not in user.wait(panel)

    dark = viewer.add_image(np.full(raw.data.shape, 150, np.uint16), name="dark")
    panel.layer.value, panel.dark.value = raw, dark
    panel.noise.mode.value, panel.noise.read_sigma.value = "given", "4"
    user.press(panel, panel.apply_button, "read noise of 4")
    corrected = l3.correct(l3.read(dng), dark=dark.data)
    close(bands(result), l3.demosaic(corrected, noise=l3.NoiseModel(4)))
    close(bands(result), user.repeat(panel)["result"])

    l3.choose_pipeline(l3.read(dng), noise=None).save(tmp_path / "a.l3")
    panel.file.value = tmp_path / "a.l3"
    for way in "file", "learned":
        panel.pipeline.value = way
        user.press(panel, panel.apply_button, "read noise of 4")
        close(bands(result), user.repeat(panel)["result"])

    panel.cfa.grid.item(0, 0).setText("w")
    assert panel.cfa.value == "WB/RG"
    panel.cfa.text.value = "RGGX"
    user.press(panel, panel.apply_button, "Unknown CFA")


def test_a_4x4_tiff_needs_only_its_pattern_and_is_planned_off_the_gui_thread(
    user, viewer, tmp_path, light, monkeypatch
):
    from napari_l3.processing import plan

    cube = light @ np.random.default_rng(0).dirichlet([1] * 3, 16).T * np.linspace(0.3, 1, 16)
    tifffile.imwrite(tmp_path / "a.tif", l3.CFA.parse("4x4").sample(cube).astype(np.uint16))
    threads, choose = [], plan.pipeline_for
    monkeypatch.setattr(
        plan,
        "pipeline_for",
        lambda *args, **options: (
            threads.append(threading.current_thread()) or choose(*args, **options)
        ),
    )
    viewer.open(tmp_path / "a.tif", plugin="napari-l3")
    panel = docked(viewer, ApplyPanel)
    assert "The pixels suggest" in user.wait(panel)
    panel.cfa.text.value = "4x4"
    user.press(panel, panel.apply_button)
    assert viewer.layers[1].rgb
    assert threads
    assert threading.main_thread() not in threads
    assert l3.metrics.snr(cube, np.asarray(plugin.bands_of(viewer.layers[1]).data)) > 22


def test_a_run_can_be_cancelled_and_outlives_its_layers(user, viewer, dng, caplog):
    raw, picture = viewer.open(dng, plugin="napari-l3")
    panel, stopped = user.panel("Apply"), threading.Event()

    panel.start("Waiting", lambda script: spin(script.progress, stopped), pytest.fail)
    assert not panel.apply_button.enabled
    panel.cancel_button.native.click()
    assert stopped.wait(30)
    assert (user.wait(panel), panel.apply_button.enabled) == ("Cancelled.", True)

    panel.start("Dividing", lambda script: 1 / 0, pytest.fail)
    assert "unexpectedly" in user.wait(panel)
    assert caplog.records[-1].exc_info

    viewer.layers.remove(picture)
    other = viewer.add_image(raw.data.copy(), name="other")
    panel.cfa.text.value = "GBRG"
    panel.apply_button.native.click()
    other.name = "it's {renamed}"
    assert "it's {renamed} L3" in user.wait(panel)
    assert panel.layer.value is other
    close(viewer.layers[-1].data, user.repeat(panel)["result"])
    panel.apply_button.native.click()
    viewer.layers.clear()
    assert "Made" in user.wait(panel)
    assert len(viewer.layers) == 1


def test_a_slow_opening_keeps_the_window_alive_and_can_be_cancelled(user, viewer, dng, monkeypatch):
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QPushButton

    stopped = threading.Event()
    monkeypatch.setattr(
        file_layers, "file_layers", lambda path, hints, progress, frame: spin(progress, stopped)
    )

    def cancel():
        if dialog := user.app.activeModalWidget():
            dialog.findChild(QPushButton).click()

    (timer := QTimer()).timeout.connect(cancel)
    timer.start(10)
    assert viewer.open(dng, plugin="napari-l3") == []
    timer.stop()
    assert stopped.wait(30)


@pytest.mark.parametrize("source", ["mosaic", "cubes", "pairs", "sensor"])
def test_train_scores_saves_and_hands_over(source, user, viewer, tmp_path, light):
    tifffile.imwrite(tmp_path / "truth.tif", light.astype(np.uint16), photometric="rgb")
    raw = viewer.add_image(BAYER.sample(light), name="raw")
    panel = user.panel("Train")
    panel.source.value, panel.cfa.text.value, panel.sensor.value = source, "GBRG", "GBRG"
    if source in ("cubes", "pairs"):
        (panel.files if source == "cubes" else panel.target_files).value = [tmp_path / "truth.tif"]
    panel.train_button.native.click()
    if "too small" not in (message := user.wait(panel)) or source != "mosaic":
        assert "Held-out" in message
        assert "(+" in message
    panel.save(tmp_path / "a.l3")
    assert "Wrote" in user.wait(panel)
    expected = l3.load(tmp_path / "a.l3").apply(raw.data)
    panel.use_button.native.click()
    apply = docked(viewer, ApplyPanel)
    apply.output.value = "bands"
    user.press(apply, apply.apply_button)
    close(bands(viewer.layers[-1]), expected)
    close(user.repeat(apply)["result"], expected)


def test_a_stack_from_another_plugin_keeps_its_axes(user, viewer, light):
    stack = da.from_array(BAYER.sample(np.array([light, light / 2])))
    viewer.add_image(stack, scale=(5, 2, 2), axis_labels=("t", "y", "x"), rotate=30)
    panel = user.panel("Apply")
    panel.cfa.text.value, panel.output.value = "GBRG", "bands"
    user.press(panel, panel.apply_button, "No noise is removed")
    raw, result = viewer.layers
    assert result.axis_labels == ("band", "t", "y", "x")
    close(result.data_to_world((0, 1, 3, 5))[1:], raw.data_to_world((1, 3, 5)))
    close(bands(result), l3.demosaic(stack, "GBRG", noise=None))
    marks = viewer.add_points([raw.data_to_world((1, 30, 50))])
    close(plugin.marked_spectra(result, marks)[0], bands(result)[1, 29:32, 49:52].mean(axis=(0, 1)))


def test_inspect_maps_and_follows_the_cursor(user, viewer, dng, monkeypatch):
    raw, picture = viewer.open(dng, plugin="napari-l3")
    panel = user.panel("Inspect")
    mosaic, pipeline = plugin.source_of(picture)
    user.press(panel, panel.classes_button)
    classes = viewer.layers[-1]
    np.testing.assert_array_equal(classes.data, pipeline.classes(mosaic))
    close(classes.data_to_world((3, 5)), raw.data_to_world((3, 5)))
    user.app.processEvents()
    viewer.cursor.position = raw.data_to_world((40, 70))
    user.wait(panel)
    errors = user.repeat(panel)["errors"]
    assert (panel.probe.index, panel.probe.filter.label) == ((40, 70), classes.data[40, 70])
    close(panel.probe.errors, errors[40, 70])
    panel.band.value = "B"
    user.wait(panel)
    close(panel.probe.values, user.repeat(panel)["spectrum"])
    assert "band B" in panel.plot.figure.axes[0].get_title()
    user.press(panel, panel.errors_button)
    close(bands(viewer.layers[-1]), errors)

    monkeypatch.setattr(previews, "MOST_SETTLED_BYTES", 0)
    wide = l3.Mosaic(np.tile(raw.data[:16], (1, 28)), BAYER)
    panel.layer.value = plugin.add_frame(viewer, wide)[1]
    user.press(panel, panel.classes_button)
    assert viewer.layers[-1].multiscale
    assert viewer.layers[-1].get_color(int(np.asarray(viewer.layers[-1].data[-1])[0, 0])) is None
    close(viewer.layers[-1].data[0], user.repeat(panel)["classes"])


def test_design_plots_scores_and_shows_pictures(user, viewer):
    panel = user.panel("Design a sensor")
    panel.sensors[1].value, panel.luminances.value = "", "dim"
    user.press(panel, panel.compare_button, "Type numbers")
    panel.luminances.value = "5"
    user.press(panel, panel.compare_button, "Scored")
    basic, own = panel.comparison.rows
    assert own["snr"] > basic["snr"]
    assert panel.plot.figure.axes[0].lines[1].get_ydata()[0] == own["snr"]
    assert user.repeat(panel)["comparison"].rows == panel.comparison.rows
    user.press(panel, panel.pictures_button)
    assert "simulated" in viewer.layers[0].name
    close(viewer.layers[0].data, user.repeat(panel)["picture_1"])


def test_spectra_from_points_shapes_and_labels(user, viewer, tmp_path, dyes):
    spectra, amounts = dyes
    cube = l3.Cube(amounts @ spectra, wavelengths=[450, 520, 590, 660], pixel_size=(2, 2))
    l3.write(tmp_path / "dyes.ome.tif", cube)
    (layer,) = viewer.open(tmp_path / "dyes.ome.tif", plugin="napari-l3")
    panel = user.panel("Spectra")
    user.press(panel, panel.run_button, "Nothing is marked")
    strokes = np.zeros((40, 60), int)
    strokes[2:8, 2:8], strokes[2:8, 52:58] = 1, 7
    place = {"units": "um"}
    boxes = [[(4, 4), (16, 16)], [(4, 102), (16, 114)]]
    for marks in (
        viewer.add_labels(strokes, scale=(2, 2), **place),
        viewer.add_shapes(boxes, shape_type=["rectangle", "line"], **place),
        viewer.add_shapes([[(10, 10), (6, 6)], [(10, 108), (6, 6)]], shape_type="ellipse", **place),
        viewer.add_points([(1, 10, 10), (3, 10, 108)], units=layer.units),
    ):
        close(plugin.marked_spectra(layer, marks), 100 * spectra)
    user.press(panel, panel.run_button)
    assert viewer.layers[-2].data[5, 5] < 0.1 < viewer.layers[-2].data[20:].min()
    assert viewer.layers[-1] is marks
    panel.task.value = "amounts"
    user.press(panel, panel.run_button)
    close(viewer.layers["dyes amounts mark 2"].data, amounts[..., 1] / 100)
    assert viewer.layers[-1] is marks
    close(user.repeat(panel)["result"], amounts / 100)
    marks.data = [(0, 500, 500)]
    user.press(panel, panel.run_button, "outside the image")

    marks.data = [(0, 10, 10)]
    panel.task.value, panel.white.value = "reflectance", marks
    user.press(panel, panel.run_button)
    close(bands(viewer.layers[-2]), cube.data / (100 * spectra[0]))
    panel.task.value = "relit"
    user.press(panel, panel.run_button)
    red, _, blue = viewer.layers[-2].data[5, 5]
    assert red > blue
    close(viewer.layers[-2].data, user.repeat(panel)["result"])
    panel.task.value = "polarisation"
    user.press(panel, panel.run_button, "olaris")
    polar = l3.Cube(np.tile([1.0, 2, 0, 1], (8, 8, 1)), l3.CFA.parse("polar").bands)
    plugin.add_frame(viewer, polar)
    user.press(panel, panel.run_button)
    close(bands(viewer.layers["Image polarisation"])[0, 0], [2, 0, 2, 1, 45])
    close(viewer.layers["Image angle"].data, 45)


def test_the_reflectance_behind_a_picture_is_that_of_the_chart(viewer):
    chart = l3.simulation.chart_scene(patch=12)
    raw = l3.simulation.capture(chart, luminance=2000)
    whitest = np.unravel_index(chart.data.min(axis=-1).argmax(), chart.data.shape[:2])
    _, picture = plugin.add_frame(viewer, raw)
    found = plugin.reflectance_of(
        picture,
        white=viewer.add_points([np.add(whitest, 6)], scale=picture.scale, units=picture.units),
    )
    visible = np.isin(found.wavelengths, chart.wavelengths)
    estimate = np.asarray(found.data)[..., visible] * chart.data[whitest].mean()
    assert np.median(np.abs(estimate - chart.data)) < 0.03


def test_restore_aligns_and_denoises_cubes_and_mosaics(user, viewer, tmp_path):
    beads = l3.simulation.aberrated_beads((160, 160))
    l3.write(tmp_path / "beads.ome.tif", beads)
    (layer,) = viewer.open(tmp_path / "beads.ome.tif", plugin="napari-l3")
    panel = user.panel("Restore")
    panel.arrows.value = True
    user.press(panel, panel.run_button, "residual")
    aligned = bands(viewer.layers["beads aligned"])
    close(aligned, user.repeat(panel)["result"])
    before, after = (
        np.corrcoef(a[..., 0].flat, a[..., 3].flat)[0, 1] for a in (beads.data, aligned)
    )
    assert before + 0.2 < after
    assert len(viewer.layers["beads shifts"].data)
    panel.save(tmp_path / "lens.l3d")
    user.wait(panel)
    panel.file.value, count = tmp_path / "lens.l3d", len(viewer.layers)
    user.press(panel, panel.run_button)
    assert (len(viewer.layers), panel.layer.value) == (count, layer)
    close(bands(viewer.layers["beads aligned"]), aligned)
    panel.task.value = "denoised"
    user.press(panel, panel.run_button)
    close(bands(viewer.layers["beads denoised"]), user.repeat(panel)["result"])

    viewer.add_image(BAYER.sample(beads.data[..., :3]), name="raw")
    panel.cfa.text.value, panel.file.line_edit.value = "GBRG", ""
    user.press(panel, panel.run_button)
    close(viewer.layers["raw denoised"].data, user.repeat(panel)["result"])
    panel.task.value, panel.aberration_method.value = "aligned", "warp"
    user.press(panel, panel.run_button, "Made raw aligned")
    close(bands(viewer.layers["raw aligned"]), user.repeat(panel)["result"])


def test_restore_merges_selected_layers_and_stacks(user, viewer, light):
    scene, noise = BAYER.sample(light[:64, :64]), l3.NoiseModel(5)
    frames = [viewer.add_image(np.minimum(noise.add_to(scene * t, t), 4095)) for t in (1, 4)]
    panel = user.panel("Restore")
    panel.task.value, panel.exposures.value, panel.cfa.text.value = "HDR", "1, 4", "GBRG"
    user.press(panel, panel.run_button, "several frames")
    viewer.layers.selection = frames
    user.press(panel, panel.run_button)
    assert np.abs(viewer.layers[2].data - scene).mean() < 5
    close(viewer.layers[2].data, user.repeat(panel)["result"])

    shifted = [np.roll(light[:64, :64], shift, (0, 1)) for shift in ((0, 0), (0, 1), (1, 0))]
    stack = viewer.add_image(BAYER.sample(np.array(shifted)), name="burst", scale=(1, 4, 4))
    panel.task.value, panel.scale.value, panel.cfa.text.value = "merged", 2, "GBRG"
    user.press(panel, panel.run_button)
    merged = viewer.layers["burst merged"]
    assert merged.data.shape == (3, 128, 128)
    close(merged.data_to_world((0, 0.5, 0.5))[1:], stack.data_to_world((0, 0, 0))[1:])
    close(bands(merged), user.repeat(panel)["result"])
