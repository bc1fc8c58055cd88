from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import spectral

import napari_l3 as l3
from napari_l3.pipeline.bank.blend import Draft
from napari_l3.pipeline.pipeline import model_of
from napari_l3.tiling.windows import pad_image
from napari_l3.training import train
from napari_l3.training.fit_blends import BlendRecipe

BLENDED = Path(__file__).parents[1] / "stored" / "pipeline-v1-best.l3"


def best(photo):
    pipeline = l3.load(BLENDED)
    scene = spectral(photo, len(pipeline.bands)) * 4000
    return pipeline, l3.NoiseModel(5, 1).add_to(pipeline.cfa.sample(scene))


@given(side=st.integers(1, 140), chunk=st.integers(64, 99))
def test_tiled_equals_untiled_bit_for_bit(side, chunk, photo):
    pipeline, mosaic = best(photo[:100, :140])
    mosaic = mosaic[:, :side]
    mosaic[::17, ::13] = np.nan
    whole = pipeline.apply(mosaic)
    assert np.isfinite(whole).all() or side < 6
    np.testing.assert_array_equal(pipeline.apply(da.from_array(mosaic, chunk)), whole)


@pytest.mark.parametrize("pixel", [(0, 1), (101, 64)])
def test_it_is_still_one_linear_filter_a_pixel(pixel, photo):
    pipeline, mosaic = best(photo)
    weights = pipeline.filter_at(mosaic, pixel).weights
    side = len(weights)
    patch = pad_image(mosaic, side // 2, pipeline.cfa.pattern)[pixel[0] :, pixel[1] :][:side, :side]
    np.testing.assert_allclose(
        np.tensordot(patch, weights, 2), pipeline.apply(mosaic)[pixel], atol=0.05
    )


def test_flat_fields_stay_flat_and_units_do_not_matter(photo):
    pipeline, mosaic = best(photo[:64, :64])
    flat = np.full((30, 30, 3), (3000.0, 20, 700))
    np.testing.assert_allclose(pipeline.apply(pipeline.cfa.sample(flat)), flat, rtol=1e-3)
    # The stored bank also has classes by brightness, so the blend is checked alone.
    blend, plain = model_of(pipeline).blends[0], np.zeros(mosaic.shape, np.float32)
    image = spectral(photo[:64, :64], 3) * 4000
    small, large = (
        blend.refine(Draft(image * k, mosaic * k, plain, (0, 0))).image / k for k in (2**-12, 16)
    )
    np.testing.assert_allclose(small, large, atol=0.5)
    assert (
        np.abs(
            large - image[blend.view.rim : -blend.view.rim, blend.view.rim : -blend.view.rim]
        ).max()
        > 1
    )


@pytest.mark.parametrize("name", ["rgbw", "3x3"])
def test_users_can_train_it(name, photo, other_photo, monkeypatch, tmp_path):
    monkeypatch.setattr(train, "BlendRecipe", lambda: BlendRecipe(stages=1, steps=120))
    cfa, seen = l3.CFA.parse(name), []
    cubes = [spectral(each, len(cfa.bands)) for each in (photo, other_photo)]
    l3.train(cubes, cfa, quality="best", progress=seen.append).save(tmp_path / "best.l3")
    scores = [
        each.training["held_out"] for each in (l3.train(cubes, cfa), l3.load(tmp_path / "best.l3"))
    ]
    assert scores[1]["rmse"] < scores[0]["rmse"] < scores[0]["baseline_rmse"]
    assert seen == sorted(seen)
    assert l3.load(tmp_path / "best.l3").apply(cfa.sample(cubes[0])).shape == cubes[0].shape
