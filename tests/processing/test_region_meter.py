"""Drawn regions give what `measure` gives for their pixels."""

import dask.array as da
import numpy as np
import pytest

import napari_l3 as l3
from napari_l3.processing.region_meter import RegionMeter
from napari_l3.processing.regions import measurement
from napari_l3.processing.regions.outline_labels import Outline
from napari_l3.processing.regions.placed_labels import PlacedLabels
from napari_l3.processing.regions.table import COLUMNS
from napari_l3.tiling.computed import Computed
from napari_l3.viewing.probe import pixel_values

Y, X = np.indices((60, 70))


def box(top, left, bottom, right):
    return Outline.of("polygon", [(top, left), (top, right), (bottom, right), (bottom, left)])


@pytest.fixture
def series():
    return np.random.default_rng(0).normal(100, 9, (3, 60, 70, 2)) + (Y * X / 20)[..., None]


class Counted(Computed):
    """A gigapixel ramp that counts its reads."""

    def __init__(self):
        super().__init__((50_000, 60_000, 1), np.float32, cube=True)
        self.reads = 0

    def read(self, index, region):
        self.reads += 1
        y, x = np.ogrid[region]
        return (2 * y + x)[..., None].astype(np.float32)


@pytest.mark.parametrize("kind", ["mosaic", "result", "cube"])
def test_overlapping_outlines_each_get_all_their_pixels(kind, series, monkeypatch):
    monkeypatch.setattr(measurement, "_TILE", 40)
    frame = l3.Mosaic(series[0, ..., 0], "GRBG", black_level=7)
    frame = {"mosaic": frame, "result": l3.reconstruct(frame), "cube": l3.Cube(series[0])}[kind]
    across, along = (Y - 30) + (X - 36), (Y - 30) - (X - 36)
    shapes = {
        box(4.5, 9.2, 40, 44.7): (Y > 4) & (Y <= 40) & (X > 9) & (X < 45),
        Outline.of("ellipse", [(30, 36), (40.1, 46.1), (33.2, 32.8)]): (
            np.hypot(across / 20.2, along / 6.4) <= 1
        ),
        Outline.of("path", [(20, -5), (20, 90)], 3): abs(Y - 20) <= 1,
        box(7.6, 8.1, 7.8, 8.3): (Y == 8) & (X == 8),
    }
    table = RegionMeter(frame).table([*shapes, box(-9, -9, -3, -3)])
    for row, mask in enumerate(shapes.values()):
        expected = l3.measure(frame, mask)
        for name in COLUMNS:
            np.testing.assert_allclose(getattr(table, name)[row], getattr(expected, name)[0], 1e-5)
    assert not table.count[-1].any()
    assert np.isnan(table.mean[-1]).all()


def test_only_the_tiles_of_new_outlines_are_read():
    meter = RegionMeter(l3.Cube(image := Counted()))
    first, second = box(40_000, 100, 40_010, 120), box(10, 59_000, 30, 59_010)
    assert meter.table([first]).mean.tolist() == [[2 * 40_005 + 110]]
    assert (image.reads, meter.cost([first]), meter.cost([second, first])) == (1, 0, 1)
    assert meter.table([second, first]).mean[:, 0].tolist() == [59_045, 80_120]
    assert meter.cost([box(0, 0, 50_000, 60_000)]) > 10_000
    assert image.reads == 2


def test_one_frame_of_a_series_is_that_part_of_its_table(series):
    errors = series / 50
    meter, regions = RegionMeter(l3.Cube(series, standard_error=errors)), [box(3, 4, 9, 20)]
    one, whole = meter.table(regions, (2,)), meter.table(regions)
    np.testing.assert_allclose(whole.mean[:, 0], series[:, 3:10, 4:21].mean(axis=(1, 2)))
    np.testing.assert_array_equal(one.mean, whole.mean[2])
    expected = np.sqrt((errors[2, 3:10, 4:21] ** 2).sum(axis=(0, 1))) / (7 * 17)
    np.testing.assert_allclose(one.standard_error[0], expected)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_labels_of_another_size_and_angle_follow_their_frames(wrap, series):
    labels = np.zeros((2, 3, 20, 15), np.uint8)  # Along bands, frames, x and y.
    labels[0, 0, 2:5, 1:3] = labels[1, 2, 6:8, 4:9] = 5
    turn = np.array([[0, 2, 10.5], [2, 0, 0.5], [0, 0, 1]])
    meter, placed = RegionMeter(l3.Cube(series)), PlacedLabels(wrap(labels), turn, (None, 0))
    table = meter.table(placed)
    assert table.count[:, 0, 0].tolist() == [24, 0, 40]
    np.testing.assert_allclose(table.mean[0, 0], series[0, 12:16, 4:10].mean(axis=(0, 1)))
    np.testing.assert_allclose(
        meter.table(placed, (2,)).mean[0], series[2, 18:28, 12:16].mean((0, 1))
    )
    with pytest.raises(l3.L3Error, match="3 frames and the image 2"):
        RegionMeter(l3.Cube(series[:2])).table(placed)


def test_labels_in_one_frame_hold_for_all_and_repainting_is_noticed(series):
    labels, meter = np.zeros((3, 60, 70), int), RegionMeter(l3.Cube(series))
    for label in 4, 9:
        labels[1, 5:9, 50:60] = label
        table = meter.table(PlacedLabels(labels, np.eye(3), (0,)))
        assert table.labels.tolist() == [label]
        np.testing.assert_allclose(table.mean[:, 0], series[:, 5:9, 50:60].mean(axis=(1, 2)))


def test_a_pixel_has_true_units_and_a_mosaic_its_cell(series):
    cube = l3.Cube(series, black_level=5, value_scale=[2, 3], standard_error=series / 9)
    values, errors = pixel_values(cube, (1, 8, 30))
    np.testing.assert_allclose(values, (series[1, 8, 30] - 5) * [2, 3])
    np.testing.assert_allclose(errors, series[1, 8, 30] / 9 * [2, 3])
    assert pixel_values(cube, (1, -1, 30)) == pixel_values(cube, (1, 8, 70)) == (None, None)
    raw = series[0, :59, :, 0]
    (blue, green), (other, red) = raw[57:, 10:12]
    found = pixel_values(l3.Mosaic(raw, "GRBG", black_level=5), (58, 11))[0]
    np.testing.assert_allclose(found, np.array([red, (green + other) / 2, blue]) - 5)
