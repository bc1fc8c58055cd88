"""Drafts in a real window. A gate holds the workers back, so nothing depends on timing."""
# ruff: noqa: SLF001 (napari has no public way to the picture on show)

import gc
import threading
import time
import weakref

import numpy as np
import pytest
from qtpy.QtCore import QEvent

import napari_l3 as l3
from napari_l3.plugin import refiner
from napari_l3.tiling import cache
from napari_l3.viewing.gigapixel import gigapixel_slide
from napari_l3.viewing.work_queue import WorkQueue


@pytest.fixture
def gate(monkeypatch):
    """No tile is computed by a worker until it is set."""
    event, queue = threading.Event(), WorkQueue(1)
    queue.submit(-1, event.wait)
    monkeypatch.setattr(refiner, "_queue", lambda: queue)
    yield event
    event.set()


def run_until(app, done):
    deadline = time.monotonic() + 120
    while not done():
        assert time.monotonic() < deadline
        app.processEvents()
        time.sleep(0.005)


def on_show(layer):
    return layer._slice.image.raw


def exact(layer):
    (top, left), (bottom, right) = layer.corner_pixels[:, -2:]
    return np.asarray(layer.data[layer.data_level][top : bottom + 1, left : right + 1])


def zoomed(viewer, app):
    layers = l3.plugin.add_frame(viewer, gigapixel_slide((600, 4200)))
    app.processEvents()
    viewer.scene.camera.zoom = 4
    run_until(app, lambda: layers[1].data_level == 0)
    return layers


def test_a_zoom_shows_a_draft_and_then_exact_values(viewer, qapp, gate):
    raw, picture = zoomed(viewer, qapp)
    assert not picture.loaded
    assert not raw.loaded
    draft = on_show(picture).copy()
    gate.set()
    run_until(qapp, lambda: picture.loaded and raw.loaded)
    for layer in raw, picture:
        np.testing.assert_array_equal(on_show(layer), exact(layer))
    assert 0 < np.abs(draft - exact(picture)).mean() < 0.05


def test_scripts_get_exact_values_while_a_draft_is_on_show(viewer, qapp, gate):
    raw, picture = zoomed(viewer, qapp)
    mosaic = np.asarray(gigapixel_slide((600, 4200)).data)
    np.testing.assert_array_equal(np.asarray(raw.data[0][200:300]), mosaic[200:300])
    assert not raw.loaded
    assert raw.get_value((301, 2100)) == (0, mosaic[301, 2100])
    assert not picture.loaded
    first = viewer.screenshot(flash=False)
    np.testing.assert_array_equal(on_show(picture), exact(picture))
    np.testing.assert_array_equal(first, viewer.screenshot(flash=False))


def test_a_duplicate_and_split_colours_are_refined_too(viewer, qapp, gate):
    from napari.layers._layer_actions import _duplicate_layer, _split_stack

    _, picture = l3.plugin.add_frame(viewer, gigapixel_slide((600, 4200)))
    _duplicate_layer(viewer.layers)
    viewer.layers.selection.active = viewer.layers[-1]
    _split_stack(viewer.layers)
    green = viewer.layers[-2]
    viewer.scene.camera.zoom = 4
    run_until(qapp, lambda: green.data_level == 0)
    assert not green.loaded
    gate.set()
    run_until(qapp, lambda: green.loaded)
    np.testing.assert_array_equal(on_show(green), exact(picture)[..., 1])


def test_a_series_ends_on_the_exact_frame_of_the_slider(viewer, qapp, gate, rng):
    series = l3.Mosaic(rng.poisson(300, (6, 64, 80)).astype(np.uint16), "RGGB")
    _, picture = l3.plugin.add_frame(viewer, series)
    for frame in 1, 5, 4:
        viewer.dims.set_current_step(0, frame)
    picture.visible = False
    run_until(qapp, lambda: picture.loaded)
    picture.visible = True
    assert not picture.loaded
    gate.set()
    run_until(qapp, lambda: picture.loaded)
    np.testing.assert_array_equal(on_show(picture), np.asarray(picture.data[4]))


def test_a_removed_layer_leaves_no_work_and_no_tiles(viewer, qapp, gate):
    gc.collect()
    before = set(cache._SCREEN_CACHE._ready)
    left = [weakref.ref(layer) for layer in zoomed(viewer, qapp)]
    waiting = [future for _, _, future, _ in refiner._queue()._waiting]
    viewer.layers.clear()
    assert waiting
    assert all(future.cancelled() for future in waiting)
    gate.set()
    refiner._queue().submit(9, int).result()
    qapp.processEvents()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    assert [layer() for layer in left] == [None, None]
    assert set(cache._SCREEN_CACHE._ready) <= before


def test_a_tile_that_fails_is_reported_once(viewer, qapp, gate, monkeypatch):
    def fail(*_):
        raise l3.L3Error("The file is gone.")

    messages = []
    monkeypatch.setattr(refiner, "show_error", messages.append)
    raw, picture = zoomed(viewer, qapp)
    viewer.layers.remove(picture)
    monkeypatch.setattr(raw.data[0].part[0].source, "read", fail)
    gate.set()
    run_until(qapp, lambda: messages)
    raw.refresh()
    run_until(qapp, lambda: not refiner._refiners[viewer].views[raw].unfinished)
    assert messages == ["A part of Image stays coarse. The file is gone."]
    assert not raw.loaded
