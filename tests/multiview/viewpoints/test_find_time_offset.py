from dataclasses import replace

import numpy as np
import pytest
from layered import texture

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.multiview import find_time_offset
from napari_l3.simulation.layered_scene import Layer, view_of

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")


def films(path, offset, position=(0, 1), count=20):
    ball = Layer(texture(1, 1, 40), 8, (32, 44), (15, 15), path=path)
    layers, rng = [Layer(texture(0, 1), 2, (32, 40)), ball], np.random.default_rng(0)
    series = []
    for place, start in ((0, 0), 0), (position, offset):
        wall = Layer(view_of(layers[:1], (64, 80), place)[0], 0, (32, 40))
        frames = [view_of([wall, ball], (64, 80), place, start + t)[0] for t in range(count)]
        series.append(rng.normal(frames, 0.01)[..., 0])
    return series


def wander(t):
    return 12 * np.sin(0.012 * t * t + 0.15 * t), 8 * np.cos(0.2 * t), np.sin(0.1 * t)


@pytest.mark.parametrize("offset", [0.3, -4.55])
def test_the_offset_is_found_between_frames(offset):
    first, second = films(wander, offset)
    lowered = 0.7 * np.roll(second[:-2], 2, axis=1)
    assert find_time_offset(first, lowered, [0, 1]) == pytest.approx(offset, abs=0.05)


def test_a_blank_frame_does_not_set_the_scale():
    first, second = films(wander, 0.3)
    second[10] = 0
    assert find_time_offset(first, 1e-6 * second, [0, 1]) == pytest.approx(0.3, abs=0.05)


def test_steady_motion_needs_the_direction_of_the_cameras():
    series = [l3.Mosaic(each) for each in films(lambda t: (0, 1.5 * t - 15, 0), 2.4, (1, 0))]
    assert find_time_offset(*series, [(0, 0), (1, 0)]) == pytest.approx(2.4, abs=0.05)
    turned = [each.data.swapaxes(1, 2) for each in series]
    with pytest.warns(L3Warning, match="side by side"):
        assert find_time_offset(*turned) == pytest.approx(2.4, abs=0.05)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (lambda t: (0, 0, 0), "Nothing moves"),
        (lambda t: (4 * np.sin(0.8 * t), 4 * np.cos(0.8 * t), 0), "repeats"),
        (lambda t: (0, 1.5 * t - 15, 0), "across the line"),
    ],
)
def test_a_scene_that_cannot_tell_the_time_is_refused(path, message):
    with pytest.raises(l3.L3Error, match=message):
        find_time_offset(*films(path, 1.4))


def test_unfit_series_are_named():
    series = l3.Mosaic(np.ones((9, 30, 30)), time_step=0.04)
    for other, message in [
        (replace(series, time_step=0.05), "one frame rate"),
        (series.data[:5], "8 to 1000"),
        (series.data[:, 1:], "one size"),
    ]:
        with pytest.raises(l3.L3Error, match=message):
            find_time_offset(series, other)
