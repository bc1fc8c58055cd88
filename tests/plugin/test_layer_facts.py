"""Correcting an open layer, choosing its look, and saving single bands."""

import numpy as np
import pytest
import snapshot
from napari.components import ViewerModel
from napari.layers.utils.stack_utils import stack_to_images

import napari_l3 as l3
from napari_l3 import plugin
from napari_l3.plugin.layers import put_layer, result_layer
from napari_l3.plugin.writers import write_image
from napari_l3.processing.plan import make_plan

NM = [450, 550, 650, 850]


@pytest.fixture
def model():
    return ViewerModel()


@pytest.fixture
def data(rng):
    return rng.integers(100, 4000, (40, 50, 4), np.uint16)


def names(model):
    return [layer.name for layer in model.layers]


def saved(layer, path):
    write_image(str(path), *layer.as_layer_data_tuple()[:2])
    return l3.read(path)


def test_wavelengths_and_levels_are_corrected_in_place(model, data, tmp_path):
    (stack,) = plugin.add_frame(model, l3.Cube(data, black_level=5), name="a")
    hints = {"wavelengths": "650, 550, 450, 850", "black_level": None, "white_level": 4095}
    assert plugin.set_facts(model, stack, **hints) is stack
    cube = saved(stack, tmp_path / "a.ome.tif")
    assert (cube.wavelengths[0], cube.black_level, cube.white_level) == (650, None, 4095)
    red = np.asarray(model.layers["a composite"].data)[..., 0]
    assert np.corrcoef(red.flat, data[..., 0].flat)[0, 1] > 0.9
    for wrong, message in (
        ({"wavelengths": [500, 600]}, "For 4 bands"),
        ({"cfa": "RGGB"}, "every band"),
        ({"width": 4}, "Open the file again"),
        ({"band_axis": 1}, "no axis 1"),
    ):
        with pytest.raises(l3.L3Error, match=message):
            plugin.set_facts(model, stack, **wrong)
    with pytest.raises(l3.L3Error, match="Correct its source"):
        plugin.set_facts(model, model.layers["a composite"], white_level=9)
    assert plugin.frame_of(stack).wavelengths.tolist() == [650, 550, 450, 850]


def test_the_picture_follows_the_cfa(model, photo):
    raw = np.uint16(4000 * l3.CFA.parse("GRBG").sample(photo[:48, :64]))
    layer, picture = plugin.add_frame(model, l3.Mosaic(raw, "RGGB"), name="a")
    plugin.set_facts(model, layer, cfa="GRBG")
    assert list(model.layers) == [layer, picture]
    np.testing.assert_allclose(picture.data, l3.render(raw, "GRBG"), atol=1e-5)
    plugin.set_facts(model, layer, cfa=None)
    assert (names(model), plugin.frame_of(layer).cfa) == (["a"], None)


def test_bands_become_time_and_back(model, data):
    (stack,) = plugin.add_frame(model, l3.Cube(data, wavelengths=NM, black_level=7), name="a")
    plugin.set_facts(model, stack, band_axis="none")
    series = plugin.frame_of(stack)
    assert (names(model), stack.axis_labels[0], series.axes) == (["a"], "t", ("t",))
    assert (type(series), series.wavelengths, series.black_level) == (l3.Mosaic, None, 7)
    np.testing.assert_array_equal(series.data, np.moveaxis(data, -1, 0))
    plugin.set_facts(model, stack, band_axis=0, band_names="w, x, y, z")
    assert (names(model), stack.axis_labels[0]) == (["a", "a composite"], "band")
    np.testing.assert_array_equal(plugin.frame_of(stack).data, data)


def test_another_plugins_bands_move_to_the_first_axis(model, data):
    series = np.moveaxis(np.stack([data, data // 2]), -1, 1)
    layer = model.add_image(series, name="a", scale=(5, 1, 2, 3), axis_labels=tuple("tqyx"))
    with pytest.raises(l3.L3Error, match="no band 'DAPI'"):
        plugin.show_bands(model, layer, "channels", ["DAPI"])
    layer = plugin.set_facts(model, layer, band_axis=1, wavelengths=NM)
    assert names(model) == ["a", "a composite"]
    assert (layer.axis_labels, layer.scale.tolist()) == (("band", *"tyx"), [1, 5, 2, 3])
    np.testing.assert_array_equal(layer.data[2, 1], data[..., 2] // 2)


def test_a_calibration_names_the_cfa_and_crops_in_place(model, tmp_path):
    snapshot.write_calibration(xml := tmp_path / "camera.xml")
    np.save(tmp_path / "a.npy", snapshot.shoot(snapshot.surface(snapshot.NM)))
    (layer,) = plugin.add_frame(model, l3.read(tmp_path / "a.npy"), name="a")
    frame = plugin.frame_of(layer := plugin.set_facts(model, layer, calibration=xml))
    expected = l3.read(tmp_path / "a.npy", calibration=xml)
    np.testing.assert_array_equal(l3.reconstruct(frame).data, l3.reconstruct(expected).data)
    np.testing.assert_allclose(layer.data_to_world((0, 0)) / layer.scale, (3, 1))
    assert names(model) == ["a", "a L3"]


def test_channels_are_tinted_by_wavelength_and_saved_with_it(model, data, tmp_path):
    (stack,) = plugin.add_frame(model, l3.Cube(data, wavelengths=NM[::-1]), name="a")
    long, short = plugin.show_bands(model, stack, "channels", [1, "450 nm"])
    assert names(model) == ["a", "a 650 nm", "a 450 nm"]
    assert (long.colormap.name, short.colormap.name, stack.visible) == ("magenta", "green", False)
    band = saved(short, tmp_path / "a.ome.tif")
    assert band.wavelengths.tolist() == [450]
    np.testing.assert_array_equal(band.data, data[..., 3:])
    assert (plugin.show_bands(model, stack, "slider"), stack.visible) == ([], True)
    assert names(model) == ["a"]


@pytest.mark.parametrize("suffix", [".ome.tif", ".hdr", ".tif"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_split_band_is_saved_with_its_own_facts(lazy, suffix, model, data, tmp_path):
    facts = {"wavelengths": NM, "pixel_size": (2, 3), "black_level": [1, 2, 3, 4]}
    cube = l3.Cube(data, "wxyz", **facts)
    if lazy:
        stack = put_layer(model, result_layer(make_plan(cube), "a"))
    else:
        (stack,) = plugin.add_frame(model, cube)
    layer = stack_to_images(stack, 0)[2]
    layer.name = "renamed, layer 1"
    band = saved(layer, tmp_path / f"a{suffix}")
    assert (band.wavelengths.tolist(), band.band_names, band.pixel_size) == ([650], ("y",), (2, 3))
    np.testing.assert_array_equal(band.data - (band.black_level or 0), data[..., 2:3] - 3)


def test_a_frame_split_from_a_series_keeps_its_cfa(model, data):
    series = l3.Mosaic(np.moveaxis(data, -1, 0), "GRBG", black_level=9, axes="t")
    frame = plugin.frame_of(stack_to_images(plugin.add_frame(model, series)[0], 0)[1])
    assert (str(frame.cfa), frame.black_level, frame.axes) == ("GRBG", 9, None)
    np.testing.assert_array_equal(frame.data, data[..., 1])
