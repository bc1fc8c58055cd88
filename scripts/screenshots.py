"""Retake the manual's screenshots from the built-in samples.

xvfb-run -a -s "-screen 0 1366x768x24" python scripts/screenshots.py [NAME ...]
"""

import argparse
import os
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_l3.viewing.samples import bayer_histology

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


def take_window(viewer):
    panel, _ = start(viewer, "Apply", "bayer_histology")
    press(panel, panel.apply_button)
    viewer.canvas.grid.enabled = True
    zoom(viewer, 4, (200, 260))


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
    panel, (raw, _) = start(viewer, "Spectra", "snapshot_4x4")
    place = {"scale": raw.scale, "units": raw.units}
    viewer.add_points([(120, 130)], size=14, face_color="red", name="Marks", **place)
    press(panel, panel.run_button)


def take_restore(viewer):
    panel, (values, _) = start(viewer, "Restore", "aberrated_beads")
    press(panel, panel.run_button)
    values.visible = viewer.layers[2].visible = False
    viewer.canvas.grid.enabled = True
    zoom(viewer, 3.5, (170, 75))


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
