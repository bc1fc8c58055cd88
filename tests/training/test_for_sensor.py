import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.metrics import s_cielab, slanted_edge_mtf, snr
from napari_l3.processing.compare_sensors import compare_sensors
from napari_l3.simulation import (
    Sensor,
    capture,
    chart_scene,
    edge_scene,
    ideal_image,
    text_scene,
    textured_scene,
)
from napari_l3.training.fitters.thesis import ThesisFitter
from napari_l3.training.for_sensor import train_for_sensor


@pytest.fixture(scope="module")
def scenes():
    return [textured_scene(64, seed=seed) for seed in range(4)]


@pytest.fixture(scope="module")
def unseen():
    return textured_scene(96, seed=9)


def test_l3_beats_the_basic_pipeline_and_white_helps_in_the_dark(scenes, unseen):
    result = compare_sensors(luminances=[2, 200], scenes=scenes, test_scenes=[unseen])
    score = {(row["sensor"], row["method"], row["luminance"]): row["snr"] for row in result.rows}
    assert all(score[s, "hashed", level] > score[s, "basic", level] + 2 for s, _, level in score)
    assert score["rgbw", "hashed", 2] > score["bayer", "hashed", 2] + 1
    assert [len(axes.lines) for axes in result.plot().axes] == [4, 4]


def test_the_analytic_noise_term_agrees_with_sampled_noise(scenes):
    filters = [
        train_for_sensor("bayer", scenes, luminance=20, classifier="global", noise_term=term)
        .filter_at(np.ones((20, 20)), (10, 10))
        .weights
        for term in ("sampled", "analytic")
    ]
    assert np.linalg.norm(filters[0] - filters[1]) < 0.1 * np.linalg.norm(filters[0])


@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, lambda image: image.swapaxes(0, 1)])
def test_a_mirrored_mosaic_gives_the_mirrored_image_at_symmetric_sites(scenes, unseen, turn):
    pipeline = train_for_sensor("bayer", scenes[0], classifier=ThesisFitter(0.5, tree_height=1))
    raw = capture(unseen).data[:95, :95]
    red = np.s_[8:-8:2, 8:-8:2]
    np.testing.assert_allclose(
        pipeline.apply(turn(raw))[red], turn(pipeline.apply(raw))[red], atol=1e-4
    )


def test_one_pipeline_serves_several_luminances(scenes, unseen):
    both, bright = (
        train_for_sensor("bayer", scenes, luminance=levels, classifier="thesis")
        for levels in ([5, 500], 500)
    )
    truth, dim = ideal_image(unseen).data, capture(unseen, luminance=5)
    assert snr(truth / 100, both.apply(dim)) > snr(truth / 100, bright.apply(dim)) + 5
    assert snr(truth, both.apply(capture(unseen, luminance=500))) > 20


def test_classes_by_colour_estimate_known_surfaces_better_than_one_filter():
    chart, options = chart_scene(patch=16), {"output": "reflectance", "luminance": 5000}
    truth, raw = ideal_image(chart, **options), capture(chart, luminance=5000, seed=5)
    colored, one = (
        snr(truth, train_for_sensor("bayer", chart, classifier=c, **options).apply(raw))
        for c in ("color", "global")
    )
    assert colored > one + 3


def test_the_illuminant_is_corrected(scenes, unseen):
    raw = capture(unseen, illuminant=2600, luminance=2000)
    errors = [
        s_cielab(ideal_image(unseen), pipeline.apply(raw))
        for lamp in (2600, "D65")
        for options in [{"illuminant": lamp, "target_illuminant": "D65", "luminance": 2000}]
        for pipeline in [train_for_sensor("bayer", scenes, **options)]
    ]
    assert errors[0] < errors[1] / 5


def test_text_gets_sharper_and_has_no_colour():
    sensor, page, sharpness = Sensor(f_number=32), text_scene(96), []
    edge = capture(edge_scene(), sensor, luminance=1e5, noise=False)
    for f_number in 32, 4, 0:
        options = {"luminance": 1e5, "target_f_number": f_number, "classifier": "global"}
        pipeline = train_for_sensor(sensor, page, **options)
        sharpness.append(slanted_edge_mtf(pipeline.apply(edge)).mtf50)
    assert sharpness[1] > 1.5 * sharpness[0]
    xyz = pipeline.apply(capture(text_scene(64, seed=1), sensor, luminance=1e5))
    np.testing.assert_allclose(xyz[..., 0], 0.9505 * xyz[..., 1], atol=2e-3)


@pytest.mark.parametrize(
    "output", ["srgb", "bands", "reflectance", l3.Spectra([500, 550, 600], [0, 1, 0], ["green"])]
)
def test_each_output_is_learned_and_saved(scenes, unseen, output, tmp_path):
    sensor = Sensor("six-band", bits=12, black_level=100)
    options = {"output": output, "luminance": 500}
    train_for_sensor(sensor, scenes, affine=output == "srgb", **options).save(tmp_path / "a.l3")
    pipeline, truth = l3.load(tmp_path / "a.l3"), ideal_image(unseen, sensor, **options)
    assert pipeline.bands == truth.band_names
    assert snr(truth, pipeline.apply(capture(unseen, sensor, luminance=500))) > 16


@pytest.mark.parametrize(
    "options",
    [
        {"output": "lab"},
        {"luminance": []},
        {"noise_term": "none"},
        {"target_f_number": -1},
        {"output": "reflectance", "components": 40},
    ],
)
def test_mistakes_raise(scenes, options):
    with pytest.raises(l3.L3Error):
        train_for_sensor("bayer", scenes, **options)
