"""Saving through napari, with its plugins found and no window."""

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel

import napari_l3 as l3
from napari_l3.plugin import layers

PLACE = {"pixel_size": (0.5, 0.25), "z_step": 3.5, "time_step": 2, "translation": (7, -2, 9)}


@pytest.fixture(params=["napari", "napari-l3"])
def manager(request):
    """npe2 prefers the plugin that it met first, which depends on the installation."""
    manager = npe2.PluginManager.instance()
    manager.discover()
    manager.disable(request.param)
    manager.enable(request.param)
    yield manager
    manager.enable("napari-l3")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.parametrize("plugin", [None, "napari"])
def test_other_layers_are_saved_as_without_us(plugin, manager, rng, tmp_path):
    model = ViewerModel()
    rgba = model.add_image(rng.integers(0, 256, (40, 50, 4), np.uint8), rgb=True, name="rgba")
    stack = model.add_image(rng.random((2, 5, 32, 34)), axis_labels=tuple("czyx"), name="stack")

    def save(folder):
        folder.mkdir()
        rgba.save(str(folder / "a.png"), plugin=plugin)
        for name in "b.tif", "c", "d.tiff":
            stack.save(str(folder / name), plugin=plugin)
        model.layers.save(str(folder / "all"), plugin=plugin)
        # An OME-TIFF has a new UUID each time.
        stack.save(str(ome := tmp_path / f"{folder.name}.ome.tif"), plugin=plugin)
        return contents(folder), b"napari-l3" in ome.read_bytes()

    with_us = save(tmp_path / "with")
    manager.disable("napari-l3")
    assert with_us == save(tmp_path / "without")
    assert len(with_us[0]) == 6


@pytest.mark.parametrize(("name", "plugin"), [("a.tif", "napari-l3"), ("a.ome.zarr", None)])
def test_we_save_another_layer_if_asked_or_if_nobody_else_can(name, plugin, manager, rng, tmp_path):
    place = {"scale": (3500, 2, 500, 250), "units": ("nm", "s", "nm", "nm")}
    data = rng.random((3, 2, 8, 9))
    layer = ViewerModel().add_image(data, translate=(7000, 0, -2000, 9000), **place)
    layer.save(str(tmp_path / name), plugin=plugin)
    frame = l3.read(tmp_path / name)
    np.testing.assert_array_equal(frame.data, data)
    assert {name: getattr(frame, name) for name in PLACE} == PLACE
    assert frame.axes == ("z", "t")


def test_facts_survive_from_file_to_layer_to_export(manager, rng, tmp_path):
    facts = PLACE | {"crs": "EPSG:32633", "no_data": 5, "value_scale": 2, "bad_bands": (1,)}
    cube = l3.Cube(rng.integers(0, 99, (2, 4, 20, 24, 3), np.uint16), "RGB", axes="tz", **facts)
    l3.write(tmp_path / "a.ome.zarr", cube)
    model = ViewerModel()
    layer, picture = model.open(tmp_path / "a.ome.zarr", plugin="napari-l3")
    for each in layer, picture:
        assert each.scale[-4:].tolist() == [2, 3.5, 0.5, 0.25]
        assert each.translate[-4:].tolist() == [0, 7, -2, 9]
    layer.save(str(tmp_path / "b.ome.tif"))
    saved = l3.read(tmp_path / "b.ome.tif")
    np.testing.assert_array_equal(saved.data, cube.data, strict=True)
    assert {name: getattr(saved, name) for name in facts} == facts
    layer.translate = (0, 0, 0, 0, 0)
    assert layers.frame_of(layer).translation == (0, 0, 0)
