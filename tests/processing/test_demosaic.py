import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_l3 as l3
from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.sensor.srgb import decode_srgb, encode_srgb

BAYER = l3.CFA.parse("RGGB")
RESPONSE = np.array([0.5, 1, 0.65])


@pytest.mark.parametrize("phase", ["RGGB", "GRBG", "GBRG", "BGGR"])
def test_the_shipped_pipeline_serves_every_phase(phase, photo):
    mosaic = l3.CFA.parse(phase).sample(photo)
    assert color_psnr(photo, l3.demosaic(mosaic, phase, linear=False), border=10) > 37


def test_linear_counts_come_back_in_their_units(photo):
    counts = np.rint(decode_srgb(photo) * RESPONSE * 4000)
    bands = l3.demosaic(l3.Mosaic(BAYER.sample(counts).astype("u2") + 64, BAYER, black_level=64))
    assert color_psnr(photo, encode_srgb(bands / RESPONSE / 4000), border=10) > 37
    np.testing.assert_allclose(bands.mean((0, 1)), counts.mean((0, 1)), rtol=0.005)


@pytest.mark.parametrize("color", [(4000, 3, 900), (0, 0, 0), (0, 1e-6, 2e-6), (-5, 5, 1e7)])
@pytest.mark.parametrize("shape", [(2, 2), (33, 47)])
def test_flat_fields(color, shape):
    flat = np.full((*shape, 3), color)
    result = l3.demosaic(BAYER.sample(flat), BAYER)
    np.testing.assert_allclose(result, flat, rtol=1e-4, atol=1e-5 * max(color))


@pytest.mark.parametrize("brightness", [300, 5e4])
def test_points_on_a_dark_field_keep_their_flux(brightness, rng):
    points = (rng.random((256, 256, 3)) < 0.004) * brightness
    mosaic = rng.poisson(BAYER.sample(ndimage.gaussian_filter(points, (1.3, 1.3, 0)) + 2))
    sampled = [mosaic[BAYER.band_map(mosaic.shape) == band].mean() for band in range(3)]
    np.testing.assert_allclose(l3.demosaic(mosaic, BAYER).mean((0, 1)), sampled, rtol=0.01)


def test_lazy_equals_eager(photo):
    mosaic = np.tile(BAYER.sample(photo), (3, 3))
    lazy = l3.render(da.from_array(mosaic, 301), BAYER)
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy, l3.render(mosaic, BAYER))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "cfa="),
        ({"cfa": "RGGB", "quality": "good"}, "Choose one of"),
        ({"cfa": "RGGB", "noise": 3}, "NoiseModel"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(l3.L3Error, match=message):
        l3.demosaic(np.ones((8, 8)), **options)
