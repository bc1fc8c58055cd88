"""Retake the manual's screenshots from the built-in samples.

xvfb-run -a -s "-screen 0 1366x768x24" python scripts/screenshots.py [NAME ...]
"""

import argparse
import os
import tempfile
import time
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import napari
import numpy as np
import skimage.data
from napari.layers import Shapes
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_l3 import reconstruct, simulation, write
from napari_l3.plugin import add_frame
from napari_l3.viewing.samples import bayer_histology, snapshot_4x4

SIZE = 1366, 768
MOST_BYTES = 290_000


def settle(panel=None):
    """Let the window draw, and the panel finish."""
    until = time.monotonic() + 0.3
    while time.monotonic() < until or (panel is not None and panel.busy):
        QApplication.processEvents()
        time.sleep(0.01)


def press(panel, button):
    button.native.click()
    settle(panel)


def start(viewer, title, sample=None):
    panel = viewer.window.add_plugin_dock_widget("napari-l3", title)[1]
    layers = viewer.open_sample("napari-l3", sample) if sample else []
    settle(panel)
    viewer.reset_view()
    return panel, layers


def zoom(viewer, factor, center=None):
    settle()
    viewer.reset_view()
    viewer.scene.camera.zoom *= factor
    if center is not None:
        viewer.scene.camera.center = center


def draw(panel, *boxes):
    """Rectangles of a top, a left and a side, as the Measure panel's tool makes them."""
    panel.start_drawing(Shapes)
    for top, left, side in boxes:
        panel.marks.value.add_rectangles([[(top, left), (top + side, left + side)]])
        settle(panel)
    panel.marks.value.selected_data = set()


def take_window(viewer):
    start(viewer, "Apply", "snapshot_4x4")
    panel, _ = start(viewer, "Measure")
    zoom(viewer, 1.7, (115, 115))
    draw(panel, (240, 262, 22), (170, 200, 26), (340, 170, 14))
    panel.rows.model.sort_by(1)
    panel.rows.view.scrollToTop()


def take_measure(viewer):
    """The slide under a lamp that fades, and a stain that bleaches faster."""
    frame, steps = bayer_histology(), np.arange(16)[:, None, None]
    light = frame.data[:256, :256] - 64.0
    fading = light * np.exp(-steps / 30 * (1 + np.linspace(0, 4, 256)))
    series = replace(frame, data=(64 + fading).astype(np.uint16), axes=("t",), time_step=2)
    raw = add_frame(viewer, series, name="Fading (simulated)")[0]
    panel, _ = start(viewer, "Measure")
    panel.layer.value = raw
    draw(panel, (30, 20, 30), (170, 110, 30), (120, 205, 30))
    viewer.dims.set_current_step(0, 4)
    panel.curve.value = 1
    settle(panel)


def take_batch(viewer):
    frame, folder = bayer_histology(), Path("slides")
    folder.mkdir()
    for number in range(1, 7):
        data = np.roll(frame.data, 40 * (number - 1), axis=1)
        write(folder / f"slide {number}.ome.tif", replace(frame, data=data))
    (folder / "slide 4.ome.tif").write_bytes(b"")
    viewer.open(folder / "slide 1.ome.tif", plugin="napari-l3")
    apply, _ = start(viewer, "Apply")
    apply.output.value = "bands"
    measure, _ = start(viewer, "Measure")
    draw(measure, (100, 100, 60), (300, 280, 60))
    panel, _ = start(viewer, "Batch")
    panel.folder.value, panel.marks.value = folder, measure.marks.value
    press(panel, panel.start_button)


def take_open(viewer):
    bayer_histology().data.tofile("slide.raw")
    panel, _ = start(viewer, "Open")
    panel.file.line_edit.value = "slide.raw"
    settle(panel)
    for name, typed in {"width": "512", "height": "512", "dtype": "uint16", "cfa": "RGGB"}.items():
        panel.hints[name].value = typed
    settle(panel)
    press(panel, panel.open_button)


def take_apply(viewer):
    panel, (raw, _) = start(viewer, "Apply", "low_light_rgbw")
    panel.baseline.value, panel.noise.mode.value = True, "given"
    panel.noise.read_sigma.value = panel.noise.gain.value = "16"
    press(panel, panel.apply_button)
    panel.python_fold.unfold()
    raw.visible = False
    zoom(viewer, 3.5, (200, 330))


def take_bands(viewer):
    panel, _ = start(viewer, "Bands")
    add_frame(viewer, reconstruct(snapshot_4x4()), name="Section (simulated)")
    panel.colors[0].value = 14
    settle(panel)
    viewer.reset_view()


def take_train(viewer):
    panel, _ = start(viewer, "Train", "snapshot_4x4")
    press(panel, panel.train_button)


def take_inspect(viewer):
    panel, (raw, _) = start(viewer, "Inspect", "snapshot_4x4")
    press(panel, panel.classes_button)
    viewer.layers[-1].opacity = 0.3
    zoom(viewer, 4)
    panel.band.value = "6"
    viewer.cursor.position = raw.data_to_world((250, 240))
    settle(panel)


def take_design(viewer):
    panel, _ = start(viewer, "Design a sensor")
    press(panel, panel.pictures_button)
    press(panel, panel.compare_button)


def take_spectra(viewer):
    panel, _ = start(viewer, "Spectra", "snapshot_4x4")
    panel.task.value, panel.formula.value = "index", "log(660nm / 450nm)"
    press(panel, panel.run_button)


def take_classify(viewer):
    panel, _ = start(viewer, "Classify", "snapshot_4x4")
    press(panel, panel.paint_button)
    strokes = panel.strokes.value
    lines = ((110, 110), (150, 150)), ((280, 235), (300, 300))
    for label, ends in enumerate(lines, 1):
        for place in np.linspace(*ends, 20):
            strokes.paint(place, label)
    press(panel, panel.run_button)


def take_chart(viewer):
    shot = simulation.capture(simulation.chart_scene(), illuminant="A", luminance=2000)
    add_frame(viewer, shot, name="Chart (simulated)")
    panel, _ = start(viewer, "Chart")
    press(panel, panel.mark_button)
    for corner in (20, 20), (20, 200), (128, 200), (128, 20):
        panel.corners.value.add(corner)
    settle(panel)


def take_restore(viewer):
    panel, (values, _) = start(viewer, "Restore", "aberrated_beads")
    press(panel, panel.run_button)
    values.visible = viewer.layers[2].visible = False
    viewer.canvas.grid.enabled = True
    zoom(viewer, 3.5, (170, 75))


def take_views(viewer):
    panel, _ = start(viewer, "Views")
    pair = zip(("left", "right"), skimage.data.stereo_motorcycle(), strict=False)
    views = viewer.layers.selection = [viewer.add_image(each, name=n) for n, each in pair]
    panel.layer.value, panel.task.value = views[0], "Depth and new views"
    panel.chosen.focus.value, panel.chosen.aperture.value = "50", "0.2"
    press(panel, panel.run_button)
    viewer.layers["left occlusion"].visible = viewer.canvas.grid.enabled = True
    zoom(viewer, 1)


def save(pixels, path):
    """With as many colours as stay under the size limit."""
    picture = Image.fromarray(np.ascontiguousarray(pixels[..., :3]))
    for colors in 256, 128, 64, 32:
        picture.quantize(colors, Image.Quantize.MAXCOVERAGE, kmeans=500).save(path, optimize=True)
        if path.stat().st_size < MOST_BYTES:
            return
    raise SystemExit(f"{path} is too large. Zoom in, so that it holds less detail.")


def main():
    scenes = {name[5:]: scene for name, scene in globals().items() if name.startswith("take_")}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(scenes)}")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    parser.add_argument("--light", type=Path, help="also save the light theme into this folder")
    options = parser.parse_args()
    folders = {"dark": options.out.resolve(), "light": options.light and options.light.resolve()}
    for name in options.names or scenes:
        viewer = napari.Viewer(title="napari")
        viewer.theme = "dark"
        viewer.window.set_geometry(0, 0, *SIZE)
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            os.environ["NAPARI_L3_SETTINGS"] = str(Path(scratch, "settings.json"))
            scenes[name](viewer)
        for theme, folder in folders.items():
            if folder is not None:
                viewer.theme = theme
                settle()
                path = folder / f"{'' if name == 'window' else 'panel-'}{name}.png"
                save(viewer.screenshot(canvas_only=False, flash=False), path)
                print(f"Wrote {path}")
        viewer.close()


if __name__ == "__main__":
    main()
