"""Marks on layers of any kind and place, with no window."""

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points, Shapes

import napari_l3 as l3
from napari_l3.plugin import add_frame, measure_marks
from napari_l3.plugin.mark_regions import mark_colors

CUBE = np.random.default_rng(1).uniform(10, 200, (3, 40, 50))
BOX = np.array([(4.6, 9.6), (4.6, 20.4), (12.4, 20.4), (12.4, 9.6)])
INSIDE = np.s_[..., 5:13, 10:21]
MEANS = CUBE[INSIDE].mean(axis=(1, 2))


def test_marks_are_found_through_both_layers_transforms():
    image = Image(
        CUBE, scale=(1, 2, 3), translate=(0, 7, -4), rotate=30, units=("pixel", "um", "um")
    )
    world = np.array([image.data_to_world((0, *corner))[1:] for corner in BOX])
    marks = Shapes([(world - 2) * 2000], shape_type="polygon", scale=(0.5, 0.5), units=("nm", "nm"))
    marks.translate = 2000, 2000
    np.testing.assert_allclose(measure_marks(image, marks).mean, [MEANS])


def test_marks_in_one_band_hold_for_all():
    labels = np.zeros(CUBE.shape, np.uint8)
    labels[2][INSIDE] = 6
    for marks in Labels(labels), Shapes([np.insert(BOX, 0, 1, axis=1)]):
        np.testing.assert_allclose(measure_marks(Image(CUBE), marks).mean, [MEANS])


def test_a_point_measures_the_disc_that_is_drawn():
    table = measure_marks(Image(CUBE, scale=(1, 1, 2)), Points([(10, 20)], size=4.2, scale=(2, 2)))
    y, x = np.indices(CUBE.shape[1:])
    np.testing.assert_allclose(table.mean[0], CUBE[:, np.hypot(y - 20, 2 * x - 40) <= 4.2].mean(1))


def test_an_ellipse_and_a_line_are_as_drawn():
    marks = Shapes([BOX, BOX[:2]], shape_type=["ellipse", "line"], edge_width=2)
    table, (y, x) = measure_marks(Image(CUBE), marks), np.indices(CUBE.shape[1:])
    ellipse = np.hypot((y - 8.5) / 3.9, (x - 15) / 5.4) <= 1
    line = np.hypot(y - 4.6, x - x.clip(9.6, 20.4)) <= 1
    np.testing.assert_allclose(table.mean, [CUBE[:, ellipse].mean(1), CUBE[:, line].mean(1)])


@pytest.mark.parametrize(
    ("layer", "series", "shape"),
    [
        (lambda: Image(np.moveaxis(CUBE, 0, -1), rgb=True), False, (1, 3)),
        (lambda: Image([da.from_array(CUBE, 16), CUBE[:, ::2, ::2]]), False, (1, 3)),
        (lambda: Image(np.moveaxis(CUBE, 0, -1), rgb=False, axis_labels=("y", "x", "c")), 0, None),
        (lambda: Image(CUBE), True, (3, 1, 1)),
        (lambda: Image(CUBE, axis_labels=("t", "y", "x")), False, (3, 1, 1)),
    ],
)
def test_another_plugins_layers(layer, series, shape):
    corners = BOX if shape else np.insert(BOX, 2, 0, axis=1)
    marks = Shapes([corners], shape_type="polygon")
    table = measure_marks(layer(), marks, series=series)
    np.testing.assert_allclose(table.mean, MEANS.reshape(shape or (1, 3)))


def test_a_picture_gives_its_linear_bands_with_the_errors_of_their_mosaic():
    frame = l3.Mosaic(l3.CFA.parse("GBRG").sample(np.moveaxis(CUBE, 0, -1)), "GBRG", orientation=6)
    raw, picture = add_frame(ViewerModel(), frame)
    marks, labels = Shapes([[raw.data_to_world(corner) for corner in BOX]]), np.zeros((40, 50), int)
    labels[INSIDE] = 1
    for layer, values in (raw, frame), (picture, l3.reconstruct(frame, noise="auto")):
        table, expected = measure_marks(layer, marks), l3.measure(values, labels)
        np.testing.assert_allclose(table.mean, expected.mean, rtol=1e-4)
        np.testing.assert_allclose(table.standard_error, expected.standard_error, rtol=1e-3)


def test_a_cube_keeps_its_own_errors():
    values = np.moveaxis(CUBE, 0, -1)
    cube = l3.Cube(values, wavelengths=[450, 550, 650], standard_error=np.full_like(values, 5))
    viewer = ViewerModel()
    add_frame(viewer, cube)
    for layer in viewer.layers:
        table = measure_marks(layer, Shapes([BOX]))
        assert table.bands == ("450 nm", "550 nm", "650 nm")
        np.testing.assert_allclose(table.standard_error, 5 / np.sqrt(88))


def test_a_mark_is_known_by_its_more_vivid_colour():
    marks = Shapes([BOX, BOX], face_color=["white", "blue"], edge_color=["red", "gray"])
    assert mark_colors(marks, np.array([1, 2])).tolist() == [[1, 0, 0], [0, 0, 1]]
    labels = Labels(np.arange(6).reshape(2, 3))
    expected, labels.show_selected_label = labels.get_color(4)[:3], True
    np.testing.assert_allclose(mark_colors(labels, np.array([4]))[0], expected)
