import numpy as np
import pytest
from scipy.special import ndtr

from napari_l3 import Cube, L3Error, metrics


def blurred_edge(sigma, angle, side=96):
    y, x = np.indices((side, side)) - side / 2 + 0.3
    turn = np.radians(angle)
    return 0.2 + 0.6 * ndtr((x * np.cos(turn) - y * np.sin(turn)) / sigma)


@pytest.mark.parametrize("sigma", [0.4, 0.7, 1.0])
@pytest.mark.parametrize("angle", [5, -8, 94, 187])
def test_the_mtf_of_a_gaussian_blur_matches_theory_up_to_nyquist(sigma, angle):
    mtf = metrics.slanted_edge_mtf(blurred_edge(sigma, angle))
    theory = np.exp(-2 * (np.pi * sigma * mtf.frequencies) ** 2)
    np.testing.assert_allclose(mtf.values[:51], theory[:51], rtol=0.02)
    assert mtf.mtf50 == pytest.approx(0.1874 / sigma, rel=0.01)


def test_the_mtf_survives_noise(rng):
    noisy = blurred_edge(1, 5) + rng.normal(0, 0.01, (96, 96))
    assert metrics.slanted_edge_mtf(noisy).mtf50 == pytest.approx(0.1874, rel=0.05)


@pytest.mark.parametrize(
    "image",
    [np.ones((32, 32)), blurred_edge(1, 0), np.random.default_rng(0).random((64, 64)), np.eye(4)],
)
def test_the_mtf_refuses_what_is_no_slanted_edge(image):
    with pytest.raises(L3Error):
        metrics.slanted_edge_mtf(image)


@pytest.mark.parametrize("pixels_per_degree", [None, 1, 23, 200])
def test_s_cielab_equals_delta_e_on_uniform_fields(pixels_per_degree):
    first, second = np.full((30, 40, 3), [0.3, 0.4, 0.2]), np.full((30, 40, 3), [0.33, 0.38, 0.3])
    spatial = metrics.s_cielab(first, second, pixels_per_degree=pixels_per_degree)
    assert spatial == pytest.approx(metrics.delta_e(first, second), rel=1e-9)


def test_s_cielab_forgives_fine_noise_from_afar(rng):
    truth = np.full((64, 64, 3), 0.4)
    noisy = truth + rng.normal(0, 0.02, truth.shape)
    near, far = (metrics.s_cielab(truth, noisy, pixels_per_degree=n) for n in (10, 60))
    assert far < near / 2 < metrics.delta_e(truth, noisy) / 2


def test_delta_e_counts_from_the_given_white():
    grey, white = np.full((1, 1, 3), 18.42), np.full((1, 1, 3), 100)
    assert metrics.delta_e(grey, white, white=[100] * 3) == pytest.approx(50, abs=0.01)


def test_scores_take_cubes_and_stacks(photo):
    darker = 0.9 * photo
    assert metrics.snr(Cube(photo), Cube(darker)) == pytest.approx(20)
    assert metrics.spectral_angle(photo, darker) == pytest.approx(0, abs=1e-4)
    alone = metrics.ssim(photo, darker)
    assert 0.9 < alone < 1
    assert metrics.ssim([photo, photo], [darker, photo]) == pytest.approx((alone + 1) / 2)


def test_colour_scores_need_three_bands():
    with pytest.raises(L3Error, match="XYZ"):
        metrics.delta_e(np.ones((4, 4, 5)), np.ones((4, 4, 5)))


def test_psnr_of_counts_needs_their_peak(rng):
    counts = rng.uniform(-5, 4200, (8, 9, 3))
    with pytest.raises(L3Error, match="peak="):
        metrics.color_psnr(counts, counts)
    assert metrics.color_psnr(counts, counts, peak=4095) == np.inf
    inside = counts.clip(100, 3900)
    assert metrics.color_psnr(inside, inside + 40, peak=4000) == pytest.approx(40)
    inside[0, 0, 0] = np.inf
    with pytest.raises(L3Error, match="finite"):
        metrics.color_psnr(inside, counts, peak=4095)
