import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_l3 as l3
from napari_l3.baselines import bilinear, regularized, regularized_pipeline
from napari_l3.metrics.rmse_snr_psnr import color_psnr

BAYER = l3.CFA.parse("RGGB")


@pytest.mark.parametrize("name", ["RGGB", "GRBG", "xtrans", "rgbw", "six-band", "4x4"])
def test_any_cfa_beats_bilinear_and_keeps_flat_fields(name, photo, rng):
    cfa = l3.CFA.parse(name)
    bands = len(cfa.bands)
    truth = photo[:96, :96] @ (np.eye(3) if bands == 3 else rng.dirichlet([1] * 3, bands).T)
    mosaic = cfa.sample(truth)
    assert (
        color_psnr(truth, regularized(mosaic, cfa)) > color_psnr(truth, bilinear(mosaic, cfa)) + 2
    )
    flat = np.ones((13, 14, 1)) * rng.uniform(1, 9, bands)
    frame = l3.Mosaic(cfa.sample(flat) + 5, cfa=cfa, black_level=5)
    np.testing.assert_allclose(regularized(frame), flat, rtol=1e-4)


def test_each_part_helps(photo):
    def score(mosaic, **options):
        return color_psnr(photo, regularized(mosaic, BAYER, **options), border=10)

    clean, noise = BAYER.sample(photo), l3.NoiseModel(0.06)
    assert score(clean) > score(clean, adaptive=False) + 0.3
    assert score(noise.add_to(clean), noise=noise) > score(noise.add_to(clean)) + 1.5
    blurred = BAYER.sample(ndimage.gaussian_filter(photo, (0.8, 0.8, 0)))
    assert score(blurred, blur=0.8) > score(blurred) + 1.5


def test_tiles_agree(photo):
    mosaic = BAYER.sample(photo[:150, :150])
    lazy = regularized(da.from_array(mosaic, 67), BAYER, blur=0.5)
    np.testing.assert_allclose(lazy.compute(), regularized(mosaic, BAYER, blur=0.5), atol=1e-5)


def test_the_pipeline_can_be_stored(tmp_path, photo):
    pipeline, mosaic = regularized_pipeline(BAYER, snr=30), BAYER.sample(photo)
    pipeline.save(tmp_path / "plain.l3")
    loaded = l3.load(tmp_path / "plain.l3")
    np.testing.assert_allclose(loaded.apply(mosaic), pipeline.apply(mosaic), atol=1e-3)


@pytest.mark.parametrize("options", [{"blur": -1}, {"snr": 0}, {"snr": "high"}])
def test_bad_options(options):
    with pytest.raises(l3.L3Error, match="Give a number"):
        regularized_pipeline(BAYER, **options)
