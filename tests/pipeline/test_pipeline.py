from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_l3 as l3
from napari_l3.pipeline.pipeline import bind, model_of, revised
from napari_l3.pipeline.tone import Tone
from napari_l3.tiling.tiles import map_tiles
from napari_l3.tiling.windows import pad_image

CFAS = ["GRBG", "xtrans", "3x3"]


@cache
def trained(name):
    cfa = l3.CFA.parse(name)
    bands = len(cfa.bands)
    cube = ndimage.gaussian_filter(np.random.default_rng(0).random((90, 90, bands)), 1)
    pipeline = l3.train([cube * 900], cfa, noise=l3.NoiseModel(2, 0.1))
    tone = Tone(np.linspace(1, 2, bands), 0.05)
    return revised(pipeline, replace(model_of(pipeline).shared, tone=tone))


def random_mosaic(name, shape, seed=0):
    data = np.random.default_rng(seed).uniform(0, 1200, shape).astype(np.float32)
    data[..., : shape[-2] // 3, :: l3.CFA.parse(name).period[1]] = 1100
    return l3.Mosaic(data, name, black_level=np.arange(len(trained(name).bands)), white_level=1100)


sides = st.integers(1, 90)


@given(st.sampled_from(CFAS), sides, sides, sides, sides, st.booleans())
def test_tiled_equals_untiled_bit_for_bit(name, height, width, tall, wide, holes):
    mosaic, pipeline = random_mosaic(name, (height, width)), trained(name)
    if holes:
        mosaic.data[::7, ::5] = np.nan
    whole, tile = pipeline.apply(mosaic), (max(tall, height // 5), max(wide, width // 5))
    tiled = map_tiles(replace(bind(pipeline, mosaic).values(), tile=tile), mosaic.data)
    lazy = pipeline.apply(replace(mosaic, data=da.from_array(mosaic.data, tile)))
    assert (whole.shape, whole.dtype) == ((height, width, len(pipeline.bands)), np.float32)
    np.testing.assert_array_equal(tiled, whole)
    np.testing.assert_array_equal(lazy.compute(), whole)


def test_leading_axes_are_separate_images():
    mosaic, pipeline = random_mosaic("GRBG", (2, 3, 21, 70)), trained("GRBG")
    result = pipeline.apply(mosaic.data)
    np.testing.assert_array_equal(result[1, 2], pipeline.apply(mosaic.data[1, 2]))
    np.testing.assert_array_equal(pipeline.apply(da.from_array(mosaic.data, 2)), result)


def test_a_lazy_source_is_not_read_until_asked():
    def unreadable(block):
        raise AssertionError("read")

    source = da.zeros((10**5, 10**5), chunks=1000).map_blocks(unreadable, meta=np.empty((0, 0)))
    assert trained("GRBG").apply(source).shape == (10**5, 10**5, 3)


@given(st.sampled_from(CFAS), st.integers(6, 40), st.integers(0, 99))
def test_flat_fields_stay_flat_to_the_border(name, side, seed):
    pipeline = trained(name)
    color = np.random.default_rng(seed).uniform(1, 4000, len(pipeline.bands))
    flat = np.broadcast_to(color, (side, side + 3, len(color)))
    np.testing.assert_allclose(pipeline.apply(pipeline.cfa.sample(flat)), flat, rtol=5e-4)


@pytest.mark.parametrize("name", CFAS)
@pytest.mark.parametrize("pixel", [(0, 0), (3, 16), (20, 31)])
def test_the_filter_shown_is_the_filter_used(name, pixel):
    mosaic, pipeline = random_mosaic(name, (30, 40)), trained(name)
    shown = pipeline.filter_at(mosaic, pixel)
    side = len(shown.weights)
    padded = pad_image(mosaic.data, side // 2, mosaic.cfa.pattern)
    patch = padded[pixel[0] :, pixel[1] :][:side, :side] - mosaic.black_level[shown.bands]
    values = np.tensordot(patch, shown.weights, 2) + shown.constant
    np.testing.assert_allclose(values, pipeline.apply(mosaic)[pixel], atol=0.05)
    assert shown.label == pipeline.classes(mosaic)[pixel]


def test_missing_samples_are_filled_and_holes_do_not_grow():
    data = np.full((80, 80), 100.0)
    data[5, 6], data[9, 9], data[30:70, 30:70] = np.nan, np.inf, np.nan
    result = trained("GRBG").apply(data)
    assert np.isnan(result[50, 50]).all()
    result[30:70, 30:70] = 100
    np.testing.assert_allclose(result, 100, rtol=1e-4)


def test_a_mosaic_of_another_phase_works_and_another_cfa_is_refused(photo):
    pipeline = trained("GRBG")
    data = pipeline.cfa.sample(photo)
    cropped = pipeline.apply(l3.Mosaic(data[1:], "BGGR"))
    np.testing.assert_array_equal(cropped[20:], pipeline.apply(data)[21:])
    with pytest.raises(l3.L3Error, match="is for the CFA GRBG"):
        pipeline.apply(l3.Mosaic(data, "rgbw"))
