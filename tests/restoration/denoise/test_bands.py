import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.restoration import denoise_wavelet

import napari_l3 as l3
from napari_l3.restoration import color_lines, denoise_bands, fit_color_model

METHODS = "additive", "multiplicative", "pca", "bilateral", "guided", "dct"


def denoise(cube, sigma, method, **options):
    guide = 0 if method == "guided" else None
    return denoise_bands(cube, sigma, method=method, guide=guide, **options)


def gain(truth, noisy, result):
    return 10 * np.log10(np.mean((noisy - truth) ** 2) / np.mean((result - truth) ** 2))


@pytest.mark.parametrize("bands", [3, 16])
def test_noise_falls_as_the_thesis_predicts(bands, rng):
    noisy = rng.normal(100, 5, (96, 96, bands))
    expected = -10 * np.log10(1 / bands + (1 - 1 / bands) / 49)
    result = denoise_bands(noisy, 5, method="additive")
    assert gain(100, noisy, result) == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(
    ("method", "least"), list(zip(METHODS, (3.5, 3.5, 8, 7, 6, 7), strict=True))
)
@pytest.mark.parametrize("noise", [l3.NoiseModel(20), l3.NoiseModel(2, 4)])
def test_gain_without_bias(method, least, noise, photo):
    truth = 255 * photo[:128, :128]
    noisy = noise.add_to(truth)
    result = denoise(noisy, noise, method)
    assert result.dtype == np.float32
    assert gain(truth, noisy, result) > least
    np.testing.assert_allclose(result.mean(axis=(0, 1)), truth.mean(axis=(0, 1)), rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter_and_no_noise_changes_nothing(method, photo):
    noisy = l3.NoiseModel(0.05).add_to(photo[:48, :48])
    for unit in 1e-6, 6e4:
        scaled = denoise(noisy * unit, 0.05 * unit, method) / unit
        assert np.abs(scaled - denoise(noisy, 0.05, method)).mean() < 1e-4
    np.testing.assert_allclose(denoise(noisy, 0, method), noisy, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 5))
def test_flat_fields_of_any_shape_stay_flat(method, height, width, bands):
    flat = np.full((height, width, bands), 100 * np.arange(bands), np.uint16)
    np.testing.assert_allclose(denoise(flat, 3, method), flat, atol=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_lazy_tiles_agree(method, photo):
    noisy = l3.NoiseModel(0.05).add_to(np.stack([photo[:100, :90], photo[100:200, :90]]))
    lazy = denoise(da.from_array(noisy, (1, 67, 65, 2)), 0.05, method)
    assert isinstance(lazy, da.Array)
    shipped = pickle.loads(pickle.dumps(lazy))
    np.testing.assert_allclose(shipped.compute(), denoise(noisy, 0.05, method), atol=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_missing_and_clipped_samples_stay_where_they_are(method, photo):
    noisy = l3.NoiseModel(0.05).add_to(photo[:64, :64] / 2)
    noisy[10, 10, 1], noisy[20:30, 20:30], noisy[50, 50, 0], noisy[5, 40] = (
        np.nan,
        np.nan,
        1,
        np.inf,
    )
    result = denoise(noisy, 0.05, method, white_level=1)
    np.testing.assert_array_equal(np.isfinite(result), np.isfinite(noisy))
    assert result[50, 50, 0] == 1


def test_noise_is_estimated_or_given_for_each_band(photo, rng):
    noisy = l3.NoiseModel(0.08).add_to(photo)
    assert gain(photo, noisy, denoise_bands(noisy)) > 3.5
    sigmas = np.array([0.1, 0.01, 0.1])
    noisy = photo + rng.normal(0, sigmas, photo.shape)
    equal = gain(photo, noisy, denoise(noisy, 0.1, "additive"))
    assert gain(photo, noisy, denoise(noisy, sigmas, "additive")) > equal + 3


def test_a_cubes_black_level_is_removed():
    cube = l3.Cube(np.full((4, 4, 2), 30, np.uint8), black_level=[10, 40])
    np.testing.assert_allclose(denoise_bands(cube, 1)[0, 0], [20, -10])


@pytest.mark.parametrize("form", METHODS[:2])
def test_the_shared_component_can_be_denoised(form, photo):
    noisy = l3.NoiseModel(0.08).add_to(photo)
    plain = gain(photo, noisy, denoise_bands(noisy, 0.08, method=form))
    for data in noisy, da.from_array(noisy, (128, 128, 3)):
        result = denoise_bands(data, 0.08, method=form, shared=denoise_wavelet)
        assert gain(photo, noisy, np.asarray(result)) > plain + 1.5


def test_a_clean_guide_helps(photo):
    noisy = l3.NoiseModel(0.08).add_to(photo)
    guided = denoise_bands(noisy, 0.08, method="guided", guide=photo.mean(axis=-1))
    assert gain(photo, noisy, guided) > gain(photo, noisy, denoise(noisy, 0.08, "guided")) + 1


def test_each_form_fits_its_own_kind_of_image(rng):
    shading, color = 1 + 0.1 * rng.random((24, 24, 1)), np.array([1, 2, 4])
    images = {"additive": shading + color, "multiplicative": shading * color}
    for form in images:
        for kind, image in images.items():
            model = fit_color_model(image, form=form)
            assert (np.abs(model.residual).max() < 1e-5) == (form == kind)
            combine = np.add if form == "additive" else np.multiply
            np.testing.assert_allclose(
                combine(model.mean, model.shared[..., None]), model.fitted, rtol=1e-5
            )


def test_the_mean_stops_at_an_edge_in_any_band():
    image = np.ones((12, 12, 3))
    image[:, 6:] = 1, 1.1, 3
    np.testing.assert_allclose(fit_color_model(image).mean, image, rtol=1e-6)


def test_color_lines_tell_unrelated_bands(photo, rng):
    lines = color_lines(photo)
    assert lines.share > 0.5
    np.testing.assert_allclose([lines.block_slopes, lines.detail_slopes], 1, atol=0.2)
    assert color_lines(ndimage.gaussian_filter(rng.random((64, 64, 3)), (1, 1, 0))).share == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": -1}, "standard deviation"),
        ({"sigma": [1, 2]}, "3 bands"),
        ({"sigma": "loud"}, "NoiseModel"),
        ({"noise": 1}, "only one"),
        ({"sigma": "auto"}, "too few"),
        ({"method": "magic"}, "Choose one of"),
        ({"method": "guided"}, "go together"),
        ({"method": "guided", "guide": 3}, "from -3 to 2"),
        ({"method": "guided", "guide": np.ones((2, 2))}, "shape"),
        ({"method": "pca", "shared": abs}, "additive"),
        ({"shared": np.mean}, "same shape"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(l3.L3Error, match=message):
        denoise_bands(np.ones((6, 6, 3)), **{"sigma": 1, **options})
