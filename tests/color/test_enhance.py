import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.color.scene_colors import block_means
from napari_l3.processing.plan import make_plan

PLAIN = {"white_balance": "none", "white_level": 1}


def test_shadows_rise_with_their_contrast_and_colours(rng):
    grey = np.where(np.arange(60) < 30, 0.15, 0.7) * rng.uniform(0.9, 1.1, (40, 60))
    picture = l3.Cube(grey[..., None] * [1.25, 1, 0.5], linear=False)
    before, after = (l3.render(picture, enhance=on, **PLAIN) for on in (False, True))
    gains = after / before
    assert np.ptp(gains, axis=-1).max() < 1e-5
    assert after.max() <= 1
    np.testing.assert_allclose(gains[:, :25], 2 - 0.15 * 1.018, atol=0.01)
    # No halo beside the edge.
    np.testing.assert_allclose(gains[:, 25:30], gains[:, :25].mean(), atol=0.05)


def test_tiles_agree_and_missing_pixels_do_not_spread(rng):
    raw = rng.uniform(0, 0.3, (150, 70)).astype(np.float32)
    options = {"cfa": "RGGB", "noise": None, **PLAIN}
    whole = l3.render(raw, enhance=True, **options)
    lazy = l3.render(da.from_array(raw, 64), enhance=True, **options)
    np.testing.assert_array_equal(lazy, whole)
    plain = l3.render(raw, **options)
    np.testing.assert_allclose(whole * plain[..., 1:2], plain * whole[..., 1:2], atol=1e-5)
    plain[20, 20] = np.nan
    holed = l3.render(l3.Cube(plain, linear=False), enhance=True, **PLAIN)
    assert np.isnan(holed).any(axis=-1).sum() <= 1


def test_measured_values_are_never_enhanced(rng):
    with pytest.raises(l3.L3Error, match="Only a picture"):
        make_plan(l3.Cube(rng.random((8, 8, 3))), output="bands", enhance=True)


def test_tiles_and_coarse_levels_of_a_cube_agree(rng):
    y, x = np.indices((140, 90))
    scene = (0.1 + 0.08 * np.sin(y / 9) * np.cos(x / 13)) * rng.uniform(0.9, 1.1, y.shape)
    data, options = (scene[..., None] * [1.2, 1, 0.6]).astype("f4"), {"enhance": True, **PLAIN}
    whole = l3.render(l3.Cube(data), **options)
    np.testing.assert_array_equal(l3.render(l3.Cube(da.from_array(data, 47)), **options), whole)
    # A zoomed-out view shows what flat fields of the mean colours give.
    plan = make_plan(l3.Cube(data), output="srgb", **options)
    coarse, fine = (block_means(each[None], (2, 2))[0] for each in (data, whole))
    np.testing.assert_allclose(plan.from_colors(coarse), fine, atol=0.02)
