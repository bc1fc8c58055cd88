"""Drafts without a window. The test runs the queued work itself."""

from concurrent.futures import Future

import numpy as np
import pytest

from napari_l3.tiling import cache
from napari_l3.tiling.cache import Cached
from napari_l3.tiling.computed import Sliced
from napari_l3.tiling.screen_arrays import BandPlanes, ScreenArray
from napari_l3.viewing.buffers import Buffers
from napari_l3.viewing.drafts import Drafts
from napari_l3.viewing.work_queue import WorkQueue


class HeldQueue:
    workers = 1

    def __init__(self):
        self.jobs = []

    def submit(self, rank, work):
        self.jobs.append((rank, future := Future(), work))
        return future

    def run(self, count=None):
        """Do the most urgent jobs that are still wanted, and give their regions."""
        jobs = sorted((job for job in self.jobs if not job[1].done()), key=lambda job: job[0])
        for _, future, work in jobs[:count]:
            future.set_result(work())
        return [work.args[1] for *_, work in jobs[:count]]


@pytest.fixture(autouse=True)
def _unhurried(monkeypatch):
    """However soon one frame follows another here, it does not count as playing."""
    monkeypatch.setattr("napari_l3.viewing.drafts._PLAYING_SECONDS", 0)


@pytest.fixture
def cube(rng):
    return rng.random((3, 64, 96, 2), np.float32)


@pytest.fixture(params=["tiles of bands", "a file"])
def pyramid(request, cube):
    """Levels ``(band, time, y, x)``, of which the coarser is every fourth pixel."""
    full, small = (Sliced(level, cube=True) for level in (cube, cube[:, ::4, ::4]))
    images = [BandPlanes(Cached(full, (16, 16)) if "tiles" in request.param else full)]
    images.append(BandPlanes(Cached(small)))
    levels = [ScreenArray.of(image) for image in images]
    return levels[0], Drafts(levels, queue := HeldQueue()), queue


def look(drafts, level, *index):
    with drafts.view():
        return np.asarray(level[index])


def test_a_view_goes_from_blank_over_coarse_to_exact(cube, pyramid):
    level, drafts, queue = pyramid
    view = 1, 2, slice(10, 50), slice(21, 90)
    assert not look(drafts, level, *view).any()
    assert (drafts.exact, drafts.working, drafts.improved) == (False, True, False)
    queue.run(1)
    assert drafts.improved
    enlarged = cube[2, ::4, ::4, 1].repeat(4, 0).repeat(4, 1)
    np.testing.assert_array_equal(look(drafts, level, *view), enlarged[view[2:]])
    queue.run()
    np.testing.assert_array_equal(look(drafts, level, *view), cube[2, 10:50, 21:90, 1])
    assert drafts.exact


def test_the_frame_before_stands_in_but_is_never_called_exact(cube, pyramid):
    level, drafts, queue = pyramid
    look(drafts, level, 0, 0)
    queue.run(1)
    np.testing.assert_array_equal(look(drafts, level, 0, 1)[::4, ::4], cube[0, ::4, ::4, 0])
    assert not drafts.exact


def test_the_middle_comes_first_and_a_view_that_was_left_is_dropped(cube):
    image = Cached(Sliced(cube[0], cube=True), (16, 16))
    small = Cached(Sliced(cube[0, ::4, ::4], cube=True))
    drafts = Drafts([level := ScreenArray.of(image), ScreenArray.of(small)], queue := HeldQueue())
    look(drafts, level, slice(48), slice(48))
    look(drafts, level, slice(48), slice(48, 96))
    _, middle, *others = queue.run()
    assert middle == (slice(16, 32), slice(64, 80))
    assert [columns.start >= 48 for _, columns in others] == [True] * 8


def test_a_band_of_a_stack_is_drafted_from_levels_that_hold_it_alone(cube):
    level = ScreenArray.of(BandPlanes(Cached(Sliced(cube, cube=True))))[1, 1:]
    small = ScreenArray.of(Cached(Sliced(cube[1:, ::4, ::4, 1], cube=False)))
    drafts = Drafts([level, small], queue := HeldQueue())
    look(drafts, level, 1)
    queue.run(1)
    np.testing.assert_array_equal(look(drafts, level, 1)[::4, ::4], cube[2, ::4, ::4, 1])
    queue.run()
    np.testing.assert_array_equal(look(drafts, level, 1), cube[2, ..., 1])


def test_a_step_of_one_frame_computes_the_next_ahead_until_the_last(cube, pyramid):
    level, drafts, queue = pyramid
    for frame in 0, 1:
        look(drafts, level, 1, frame)
        queue.run()
    look(drafts, level, 1, 0)
    look(drafts, level, 1, 1)
    assert (drafts.exact, drafts.working) == (True, False)
    assert queue.run()
    np.testing.assert_array_equal(look(drafts, level, 1, 2), cube[2, ..., 1])
    assert not queue.run()


def test_slow_tiles_wait_until_the_slider_rests(cube, pyramid, monkeypatch):
    monkeypatch.setattr("napari_l3.viewing.drafts._PLAYING_SECONDS", np.inf)
    level, drafts, queue = pyramid
    look(drafts, level, 1, 0)
    queue.run()
    look(drafts, level, 1, 2)
    assert queue.run() == [(slice(0, 16), slice(0, 24))]
    assert (drafts.exact, drafts.working, drafts.improved) == (False, True, True)
    look(drafts, level, 1, 2)
    queue.run()
    np.testing.assert_array_equal(look(drafts, level, 1, 2), cube[2, ..., 1])


def test_a_view_larger_than_the_cache_is_completed(cube, pyramid, monkeypatch):
    monkeypatch.setattr(cache, "_SCREEN_CACHE", cache.Cache(0))
    level, drafts, queue = pyramid
    look(drafts, level, 1, 0)
    queue.run()
    np.testing.assert_array_equal(look(drafts, level, 1, 0), cube[0, ..., 1])


def test_whole_levels_and_several_planes_are_always_exact(cube, pyramid):
    level, drafts, _ = pyramid
    with drafts.view():
        np.testing.assert_array_equal(np.asarray(level), np.moveaxis(cube, -1, 0))
        np.testing.assert_array_equal(np.asarray(level[1, :, 5]), cube[:, 5, :, 1])


def test_memory_is_reused_only_when_no_view_of_it_is_left():
    buffers, kind = Buffers(), ((1024, 1024), np.dtype(np.float32))
    corner = buffers.empty(*kind).T[:5, :5]
    address, other = corner.ctypes.data, buffers.empty(*kind)
    assert not np.shares_memory(corner, other)
    del corner
    assert buffers.empty(*kind).ctypes.data == address


def test_the_queue_takes_urgent_work_first_and_skips_what_is_cancelled():
    queue, gate, done = WorkQueue(1), Future(), []
    queue.submit(0, gate.result)
    jobs = [queue.submit(rank, lambda rank=rank: done.append(rank)) for rank in (4, 2, 1, 3)]
    jobs[1].cancel()
    gate.set_result(None)
    jobs[0].result()
    assert done == [1, 3, 4]
