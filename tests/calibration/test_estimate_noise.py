import numpy as np
import pytest

import napari_l3 as l3

BAYER = l3.CFA.parse("RGGB")


@pytest.mark.parametrize("noise", [l3.NoiseModel(40), l3.NoiseModel(5, 2)])
def test_noise_from_one_frame(noise, photo):
    found = l3.estimate_noise(noise.add_to(BAYER.sample(photo**2 * 4000)), BAYER)
    levels = np.array([300, 1500])
    np.testing.assert_allclose(
        found.variance(levels) ** 0.5, noise.variance(levels) ** 0.5, rtol=0.2
    )


def test_noise_from_dark_and_flat_frames_ignores_fixed_patterns(rng):
    offsets, response = rng.normal(100, 8, (128, 128)), rng.normal(1, 0.05, (128, 128))
    darks, flats = (
        l3.NoiseModel(3, 0.5).add_to(np.stack([light * response] * 2), rng) + offsets
        for light in (0, 2000)
    )
    found = l3.estimate_noise(flats, BAYER, dark=darks)
    np.testing.assert_allclose([found.read_sigma, found.gain], [3, 0.5], rtol=0.05)


def test_shot_noise_is_found_where_bands_differ_in_brightness(photo):
    cfa, noise = l3.CFA.parse("rgbw"), l3.NoiseModel(16, 16)
    cube = np.dstack([photo**2, (photo**2).sum(axis=-1)]) * 600
    found = l3.estimate_noise(noise.add_to(cfa.sample(cube)), cfa)
    assert found.variance(500) == pytest.approx(noise.variance(500), rel=0.25)


@pytest.mark.parametrize("noise", ["auto", None])
def test_error_bars_count_noise_that_is_too_faint_to_remove(noise, tmp_path):
    mosaic = l3.NoiseModel(10).add_to(np.full((200, 200), 3000))
    l3.choose_pipeline(mosaic, BAYER, noise=noise).save(tmp_path / "a.l3")
    assert np.median(l3.load(tmp_path / "a.l3").standard_error(mosaic)) == pytest.approx(
        10, rel=0.2
    )


@pytest.mark.parametrize("cfa", ["mono", "RGGB"])
def test_a_missing_sample_barely_moves_the_estimate_of_a_small_frame(cfa, photo, rng):
    scene = photo[:64, :64, : len(l3.CFA.parse(cfa).bands)] * 1000
    frame = l3.CFA.parse(cfa).sample(scene) + rng.normal(0, 20, (64, 64))
    whole = l3.estimate_noise(frame, cfa).variance(frame.mean())
    for place in (0, 0), (20, 21), (43, 7):
        holed = frame.copy()
        holed[place] = np.nan
        found = l3.estimate_noise(holed, cfa).variance(frame.mean())
        assert found == pytest.approx(whole, rel=0.1)


def test_a_frame_of_nan_is_not_called_small():
    with pytest.raises(l3.L3Error, match="finite"):
        l3.estimate_noise(np.full((128, 128), np.nan), BAYER)
