from fnmatch import fnmatch

import numpy as np
import pytest
import tifffile
import zarr
from npe2 import PluginManifest

from napari_l3.io.readers.formats import IMAGE_SUFFIXES
from napari_l3.io.save_sidecar import save_sidecar
from napari_l3.plugin.panels.open import OpenPanel
from napari_l3.plugin.reader import get_reader


def test_what_is_not_ours_is_declined(tmp_path):
    contents = {
        "sky.hdr": b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n",
        "brain.hdr": (348).to_bytes(4, "little") + bytes(344),
        "brain.img": bytes(100),
        "notes.dat": b"1 2 3",
        "points.csv": b"1,2",
        "empty.tif": b"",
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    for path in *tmp_path.iterdir(), tmp_path, tmp_path / "absent.tif":
        assert get_reader(str(path)) is None, path
    assert get_reader([str(tmp_path / "sky.hdr")]) is None


def test_the_manifest_claims_each_formats_suffixes():
    (reader,) = PluginManifest.from_distribution("napari-l3").contributions.readers
    for suffix in IMAGE_SUFFIXES:
        assert any(fnmatch(f"a{suffix}", pattern) for pattern in reader.filename_patterns), suffix


def save_dump(folder, data):
    data[..., 0].tofile(folder / "é 1.RAW")
    save_sidecar(folder / "é 1.RAW", width=48, height=32, cfa="RGGB")
    return folder / "é 1.RAW"


def save_envi(folder, data):
    data.tofile(folder / "a")
    text = "ENVI\nsamples = 48\nlines = 32\nbands = 4\ndata type = 12\ninterleave = bip"
    (folder / "a.HDR").write_text(text)
    return folder / "a.HDR"


def save_folder(folder, data):
    for band in range(4):
        tifffile.imwrite(folder / f"{band}.tif", data[..., band])
    return folder


def save_zarr(folder, data):
    zarr.save_array(folder / "a.zarr", data[..., 0])
    return folder / "a.zarr"


@pytest.mark.parametrize("save", [save_dump, save_envi, save_folder, save_zarr])
def test_napari_opens_it_unsaturated_and_never_as_rgba(save, viewer, rng, tmp_path):
    path = save(tmp_path, rng.integers(1000, 4000, (32, 48, 4), np.uint16))
    layers = viewer.open(path, plugin="napari-l3")
    assert not any(layer.rgb and layer.data.shape[-1] == 4 for layer in layers)
    assert not layers[0].rgb
    assert 3000 < layers[0].contrast_limits[1] <= 4096


def test_the_viewer_asks_whether_numbered_files_are_bands_or_frames(viewer, user, rng, tmp_path):
    data = rng.integers(1000, 4000, (32, 48, 4), np.uint16)
    viewer.open(save_folder(tmp_path, data), plugin="napari-l3")
    (panel,) = (each for each in viewer.window.dock_widgets.values() if isinstance(each, OpenPanel))
    assert "or frames of a series" in user.wait(panel)
    panel.candidates.value = {"band_axis": "none"}
    user.wait(panel)
    user.press(panel, panel.open_button, "Opened")
    layer = viewer.layers[-1]
    assert layer.axis_labels[0] == "t"
    np.testing.assert_array_equal(layer.data, np.moveaxis(data, -1, 0))
