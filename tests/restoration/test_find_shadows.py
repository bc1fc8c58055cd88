import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_l3 as l3
from napari_l3.restoration import find_shadows
from napari_l3.restoration.shadows import background
from napari_l3.restoration.shadows import find_shadows as module

NOISE = l3.NoiseModel(3, 0.3)


def moving(bands, frames=7, shape=(48, 84)):
    """A dark grey square and its tinted shadow cross a texture, in light that drifts."""
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.normal(size=(*shape, 1)), 1.2, axes=(0, 1))
    ground = np.linspace(1500, 900, bands) * np.exp(0.2 * texture / texture.std())
    series, truth = np.tile(ground, (frames, 1, 1, 1)), np.zeros((frames, *shape), np.uint8)
    for time in range(frames):
        columns = slice(left := 12 * time % shape[1], left + 18)
        series[time, 24:42, columns] *= np.linspace(0.4, 0.5, bands)
        series[time, 6:24, columns] = ground.mean(axis=(0, 1)) * 0.45
        truth[time, 24:42, columns], truth[time, 6:24, columns] = 1, 2
    return series * np.linspace(1.1, 0.9, frames)[:, None, None, None], truth


def agreement(found, truth):
    """The lowest F1 of the three classes."""
    pairs = ((found == label, truth == label) for label in range(3))
    return min(2 * np.sum(a & b) / (a.sum() + b.sum()) for a, b in pairs)


@pytest.mark.parametrize("bands", [1, 3, 40])
def test_any_number_of_bands(bands):
    series, truth = moving(bands)
    found = find_shadows(NOISE.add_to(series[..., 0] if bands == 1 else series))
    assert found.dtype == np.uint8
    assert agreement(found, truth) > 0.95


@pytest.mark.parametrize("name", ["GRBG", "xtrans"])
def test_mosaics_whose_size_is_no_whole_number_of_cells(name):
    series, truth = moving(3)
    raw = NOISE.add_to(l3.CFA.parse(name).sample(series))[:, :47, :83] + 500
    found = find_shadows(raw.astype(np.uint16), name, black_level=500)
    assert agreement(found, truth[:, :47, :83]) > 0.85


def test_a_measurement_leaves_the_shadows_out_frame_by_frame():
    series, truth = moving(3)
    mosaic = l3.Mosaic(l3.CFA.parse("RGGB").sample(series), "RGGB")
    regions = np.zeros((48, 84), int)
    regions[28:38, 4:14], regions[28:38, 30:70] = 1, 2
    table = l3.measure(mosaic, regions * (find_shadows(mosaic) != 1))
    lit = (truth != 1) & (regions == 2)
    np.testing.assert_allclose(table.count[:, 1].sum(axis=-1), lit.sum(axis=(1, 2)), atol=20)
    means = [frame[inside].mean(axis=0) for frame, inside in zip(series, lit, strict=True)]
    np.testing.assert_allclose(table.mean[:, 1], means, rtol=0.03)
    assert not table.count[0, 0].any()
    assert np.isnan(table.mean[0, 0]).all()


def test_units_do_not_matter_and_noise_is_no_change():
    series, truth = moving(2)
    for noise, factor in ("auto", 1e-12), (l3.NoiseModel(3e9, 3e8), 1e9):
        assert agreement(find_shadows(NOISE.add_to(series) * factor, noise=noise), truth) > 0.95
    dim = np.random.default_rng(0).poisson(np.linspace(0, 30, 84), (9, 48, 84))
    assert np.mean(find_shadows(dim) > 0) < 1e-3
    assert not find_shadows(np.zeros((3, 5, 1))).any()


def test_a_drawn_scene_from_0_to_1_and_a_noise_in_counts():
    series, truth = np.tile([0.6, 0.5, 0.4], (3, 40, 70, 1)), np.zeros((3, 40, 70), int)
    for time, columns in enumerate((slice(5, 20), slice(28, 43), slice(50, 65))):
        series[time, 22:35, columns] *= 0.55
        series[time, 5:16, columns] = 0.8, 0.2, 0.1
        truth[time, 22:35, columns], truth[time, 5:16, columns] = 1, 2
    for frames in series, np.rint(255 * series).astype(np.uint8):
        assert agreement(find_shadows(frames), truth) > 0.98
    with pytest.warns(UserWarning, match="units of the frames"):
        find_shadows(series, noise=NOISE)


def test_a_small_spot_in_one_band_is_foreground():
    series = NOISE.add_to(np.full((5, 30, 30, 4), 200))
    series[3, 10:12, 20:22, 2] += 300
    found = find_shadows(series)
    assert (found[3, 10:12, 20:22] == 2).all()
    assert np.count_nonzero(found) < 10
    assert not find_shadows(l3.Cube(series, bad_bands=[2])).any()


def test_a_sample_that_brightens_is_foreground_and_one_that_bleaches_looks_like_a_shadow():
    series = np.tile(np.random.default_rng(0).uniform(400, 900, (40, 40)), (5, 1, 1))
    series[2, 5:15, 5:15] *= 1.5
    series[2, 25:35, 25:35] *= 0.7
    found = find_shadows(series)[2]
    assert (found[5:15, 5:15] == 2).all()
    assert (found[26:34, 26:34] == 1).all()


def test_clipped_and_missing_values_are_no_change():
    series, truth = moving(3)
    series = np.minimum(NOISE.add_to(series), 1600)
    series[:, :4, :9], series[2, 44:, 30:50] = np.nan, -1
    found = find_shadows(l3.Cube(series, white_level=1600, no_data=-1))
    assert agreement(found, truth) > 0.93
    assert not found[2, 44:].any()


def test_what_stays_needs_a_background_and_a_span_forgets_it():
    series, truth = moving(3)
    still = NOISE.add_to(series[[2, 2]])
    empty = NOISE.add_to(np.median(series / series[:, :1, :1], axis=0) * series[0, 0, 0], 1)
    assert agreement(find_shadows(still, background=empty), truth[[2, 2]]) > 0.95
    lasting = np.full((20, 20, 20), 100.0)
    lasting[12:, 5:12, 5:12] = 300
    assert find_shadows(lasting)[:, 8, 8].tolist() == [0] * 12 + [2] * 8
    assert not find_shadows(lasting, span=6)[15:].any()


def test_tiles_and_laziness_change_nothing(monkeypatch):
    series = NOISE.add_to(moving(1, 5, (48, 200))[0][..., 0])
    whole = find_shadows(series)
    monkeypatch.setattr(module, "_TILE", 70)
    monkeypatch.setattr(background, "_STRIP_VALUES", 4000)
    lazy = find_shadows(da.from_array(series, (1, 48, 90)))
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy, whole)


def test_only_a_sample_of_a_long_series_is_read():
    (series, truth), read = moving(1), set()

    class Camera:
        shape, dtype = (7000, 48, 84), series.dtype

        def __getitem__(self, key):
            read.add(key[0])
            return series[..., 0][key[0] % 7, *key[1:]]

    assert agreement(find_shadows(Camera())[4203].compute(), truth[3]) > 0.95
    assert len(read) <= 22


def test_frames_run_along_the_axis_named_t():
    series, truth = moving(1)
    stack = l3.Mosaic(np.array([series, series[:, ::-1]])[..., 0], axes=("z", "t"))
    assert agreement(find_shadows(stack), np.array([truth, truth[:, ::-1]])) > 0.95


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.ones((8, 8)), {}, "single frame"),
        (np.ones((2, 8, 8)), {}, "background="),
        (np.ones((1, 8, 8)), {"background": np.ones((8, 8))}, "does not show its noise"),
        (np.ones((3, 8, 8)), {"background": np.ones((8, 9))}, "empty scene"),
        (np.ones((3, 8, 8)), {"span": 2}, "span"),
        (np.ones((3, 8, 8)), {"least_change": 5}, "least change"),
        (np.ones((3, 8, 8)), {"noise": 2}, "noise"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(series, options, message):
    with pytest.raises(l3.L3Error, match=message):
        find_shadows(series, **options)
