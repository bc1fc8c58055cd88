import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import puncta, spectral

import napari_l3 as l3
from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.training import from_mosaic


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr(from_mosaic, "_TRAINING_BLOCKS", 120_000)


@pytest.mark.parametrize(
    "name", ["4x4", "2x3", "quad-bayer", "rgbw", "rgb-ir-4x4", "cmyg", "six-band", "polar-rgb@1,2"]
)
def test_every_cfa_beats_bilinear_from_its_mosaic_alone(name, photo):
    cfa = l3.CFA.parse(name)
    cube = spectral(photo, len(cfa.bands))
    mosaic = cfa.sample(cube)
    learned, plain = l3.demosaic(mosaic, cfa), l3.baselines.bilinear(mosaic, cfa)
    assert color_psnr(cube, learned, border=10) > color_psnr(cube, plain, border=10) + 2
    np.testing.assert_allclose(learned.mean((0, 1)), cube.mean((0, 1)), rtol=0.01)


def test_error_bars_hold_about_95_percent(photo):
    cfa, cube = l3.CFA.parse("3x3"), spectral(photo, 9) * 1000
    mosaic = l3.NoiseModel(2, 0.2).add_to(cfa.sample(cube))
    pipeline = l3.train_from_mosaic(mosaic, cfa)
    inside = np.abs(pipeline.apply(mosaic) - cube) < 1.96 * pipeline.standard_error(mosaic)
    assert 0.9 < inside.mean() < 0.98


def test_monochrome_is_denoised_and_otherwise_left_alone(photo):
    grey = photo[..., 1:2]
    noisy = l3.NoiseModel(0.05).add_to(grey[..., 0])
    assert color_psnr(grey, l3.demosaic(noisy, "mono")) > color_psnr(grey, noisy[..., None]) + 4
    np.testing.assert_allclose(l3.demosaic(noisy, "mono", noise=None)[..., 0], noisy, atol=1e-3)


@pytest.mark.parametrize("name", ["RGGB", "2x2"])
def test_dim_unrelated_bands_stay_quantitative(name, rng):
    cfa = l3.CFA.parse(name)
    cube = puncta(len(cfa.bands), rng, side=384)
    mosaic = rng.poisson(cfa.sample(cube))
    learned, plain = l3.demosaic(mosaic, cfa), l3.baselines.bilinear(mosaic, cfa)
    np.testing.assert_allclose(learned.mean((0, 1), float), cube.mean((0, 1), float), rtol=0.01)
    assert np.square(learned - cube).mean() < 0.7 * np.square(plain - cube).mean()


@pytest.mark.parametrize(
    "frame", [np.zeros((300, 300)), np.full((3, 5), 7), np.full((99, 99), np.nan)]
)
def test_a_frame_that_says_nothing_gives_the_prior(frame, photo):
    pipeline = l3.train_from_mosaic(frame, "3x3")
    cube = spectral(photo, 9)
    mosaic = pipeline.cfa.sample(cube)
    assert pipeline.training["prior_share"] == 1
    plain = l3.baselines.bilinear(mosaic, "3x3")
    assert color_psnr(cube, pipeline.apply(mosaic)) > color_psnr(cube, plain)


def test_wavelengths_improve_the_prior(photo):
    cfa, cube = l3.CFA.parse("3x3"), spectral(photo, 9)
    blank = [
        l3.Mosaic(np.ones((9, 9)), cfa, wavelengths=w) for w in (None, np.linspace(420, 680, 9))
    ]
    scores = [
        color_psnr(cube, l3.train_from_mosaic(each).apply(cfa.sample(cube))) for each in blank
    ]
    assert scores[1] > scores[0] + 0.3


def test_a_huge_frame_is_only_sampled():
    read = []

    def block(zeros):
        read.append(zeros.size)
        return np.random.default_rng(0).random(zeros.shape)

    frame = da.zeros((50_000, 50_000), chunks=500).map_blocks(block, meta=np.empty((0, 0)))
    l3.train_from_mosaic(frame, "rgbw")
    assert 0 < sum(read) < 0.02 * frame.size


def test_a_folder_of_frames(tmp_path, photo, other_photo):
    cfa = l3.CFA.parse("quad-bayer")
    for name, image in ("a", photo), ("b", other_photo):
        tifffile.imwrite(tmp_path / f"{name}.tif", cfa.sample(image))
    assert l3.train_from_mosaic(tmp_path, cfa).training["frames"] == 2
