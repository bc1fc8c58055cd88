import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_l3 as l3
from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.restoration import merge_burst, register_frames
from napari_l3.restoration.frames.camera import Camera, Sampler

BAYER, NOISE = l3.CFA.parse("RGGB"), l3.NoiseModel(0.04)
SHIFTS = np.vstack([(0, 0), np.random.default_rng(1).uniform(-4, 4, (7, 2))])


def record(scene, shifts=SHIFTS, cfa=BAYER, noise=NOISE, scale=1):
    frames = []
    for seed, shift in enumerate(shifts):
        planes = [ndimage.shift(p, shift * scale, mode="mirror") for p in scene.transpose(2, 0, 1)]
        binned = sum(np.dstack(planes)[y::scale, x::scale] for y, x in np.ndindex(scale, scale))
        frames.append(noise.add_to(cfa.sample(binned / scale**2), seed))
    return frames


@pytest.fixture(scope="module")
def scene(photo):
    return photo[40:200, 40:200]


@pytest.mark.parametrize("name", ["RGGB", "xtrans", "4x4"])
def test_registration(name, photo, rng):
    cfa, shifts = l3.CFA.parse(name), np.vstack([SHIFTS[:3], (-21.3, 30.6)])
    cube = photo @ rng.dirichlet([0.5] * 3, len(cfa.bands)).T
    frames = record(cube, shifts, cfa, l3.NoiseModel(0.02))
    frames[1] *= 3
    frames[2][20:50, 20:50] = 2
    np.testing.assert_allclose(register_frames(frames, cfa), shifts, atol=0.1)


def test_spreading_is_the_transpose_of_recording(rng):
    sampler = Sampler(Camera(l3.CFA.parse("six-band"), SHIFTS[:3], 2, 0.4), (8, 9))
    scene, burst = (rng.random(s, np.float32) for s in (sampler.scene_shape, sampler.shape))
    forward = np.vdot(sampler.record(scene), burst)
    assert forward == pytest.approx(np.vdot(scene, sampler.spread(burst)), rel=1e-5)


@pytest.mark.parametrize("method", ["l3", "regularized"])
def test_eight_frames_gain_on_one_and_tiles_agree(method, scene):
    frames = record(scene)
    single = color_psnr(scene, l3.demosaic(frames[0], BAYER, noise=NOISE), border=8)
    merged = merge_burst(frames, BAYER, method=method, noise=NOISE)
    assert color_psnr(scene, merged, border=8) > single + 4
    lazy = merge_burst(
        da.from_array(np.array(frames), (1, 81, 160)), BAYER, method=method, noise=NOISE
    )
    np.testing.assert_allclose(lazy.compute(), merged, atol=1e-4 if method == "l3" else 0.02)


@pytest.mark.parametrize("method", ["l3", "regularized"])
def test_super_resolution_beats_enlarging(method, photo):
    noise = l3.NoiseModel(0.005)
    photo = photo[:192, :192]
    frames = da.from_array(np.array(record(photo, noise=noise, scale=2)), (1, 96, 64))
    coarse = merge_burst(frames, BAYER, method="regularized", noise=noise).compute()
    enlarged = ndimage.zoom(coarse, (2, 2, 1), order=1, mode="nearest", grid_mode=True)
    fine = merge_burst(frames, BAYER, method=method, noise=noise, scale=2).compute()
    assert color_psnr(photo, fine) > color_psnr(photo, enlarged) + 2


def test_pixel_shifts_measure_every_band(scene):
    shifts = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    frames = record(scene, shifts, noise=l3.NoiseModel())
    merged = merge_burst(frames, BAYER, shifts=shifts, noise=None, method="regularized")
    assert color_psnr(scene, merged, border=2) > 50


def test_blur_is_undone(scene):
    noise = l3.NoiseModel(0.01)
    frames = record(ndimage.gaussian_filter(scene, (1, 1, 0)), noise=noise)
    plain, sharpened = (
        merge_burst(frames, BAYER, noise=noise, blur=blur, method="regularized") for blur in (0, 1)
    )
    assert color_psnr(scene, sharpened) > color_psnr(scene, plain) + 2


def test_another_cfa(scene, rng):
    cfa = l3.CFA.parse("3x3")
    cube = scene @ rng.dirichlet([0.5] * 3, 9).T
    frames = record(cube, cfa=cfa)
    single = color_psnr(cube, l3.demosaic(frames[0], cfa, noise=NOISE))
    assert color_psnr(cube, merge_burst(frames, cfa, noise=NOISE)) > single + 3


def test_what_the_reference_lacks_leaves_no_ghost(scene):
    frames = record(scene)
    for frame in frames[4:]:
        frame[60:90, 60:90] = 1.5
    frames[0][5, 5] = frames[1][30, 30] = np.nan
    error = merge_burst(frames, BAYER, noise=NOISE, method="regularized") - scene
    assert np.abs(error[55:95, 55:95]).mean() < 0.5 * NOISE.read_sigma
    assert np.isfinite(error).all()


@pytest.mark.parametrize("method", ["l3", "regularized"])
def test_flat_fields_keep_their_units(method):
    flat = np.ones((9, 11, 1)) * [800, 400, 20]
    frame = l3.Mosaic((BAYER.sample(flat) + 64).astype(np.uint16), cfa=BAYER, black_level=64)
    merged = merge_burst([frame] * 3, shifts=SHIFTS[:3], method=method)
    np.testing.assert_allclose(merged, flat, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cfa": None}, "cfa="),
        ({"shifts": [[0, 0]]}, "each of the 8"),
        ({"scale": 1.5}, "whole number"),
        ({"cfa": "8x8", "method": "l3"}, "regularized"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(l3.L3Error, match=message):
        merge_burst(np.ones((8, 16, 16)), **{"cfa": BAYER, **options})
