"""Further views of a stack of bands, in napari's model of a viewer."""

import colorsys

import numpy as np
import pytest
from napari.components import ViewerModel
from npe2 import PluginManager

import napari_l3 as l3
from napari_l3 import plugin
from napari_l3.plugin.band_slider import CAPTION_KEY
from napari_l3.plugin.layers import cube_layer, layer_placement
from napari_l3.plugin.results import put_result
from napari_l3.plugin.views import show_side_by_side
from napari_l3.sensor.srgb import encode_srgb
from napari_l3.viewing import pyramids

NM = np.arange(400, 701, 25)


@pytest.fixture
def model():
    return ViewerModel()


@pytest.fixture
def cube(rng):
    data = rng.uniform(0, 1, (40, 50, len(NM))) * np.linspace(500, 2000, len(NM))
    return l3.Cube(data.astype(np.float32), wavelengths=NM, pixel_size=(2, 3))


def caption(model):
    overlay = model.canvas.overlays[CAPTION_KEY]
    return overlay.text if overlay.visible else ""


def names(model):
    return [layer.name for layer in model.layers]


def stretched(plane):
    low, high = np.percentile(plane, [0.1, 99.9])
    return ((plane - low) / (high - low)).clip(0, 1)


def polarized(angle, degree, intensity=100.0):
    behind = np.radians([0, 45, 90, 135])
    angle, degree, intensity = (np.asarray(each)[..., None] for each in (angle, degree, intensity))
    bands = intensity / 2 * (1 + degree * np.cos(2 * (behind - np.radians(angle))))
    return l3.polarization(l3.Cube(bands, ["0", "45", "90", "135"]))


def test_a_file_returns_one_layer_and_shows_a_composite_beside_it(model, cube, tmp_path):
    PluginManager.instance().discover()
    l3.write(tmp_path / "a.ome.tif", cube)
    (stack,) = model.open(tmp_path / "a.ome.tif", plugin="napari-l3", translate=(0, 5, 7))
    composite = model.layers["a composite"]
    assert list(model.layers) == [stack, composite]
    assert model.layers.selection.active is stack
    expected = np.stack([stretched(cube.data[..., band]) for band in (8, 6, 3)], axis=-1)
    np.testing.assert_allclose(composite.data, encode_srgb(expected), atol=1e-3)
    np.testing.assert_allclose(composite.data_to_world((3, 4)), (11, 19))
    np.testing.assert_array_equal(plugin.bands_of(composite).data, cube.data)
    assert caption(model) == "Red: 600 nm   Green: 550 nm   Blue: 475 nm"


def test_stepping_through_the_bands_uncovers_and_names_them(model, cube):
    plugin.add_frame(model, cube, name="a")
    model.dims.set_current_step(0, 2)
    assert (caption(model), model.layers["a composite"].visible) == ("450 nm", False)
    model.layers.clear()
    assert caption(model) == ""
    _, picture = plugin.add_frame(model, l3.Cube(cube.data[..., :3], "RGB"))
    assert (len(model.layers), caption(model)) == (2, "")
    model.dims.set_current_step(0, 0)
    assert (caption(model), picture.visible) == ("R", False)


def test_stepping_through_time_leaves_the_composite(model, cube):
    series = l3.Cube(np.stack([cube.data, cube.data[::-1]]), wavelengths=NM, axes="t")
    plugin.add_frame(model, series, name="a")
    model.dims.set_current_step(1, 1)
    composite = model.layers["a composite"]
    assert composite.visible
    np.testing.assert_array_equal(composite.data[1], np.asarray(composite.data[0])[::-1])


def test_views_follow_their_stack(model, cube):
    (stack,) = plugin.add_frame(model, cube, name="a")
    composite, before = model.layers[1], np.asarray(model.layers[1].data)
    stack.name, stack.scale, stack.translate = "b", (1, 4, 5), (0, 1, 2)
    assert composite.name == "b composite"
    np.testing.assert_allclose(composite.data_to_world((3, 4)), (13, 22))
    stack.data = stack.data[:, ::-1] * 2
    np.testing.assert_allclose(composite.data, before[::-1], atol=1e-4)
    stack.data = stack.data[:2]
    assert names(model) == ["b"]


@pytest.mark.parametrize("way", ["one by one", "selected", "stack"])
def test_views_go_with_their_stack_however_it_is_removed(way, model, cube, qapp):
    (stack,) = plugin.add_frame(model, cube)
    if way == "selected":
        model.layers.select_all()
        model.layers.remove_selected()
    for layer in {"one by one": list(model.layers), "stack": [stack]}.get(way, []):
        model.layers.remove(layer)
    qapp.processEvents()
    assert names(model) == []


def test_a_composite_reads_only_its_bands(model, rng):
    class Counting:
        shape, dtype, read = (300, 200, 120), np.dtype(np.float32), 0

        def __getitem__(self, index):
            self.read += data[index].size
            return data[index]

    data = rng.random(Counting.shape, np.float32)
    plugin.add_frame(model, l3.Cube(counting := Counting()))
    assert np.asarray(model.layers[1].data).std() > 0.2
    assert counting.read < 0.35 * data.size


def test_polarization_gets_its_own_layers(model):
    angle, degree = np.meshgrid(np.linspace(5, 175, 30), np.linspace(0.2, 1, 20))
    (stack,) = plugin.add_frame(model, polarized(angle, degree), name="p")
    assert names(model) == ["p", "p intensity", "p degree", "p angle", "p hue"]
    assert (stack.data.shape, stack.visible) == ((5, 20, 30), False)
    _, *planes, hue = model.layers
    for layer, values, top in zip(planes, (100, degree, angle), (100, 1, 180), strict=True):
        np.testing.assert_allclose(layer.data, values, rtol=1e-4)
        assert layer.contrast_limits == pytest.approx((0, top), abs=top * (top == 100))
    ends = planes[2].colormap.map([0, 1])
    np.testing.assert_allclose(ends[0], ends[1], atol=0.1)
    picture = np.asarray(plugin.frame_of(hue).data)
    turn, saturation, _ = np.vectorize(colorsys.rgb_to_hsv)(*np.moveaxis(picture, -1, 0))
    np.testing.assert_allclose(180 * turn, angle, atol=5)
    np.testing.assert_allclose(saturation, degree, atol=0.04)
    legend = planes[2].colormap.map(angle[-1] / 180)[:, :3]
    np.testing.assert_allclose(picture[-1] / picture[-1].max(), legend, atol=0.04)
    assert [each.colorbar.visible for each in (*planes, hue)] == [False, False, False, True]
    assert (hue.colormap.name, hue.contrast_limits) == (planes[2].colormap.name, [0, 180])
    hue.gamma = 0.5
    assert not hue.colorbar.visible
    hue.visible = False
    assert (planes[2].colorbar.visible, caption(model)) == (
        True,
        "Angle: red 0°, yellow 30°, cyan 90°, blue 120°, red 180°",
    )


def test_coarse_angles_are_not_averaged_across_the_wrap(model, monkeypatch):
    monkeypatch.setattr(pyramids, "LONGEST_PLAIN_SIDE", 50)
    monkeypatch.setattr(pyramids, "_COARSEST_SIDE", 40)
    angle = np.where(np.indices((64, 64)).sum(axis=0) % 2, 10.0, 178.0)
    plugin.add_frame(model, polarized(angle, 0.5), name="p")
    np.testing.assert_allclose(model.layers["p angle"].data[1][2:-2, 2:-2], 4, atol=0.01)


def test_amounts_are_channels_that_a_second_run_updates(model, cube, qapp):
    (stack,) = plugin.add_frame(model, cube, name="a")
    for count, factor in (2, 1), (2, 3), (3, 1):
        amounts = l3.Cube(factor * cube.data[..., :count], ["brown", "blue", "pink"][:count])
        put_result(model, stack, "amounts", cube_layer(amounts, "", layer_placement(stack)))
        qapp.processEvents()
        model.dims.set_current_step(0, 12 - count)
        shown = [layer for layer in model.layers if layer.visible]
        assert [each.name for each in shown] == [f"a amounts {n}" for n in amounts.band_names]
        assert len(model.layers) == 3 + count
        assert len({each.colormap.name for each in shown}) == count
        for band, layer in enumerate(shown):
            assert layer.blending == "additive"
            assert layer.get_value(model.dims.point, world=True) is not None
            np.testing.assert_array_equal(layer.data, amounts.data[..., band])
    model.layers.remove("a amounts")
    qapp.processEvents()
    assert [(each.name, each.visible) for each in model.layers] == [
        ("a", True),
        ("a composite", True),
    ]


def test_a_stack_of_fewer_bands_shows_at_any_slider_position(model, cube):
    (stack,) = plugin.add_frame(model, cube, name="a")
    fewer = l3.Cube(cube.data[..., 2:10] / 2, wavelengths=NM[2:10], pixel_size=(2, 3))
    result = put_result(model, stack, "half", cube_layer(fewer, ""))
    for step, band in (12, 7), (3, 3), (9, 7):
        model.dims.set_current_step(0, step)
        assert result.get_value((step, 6, 12), world=True) == fewer.data[3, 4, band]
        assert (caption(model), model.dims.nsteps[0]) == (f"{NM[2 + band]} nm", 13)
    model.layers.remove(stack)
    assert (model.dims.nsteps[0], result.translate[0]) == (8, 0)


def test_names_over_the_grid_go_with_it(rng):
    viewer = ViewerModel()
    layers = [viewer.add_image(rng.random((8, 9))) for _ in range(3)]
    show_side_by_side(viewer, layers[:2])
    for enabled in False, True:
        viewer.canvas.grid.enabled = enabled
        assert [each.name_overlay.visible for each in layers] == [enabled, enabled, False]
