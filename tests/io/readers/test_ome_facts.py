"""Steps and places of microscope stacks, as other programs write and read them."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr

import napari_l3 as l3


@pytest.fixture
def stack(rng):
    return rng.integers(0, 4096, (2, 3, 20, 24), np.uint16)


def test_ome_tiff_in_any_units(stack, tmp_path):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3500}
    plane = {"PositionX": 1.5, "PositionY": -2, "PositionZ": 0.007, "ExposureTime": 20}
    plane |= {f"Position{axis}Unit": "mm" for axis in "XYZ"} | {"ExposureTimeUnit": "ms"}
    planes = {name: [value] * 6 for name, value in plane.items()} | {"DeltaT": [1, 2, 3, 9, 10, 11]}
    notes = {"axes": "TZYX", "PhysicalSizeZUnit": "nm", "Plane": planes, **sizes}
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, photometric="minisblack", metadata=notes)
    frame = l3.read(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(frame.data, stack)
    assert (frame.z_step, frame.time_step, frame.exposure) == (3.5, 8, 0.02)
    assert frame.translation == (7, -2000, 1500)


def test_imagej(stack, tmp_path):
    notes = {"axes": "TZYX", "unit": "micron", "spacing": 3.5, "finterval": 2, "tunit": "min"}
    notes |= {"xorigin": -8, "zorigin": 2}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 2), metadata=notes)
    frame = l3.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(frame.data, stack)
    assert (frame.z_step, frame.time_step, frame.translation) == (3.5, 120, (-7, 0, 2))


def test_ome_zarr_applies_the_levels_transform_before_the_images(stack, tmp_path):
    def steps(scale, shift):
        return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]

    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("0", shape=stack.shape, dtype=stack.dtype)[...] = stack
    space = [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": steps([1, 350, 50, 25], [0, 100, 0, 30])}
    image = {
        "axes": [{"name": "t", "type": "time", "unit": "millisecond"}, *space],
        "datasets": [level],
        "coordinateTransformations": steps([40, 10, 10, 10], [0, 0, -2000, 200]),
    }
    group.attrs["multiscales"] = [image]
    frame = l3.read(tmp_path / "a.zarr")
    np.testing.assert_array_equal(frame.data, stack)
    assert (frame.time_step, frame.z_step, frame.pixel_size) == (0.04, 3.5, (0.5, 0.25))
    assert frame.translation == (1, -2, 0.5)


def test_other_programs_find_our_steps(stack, tmp_path):
    pytest.importorskip("ome_zarr", reason="it needs a newer Zarr than our lowest")
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    facts = {"pixel_size": (0.5, 0.25), "z_step": 3.5, "time_step": 2, "translation": (7, -2, 9)}
    for name in "a.ome.tif", "a.ome.zarr":
        l3.write(tmp_path / name, l3.Mosaic(stack, **facts))
    node = next(iter(Reader(parse_url(tmp_path / "a.ome.zarr"))()))
    np.testing.assert_array_equal(node.data[0], stack)
    scale, shift = node.metadata["coordinateTransformations"][0]
    assert (scale["scale"], shift["translation"]) == ([2, 3.5, 0.5, 0.25], [0, 7, -2, 9])
    assert [axis["unit"] for axis in node.metadata["axes"]] == ["second", *["micrometer"] * 3]
    ome = ElementTree.fromstring(tifffile.tiffcomment(tmp_path / "a.ome.tif"))
    pixels, plane = ome.find(".//{*}Pixels"), ome.find(".//{*}Plane")
    assert (pixels.get("PhysicalSizeZ"), pixels.get("TimeIncrement")) == ("3.5", "2")
    assert [plane.get(f"Position{axis}") for axis in "ZYX"] == ["7", "-2", "9"]
