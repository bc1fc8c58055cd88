"""Every route through the tiles gives the pixels of the plainest one."""

import threading
import time

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.tiling.cache import Cache, Cached
from napari_l3.tiling.computed import Sliced
from napari_l3.tiling.lazy import as_lazy
from napari_l3.tiling.operation import LocalOperation
from napari_l3.tiling.regions import as_computed
from napari_l3.tiling.screen_arrays import BandPlanes, ScreenArray
from napari_l3.tiling.threads import map_threads
from napari_l3.tiling.tiles import map_tiles

lengths = st.integers(1, 150)
ends = st.none() | st.integers(-600, 600)
items = st.integers(-2, 1) | st.builds(slice, ends, ends, st.sampled_from([None, 1, 3]))


def corners(window, y, x):
    return np.stack([window[:-4, :-4], window[4:, 4:]], axis=-1)


@given(lengths, lengths, st.integers(20, 90), st.sampled_from([da.from_array, None]))
def test_lazy_equals_eager(height, width, chunk, wrap):
    data = np.arange(2.0 * height * width).reshape(2, height, width)
    operation = LocalOperation(corners, halo=2, bands=2, pattern=np.arange(6).reshape(2, 3))
    lazy = map_tiles(operation, wrap(data, chunk) if wrap else as_lazy(data, chunk=chunk))
    expected = map_tiles(operation, data)
    np.testing.assert_array_equal(lazy.compute(), expected)
    np.testing.assert_array_equal(np.asarray(as_computed(lazy, cube=True)), expected)


@given(st.tuples(items, items, items), st.builds(slice, ends, ends))
def test_a_view_slices_like_numpy(index, again):
    cube = np.arange(300 * 500 * 2).reshape(300, 500, 2)
    view = ScreenArray.of(BandPlanes(Cached(Sliced(cube, cube=True))))[index]
    expected = np.moveaxis(cube, -1, 0)[index]
    np.testing.assert_array_equal(np.asarray(view), expected)
    np.testing.assert_array_equal(view.compute(), expected)
    if expected.ndim:
        np.testing.assert_array_equal(np.asarray(view[again]), expected[again])


def test_writing_into_a_view_leaves_its_cache_alone():
    image = Cached(Sliced(np.zeros((4, 4)), cube=False))
    np.asarray(view := ScreenArray.of(image))[0] = 1
    view[1, 1] = 2
    assert (np.asarray(view).sum(), np.asarray(ScreenArray.of(image)).sum()) == (2, 0)


def test_a_graph_for_100_gigapixels_is_not_materialised():
    class Endless:
        shape, dtype, read = (320_000, 320_000), np.dtype(np.uint16), 0

        def __getitem__(self, index):
            part = np.broadcast_to(np.uint16(100), self.shape)[index]
            self.read += part.size
            return part

    result = l3.demosaic(source := Endless(), "RGGB")
    assert not any(layer.is_materialized() for layer in result.dask.layers.values())
    assert source.read < 1e6
    np.testing.assert_allclose(result[300_000, 300_000].compute(), 100, rtol=1e-5)


def test_threads_take_items_only_a_little_ahead():
    taken = []
    results = map_threads(abs, (taken.append(n) or n for n in range(100)), 2, ahead=2)
    assert (next(results), len(taken)) == (0, 5)
    assert list(results) == list(range(1, 100))


def test_the_cache_computes_once_forgets_the_oldest_and_keeps_no_error():
    cache, calls = Cache(5 * 8), []

    def compute():
        calls.append(threading.get_ident())
        time.sleep(0.01)
        return np.zeros(1)

    assert len(list(map_threads(lambda _: cache.get(0, compute), range(4), 4))) == 4 * len(calls)
    with pytest.raises(ZeroDivisionError):
        cache.get(1, lambda: 1 / 0)
    for key in range(1, 6):
        cache.get(key, compute)
    assert [key in cache for key in range(3)] == [False, True, True]
