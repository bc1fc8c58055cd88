from dataclasses import replace

import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.multiview import flatten_rectangle
from napari_l3.sensor.mosaic_record import MosaicRecord
from napari_l3.sensor.orientation import upright

pytestmark = pytest.mark.filterwarnings("error::napari_l3.core.errors.L3Warning")
SHAPE = 240, 320
WIDER_MOSAIC = MosaicRecord(l3.CFA.parse("RGGB"), (240, 400)).as_json()


@pytest.fixture(scope="module")
def page(studio):
    return studio.Page(studio.printed("text", 1.5, 0, 300, 12))


@pytest.fixture(scope="module")
def oblique(studio, page):
    camera = studio.Camera(35, 235, 10, 0.8, 0.65, shape=SHAPE)
    return camera, studio.capture(page, camera)


@pytest.fixture(scope="module")
def one_tilt(studio, page):
    camera = studio.Camera(40, 270, 0, 0.6, 0.6, shape=SHAPE)
    return camera, studio.capture(page, camera)


def made(flat):
    return flat.metadata["l3"]["flatten"]


def test_corners_aspect_and_focal_length_are_found(studio, page, oblique):
    camera, photo = oblique
    flat = flatten_rectangle(photo)
    np.testing.assert_allclose(made(flat)["corners"], camera.corners(page), atol=0.15)
    assert made(flat)["focal_length"] == pytest.approx(camera.focal_length, rel=0.02)
    assert np.less(studio.score(flat, page), [0.005, 0.05]).all()
    shares = (np.moveaxis(np.indices(flat.data.shape[:2]), 0, -1) + 0.5) / flat.data.shape[:2]
    np.testing.assert_allclose(flat.data[..., 3:], shares, atol=0.001)


def test_rough_corners_in_any_order_snap_to_the_edges(page, oblique):
    camera, photo = oblique
    rough = camera.corners(page) + np.array([(2, -2), (-2, 1), (1, 2), (2, 2)])
    flat = flatten_rectangle(photo, rough[[2, 0, 3, 1]], refine=True)
    np.testing.assert_allclose(made(flat)["corners"], camera.corners(page), atol=0.15)


def test_parallel_sides_warn_and_each_cure_works(page, one_tilt):
    camera, photo = one_tilt
    corners = camera.corners(page)
    with pytest.warns(L3Warning, match="parallel.*focal_length"):
        guess = made(flatten_rectangle(photo, corners, width=30))
    assert guess["focal_length"] is None
    assert guess["aspect_range"][0] < 1.5 < guess["aspect_range"][1]
    flat = flatten_rectangle(photo, focal_length=camera.focal_length, width=30)
    assert made(flat)["aspect"] == pytest.approx(1.5, rel=0.003)
    assert flatten_rectangle(photo, corners, aspect=1.5, width=30).data.shape == (20, 30, 5)


def test_a_size_is_turned_as_the_page_lies_and_a_wrong_one_warns(page, oblique):
    photo, corners = oblique[1], oblique[0].corners(page)
    flat = flatten_rectangle(photo, corners, size=(150, 100), width=30)
    assert (flat.data.shape[:2], flat.pixel_size) == ((20, 30), (5000, 5000))
    with pytest.warns(L3Warning, match="looks like 1.5"):
        flatten_rectangle(photo, corners, aspect=2.5, width=30)
    with pytest.warns(L3Warning, match="right angle"):
        flatten_rectangle(photo, corners, focal_length=1500, width=30)


def test_a_crop_needs_its_center(page, oblique):
    flat = flatten_rectangle(oblique[1].data[:, 20:, :3], center=(119.5, 139.5), width=30)
    assert made(flat)["aspect"] == pytest.approx(1.5, rel=3e-3)


@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
def test_the_result_is_upright(page, oblique, orientation):
    camera, photo = oblique
    sites = np.moveaxis(np.indices(SHAPE), 0, -1)
    corners = camera.corners(page).round()
    turned = upright(l3.Cube(sites, orientation=orientation)).data
    moved = [np.argwhere((turned == corner).all(axis=-1))[0] for corner in corners]
    held, options = replace(photo, orientation=orientation), {"aspect": 1.5, "width": 30}
    flat = flatten_rectangle(held, corners, **options)
    assert flat.orientation == 1
    np.testing.assert_allclose(
        flat.data, flatten_rectangle(upright(held), moved, **options).data, rtol=1e-3
    )


@pytest.mark.parametrize(
    "notes", [{"sensor_offset": [0, 200]}, {"l3": {"cfa": "RGGB", "mosaic": WIDER_MOSAIC}}]
)
def test_a_known_crop_warns_without_its_center(oblique, notes):
    crop = replace(oblique[1], metadata=notes)
    with pytest.warns(L3Warning, match="is a crop"):
        flatten_rectangle(crop, width=30)
    flatten_rectangle(crop, center=(119.5, 159.5), width=30)


def test_corners_that_look_like_x_and_y_warn():
    corners = np.array([(5, 5), (5, 65), (35, 65), (35, 5)])
    with pytest.warns(L3Warning, match=r"not \(x, y\)"):
        flatten_rectangle(np.ones((40, 70, 1)), corners[:, ::-1], aspect=0.5)


def test_an_edge_between_opposite_signs_is_found():
    signed = np.pad(np.ones((40, 60, 1)), ((15, 25), (20, 10), (0, 0)), constant_values=-1)
    assert made(flatten_rectangle(signed))["aspect"] == pytest.approx(1.5, rel=0.005)


@pytest.mark.parametrize("fact", [{"pixel_aspect": 1.5}, {"pixel_size": (2, 3)}])
def test_oblong_pixels_become_square(fact):
    ramp = np.indices((130, 130, 1))[1] + 1.0
    wide = l3.Cube(ramp, standard_error=ramp, **fact)
    flat = flatten_rectangle(wide, [(5, 5), (5, 125), (125, 125), (125, 5)], focal_length=200)
    assert (flat.data.shape, flat.pixel_aspect) == ((120, 180, 1), 1)
    np.testing.assert_allclose(flat.standard_error, flat.data)


def test_a_bent_side_warns(studio, page, oblique):
    bent = studio.Page(page.ink, "arch", 0.12)
    with pytest.warns(L3Warning, match="bows by"):
        flatten_rectangle(studio.capture(bent, oblique[0]), aspect=1.5, width=30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No rectangle.*Give its corners"),
        ({"corners": [(0, 0), (9, 9), (0, 9)]}, "four corners"),
        ({"corners": [(0, 0), (9, 9), (20, 20), (0, 30)]}, "on a line"),
        ({"corners": [(0, 0), (0, 30), (30, 0), (8, 8)]}, "between the others"),
        ({"corners": [(90, 0), (90, 9), (99, 9), (99, 0)]}, "outside the image"),
        ({"corners": [(5, 5), (5, 35), (35, 35), (35, 5)], "refine": True}, "no clear edge"),
        ({"focal_length": 4.2}, "Give it in pixels"),
        ({"aspect": 1, "size": (2, 2)}, "only one"),
        ({"size": (0, 2)}, "above 0"),
        ({"width": 0}, "width"),
    ],
)
def test_mistakes_are_named(options, message):
    noise = np.random.default_rng(0).normal(100, 3, (40, 50, 2))
    with pytest.raises(l3.L3Error, match=message):
        flatten_rectangle(noise, **options)
