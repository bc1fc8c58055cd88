import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_l3 as l3
from napari_l3 import restoration

CUBE = ndimage.gaussian_filter(np.random.default_rng(0).random((32, 40, 3)), (1, 1, 0))
RAW = l3.CFA.parse("RGGB").sample(CUBE)
LENS = restoration.Dispersion(np.full((2, 2, 3, 2), 0.3), (32, 40), wavelengths=[600, 530, 450])
CALLS = {
    "denoise_bands": lambda **k: restoration.denoise_bands(CUBE, 0.1, **k),
    "denoise_mosaic": lambda **k: restoration.denoise_mosaic(RAW, "RGGB", **k),
    "fit_color_model": lambda **k: restoration.fit_color_model(CUBE, **k).fitted,
    "deblur_pair": lambda **k: restoration.deblur_pair(2 * CUBE, CUBE, radius=2, **k),
    "find_motion": lambda **k: restoration.find_motion([RAW, 2 * RAW], **k),
    "merge_exposures": lambda **k: restoration.merge_exposures([RAW, 2 * RAW], **k),
    "merge_burst": lambda **k: restoration.merge_burst(
        [RAW] * 2, "RGGB", method="regularized", **k
    ),
    "register_frames": lambda **k: restoration.register_frames([RAW, np.roll(RAW, 2, 0)], **k),
    "fuse_panchromatic": lambda **k: restoration.fuse_panchromatic(CUBE, CUBE.sum(-1), **k),
    "tone_map": lambda **k: restoration.tone_map(CUBE, **k),
    "correct": lambda **k: LENS.correct(CUBE, **k),
    "correct_aberration": lambda **k: restoration.correct_aberration(
        RAW, LENS, "RGGB", method="warp", **k
    ),
    "calibrate_dispersion": lambda **k: (
        restoration.calibrate_dispersion(l3.simulation.aberrated_beads((160, 160)), **k).grid
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_progress_may_be_none_but_not_anything(name):
    np.testing.assert_array_equal(CALLS[name](progress=None), CALLS[name]())
    with pytest.raises(l3.L3Error, match="progress"):
        CALLS[name](progress=True)


def test_deblur_pair_takes_noise_for_sigma():
    deblur = CALLS["deblur_pair"]
    np.testing.assert_array_equal(deblur(noise=0.05), deblur(sigma=0.05))
    assert not np.array_equal(deblur(noise=0.05), deblur())
    with pytest.raises(l3.L3Error, match="only one"):
        deblur(sigma=0.05, noise=0.05)


BAD = [
    lambda: restoration.denoise_bands(da.from_array(CUBE), noise="loud"),
    lambda: restoration.denoise_bands(CUBE, 1, white_level="high"),
    lambda: restoration.denoise_bands(CUBE, 1, method=["pca"]),
    lambda: restoration.denoise_bands("cube.tif"),
    lambda: restoration.denoise_mosaic(da.from_array(RAW), "RGGB", noise="loud"),
    lambda: restoration.denoise_mosaic(RAW),
    lambda: restoration.color_lines(None),
    lambda: restoration.tone_map(CUBE, contrast="high"),
    lambda: restoration.find_motion([RAW, RAW], "ab"),
    lambda: restoration.merge_exposures([RAW, RAW], black_level="low"),
    lambda: restoration.estimate_exposures(3),
    lambda: restoration.merge_burst([RAW, RAW], "RGGB", noise="loud"),
    lambda: restoration.fuse_panchromatic(CUBE, l3.Cube(CUBE)),
    lambda: restoration.relative_sensitivities(3, [500], "RGGB"),
    lambda: restoration.relative_sensitivities([RAW], ["green"], "RGGB"),
    lambda: restoration.correct_aberration(RAW, LENS, "RGGB", sensitivities="curves.csv"),
    lambda: restoration.correct_aberration(RAW, LENS, "RGGB", workers="all"),
    lambda: restoration.JointSolver(priors=3),
    lambda: restoration.JointSolver(weights=None),
    lambda: restoration.Dispersion("shifts", (8, 8)),
    lambda: restoration.Dispersion(LENS.grid, 8),
    lambda: restoration.Dispersion(LENS.grid, (8, 8), wavelengths="RGB"),
    lambda: LENS.shifts("here"),
    lambda: LENS.vectors(count=2.5),
    lambda: LENS.crop((0, 0, 0), (4, 4)),
    lambda: LENS.at(["red"]),
    lambda: LENS.correct(da.from_array(CUBE), workers="all"),
]


@pytest.mark.parametrize("call", BAD)
def test_bad_arguments_fail_where_they_are_given(call):
    with pytest.raises(l3.L3Error):
        call()
