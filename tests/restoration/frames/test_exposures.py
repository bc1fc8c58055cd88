import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.restoration import estimate_exposures, find_motion, merge_exposures, tone_map
from napari_l3.sensor.srgb import decode_srgb

TIMES, WHITE, NOISE = np.array([1, 4, 16, 64]), 4095, l3.NoiseModel(3, 0.5)
LEVELS = np.geomspace(0.5, 3800, 40)
STEPS = np.tile(LEVELS.repeat(8), (512, 1))


def expose(scenes, times=TIMES):
    scenes = scenes if isinstance(scenes, list) else [scenes] * len(times)
    pairs = enumerate(zip(scenes, times, strict=True))
    return [np.minimum(NOISE.add_to(scene * t, k), WHITE).round() for k, (scene, t) in pairs]


def by_level(image):
    return image.reshape(len(image), len(LEVELS), -1).swapaxes(0, 1).reshape(len(LEVELS), -1)


@pytest.mark.parametrize("known", [{"exposures": TIMES, "white_level": WHITE, "noise": NOISE}, {}])
def test_no_bias_and_less_noise_than_any_frame(known):
    frames = expose(STEPS)
    merged = by_level(merge_exposures(frames, **known))
    np.testing.assert_allclose(merged.mean(axis=1), LEVELS, rtol=0.01)
    for frame, time in zip(frames, TIMES, strict=True):
        usable = LEVELS * time < 0.95 * WHITE
        assert (merged.std(axis=1) <= 1.001 * by_level(frame / time).std(axis=1))[usable].all()
    assert not find_motion(frames, **known).any()


def test_exposures_are_estimated_in_any_order():
    times = np.array([15, 1, 61, 3.7])
    frames = expose(STEPS[:128], times)
    np.testing.assert_allclose(estimate_exposures(frames), times, rtol=0.003)
    halved = merge_exposures(frames, [None, 2, None, None])
    assert halved.mean() == pytest.approx(STEPS.mean() / 2, rel=0.003)


def test_wrong_exposures_are_reported_and_not_taken_for_motion(caplog):
    assert not find_motion(expose(STEPS[:64]), [1, 4, 16, 50]).any()
    assert "exposures=None" in caplog.text


def test_frames_cut_off_at_black_are_not_taken_for_motion():
    frames = np.maximum(expose(STEPS[:128] / 10), 0)
    assert not find_motion(frames, TIMES, white_level=WHITE, noise=NOISE).any()


def test_single_photons_are_not_taken_for_motion(rng):
    scene = np.exp(rng.uniform(-4, 6, (128, 128)))
    frames = [np.minimum(rng.poisson(scene * time), 1023) for time in TIMES]
    for noise in "auto", l3.NoiseModel(gain=1):
        assert not find_motion(frames, TIMES, noise=noise).any()


def test_lines_merge_like_images():
    merged = merge_exposures([frame.ravel() for frame in expose(STEPS[:64])], TIMES)
    np.testing.assert_allclose(by_level(merged.reshape(64, -1)).mean(axis=1), LEVELS, rtol=0.02)


def moving_square(photo, level):
    scenes = [10 + 100 * photo[:96, :160, 1] for _ in TIMES]
    for number, scene in enumerate(scenes):
        scene[30:50, 10 + 35 * number :][:, :20] = level
    return scenes


@pytest.mark.parametrize(("level", "reference"), [(2, None), (3000, None), (2, 1), (150, 2)])
def test_a_moving_object_leaves_no_ghost(level, reference, photo):
    scenes = moving_square(photo, level)
    frames, truth = expose(scenes), scenes[reference or 0]
    errors = {
        deghost: merge_exposures(frames, TIMES, deghost=deghost, reference=reference) - truth
        for deghost in (True, False)
    }
    limit = 5 * np.sqrt(NOISE.variance(truth))
    assert (np.abs(errors[True]) < limit).all()
    assert (np.abs(errors[False]) > limit).any()
    for number in range(4):
        assert abs(errors[True][30:50, 10 + 35 * number :][:, :20].mean()) < 0.5 + 0.002 * level
    moved = find_motion(frames, TIMES, reference=reference)
    assert moved[30:50, 45:65].mean() > 0.9
    assert not moved[60:].any()


@settings(max_examples=5)
@given(st.integers(20, 100), st.integers(20, 170))
def test_tiles_agree(photo, rows, columns):
    frames = np.array(expose(moving_square(photo, 500)))
    lazy = merge_exposures(da.from_array(frames, (1, rows, columns)), TIMES)
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), merge_exposures(frames, TIMES), rtol=1e-5)


def test_mosaics_cubes_and_their_black_levels(photo):
    scene, cfa, black = 900 * photo[:40, :50], l3.CFA.parse("RGGB"), np.array([60, 62, 64])
    cubes = [np.minimum(scene * time + black, WHITE) for time in TIMES]
    np.testing.assert_allclose(merge_exposures(cubes, TIMES, black_level=black), scene, atol=0.01)
    stack = l3.Mosaic(cfa.sample(np.array(cubes)), cfa=cfa, black_level=black, white_level=WHITE)
    np.testing.assert_allclose(merge_exposures(stack, TIMES), cfa.sample(scene), atol=0.01)


def test_clipped_missing_and_blooming_samples():
    frames = [[[10, 255, np.nan, np.nan, 10]], [[40, 255, 40, np.nan, 40]]]
    merged = merge_exposures(frames, [1, 4], white_level=255)
    np.testing.assert_allclose(merged, [[10, 255, 10, np.nan, 10]], rtol=1e-6)
    frames = [[[10, 100]], [[60, 255]]]
    merged = merge_exposures(frames, [1, 4], white_level=255, bloom=1, deghost=False)
    np.testing.assert_allclose(merged, [[10, 100]], rtol=1e-6)


def test_encoded_frames_of_an_unknown_curve(photo):
    scene = (decode_srgb(photo) + 0.03) * np.geomspace(0.02, 0.9, photo.shape[1])[:, None]
    frames = [(255 * np.minimum(scene * t, 1) ** (1 / 1.8)).round().astype(np.uint8) for t in TIMES]
    errors = np.abs(merge_exposures(frames, TIMES, linear=False) / scene - 1)
    assert np.median(errors) < 0.02
    assert np.quantile(errors, 0.95) < 0.08


def test_tone_mapping_keeps_hue_and_order(rng):
    def hue(rgb):
        return np.exp(1j * np.arctan2(rgb[..., 0] - rgb[..., 2], rgb @ [1, -2, 1]))

    scene = np.geomspace(1, 1e6, 200)[:, None] * rng.dirichlet([2] * 3, 30)[:, None]
    shown = decode_srgb(tone_map(scene))
    assert shown.min() >= 0
    assert shown.max() <= 1
    assert shown[:, 0].mean() > 0.005
    assert (np.diff(shown.mean(axis=-1)) > 0).all()
    np.testing.assert_allclose(hue(shown)[:, :-2], hue(scene)[:, :-2], atol=0.01)
    np.testing.assert_allclose(tone_map(da.from_array(scene, 64)).compute(), tone_map(scene))
    assert not tone_map(np.zeros((3, 3, 3))).round(6).any()


ONES = np.ones((4, 4))


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([], {}, "no frames"),
        ("a.dng", {}, "list of images"),
        (l3.Mosaic(ONES), {}, "single frame"),
        ([ONES, ONES[1:]], {}, "one shape"),
        ([ONES, ONES], {"exposures": [1]}, "each of the 2"),
        ([ONES, ONES], {"exposures": [1, 0]}, "above 0"),
        ([ONES, 0 * ONES], {}, "Give the exposures"),
        ([ONES, ONES], {"noise": 3}, "NoiseModel"),
        ([ONES, ONES], {"reference": 2}, "from 0 to 1"),
    ],
)
def test_bad_input(frames, options, message):
    with pytest.raises(l3.L3Error, match=message):
        merge_exposures(frames, **options)
