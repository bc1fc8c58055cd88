import numpy as np
import pytest
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_l3 as l3
from napari_l3.restoration import denoise_bands


def puncta(bands, rng, side=128):
    points = np.mgrid[8:side:16, 8:side:16].reshape(2, -1)
    peaks = *(points + rng.integers(-3, 4, points.shape)), np.arange(points.shape[1]) % bands
    image = np.zeros((side, side, bands))
    image[peaks] = 2 * np.pi * 1.5**2
    return ndimage.gaussian_filter(image, (1.5, 1.5, 0)), peaks


def non_local_means(noisy, sigma):
    return denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=-1)


@pytest.mark.parametrize("bands", [3, 5])
@pytest.mark.parametrize("noise", [l3.NoiseModel(15), l3.NoiseModel(1, 4)])
def test_unrelated_bands_stay_unrelated(bands, noise, rng):
    truth = 30 + 150 * puncta(bands, rng)[0]
    result = denoise_bands(noise.add_to(truth))
    found, true = (np.corrcoef(each.reshape(-1, bands).T) for each in (result, truth))
    assert np.abs(found - true).max() < 0.05


def test_faint_puncta_on_a_shared_background_stay_in_their_band(photo, rng):
    spots, peaks = puncta(3, rng)
    empty = 100 * photo[:128, :128, 1:2] + rng.normal(0, 15, spots.shape)
    added, peer = (
        (method(empty + 60 * spots, 15) - method(empty, 15)) / 60
        for method in (denoise_bands, non_local_means)
    )
    assert added[peaks].mean() > peer[peaks].mean()
    assert abs(added[peaks[:2]].sum(axis=-1).mean() - added[peaks].mean()) < 0.03


@pytest.mark.parametrize("sigma", [8, 25])
def test_it_beats_non_local_means(sigma, photo, rng):
    for truth in 255 * photo[:96, :96], 30 + 150 * puncta(5, rng, 96)[0]:
        noisy = truth + rng.normal(0, sigma, truth.shape)
        errors = [(f(noisy, sigma) - truth).std() for f in (denoise_bands, non_local_means)]
        assert errors[0] < errors[1]


def test_a_clean_band_stays_as_it_is_among_noisy_ones(photo, rng):
    truth, sigmas = photo[:64, :64], [0.1, 0, 0.1]
    errors = denoise_bands(truth + rng.normal(0, sigmas, truth.shape), sigmas) - truth
    assert np.abs(errors[..., 1]).max() < 1e-4
    assert errors[..., ::2].std() < 0.05


def test_few_photons_keep_their_mean(rng):
    counts = rng.poisson(0.1 + 3 * puncta(2, rng)[0])
    result = denoise_bands(counts, l3.NoiseModel(gain=1))
    assert result.mean() == pytest.approx(counts.mean(), rel=0.03)


def test_shared_alone_means_the_additive_model_and_noise_means_sigma(photo):
    noisy = l3.NoiseModel(0.05).add_to(photo[:32, :32])
    np.testing.assert_array_equal(
        denoise_bands(noisy, noise=0.05, shared=np.square),
        denoise_bands(noisy, 0.05, shared=np.square, method="additive"),
    )


@pytest.mark.parametrize("unit", [1e-24, 1e-17, 1e22])
def test_the_units_of_the_image_do_not_matter(unit, rng):
    noisy = l3.NoiseModel(2, 1).add_to(30 + 150 * puncta(3, rng, side=48)[0])
    scaled = denoise_bands(noisy * unit, noise=l3.NoiseModel(2 * unit, unit)) / unit
    expected = denoise_bands(noisy, noise=l3.NoiseModel(2, 1))
    assert np.abs(scaled - expected).mean() < 0.01
