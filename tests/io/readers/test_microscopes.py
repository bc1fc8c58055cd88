"""Zeiss CZI, Nikon ND2 and Leica LIF."""

import pickle
import sys

import numpy as np
import pytest
from recordings import write_lif

import napari_l3 as l3


@pytest.fixture
def stack(rng):
    return rng.integers(0, 4096, (3, 2, 20, 24), np.uint16)


@pytest.fixture
def czi():
    return pytest.importorskip("pylibCZIrw.czi")


def assert_is_stack(path, stack, **hints):
    expected = np.moveaxis(stack, 1, -1)
    lazy = pickle.loads(pickle.dumps(l3.read(path, lazy=True, **hints).data))
    np.testing.assert_array_equal(lazy[1:, 3:17:2, 5:20:3, 1], expected[1:, 3:17:2, 5:20:3, 1])
    frame = l3.read(path, **hints)
    np.testing.assert_array_equal(frame.data, expected, strict=True)
    assert (frame.axes, frame.pixel_size, frame.z_step) == (("z",), (0.5, 0.5), pytest.approx(2))
    return frame


def test_a_czi_of_tiles_in_two_scenes(czi, stack, tmp_path):
    with czi.create_czi(str(path := tmp_path / "é.czi")) as file:
        for scene, z, channel, half in np.ndindex(2, 3, 2, 2):
            tile = stack[z, channel, :, 12 * half : 12 * half + 12, None] + np.uint16(scene)
            file.write(tile, (100 * scene + 12 * half - 7, 5), {"Z": z, "C": channel}, scene=scene)
        file.write_metadata(
            channel_names={0: "DAPI", 1: "GFP"}, scale_x=5e-7, scale_y=5e-7, scale_z=2e-6
        )
    assert l3.examine(path).problem.candidates == [{"variable": "0"}, {"variable": "1"}]
    assert assert_is_stack(path, stack + 1, variable=1).band_names == ("DAPI", "GFP")


@pytest.mark.parametrize("samples", [1, 3])
def test_a_czi_of_one_plane(samples, czi, cube, tmp_path):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        file.write(cube[..., :samples].copy())
    frame = l3.read(path)
    np.testing.assert_array_equal(frame.data, cube[..., samples - 1 :: -1].squeeze())
    assert isinstance(frame, l3.Mosaic) == (samples == 1)


def test_a_lif_of_two_images(stack, tmp_path):
    pytest.importorskip("liffile")
    path = write_lif(tmp_path / "a", {"before": stack // 2, "after": stack})
    assert l3.examine(path).problem.candidates == [{"variable": "before"}, {"variable": "after"}]
    assert assert_is_stack(path, stack, variable="after").white_level == 4095
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(l3.L3Error, match="copied whole"):
        l3.read(path, variable="after")


def test_a_real_nd2(real_file):
    nd2 = pytest.importorskip("nd2")
    path = real_file("instruments/cluster.nd2")
    expected = np.moveaxis(nd2.imread(path), 2, -1)
    np.testing.assert_array_equal(l3.read(path).data, expected)
    np.testing.assert_array_equal(l3.read(path, lazy=True).data[2, 3:7, 9:], expected[2, 3:7, 9:])


@pytest.mark.parametrize(
    ("name", "module", "title"),
    [("a.czi", "pylibCZIrw.czi", "CZI"), ("a.nd2", "nd2", "ND2"), ("a.lif", "liffile", "LIF")],
)
def test_a_missing_library_or_a_damaged_file_is_named(name, module, title, tmp_path, monkeypatch):
    (path := tmp_path / name).write_bytes(bytes(range(256)) * 64)
    with pytest.raises(l3.L3Error, match=name):
        l3.read(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(l3.L3Error, match=rf"{title}.*napari-l3\[microscopy\]"):
        l3.read(path)


def test_a_czi_scene_has_its_own_planes_and_missing_ones_are_named(czi, stack, tmp_path, caplog):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for scene, z, channel in np.ndindex(2, 3, 2):
            if z < 2 or (scene, channel) == (1, 0):
                plane = stack[z, channel, ..., None]
                file.write(plane, (100 * scene, 0), {"Z": z, "C": channel}, scene=scene)
    np.testing.assert_array_equal(l3.read(path, variable=0).data, np.moveaxis(stack[:2], 1, -1))
    assert not caplog.text
    np.testing.assert_array_equal(l3.read(path, variable=1).data[..., 0], stack[:, 0])
    assert "lacks 1 of its 6 planes" in caplog.text
