import dask.array as da
import numpy as np
import pytest
from layered import SHAPE, seen_from, still_life, texture
from scipy import ndimage

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.multiview import estimate_depth
from napari_l3.multiview.viewpoints import matcher, view_set
from napari_l3.simulation.layered_scene import Layer

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")

(LEFT, MIDDLE, RIGHT), (TRUTH, *_) = seen_from([(0, 0), (0, 0.5), (0, 1)])
BOX, WALL = np.s_[22:44, 44:72], np.s_[58:68, 12:92]


@pytest.fixture(scope="module")
def depth():
    return estimate_depth([LEFT, RIGHT])


def wrong(found, truth=TRUTH, by=1):
    return np.mean(~(np.abs(found - truth) <= by))


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2) + 1e-12)


def test_disparity_and_occlusion_of_a_pair(depth):
    assert wrong(depth.disparity) < 0.02
    assert np.median(np.abs(depth.disparity - TRUTH)) < 0.15
    # The box hides seven pixels of the wall to its left, and the first column is out of sight.
    for mask in depth.occlusion, depth.filled:
        assert mask[24:42, 31:34].mean() > 0.8
        assert mask[:, 0].mean() > 0.9
        assert mask[:, 40:].mean() < 0.03


def test_a_held_out_view_beats_a_blend(depth):
    assert psnr(depth.render(0.5), MIDDLE) > psnr((LEFT + RIGHT) / 2, MIDDLE) + 10
    np.testing.assert_array_equal(depth.render(1), RIGHT)
    beyond = depth.render(2, fill=False)
    assert np.isnan(beyond[24:42, 65:67]).mean() > 0.8
    assert np.isfinite(depth.render(2)).all()


@pytest.mark.parametrize("aperture", [None, 0.5])
def test_refocusing_keeps_one_depth_sharp(depth, aperture):
    near, far = (depth.refocus(each, aperture=aperture) for each in (9, 2.25))
    assert psnr(near[BOX], LEFT[BOX]) > psnr(far[BOX], LEFT[BOX]) + 15
    assert psnr(far[WALL], LEFT[WALL]) > psnr(near[WALL], LEFT[WALL]) + 10
    assert near.mean() == pytest.approx(LEFT.mean(), rel=0.02)


def test_a_grid_with_disparities_of_both_signs():
    views, truths = seen_from([*np.ndindex(2, 2), (0.5, 0.3)], still_life(-2, 3, bands=1))
    found = estimate_depth([views[:2], views[2:4]], reference=1)
    assert wrong(found.disparity, truths[1], 0.5) < 0.03
    assert psnr(found.render((0.5, 0.3)), views[4]) > psnr(np.mean(views[:4], 0), views[4]) + 8


def test_uneven_positions_in_any_unit_and_order():
    views, truths = seen_from([(0, 1.5), (0, 0), (0, 0.5)], still_life(bands=7))
    found = estimate_depth(np.array(views) * 1e-6, [30, 0, 10])
    assert found.reference == 2
    assert wrong(20 * found.disparity, truths[2]) < 0.02
    with pytest.raises(l3.L3Error, match=r"has 2\.[23]\d times the parallax"):
        estimate_depth(views, [22.5, 0, 12], reference=2)


def test_a_vertical_pair_needs_both_coordinates():
    found = estimate_depth([each.swapaxes(0, 1) for each in (RIGHT, LEFT)], [(40, 0), (0, 0)])
    assert psnr(found.render((20, 0)).swapaxes(0, 1), MIDDLE) > 30
    with pytest.raises(l3.L3Error, match=r"such as \(20, 0\)"):
        found.render(20)


def test_a_new_view_prefers_samples_that_are_not_clipped():
    top = float(np.percentile(RIGHT, 80))
    views = [l3.Cube(LEFT), l3.Cube(np.minimum(RIGHT, top), white_level=top)]
    bright = 1.1 * top < MIDDLE
    assert np.median(np.abs(estimate_depth(views).render(0.5).data / MIDDLE - 1)[bright]) < 0.02


def test_frames_keep_their_facts_and_their_gaps():
    stack = np.uint16(np.array([LEFT, 0.6 * RIGHT]) * 1000 + 64)
    stack[0, 5:9, 20:24] = 0
    facts = {"black_level": 64, "no_data": 0, "wavelengths": [450, 550, 650], "axes": ["view"]}
    found = estimate_depth(l3.Cube(da.from_array(stack), **facts, metadata={"l3": {"a": 1}}))
    assert np.array_equal(np.isnan(found.disparity), stack[0, ..., 0] == 0)
    assert wrong(found.disparity) < 0.03
    made = found.refocus(9)
    assert (made.black_level, made.wavelengths.tolist()) == (None, [450, 550, 650])
    assert made.metadata["l3"]["earlier"] == {"a": 1}
    np.testing.assert_allclose(made.data[BOX], 800 * LEFT[BOX], atol=2)


def test_faint_detail_on_a_pedestal_with_a_stated_range():
    views = [300 + each[..., 0] / 10 for each in (LEFT, RIGHT)]
    assert wrong(estimate_depth(views, disparity_range=np.array([0, 12])).disparity) < 0.03


def test_tiles_agree_with_the_whole(monkeypatch, depth):
    monkeypatch.setattr(matcher, "_MOST_COSTS", 1)
    monkeypatch.setattr(matcher, "_HALO", 11)
    assert wrong(estimate_depth([LEFT, RIGHT]).disparity, depth.disparity, 0.5) < 0.01


def test_a_turned_and_lowered_camera_is_rectified():
    turned = ndimage.shift(ndimage.rotate(RIGHT, 2, reshape=False), (3, 0, 0))
    with pytest.warns(L3Warning, match="from rectified"):
        found = estimate_depth([LEFT, turned])
    assert wrong(found.disparity) < 0.05


def test_a_sloping_row_of_cameras_is_followed():
    layers = still_life(2, 16)
    layers.insert(1, Layer(texture(2), 9, (50, 24), (16, 16)))
    views, truths = seen_from([(0, 0), (0.1, 1)], layers)
    found = estimate_depth(views)
    assert wrong(found.disparity[~found.occlusion], truths[0][~found.occlusion]) < 0.03
    assert found.filled.mean() < 0.2


def test_a_wrong_direction_is_refused_or_doubted():
    with pytest.raises(l3.L3Error, match="positions="):
        estimate_depth(seen_from([(0, 0), (1, 0)])[0])
    with pytest.warns(L3Warning, match="right to left"):
        estimate_depth([RIGHT, LEFT])


@pytest.mark.parametrize(
    ("views", "options", "message"),
    [
        ([LEFT], {}, "two views or more"),
        ("left.tif", {}, "list of images"),
        ([LEFT, RIGHT[1:]], {}, "one size"),
        ([LEFT[:9], RIGHT[:9]], {}, "at least 24"),
        (np.zeros((3, 3, *SHAPE)), {}, "list of rows"),
        ([l3.Mosaic(LEFT[..., 0], "RGGB")] * 2, {}, "l3.reconstruct"),
        ([l3.Cube(LEFT[None])] * 2, {}, "single image"),
        ([LEFT, RIGHT], {"positions": [1, 1]}, "same position"),
        ([LEFT, RIGHT], {"positions": [0, 1, 2]}, "do not fit"),
        ([LEFT, RIGHT], {"reference": 2}, "reference"),
        ([LEFT, RIGHT], {"disparity_range": (9, 2)}, "lowest"),
        ([LEFT, texture(5, side=104)[:72]], {}, "in common"),
        ([np.ones(SHAPE)] * 2, {"rectify": False}, "blank"),
        ([np.full(SHAPE, np.nan)] * 2, {"rectify": False}, "blank"),
    ],
)
def test_bad_input_is_named(views, options, message):
    with pytest.raises(l3.L3Error, match=message):
        estimate_depth(views, **options)


def test_limits_are_guarded(monkeypatch, depth):
    for call in lambda: depth.render("left"), lambda: depth.render(500), lambda: depth.refocus(1e9):
        with pytest.raises(l3.L3Error, match=r"position|disparity"):
            call()
    monkeypatch.setattr(view_set, "MOST_VALUES", LEFT.size)
    with pytest.raises(l3.L3Error, match="Crop or shrink"):
        estimate_depth([LEFT, RIGHT])
