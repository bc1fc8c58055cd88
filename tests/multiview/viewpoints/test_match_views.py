import numpy as np
import pytest
from layered import SHAPE, seen_from
from scipy import ndimage

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.multiview import match_views

(LEFT, RIGHT), _ = seen_from([(0, 0), (0.2, 1)])
GAIN, OFFSET = np.array([0.5, 1.3, 2]), np.array([0.05, 0, -0.02])


def error(image, truth=RIGHT):
    return np.sqrt(np.mean((image - truth) ** 2)) / truth.mean()


def test_gains_offsets_and_an_off_centre_vignetting_are_undone():
    y, x = np.indices(SHAPE)
    field = 1 - ((y - 25) ** 2 + (x - 70) ** 2) / 20_000
    seen = RIGHT * field[..., None] * GAIN + OFFSET
    kept, matched = match_views([LEFT, seen])
    np.testing.assert_array_equal(kept, LEFT)
    assert error(matched) < 0.01
    assert error(match_views([LEFT, seen], vignetting=False)[1]) > 0.04


def test_clipped_samples_stay_out_of_the_fit_and_stay_marked():
    seen = np.minimum(RIGHT * GAIN + OFFSET + 10, 10.8)
    first = l3.Cube(LEFT, exposure=0.1)
    second = l3.Cube(seen, tuple("abc"), black_level=10, white_level=10.8, exposure=0.2)
    matched = match_views([second, first], reference=1)[0]
    np.testing.assert_allclose(matched.metadata["l3"]["gain"], GAIN, rtol=0.02)
    np.testing.assert_allclose(matched.metadata["l3"]["offset"], OFFSET, atol=0.01)
    assert matched.data[seen >= 10.8].min() >= 0.999 * matched.white_level
    assert (matched.band_names, matched.exposure) == (tuple("abc"), 0.1)


def test_a_dead_band_is_left_alone_with_a_warning():
    with pytest.warns(L3Warning, match=r"bands \[1\]"):
        matched = match_views([LEFT, RIGHT * [2, 0, 2]])[1]
    assert error(matched, RIGHT * [1, 0, 1]) < 0.01


def test_unrelated_views_are_refused():
    with pytest.raises(l3.L3Error, match="in common"):
        match_views([LEFT, RIGHT[::-1]])


def test_a_picture_keeps_its_white():
    pair = [l3.Cube(np.uint8(np.minimum(each, 1) * 200), linear=False) for each in (LEFT, RIGHT)]
    assert [each.white_level for each in match_views(pair)] == [255, 255]


def test_clipping_is_found_without_a_white_level():
    top = np.percentile(RIGHT, 88)
    matched = match_views([LEFT, np.uint16(np.minimum(RIGHT / top, 1) * 4095)])[1]
    assert error(matched[top > RIGHT], RIGHT[top > RIGHT]) < 0.01


@pytest.mark.parametrize("reference", [0, 1])
def test_a_softer_view_keeps_its_gain(reference):
    views = [l3.Cube(LEFT), l3.Cube(ndimage.gaussian_filter(RIGHT, (1.2, 1.2, 0)))]
    matched = match_views(views, reference=reference)[1 - reference]
    np.testing.assert_allclose(matched.metadata["l3"]["gain"], 1, atol=0.03)


@pytest.mark.parametrize(
    ("fact", "bands"), [("wavelengths", [450, 550, 650]), ("band_names", ("B", "G", "R"))]
)
def test_views_that_state_other_bands_are_doubted(fact, bands):
    with pytest.warns(L3Warning, match="other bands"):
        match_views([l3.Cube(LEFT, **{fact: bands}), l3.Cube(RIGHT, **{fact: bands[::-1]})])
