"""What every model owes, on the shipped networks and on a bank that keeps one-band objects."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import spectral

import napari_l3 as l3
from napari_l3.pipeline.network.engine import (
    Engine,
    plane_length,
    product,
    product_back,
    square_taps,
    squash,
)
from napari_l3.pipeline.network.weights import block_shapes
from napari_l3.pipeline.pipeline import bind, model_of, revised
from napari_l3.tiling.tiles import map_tiles
from napari_l3.tiling.windows import pad_image

NOISE = l3.NoiseModel(8, 1)
MODELS = (
    "4x4",
    "2x3@1,1",
    "polar",
    "mono",
    "GRBG best",
    "xtrans@1,2 best",
    "quad-bayer@1,3",
    "3x3 learned",
)


@cache
def case(name):
    """A pipeline, and a noisy frame with a hot pixel at (21, 30)."""
    spec, _, kind = name.partition(" ")
    cfa, photo = l3.CFA.parse(spec), skimage.data.astronaut()[60:150, 130:250] / np.float32(255)
    counts = NOISE.add_to(cfa.sample(spectral(photo, len(cfa.bands)) * 3000))
    counts[21, 30] += 4000
    frame = l3.Mosaic(counts + 100, cfa, black_level=100)
    if kind == "learned":
        return l3.train_from_mosaic(frame, noise=NOISE), frame
    return l3.choose_pipeline(frame, noise=NOISE, quality=kind or "fast"), frame


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=3)
@given(tile=st.tuples(st.integers(23, 80), st.integers(31, 110)))
def test_tiled_equals_untiled(name, tile):
    pipeline, frame = case(name)
    # Only some tiles hold the hole, and float32 could not hold these values.
    holed = frame.data.astype(float) + 0.1
    holed[70:73, 90:92] = np.nan
    bound = bind(pipeline, replace(frame, data=holed))
    for operation in bound.values(), bound.variances(), bound.model.classes(bound.conditions):
        whole = map_tiles(operation, holed)
        assert np.isfinite(whole).all()
        np.testing.assert_array_equal(map_tiles(replace(operation, tile=tile), holed), whole)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("shape", [(30, 37), (6, 6)])
def test_flat_fields_stay_flat(name, shape, rng):
    pipeline = case(name)[0]
    color = rng.uniform(10, 3000, len(pipeline.bands))
    flat = np.broadcast_to(color, (*shape, len(color)))
    for each in pipeline, pipeline.with_noise(None):
        np.testing.assert_allclose(each.apply(pipeline.cfa.sample(flat)), flat, atol=0.05)
    assert not pipeline.apply(np.zeros(shape, np.uint8)).any()


@pytest.mark.parametrize("name", MODELS[:-1])
@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_units_do_not_matter(name, unit):
    pipeline, frame = case(name)
    noise, counts = (
        l3.NoiseModel(NOISE.read_sigma * unit, NOISE.gain * unit),
        (frame.data - 100) * np.float32(unit),
    )
    quality = pipeline.training["quality"]
    pipeline, scaled = (
        l3.choose_pipeline(data, frame.cfa, noise=each, quality=quality)
        for data, each in ((frame.data - 100, NOISE), (counts, noise))
    )
    for method in "apply", "standard_error":
        result = getattr(scaled, method)(counts) / unit
        np.testing.assert_allclose(result, getattr(pipeline, method)(frame.data - 100), atol=0.5)


@pytest.mark.parametrize("name", MODELS[:-1])
def test_without_noise_to_remove_the_samples_stay(name):
    pipeline, frame = case(name)
    bands = pipeline.with_noise(None).apply(frame)
    np.testing.assert_allclose(frame.cfa.sample(bands), frame.data - 100, atol=0.02)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("pixel", [(22, 31), (0, 119)])
def test_the_filter_gives_the_pixel(name, pixel):
    pipeline, frame = case(name)
    own, (y, x) = pipeline.filter_at(frame, pixel), pixel
    side = len(own.weights)
    patch = pad_image(frame.data - 100, side // 2, frame.cfa.pattern)[y : y + side, x : x + side]
    np.testing.assert_allclose(
        np.tensordot(patch, own.weights), pipeline.apply(frame)[pixel], atol=0.3
    )
    assert own.label == pipeline.classes(frame)[pixel]


@pytest.mark.parametrize("name", MODELS)
def test_another_phase_gives_the_same_values(name):
    pipeline, frame = case(name)
    crop = replace(frame, data=frame.data[:, 1:], cfa=frame.cfa.shifted(0, 1))
    np.testing.assert_allclose(
        pipeline.apply(crop)[:, 39:], pipeline.apply(frame)[:, 40:], atol=0.5
    )


@pytest.mark.parametrize("name", ["xtrans@1,2 best", "rgb-ir-4x4"])
def test_a_crop_that_has_the_frames_own_pattern_gives_the_same_values(name):
    pipeline, frame = case(name)
    half = frame.cfa.period[0] // 2
    crop = replace(frame, data=frame.data[half:, half:])
    for method in pipeline.apply, pipeline.standard_error:
        np.testing.assert_allclose(
            method(crop)[40 - half :, 40 - half :], method(frame)[40:, 40:], atol=0.5
        )


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_pipeline_gives_the_same_bytes(name, tmp_path):
    pipeline, frame = case(name)
    pipeline.save(tmp_path / "a.l3")
    loaded = l3.load(tmp_path / "a.l3")
    np.testing.assert_array_equal(loaded.apply(frame), pipeline.apply(frame))
    np.testing.assert_array_equal(loaded.standard_error(frame), pipeline.standard_error(frame))


@pytest.mark.parametrize("name", ["4x4", "GRBG best"])
def test_a_large_hole_stays_a_hole_and_spoils_nothing_around_it(name):
    pipeline, frame = case(name)
    holed = frame.data.copy()
    holed[30:70, 40:80] = np.nan
    bands = pipeline.apply(replace(frame, data=holed))
    assert np.isnan(bands[50, 60]).all()
    assert np.sqrt(np.square(bands - pipeline.apply(frame))[np.isfinite(holed)].mean()) < 40


@pytest.mark.parametrize("name", ["4x4", "GRBG", "GRBG best", "3x3 learned"])
def test_the_error_bar_of_a_dead_pixel_holds_the_sample_that_it_lost(name):
    pipeline, frame = case(name)
    dead = np.zeros(frame.data.shape, bool)
    dead[4::9, 5::11] = True
    holed, exact = (
        replace(frame, data=np.where(dead, np.nan, frame.data)),
        pipeline.with_noise(None),
    )
    errors = (frame.cfa.sample(exact.apply(holed)) - (frame.data - 100))[dead]
    bars = frame.cfa.sample(exact.standard_error(holed))[dead]
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.85
    assert bars.std() < 3 * errors.std()


@pytest.mark.parametrize("name", ["4x4", "GRBG best"])
def test_matrices_that_do_not_fit_are_refused(name):
    model = model_of(case(name)[0])
    for key, matrix in model.weights.items():
        for wrong in matrix[..., 1:], matrix * np.nan:
            with pytest.raises(l3.L3Error, match="network"):
                replace(model, weights={**model.weights, key: wrong})


@given(st.integers(1, 20), st.integers(1, 20), st.booleans())
def test_the_kernel_is_a_convolution_and_has_a_transpose(channels, outputs, biased):
    rng, taps = np.random.default_rng(0), square_taps(20, (2, 3))
    planes, on_out = (
        rng.normal(size=(n, plane_length(400))).astype("f4") for n in (channels, outputs)
    )
    matrix = rng.normal(size=(outputs, 9 * channels + biased)).astype("f4")
    patches = planes[:, taps[:, None] + np.arange(50, 300)].reshape(9 * channels, -1)
    bias = matrix[:, -1:] * biased
    result = product(matrix, planes, taps)
    np.testing.assert_allclose(
        result[:, 50:300], matrix[:, : len(patches)] @ patches + bias, atol=1e-4
    )
    on_out[:, :100] = on_out[:, 250:] = 0
    back = product_back(matrix, on_out, channels, taps)
    assert np.vdot(back, planes) == pytest.approx(np.vdot(on_out, result - bias), abs=0.02)


@given(st.integers(8, 450), st.tuples(st.integers(1, 5), st.integers(1, 5)), st.integers(0, 4))
def test_a_block_that_pairs_its_rows_gives_what_its_layers_give(width, steps, rim_rows):
    rng, taps = np.random.default_rng(width), square_taps(width, steps)
    weights = {
        name: np.float32(rng.normal(size=shape) / shape[1] ** 0.5)
        for name, shape in block_shapes("b", 16, 8, 3).items()
    }
    length, engine = plane_length(50 * width + 300), Engine(weights)
    features, context = np.float32(rng.normal(size=(16, length))), rng.random((3, length), "f4")
    responses = product(weights["b/responses"], features, taps)
    gains = squash(engine.gate("b", responses, context)[0])
    expected = features + weights["b/mix"] @ (responses * gains)
    start = rim_rows * width + taps.max()
    inside = slice(start, length - start - 2 * taps.max() - 64)
    result = engine.block("b", features, context, taps, rim_rows * width)
    np.testing.assert_allclose(result[:, inside], expected[:, inside], atol=1e-4)


@pytest.mark.parametrize("name", ["GRBG", "xtrans@1,2"])
@pytest.mark.parametrize("noise", [None, l3.NoiseModel(0.04)])
def test_best_beats_fast(name, noise, photo):
    mosaic = l3.CFA.parse(name).sample(photo)
    mosaic = noise.add_to(mosaic) if noise else mosaic
    fast, better = (
        l3.metrics.color_psnr(
            photo, l3.demosaic(mosaic, name, quality=q, noise=noise, linear=False), border=10
        )
        for q in ("fast", "best")
    )
    assert better > fast + 0.5


def test_a_measured_sample_lies_within_its_error_bar(photo):
    cfa = l3.CFA.parse("3x3")
    raw = cfa.sample(spectral(photo[:30, :30], 9))
    pipeline = l3.choose_pipeline(raw, cfa, noise=None).with_noise(None)
    errors = np.abs(cfa.sample(pipeline.apply(raw)) - raw)
    assert (errors < cfa.sample(pipeline.standard_error(raw))).all()


@pytest.mark.parametrize("name", ["GRBG", "xtrans@1,2"])
def test_an_encoded_frame_gets_the_network_that_knows_photos_better(name, photo):
    mosaic = l3.CFA.parse(name).sample(photo)
    encoded, linear = (
        l3.choose_pipeline(mosaic, name, quality="best", noise=None, linear=each)
        for each in (False, True)
    )
    better, other = (
        l3.metrics.color_psnr(photo, each.apply(mosaic), border=10)
        for each in (encoded, revised(linear, linear=False))
    )
    assert better > other
