"""How smooth the window is: stalls on the gigapixel sample, and the playback of a series.

python benchmarks/window.py [stalls | playback]

On a machine without a display, run it under ``xvfb-run -a -s "-screen 0 1366x768x24"``.
docs/large-data.md explains the columns. Only Linux can tell blocked time from a busy machine.
"""
# ruff: noqa: SLF001 (napari has no public way to its canvas, or to time its slicing)

import argparse
import gc
import os
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

# Software OpenGL then draws on the window's own thread, and is not mistaken for waiting.
os.environ["LP_NUM_THREADS"] = "0"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import napari
import numpy as np
from napari.layers.base.base import _LayerSlicingState
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

import napari_l3 as l3
from napari_l3.viewing.gigapixel import gigapixel_slide

LEFT, NO_KEY = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
EVENT_SECONDS = 0.03
"""The pace of wheel notches and of the steps of a drag."""
COLUMNS = "whole", "ours", "slicing", "busy", "blocked", "napari", "queued"


def thread_seconds():
    """The wall clock, this thread's processor time, and how long it has queued for a core."""
    queued = 0
    with suppress(OSError):
        queued = int(os.pread(thread_seconds.file, 99, 0).split()[1]) / 1e9
    return np.array([time.perf_counter(), time.thread_time(), queued])


class Window:
    """Runs the event loop turn by turn. While one turn lasts, the window answers nothing."""

    def __init__(self):
        self.viewer = napari.Viewer()
        self.viewer.window.resize(1366, 768)
        self.canvas = self.viewer.window._qt_viewer.canvas
        self.turns, self.slicing = [], np.zeros(3)
        slice_layer = _LayerSlicingState.set_view_slice

        def timed_slice(state):
            start = thread_seconds()
            slice_layer(state)
            self.slicing += thread_seconds() - start

        _LayerSlicingState.set_view_slice = timed_slice

    def turn(self, action=lambda: None):
        self.slicing[:], start = 0, thread_seconds()
        action()
        QApplication.processEvents()
        whole, _, queued = spent = thread_seconds() - start
        rest, others, waited = spent - self.slicing
        blocked = max(rest - others - waited, 0)
        values = whole, self.slicing[0] + blocked, *self.slicing[:2], blocked, others, queued
        self.turns.append(dict(zip(COLUMNS, values, strict=True)))

    def idle(self, seconds, until=lambda: True):
        start = time.perf_counter()
        while time.perf_counter() < start + seconds or not until():
            self.turn()
            time.sleep(0.002)
        return time.perf_counter() - start

    def sharpen(self):
        """The seconds until all that is on show is exact."""
        return self.idle(0, lambda: all(layer.loaded for layer in self.viewer.layers))

    def act(self, action):
        start = time.perf_counter()
        self.turn(action)
        self.idle(start + EVENT_SECONDS - time.perf_counter())

    def wheel(self, notches):
        widget = self.canvas.native
        place = QPointF(0.45 * widget.width(), 0.4 * widget.height())
        places = place, widget.mapToGlobal(place), QPoint(), QPoint(0, 120 * notches)
        event = QWheelEvent(
            *places, Qt.MouseButton.NoButton, NO_KEY, Qt.ScrollPhase.NoScrollPhase, False
        )
        self.act(lambda: QApplication.sendEvent(widget, event))

    def drag(self, sign, steps=5):
        widget = self.canvas.native
        shares = 0.5 + sign * np.linspace(0.3, -0.3, steps + 1)
        path = [QPoint(int(s * widget.width()), int(s * widget.height())) for s in shares]
        self.act(lambda: QTest.mousePress(widget, LEFT, NO_KEY, path[0]))
        for point in path[1:]:
            self.act(lambda point=point: QTest.mouseMove(widget, point))
        self.act(lambda: QTest.mouseRelease(widget, LEFT, NO_KEY, path[-1]))

    def apply(self, quality):
        panel = self.viewer.window.add_plugin_dock_widget("napari-l3", "Apply")[1]
        panel.quality.value = quality
        QTest.mouseClick(panel.apply_button.native, LEFT)
        self.idle(0.2, lambda: not panel.busy)
        assert "Made" in panel.status.value, panel.status.value
        self.sharpen()

    def photograph(self, name):
        if options.screenshots:
            self.viewer.screenshot(options.screenshots / name, canvas_only=False, flash=False)


def tour(window, name):
    """Wheel in through every level, drag at each, and wheel out. Gives the waits for sharpness."""
    top, camera, waits = window.viewer.layers[-1], window.viewer.scene.camera, {}
    while top.data_level:
        level = top.data_level
        while top.data_level == level:
            window.wheel(2)
        centre = camera.center
        window.drag((-1) ** level)
        assert camera.center != centre, "the drag did not move the view"
        window.photograph(f"{name}-{top.data_level}-draft.png")
        waits[top.data_level] = window.sharpen()
        window.photograph(f"{name}-{top.data_level}.png")
    while top.data_level < len(top.data) - 2:
        window.wheel(-3)
    return waits


def stalls(window):
    viewer = window.viewer
    print("longest turn, ms", *(f"{key:>8}" for key in COLUMNS))
    for name in "raw", "fast", "best":
        viewer.layers.clear()
        viewer.open_sample("napari-l3", "gigapixel_slide")
        window.apply("best" if name == "best" else "fast")
        if name == "raw":
            viewer.layers.pop()
        viewer.reset_view()
        gc.collect()
        window.idle(0.3)
        window.turns.clear()
        waits = tour(window, name)
        worst = (1000 * max(turn[key] for turn in window.turns) for key in COLUMNS)
        print(f"{name:16}", *(f"{each:8.0f}" for each in worst))
        print("  sharp after, s:", ", ".join(f"level {n}: {s:.1f}" for n, s in waits.items()))


def play(window, name, seconds=3):
    """Press napari's play button, with its rate set a little above the target."""
    viewer, drawn = window.viewer, []

    def note(event):
        drawn.append((viewer.dims.current_step[0], all(each.loaded for each in viewer.layers)))

    slider = viewer.window._qt_viewer.dims.slider_widgets[0]
    window.canvas.events.draw.connect(note)
    # The slider's own `fps` is a saved preference, so the player is told directly.
    QTest.mouseClick(slider.play_button, LEFT)
    viewer.window._qt_viewer.dims._animation_thread.set_fps(25)
    window.idle(0.3)
    drawn.clear()
    window.turns.clear()
    workers = time.thread_time() - time.process_time()
    seconds = window.idle(seconds)
    workers += time.process_time() - time.thread_time()
    QTest.mouseClick(slider.play_button, LEFT)
    window.canvas.events.draw.disconnect(note)
    frames = [now for before, now in pairwise(drawn) if now[0] != before[0]]
    spent = sum(map(Counter, window.turns), Counter(workers=workers))
    each = (f"{key} {1000 * spent[key] / max(len(frames), 1):.0f}" for key in (*COLUMNS, "workers"))
    print(
        f"{name}: {len(frames) / seconds:.1f} frames/s, {sum(exact for _, exact in frames)} of "
        f"{len(frames)} exact. ms a frame: {', '.join(each)}"
    )
    window.sharpen()


def playback(window):
    viewer, slide = window.viewer, gigapixel_slide()
    scene = np.asarray(slide.data[9000:10_000, 9000:12_000])
    # Far more frames than the cache holds, so none is shown from it.
    series = np.stack([scene[:, 8 * frame :][:, :1000] for frame in range(240)])
    for quality in "fast", "best":
        viewer.layers.clear()
        l3.plugin.add_frame(viewer, replace(slide, data=series), name="series")
        window.apply(quality)
        play(window, quality)
    picture = np.asarray(viewer.layers[-1].data[0])
    viewer.layers.clear()
    viewer.add_image(series)
    viewer.add_image(np.broadcast_to(picture, (len(series), *picture.shape)), rgb=True)
    play(window, "napari alone")


if __name__ == "__main__":
    commands = {command.__name__: command for command in (stalls, playback)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("command", nargs="?", choices=commands, help="by default, both")
    parser.add_argument("--screenshots", type=Path, help="stalls: a folder for each level's views")
    options = parser.parse_args()
    thread_seconds.file = -1
    with suppress(OSError):
        thread_seconds.file = os.open("/proc/thread-self/schedstat", os.O_RDONLY)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_L3_SETTINGS"] = f"{folder}/settings.json"
        window = Window()
        for name in [options.command] if options.command else commands:
            commands[name](window)
        window.viewer.close()
