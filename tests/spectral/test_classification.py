import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3


@pytest.fixture
def scene(rng):
    """Three materials in 40 bands under uneven light, and a short stroke on each."""
    truth = np.array([3, 20_000_001, 7])[np.arange(60) // 20] * np.ones((48, 1), int)
    spectra = rng.uniform(0.2, 1, (3, 40))[np.arange(60) // 20]
    data = 64 + spectra * np.linspace(60, 200, 48)[:, None, None] + rng.normal(0, 4, (48, 60, 40))
    strokes = np.zeros_like(truth)
    strokes[4:44, [5, 30, 50]] = truth[4:44, [5, 30, 50]]
    return l3.Cube(data, black_level=64), strokes, truth


def test_strokes_spread_to_their_materials_eagerly_and_lazily(scene):
    cube, strokes, truth = scene
    cube.data[4, 5, 2] = np.nan
    found = l3.spectral.classify(cube, strokes)
    assert (found.dtype, found[4, 5]) == (np.int32, 0)
    assert (found == truth).mean() > 0.99
    other = da.from_array(cube.data[:, ::-1] - 64, (20, 25, 40))
    lazy = l3.spectral.classify(other, strokes, example=cube)
    assert isinstance(lazy, da.Array)
    assert (lazy.compute() == found[:, ::-1]).mean() > 0.999


def test_mistakes_are_named(scene):
    cube, strokes, _ = scene
    for message, labels, options in (
        ("shape of one band", strokes[1:], {}),
        ("Fewer than two", strokes * (strokes == 3), {}),
        ("other bands", strokes, {"example": cube.data[..., 1:]}),
    ):
        with pytest.raises(l3.L3Error, match=message):
            l3.spectral.classify(cube, labels, **options)
