from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3

SCALE, OFFSET = np.array([0.5, 2, 4]), np.array([10, -20, 3])


@pytest.fixture
def stored(rng):
    data = rng.integers(500, 3000, (24, 40, 3)).astype("i2")
    data[3, 5, 1] = -9999
    return l3.Cube(data, no_data=-9999, value_scale=SCALE, value_offset=OFFSET)


def true(cube):
    return np.where(cube.data == -9999, np.nan, cube.data * cube.value_scale + cube.value_offset)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_reconstruct_gives_true_values_once(stored, wrap):
    cube = l3.reconstruct(replace(stored, data=wrap(stored.data)))
    assert isinstance(cube.data, type(wrap(stored.data)))
    assert stored.data[3, 5, 1] == -9999
    np.testing.assert_allclose(cube.data, true(stored), rtol=1e-6)
    np.testing.assert_allclose(l3.reconstruct(cube).data, true(stored), rtol=1e-6)


def test_a_reflectance_scale_divides(stored):
    cube = l3.reconstruct(l3.Cube(stored.data, reflectance_scale=10000, white_level=20000))
    np.testing.assert_allclose(cube.data, stored.data / 10000, rtol=1e-6)
    assert (cube.white_level, cube.reflectance_scale) == (2, None)


def test_gains_beside_a_reflectance_scale_are_not_applied_silently(stored):
    with pytest.warns(UserWarning, match="both"):
        cube = l3.reconstruct(replace(stored, reflectance_scale=100))
    np.testing.assert_allclose(cube.data, true(stored) / 100, rtol=1e-6)


@pytest.mark.parametrize("used", ["dark", "flat", "white_reference", "dark white_reference"])
def test_corrections_act_on_true_values(stored, rng, used):
    """The references are stored with other scales than the frame."""
    shape = stored.data.shape
    dark = l3.Cube(rng.integers(50, 90, shape), value_scale=0.25, value_offset=[1, 2, 3])
    light = l3.Cube(rng.integers(900, 999, shape), value_scale=[9, 8, 7], value_offset=5)
    given = {name: dark if name == "dark" else light for name in used.split()}
    plain = {name: true(each) for name, each in given.items()}
    expected = l3.reconstruct(l3.Cube(true(stored)), **plain).data
    np.testing.assert_allclose(l3.reconstruct(stored, **given).data, expected, rtol=1e-4)
    corrected = l3.correct(stored, **given)
    np.testing.assert_allclose(l3.reconstruct(corrected).data, expected, rtol=1e-4)


def test_a_missing_sample_of_a_mosaic_does_not_ring(rng):
    raw = rng.normal(1000, 2, (48, 48)).astype("i2")
    raw[20, 21] = -9999
    bands = l3.reconstruct(l3.Mosaic(raw, "RGGB", no_data=-9999)).data
    assert np.abs(bands - 1000).max() < 20


def test_a_picture_shows_true_values(stored):
    np.testing.assert_allclose(l3.render(stored), l3.render(l3.Cube(true(stored))), atol=1e-4)
