from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pytest
import skimage.data
from hypothesis import given
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.pipeline.classifiers.symmetry import patch_symmetries, pattern_symmetries
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import model_of
from napari_l3.training.fitters.thesis import ThesisFitter
from napari_l3.training.from_labels import predict_labels, train_from_labels

NOISE = l3.NoiseModel(0.02)
FITTERS = "global", "color", ThesisFitter(tree_height=2, levels=2)


@cache
def trained(classifier, cfa="RGGB"):
    return l3.train(
        skimage.data.coffee()[60:260, 150:350] / 255, cfa, noise=NOISE, classifier=classifier
    )


@pytest.mark.parametrize(
    ("cfa", "counts"), [("RGGB", [8, 4, 4, 8]), ("rgbw", [4] * 4), ("4x4", [1] * 16)]
)
def test_symmetries_are_those_of_the_cfa(cfa, counts):
    geometry = Geometry.patch(l3.CFA.parse(cfa), 1, 9, rounded=False)
    assert [len(patch_symmetries(geometry, p)) for p in np.ndindex(geometry.phases)] == counts
    assert len(pattern_symmetries(geometry.cfa)) == max(counts)


def test_the_thesis_classes_beat_one_filter(photo):
    raw = NOISE.add_to(l3.CFA.parse("RGGB").sample(photo))
    ours, one = (l3.metrics.snr(photo, trained(c).apply(raw)) for c in (FITTERS[2], "global"))
    assert ours > one


def test_four_fifths_of_the_noisy_patches_are_flat():
    raw = NOISE.add_to(l3.CFA.parse("RGGB").sample(skimage.data.coffee()[60:260, 150:350] / 255))
    assert np.mean(trained("thesis").classes(raw) == 0) == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(("classifier", "cfa"), [("color", "RGGB"), (FITTERS[2], "xtrans")])
@given(top=st.integers(0, 3), left=st.integers(0, 3), chunk=st.integers(64, 90))
def test_tiling_changes_nothing(classifier, cfa, top, left, chunk):
    raw = np.random.default_rng(0).random((100, 140), np.float32)[top:, left:] ** 4
    frame = l3.Mosaic(raw, cfa=l3.CFA.parse(cfa, offset=(top, left)))
    pipeline, lazy = trained(classifier, cfa), replace(frame, data=da.from_array(raw, chunk))
    np.testing.assert_array_equal(pipeline.apply(lazy).compute(), pipeline.apply(frame))


@pytest.mark.parametrize("classifier", FITTERS[1:])
def test_a_tree_that_does_not_fit_is_refused(classifier):
    classes = model_of(trained(classifier)).shared.bank.classifier
    with pytest.raises(l3.L3Error, match="do not fit"):
        replace(classes, directions=classes.directions[..., :-1, :], cuts=classes.cuts[..., :-1])


@pytest.mark.parametrize("cfa", ["GRBG", "4x4"])
def test_objects_are_found_from_a_few_strokes(cfa, rng, tmp_path):
    cfa = l3.CFA.parse(cfa)
    truth = np.repeat([[2] * 40 + [5] * 40 + [9] * 40], 600, axis=0)
    colors = rng.uniform(100, 300, (10, len(cfa.bands)))
    shaded = colors[truth] * np.linspace(0.5, 1, 600)[:, None, None]
    frame = l3.Mosaic(rng.poisson(cfa.sample(shaded)) + 64, cfa=cfa, black_level=64)
    strokes = truth * (np.arange(120) % 40 == 20)
    train_from_labels(frame, strokes).save(tmp_path / "labels.l3")
    pipeline = l3.load(tmp_path / "labels.l3")
    found = predict_labels(frame, pipeline)
    assert np.mean(found == truth) > 0.93
    np.testing.assert_allclose(pipeline.apply(frame).sum(axis=-1), 1, atol=1e-5)
    lazy = predict_labels(replace(frame, data=da.from_array(frame.data, 77)), pipeline)
    np.testing.assert_array_equal(lazy.compute(), found)


@pytest.mark.parametrize("labels", [np.ones((8, 8), int), np.ones((4, 4), int), np.eye(8)])
def test_labels_that_teach_nothing_raise(labels):
    with pytest.raises(l3.L3Error, match="labels"):
        train_from_labels(np.ones((8, 8)), labels, "RGGB")
