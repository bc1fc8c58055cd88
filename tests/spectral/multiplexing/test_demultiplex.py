from pathlib import Path

import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.spectral import demultiplex, design_multiplexing

NOISE = l3.NoiseModel(4, 0.5)
THREE = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]])
TALL = np.array([[1, 0.2, 0], [0.9, 0, 1], [0, 1, 1], [1, 1, 1], [0, 0.5, 0]])
SOURCES = np.random.default_rng(0).uniform(20, 300, (3, 70, 90))
TRUTH = np.moveaxis(SOURCES, 0, -1)


def lit(patterns, sources=SOURCES):
    return np.tensordot(patterns, sources, 1)


@pytest.mark.parametrize("patterns", [THREE, TALL, np.vstack([TALL, [0, 0, 0]])], ids=len)
def test_the_bars_cover_as_stated(patterns):
    ambient = 80 * (len(patterns) == 6)
    cube = demultiplex(NOISE.add_to(lit(patterns) + ambient), patterns, noise=NOISE)
    misses = (cube.data - TRUTH) / cube.standard_error
    assert np.mean(np.abs(misses) < 1) == pytest.approx(0.683, abs=0.015)
    assert np.mean(np.abs(misses) < 2) == pytest.approx(0.954, abs=0.008)
    assert abs(np.mean(cube.data - TRUTH)) < 0.3


def test_the_noise_comes_from_the_frames_the_design_or_an_estimate():
    smooth = np.linspace(20, 900, 90) * np.ones((3, 70, 1))
    frames = NOISE.add_to(lit(THREE, smooth))
    given = demultiplex(frames, THREE, noise=NOISE).standard_error
    assert np.median(demultiplex(frames, THREE).standard_error / given) == pytest.approx(
        1, abs=0.15
    )
    design = design_multiplexing(3, l3.NoiseModel(2), 10)
    calm = design.noise.add_to(lit(design.patterns, smooth))
    np.testing.assert_allclose(demultiplex(calm, design).standard_error, 3**0.5, rtol=1e-6)
    cube = l3.Cube(frames[..., None], standard_error=np.full((3, 70, 90, 1), 4.0), value_scale=2)
    np.testing.assert_allclose(demultiplex(cube, design).standard_error, 4 * 3**0.5, rtol=1e-6)
    assert demultiplex(frames, THREE, noise=None).standard_error is None


@pytest.mark.filterwarnings("error")
def test_frames_that_do_not_fit_their_design_give_a_warning():
    design = design_multiplexing(3, NOISE, 5, black_level=100)
    frames = NOISE.add_to(lit(design.patterns, np.linspace(2, 20, 90) * np.ones((3, 70, 1))))
    for factor in 1 / 4095, 4:
        with pytest.warns(UserWarning, match="design's noise of"):
            demultiplex(frames * factor, design, black_level=0)
    with pytest.warns(UserWarning, match="black_level=100, or 0"):
        demultiplex(frames + 100, design)
    cube = demultiplex(l3.Mosaic(frames + 100, black_level=100), design)
    assert cube.data.mean() == pytest.approx(11, abs=0.1)


def test_a_mosaic_keeps_its_facts_and_loses_its_black_level():
    black = np.array([[60, 64], [66, 70]])
    raw = lit(THREE) + np.tile(black, (35, 45))
    mosaic = l3.Mosaic(raw, "GRBG", black_level=black, pixel_size=2, metadata={"l3": {"a": 1}})
    cube = demultiplex(mosaic, THREE, noise=NOISE)
    np.testing.assert_allclose(cube.data, TRUTH, atol=1e-3)
    stack = demultiplex(mosaic, THREE, as_mosaic=True)
    np.testing.assert_allclose(stack.data, SOURCES, atol=1e-3)
    assert (stack.cfa, stack.black_level, cube.pixel_size) == (mosaic.cfa, None, (2, 2))
    assert cube.metadata["l3"]["earlier"] == {"a": 1}
    assert cube.metadata["l3"]["demultiplexed"]["patterns"] == THREE.tolist()


def test_cubes_lazy_or_not_give_a_cube_for_each_source(tmp_path):
    sources = np.random.default_rng(1).uniform(0, 99, (3, 2, 30, 150, 4))
    frames = lit(TALL, sources)
    facts = {"wavelengths": [450, 550, 650, 750], "axes": ("z",)}
    eager = demultiplex([l3.Cube(each, **facts) for each in frames], TALL, noise=NOISE)
    np.testing.assert_allclose(eager.data, sources, atol=1e-3)
    assert (eager.axes, eager.wavelengths[1]) == (("source", "z"), 550)
    stack = da.from_array(frames, (1, 1, 30, 50, 4))
    lazy = demultiplex(l3.Cube(stack), TALL, noise=NOISE)
    assert isinstance(lazy.data, da.Array)
    np.testing.assert_array_equal(lazy.data, eager.data)
    np.testing.assert_array_equal(lazy.standard_error, eager.standard_error)
    l3.write(tmp_path / "sources.ome.tif", lazy)
    np.testing.assert_array_equal(
        l3.read(tmp_path / "sources.ome.tif").standard_error, eager.standard_error
    )


def test_a_huge_capture_is_only_read_where_it_is_wanted():
    frames = da.broadcast_to(
        da.from_array([[[30.0]], [[50]], [[60]]], 1), (3, 40_000, 40_000), (1, 500, 500)
    )
    cube = demultiplex(frames, THREE, noise=NOISE)
    np.testing.assert_allclose(cube.data[31_000, 17], [10, 20, 40])


def test_the_bands_of_one_cube_count_as_frames():
    cube = l3.Cube(np.moveaxis(lit(THREE), 0, -1) + np.array([5, 6, 7]), black_level=[5, 6, 7])
    np.testing.assert_allclose(demultiplex(cube, THREE, noise=None).data, TRUTH, atol=1e-3)


@pytest.mark.parametrize("white_level", [511, None])
@pytest.mark.parametrize("patterns", [THREE, TALL, 2 * np.eye(3)], ids=["square", "tall", "single"])
def test_clipped_and_missing_samples_never_give_a_wrong_value(patterns, white_level):
    frames = np.minimum(lit(patterns), 511)
    frames[0, 3, 4] = np.nan
    lost = ~(frames < 511 * 0.995)
    cube = demultiplex(frames, patterns, noise=NOISE, white_level=white_level)
    known = np.isfinite(cube.data)
    np.testing.assert_allclose(cube.data[known], TRUTH[known], atol=1e-3)
    np.testing.assert_array_equal(np.isfinite(cube.standard_error), known)
    if patterns is THREE:
        np.testing.assert_array_equal(known.any(axis=-1), ~lost.any(axis=0))
    elif patterns is TALL:
        assert known[lost.sum(axis=0) <= 1].all()
        assert lost.any(axis=0).mean() > 0.3
    else:
        np.testing.assert_array_equal(known, ~np.moveaxis(lost, 0, -1))


def test_doubtful_frames_give_a_warning():
    frames = lit(THREE)
    for doubtful, message in (
        (np.minimum(frames, 400), "exactly 400"),
        (np.maximum(frames - 200, 0).astype(np.uint16), "cut off at 0"),
        ([l3.Mosaic(each, exposure=n) for n, each in enumerate(frames, 1)], "exposure runs"),
        (frames[:, :4, :4], "no error bars"),
    ):
        with pytest.warns(UserWarning, match=message):
            demultiplex(doubtful, THREE)


def test_patterns_come_back_from_csv(tmp_path):
    design, path = design_multiplexing(3, NOISE, 5, ambient=9), tmp_path / "patterns.csv"
    design.to_csv(path)
    np.testing.assert_array_equal(np.loadtxt(path, delimiter=","), design.patterns)
    (other := tmp_path / "other.csv").write_text("red;green;blue\n1;1;0\n1;0;1\n0;0,5;1\n")
    for file, frames in (
        (path, lit(design.patterns) + 9),
        (Path(__file__).parents[2] / "stored" / "patterns-v1.csv", lit([*THREE, [0, 0, 0]]) + 9),
        (str(other), lit([[1, 1, 0], [1, 0, 1], [0, 0.5, 1]])),
    ):
        np.testing.assert_allclose(demultiplex(frames, file, noise=None).data, TRUTH, atol=1e-3)
    for text, message in ("# napari-l3 patterns v2\n1\n", "Upgrade"), ("1,0\n1,x\n", "line 2"):
        path.write_text(text)
        with pytest.raises(l3.L3Error, match=message):
            demultiplex(lit(THREE), path)


@pytest.mark.parametrize(
    ("frames", "patterns", "options", "message"),
    [
        (lit(THREE), TALL, {}, "3 frames and 5 patterns"),
        (lit(THREE), np.ones((3, 3)), {}, "cannot tell 3 sources apart"),
        (lit(THREE), THREE, {"ambient": True}, "all sources off"),
        (lit(THREE), [1, 2, 3], {}, "not usable"),
        (lit(THREE), "none.csv", {}, "no file"),
        (lit(THREE), THREE, {"noise": 3}, "noise"),
        (lit(THREE)[0], THREE, {}, "single frame"),
        ("frames.tif", THREE, {}, "opens files"),
        ([*SOURCES[:2], SOURCES[2, 1:]], THREE, {}, "one shape"),
        (l3.Mosaic(lit(THREE), linear=False), THREE, {}, "gamma"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(frames, patterns, options, message):
    with pytest.raises(l3.L3Error, match=message):
        demultiplex(frames, patterns, **options)
