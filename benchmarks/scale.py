"""Gigapixel mosaics: viewing, exporting, threads, and the cost of the graph.

python benchmarks/scale.py view | export | threads | graph

Inputs are generated in the temporary folder: 5 GB for view, and up to 6 GB for export. On a
machine without a display, run view under ``xvfb-run -a -s "-screen 0 1366x768x24"``.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import napari_l3 as l3

# A child's own peak: on Linux, ru_maxrss starts at that of its parent.
MEASURED_COMMAND = """
import atexit, re, sys
from napari_l3.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main(sys.argv[1:])
"""


def slide(side):
    from napari_l3.viewing.gigapixel import gigapixel_slide

    return np.asarray(gigapixel_slide((side, side)).data)


def write_mosaic(folder, side):
    """A headerless file of repeated slides, with the sidecar that opens it."""
    from napari_l3.io.save_sidecar import save_sidecar

    path, strip = Path(folder) / f"{side}.raw", np.tile(slide(2000), -(-side // 2000))[:, :side]
    with path.open("wb") as stream:
        for row in range(0, side, 2000):
            stream.write(strip[: side - row].tobytes())
        os.fsync(stream.fileno())
    facts = {"cfa": "RGGB", "black_level": 64, "white_level": 4095}
    save_sidecar(path, width=side, height=side, dtype="uint16", **facts)
    return path


def seconds(function):
    clock = time.process_time if options.processor_time else time.perf_counter
    start = clock()
    function()
    return clock() - start


def view():
    import napari
    from qtpy.QtWidgets import QApplication

    from napari_l3.tiling.cache import SCREEN_TILE
    from napari_l3.tiling.operation import LocalOperation

    side, tiles, run = options.side or 50_000, [], LocalOperation.run

    def counting(self, window, y, x):
        if self.halo:
            tiles.append((y, x))
        return run(self, window, y, x)

    def draw():
        """Fetch what the view needs, as napari does on drawing, and then paint it once."""
        canvas = viewer.window._qt_viewer.canvas  # noqa: SLF001 (napari has no public way to draw)
        canvas.on_draw(None)
        canvas.native.repaint()
        QApplication.processEvents()

    def pan(step):
        viewer.scene.camera.center = (
            0,
            viewer.scene.camera.center[1],
            viewer.scene.camera.center[2] + step,
        )
        draw()

    with tempfile.TemporaryDirectory() as folder:
        path = write_mosaic(folder, side)
        viewer = napari.Viewer()
        viewer.window.resize(1366, 768)
        draw()
        LocalOperation.run = counting
        opening = seconds(lambda: (viewer.open(path, plugin="napari-l3"), draw()))
        total = np.prod(np.ceil(side / np.array(SCREEN_TILE)))
        print(f"first picture: {opening:.2f} s, kernel on {len(tiles)} of {total:.0f} tiles")
        if options.screenshots:
            viewer.screenshot(options.screenshots / "whole.png", canvas_only=False, flash=False)
        viewer.scene.camera.zoom = 1
        print(f"zoom to 1:1: {seconds(draw):.2f} s")
        print(f"redraw, nothing new: {1000 * np.median([seconds(draw) for _ in range(5)]):.0f} ms")
        for step in 100, 500, 2000:
            times = [1000 * seconds(lambda step=step: pan(step)) for _ in range(4)]
            print(f"pan by {step} px: median {np.median(times):.0f} ms, worst {max(times):.0f} ms")
        print(f"in all: kernel on {len(tiles) / total:.2%} of the tiles")
        if options.screenshots:
            viewer.screenshot(options.screenshots / "detail.png", canvas_only=False, flash=False)
        viewer.close()


def export():
    """The whole command, in a process of its own. The small run compiles the kernels."""
    for side in 2000, 10_000, options.side or 31_624:
        with tempfile.TemporaryDirectory() as folder:
            arguments = write_mosaic(folder, side), Path(folder) / f"out{options.suffix}"
            command = [sys.executable, "-c", MEASURED_COMMAND, "render", *arguments]
            command += ["--output", options.output]
            start, before = time.perf_counter(), sum(os.times()[2:4])
            done = subprocess.run(command, capture_output=True, text=True, check=True)
            wall, busy = time.perf_counter() - start, sum(os.times()[2:4]) - before
        print(
            f"{side**2 / 1e6:5.0f} Mpx: peak {int(done.stdout.split()[-1]) * 1024 / 1e6:.0f} MB, "
            f"{wall:.1f} s, {side**2 / 1e6 / wall:.1f} Mpx/s, {busy:.1f} s of processor time"
        )


def threads():
    """Each route delivers the whole result as one NumPy array. The best of five runs counts."""
    import dask.array as da

    from napari_l3.processing.plan import make_plan
    from napari_l3.tiling.lazy import as_lazy

    mosaic = np.tile(slide((options.side or 6144) // 3), (3, 3))
    pipeline = make_plan(mosaic, "RGGB").pipeline
    from_file, from_dask = map(pipeline.apply, (as_lazy(mosaic), da.from_array(mosaic, 1024)))
    routes = {
        "bare kernel": lambda count: pipeline.apply(mosaic, workers=count),
        "lazy, stored chunk by chunk": lambda count: from_file.store(
            np.empty(from_file.shape, np.float32), lock=False, num_workers=count
        ),
        "lazy, as from a file": lambda count: from_file.compute(num_workers=count),
        "lazy, from a Dask array": lambda count: from_dask.compute(num_workers=count),
    }
    runs = [
        [[seconds(lambda f=f, n=n: f(n)) for n in (1, 2)] for f in routes.values()]
        for _ in range(5)
    ]
    best = np.min(runs, axis=0)
    for name, (one, two) in zip(routes, best, strict=True):
        print(
            f"{name}: {mosaic.size / 1e6 / one:.1f} Mpx/s, {one / best[0, 0]:.2f} times the bare "
            f"kernel's time; two threads {one / two:.2f} times as fast"
        )


def graph():
    import dask.array as da

    class Counted:
        shape, dtype, ndim, read = (options.side or 316_228,) * 2, np.dtype(np.uint16), 2, 0

        def __getitem__(self, index):
            shape = np.broadcast_to(0, self.shape)[index].shape
            self.read += np.prod(shape)
            return np.resize(sample, shape)

    sample = slide(96)
    l3.demosaic(da.from_array(sample), "RGGB").compute()
    for name, wrap in ("file", lambda a: a), ("Dask array", lambda a: da.from_array(a, 1024)):
        source, start = Counted(), time.perf_counter()
        result = l3.demosaic(wrap(source), "RGGB")
        built, share = time.perf_counter() - start, source.read / np.prod(source.shape)
        made = sum(len(layer) for layer in result.dask.layers.values() if layer.is_materialized())
        corner = seconds(result[-100:, -100:].compute)
        print(
            f"100 Gpx {name}: {built:.2f} s, {made} of {len(result.dask.layers[result.name])} "
            f"tasks made, {share:.4%} of the pixels read; one corner in {corner:.2f} s"
        )
    print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    commands = {command.__name__: command for command in (view, export, threads, graph)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("command", choices=commands)
    parser.add_argument("--side", type=int, help="of the largest mosaic, in pixels")
    parser.add_argument("--suffix", default=".ome.zarr", help="export: the format")
    parser.add_argument("--output", default="srgb", help="export: srgb or bands")
    parser.add_argument("--screenshots", type=Path, help="view: a folder for two pictures")
    parser.add_argument("--processor-time", action="store_true", help="for a busy machine")
    options = parser.parse_args()
    commands[options.command]()
