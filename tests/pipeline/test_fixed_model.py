import dask.array as da
import numpy as np
import pytest
from scenes import spectral

import napari_l3 as l3

CFAS = ["GRBG", "xtrans", "quad-bayer", "2x3", "4x4", "rgb-ir-4x4", "RGB/GGR/BBG/RRR", "mono"]
every_cfa = pytest.mark.parametrize("cfa", [l3.CFA.parse(name) for name in CFAS], ids=CFAS)
NOISE = l3.NoiseModel(3, 0.5)


def unmixed(raw, cfa, **options):
    return l3.demosaic(raw, cfa, mixing="none", **options)


@every_cfa
def test_flat_fields_and_measured_samples_are_exact(cfa, rng):
    flat = np.broadcast_to(rng.uniform(1, 999, len(cfa.bands)), (23, 31, len(cfa.bands)))
    np.testing.assert_array_equal(unmixed(cfa.sample(flat), cfa), flat.astype("f4"))
    raw = rng.integers(4000, size=(23, 31), dtype="u2")
    np.testing.assert_array_equal(cfa.sample(unmixed(raw, cfa)), raw)


@every_cfa
def test_every_sample_keeps_its_flux_and_its_band(cfa):
    pipeline = l3.choose_pipeline(np.zeros((60, 60)), cfa, mixing="none")
    for (y, x), band in np.ndenumerate(cfa.pattern):
        raw = np.zeros((60, 60))
        raw[24 + y, 24 + x] = 1
        image = pipeline.apply(raw)
        assert image[..., band].sum() == pytest.approx(1 / (cfa.pattern == band).mean(), rel=1e-5)
        assert not np.delete(image, band, axis=-1).any()


@pytest.mark.parametrize("seed", range(6))
def test_random_patterns_conserve_flux_and_keep_ramps(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 8, 2)
    pattern = rng.choice(3, shape.prod(), p=[0.8, 0.15, 0.05])
    pattern[:3] = range(3)
    cfa = l3.CFA(rng.permutation(pattern).reshape(shape))
    y, x = np.indices((90, 90))
    image = unmixed(2.0 * y - x, cfa)
    assert np.abs(image - (2.0 * y - x)[..., None])[25:-25, 25:-25].max() < 1e-3
    raw = np.pad(rng.random((20, 20)), 35)
    own = [raw[cfa.band_map(raw.shape) == b].sum() / (cfa.pattern == b).mean() for b in range(3)]
    np.testing.assert_allclose(unmixed(raw, cfa).sum(axis=(0, 1), dtype=float), own, rtol=1e-5)


@pytest.mark.parametrize("name", CFAS[:-1])
def test_it_is_sharper_than_bilinear(name):
    cfa = l3.CFA.parse(name)
    y, x = np.indices((96, 96))
    waves = np.sin(0.3 * x + 0.2 * y)
    errors = [
        (image - waves[..., None])[12:-12, 12:-12].std()
        for image in (unmixed(waves, cfa), l3.baselines.bilinear(waves, cfa))
    ]
    assert errors[0] < 0.6 * errors[1]


@every_cfa
def test_crops_stacks_and_tiles_change_nothing(cfa, rng):
    raw = rng.gamma(2, 300, (150, 131)).astype("f4")
    raw[70, 60] = np.nan
    whole = unmixed(raw, cfa)
    crop = unmixed(raw[31:, 23:], cfa.shifted(31, 23))
    np.testing.assert_array_equal(crop[16:, 16:], whole[47:, 39:])
    np.testing.assert_array_equal(unmixed(np.stack([raw * 9, raw]), cfa)[1], whole)
    np.testing.assert_array_equal(unmixed(da.from_array(raw, 67), cfa).compute(), whole)


def test_a_dead_pixel_is_filled_with_a_wider_bar_and_a_hole_stays(photo):
    raw = l3.CFA.parse("RGGB").sample(photo[:96, :96] * 1000)
    holed = raw.copy()
    holed[20, 20], holed[50:80, 50:80] = np.inf, np.nan
    before, after = (
        l3.reconstruct(each, "RGGB", mixing="none", noise=NOISE, errors=True)
        for each in (raw, holed)
    )
    assert np.isnan(after.data[65, 65]).all()
    assert np.isfinite((after.data + after.standard_error)[np.isfinite(holed)]).all()
    assert after.standard_error[20, 20, 0] > before.standard_error[20, 20, 0]


@every_cfa
def test_the_shown_filter_gives_the_value_and_its_noise(cfa, rng, tmp_path):
    raw = rng.uniform(100, 900, (48, 48))
    l3.choose_pipeline(raw, cfa, mixing="none", noise=NOISE).save(tmp_path / "fixed.l3")
    pipeline = l3.load(tmp_path / "fixed.l3")
    weights = pipeline.filter_at(raw, (23, 25)).weights
    reach = len(weights) // 2
    samples = raw[23 - reach : 24 + reach, 25 - reach : 26 + reach, None]
    value = pipeline.apply(l3.Mosaic(raw + 50, cfa, black_level=50))[23, 25]
    np.testing.assert_allclose((weights * samples).sum(axis=(0, 1)), value, rtol=1e-5)
    noise = np.sqrt((weights**2).sum(axis=(0, 1)) * NOISE.variance(200))
    np.testing.assert_allclose(pipeline.standard_error(0 * raw + 200)[23, 25], noise, rtol=1e-5)
    assert not pipeline.classes(raw).any()


@pytest.mark.parametrize("name", ["RGGB", "xtrans", "2x2", "3x3"])
def test_bars_hold_the_scene_and_its_puncta(name, photo, rng):
    cfa = l3.CFA.parse(name)
    truth = spectral(photo[:200, :200], len(cfa.bands)) * 600 + 10
    centres = np.indices((13, 13)).reshape(2, -1).T * 14 + 15 + rng.uniform(-2, 2, (169, 2))
    bands, (y, x) = rng.integers(len(cfa.bands), size=169), np.indices((200, 200))
    for (row, column), band in zip(centres, bands, strict=True):
        truth[..., band] += 500 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 2 / 1.2**2)
    cube = l3.reconstruct(NOISE.add_to(cfa.sample(truth)), cfa, mixing="none", errors=True)
    held = np.abs(cube.data - truth) < 1.96 * cube.standard_error
    assert 0.9 < held.mean() < 0.98
    assert held[(*centres.round().astype(int).T, bands)].mean() > 0.75


def test_options_that_contradict_are_refused():
    raw = np.ones((16, 16))
    with pytest.raises(l3.L3Error, match="adaptive, none"):
        l3.demosaic(raw, "RGGB", mixing=None)
    with pytest.raises(l3.L3Error, match="mixes the bands"):
        unmixed(raw, "RGGB", pipeline=l3.choose_pipeline(raw, "RGGB"))
