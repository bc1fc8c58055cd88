"""A seeded soak of the window: open, apply, split, duplicate, remove and clear, at random.

python benchmarks/soak.py [--seed 0] [--steps 200] [--plain]

On a machine without a display, run it under ``xvfb-run -a -s "-screen 0 1366x768x24"``. It needs
Linux. Each step is printed before it runs, so a crash shows what led to it. After every round the
viewer is cleared, and what is left in memory is counted. The exit status is 1 if a step failed or
a layer outlived its round.
"""

import argparse
import ctypes
import faulthandler
import gc
import logging
import os
import random
import re
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import napari
import numpy as np
from napari._app_model import get_app_model
from napari.layers import Layer
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

import napari_l3 as l3
from napari_l3.viewing import samples
from napari_l3.viewing.gigapixel import gigapixel_slide

ROUND_STEPS = 20
MOST_LAYERS = 24
"""Room for one split stack of 16 bands. Software OpenGL takes seconds to draw many more."""


class Soak(logging.Handler):
    """Each public method is a step. Steps do not wait for tiles, so they meet work in progress."""

    def __init__(self, folder, seed):
        super().__init__(logging.ERROR)
        self.rng, self.faults, self.widgets = random.Random(seed), 0, Counter()
        logging.getLogger("napari_l3").addHandler(self)
        sys.excepthook = lambda *caught: self.fail(caught[1])
        self.viewer = napari.Viewer()
        self.panel = self.viewer.window.add_plugin_dock_widget("napari-l3", "Apply")[1]
        self.files = [Path(folder) / name for name in ("4x4.tif", "series.tif", "cube.ome.zarr")]
        snapshot, bayer = samples.snapshot_4x4(), samples.bayer_histology()
        series = replace(bayer, data=np.stack([np.roll(bayer.data, 8 * n, 1) for n in range(12)]))
        for path, frame in zip(
            self.files, (snapshot, series, l3.reconstruct(snapshot)), strict=True
        ):
            l3.write(path, frame)

    def emit(self, record):
        self.fail(record.exc_info[1] if record.exc_info else RuntimeError(record.getMessage()))

    def fail(self, error):
        self.faults += 1
        traceback.print_exception(error)

    def spin(self, seconds=0.0):
        end = time.monotonic() + seconds
        while True:
            QApplication.processEvents()
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            if time.monotonic() > end and not self.panel.busy:
                return
            time.sleep(0.005)

    def pick(self, layers):
        """One of `layers`, selected. The generator advances alike whether there is one or not."""
        share = self.rng.random()
        self.viewer.layers.selection.active = layers[int(share * len(layers))] if layers else None
        return self.viewer.layers.selection.active

    def open_file(self):
        self.viewer.open(self.rng.choice(self.files), plugin="napari-l3")

    def open_sample(self):
        self.viewer.open_sample("napari-l3", self.rng.choice(["snapshot_4x4", "low_light_rgbw"]))

    def open_large(self):
        l3.plugin.add_frame(self.viewer, gigapixel_slide((3000, 5000)), name="slide")

    def apply(self):
        mosaics = [each for each in self.panel.layer.choices if each is not None]
        if (layer := self.pick(mosaics)) is not None:
            self.panel.layer.value = layer
            self.panel.output.value = self.rng.choice(["srgb", "bands", "bands"])
            self.panel.apply_button.native.click()

    def split(self):
        stacks = [each for each in self.viewer.layers if each.ndim == 3 or each.rgb]
        if (layer := self.pick(stacks)) is not None:
            self.menu("split_rgb" if layer.rgb else "split_stack")

    def duplicate(self):
        if self.pick(list(self.viewer.layers)) is not None:
            self.menu("duplicate")

    def remove(self):
        self.pick(list(self.viewer.layers))
        self.viewer.layers.remove_selected()

    def clear(self):
        self.viewer.layers.clear()
        self.open_file()

    def look(self):
        """Zoom, and move every slider."""
        self.viewer.scene.camera.zoom = 2 ** self.rng.uniform(-2, 2)
        share, dims = self.rng.random(), self.viewer.dims
        for axis in dims.not_displayed:
            dims.set_current_step(axis, int(share * dims.nsteps[axis]))

    def menu(self, name):
        get_app_model().commands.execute_command(f"napari.layer.{name}").result()

    def run_round(self, first):
        steps = [self.open_file, self.open_sample, self.open_large, self.remove, self.clear]
        steps += 2 * [self.apply, self.split, self.duplicate, self.look]
        for number in range(first, first + ROUND_STEPS):
            step, count = self.rng.choice(steps), len(self.viewer.layers)
            step = step if 0 < count <= MOST_LAYERS else self.clear
            print(f"{number} {step.__name__}, with {count} layers", flush=True)
            try:
                step()
            except Exception as error:  # noqa: BLE001 - it is counted, and the soak goes on.
                self.fail(error)
            self.spin(self.rng.choice([0, 0, 0.2]))

    def take_stock(self):
        self.viewer.layers.clear()
        for _ in range(2):
            self.spin(1)
            gc.collect()
        alive = gc.get_objects()
        layers, frames = (
            sum(issubclass(type(each), kind) for each in alive)
            for kind in (Layer, (l3.Mosaic, l3.Cube))
        )
        ctypes.CDLL(None).malloc_trim(0)  # Or memory that is free would count.
        resident = int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1])
        widgets = Counter(type(each).__name__ for each in QApplication.allWidgets())
        more, self.widgets = dict((widgets - self.widgets).most_common(12)), widgets
        print(
            f"LEFT: {resident / 1024:.0f} MiB, {layers} layers, {frames} frames, {len(alive)} "
            f"objects, {widgets.total()} widgets, {threading.active_count()} "
            f"threads; {self.faults} faults so far. More widgets: {more}",
            flush=True,
        )
        return layers


class PlainSoak(Soak):
    """The control: arrays in memory, of like shapes, which this plugin never touches."""

    def add(self, *shapes):
        for shape in shapes:
            self.viewer.add_image(np.random.default_rng(0).random(shape, np.float32))

    def open_file(self):
        self.add(self.rng.choice([(512, 512), (12, 512, 512), (16, 512, 512)]), (512, 512, 3))

    open_sample = open_large = open_file

    def apply(self):
        self.add((self.rng.choice([4, 16]), 512, 512))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--plain", action="store_true", help="napari alone, for comparison")
    options = parser.parse_args()
    faulthandler.enable()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_L3_SETTINGS"] = f"{folder}/settings.json"
        soak, left = (PlainSoak if options.plain else Soak)(folder, options.seed), 0
        for first in range(0, options.steps, ROUND_STEPS):
            soak.run_round(first)
            left = soak.take_stock()
        soak.viewer.close()
    sys.exit(bool(soak.faults or left))
