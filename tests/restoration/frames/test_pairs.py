import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_l3 as l3
from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.restoration import deblur_pair, denoise_bands, fuse_panchromatic


@pytest.mark.parametrize("shift", [(0, 0), (3.4, -5.7)])
def test_fusion_restores_blurred_noisy_color(shift, photo):
    pan = l3.NoiseModel(0.01).add_to(photo @ [1.2, 1, 0.8])
    color = ndimage.shift(ndimage.gaussian_filter(photo, (1, 1, 0)), (*shift, 0), mode="mirror")
    color = l3.NoiseModel(0.04).add_to(color, 1)
    fused = fuse_panchromatic(color, pan, register=any(shift))
    assert color_psnr(photo, fused, border=8) > 35
    lazy = fuse_panchromatic(da.from_array(color, 99), pan, register=any(shift))
    np.testing.assert_allclose(lazy.compute(), fused, atol=1e-5)


def test_fusion_is_calm_in_the_dark(photo, rng):
    scene = photo * (np.arange(256) < 128)[:, None]
    pan = scene.sum(axis=-1) + rng.normal(0, 0.01, scene.shape[:2])
    fused = fuse_panchromatic(l3.NoiseModel(0.02).add_to(scene), pan, smoothing=0)
    assert np.abs(fused[:, 128:]).max() < 0.12


@pytest.mark.parametrize("white", [None, 6.0])
def test_a_short_exposure_repairs_a_long_one(white, photo):
    shake = np.eye(7)[..., None] * np.arange(1, 8)[:, None, None] / 28
    long = l3.NoiseModel(0.02).add_to(8 * ndimage.convolve(photo, shake))
    long, short = np.minimum(long, white or np.inf), l3.NoiseModel(0.06).add_to(photo, 1)
    result = deblur_pair(long, short, radius=6, white_level=white)
    alone = color_psnr(photo, denoise_bands(short, 0.06, method="pca"))
    assert color_psnr(photo, result / 8) > alone + (0.7 if white else 1.5)
    if white:
        lazy = deblur_pair(da.from_array(long, 130), short, radius=6, white_level=white)
        np.testing.assert_allclose(lazy.compute(), result, atol=1e-3)


@pytest.mark.parametrize("side", [64, 96])
def test_a_radius_far_beyond_the_blur_does_no_harm_on_a_small_image(side):
    rng = np.random.default_rng(1)
    scene = rng.uniform(50, 150, (side // 8, side // 8, 3)).repeat(8, 0).repeat(8, 1)
    long, short = ndimage.uniform_filter1d(scene, 5, 1), rng.normal(scene, 8)
    errors = [l3.metrics.rmse(scene, each) for each in (deblur_pair(long, short, 8), long, short)]
    assert errors[0] < 0.8 * min(errors[1:])


def test_bad_input():
    flat = np.ones((64, 64, 3))
    for call, message in [
        (lambda: fuse_panchromatic(flat, flat[1:, :, 0]), "one band"),
        (lambda: fuse_panchromatic(flat, 0 * flat[..., 0]), "no mix"),
        (lambda: deblur_pair(flat, flat[1:]), "one shape"),
        (lambda: deblur_pair(0 * flat, flat, 1), "dark"),
        (lambda: deblur_pair(flat, flat, 1), "no detail"),
    ]:
        with pytest.raises(l3.L3Error, match=message):
            call()
