import json
import pickle
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import dask.array as da
import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr

import napari_l3 as l3
from napari_l3.io.read import examine
from napari_l3.io.readers.errors import HintNeeded
from napari_l3.io.save_sidecar import save_sidecar

SIZE = {"width": 24, "height": 20}
DATA = np.arange(480, dtype=np.uint16).reshape(20, 24)


@pytest.fixture
def dump(tmp_path):
    DATA.tofile(tmp_path / "a.raw")
    return tmp_path / "a.raw"


def sparse(path, size):
    with path.open("wb") as stream:
        stream.truncate(size)
    return path


def test_any_fact_can_be_given_even_as_text(dump):
    hints = {"black_level": "1, 2, 3", "white_level": "99", "linear": "false", "pixel_size": "2"}
    frame = l3.read(dump, width="24", height=20.0, cfa="RGGB", wavelengths="600,550,450", **hints)
    assert (frame.black_level.tolist(), frame.white_level) == ([1, 2, 3], 99)
    assert (frame.linear, frame.pixel_size, frame.wavelengths[2]) == (False, (2, 2), 450)


@pytest.mark.parametrize(
    ("hints", "words"),
    [
        ({"blacklevel": 3}, "Did you mean black_level="),
        ({"variable": "a"}, "headerless samples, where variable="),
        ({"band_names": "a"}, "is a mosaic"),
        ({"width": 2.5}, "whole number"),
        ({"height": 0}, "whole number"),
        ({"dtype": "complex64"}, "uint8"),
        ({"packing": "11p"}, "mipi10"),
        ({"packing": "12p", "dtype": "uint8"}, "fixes the type"),
        ({"stride": 4}, "less than the 48 bytes"),
        ({"offset": 5000}, "past its end"),
        ({"pixel_size": -1}, "micrometres"),
        ({"cfa": "RGGB", "black_level": [1, 2]}, "For 3 bands"),
        ({"axes": "t"}, "0 axes before y"),
        ({"format": "gif"}, "Unknown format"),
        ({"sidecar": "absent.json"}, "absent.json"),
    ],
)
def test_a_bad_hint_is_named(hints, words, dump):
    with pytest.raises(l3.L3Error, match=words):
        l3.read(dump, **SIZE | hints)


def test_examine_tells_what_a_panel_needs(dump):
    reading = examine(dump)
    assert (reading.format.name, reading.frame) == ("headerless", None)
    assert {"width", "packing", "cfa"} <= set(reading.accepted_hints)
    problem = pickle.loads(pickle.dumps(reading.problem))
    assert isinstance(problem, HintNeeded)
    assert examine(dump, **problem.candidates[0]).frame.data.tobytes() == DATA.tobytes()


def test_a_sidecar_serves_its_file_and_yields_to_hints(dump):
    cfa = l3.CFA([[1, 0]], ["far red", "G"])
    save_sidecar(dump, **SIZE, cfa=cfa, black_level=np.array([1, 2]), dtype=np.uint16)
    assert (l3.read(dump).cfa, l3.read(dump, black_level=7).black_level) == (cfa, 7)
    assert isinstance(examine(dump, sidecar=False).problem, HintNeeded)
    with pytest.raises(l3.L3Error, match="exists"):
        save_sidecar(dump, **SIZE)
    with pytest.raises(HintNeeded):
        save_sidecar(dump, width=25, height=20, overwrite=True)
    assert l3.read(dump).cfa == cfa


def test_a_folders_sidecar_serves_files_of_its_kind(dump, tmp_path):
    save_sidecar(dump, folder=True, **SIZE, cfa="GBRG")
    assert str(l3.read(shutil.copy(dump, tmp_path / "b.RAW")).cfa) == "GBRG"
    for name in "a.tif", "really a TIFF.raw":
        tifffile.imwrite(tmp_path / name, DATA)
        assert l3.read(tmp_path / name).cfa is None


def test_the_stored_sidecar(dump):
    stored = Path(__file__).parents[1] / "stored" / "sidecar-v1.l3.json"
    frame = l3.read(dump, sidecar=stored)
    np.testing.assert_array_equal(frame.data, DATA)
    assert (str(frame.cfa), frame.black_level.tolist()) == ("GBRG", [60, 64, 68])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "x"}, "no napari-l3 sidecar"),
        ({"hints": {"w": 1}}, "json.*w="),
    ],
)
def test_a_bad_sidecar_is_named(change, words, dump):
    path = save_sidecar(dump, **SIZE)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(l3.L3Error, match=words):
        l3.read(dump)


def test_size_decides_between_memory_a_map_and_laziness(tmp_path):
    medium = l3.read(sparse(tmp_path / "a.raw", 2 * 4000 * 3000), width=4000, height=3000)
    assert isinstance(medium.data, np.memmap)
    huge = l3.read(sparse(tmp_path / "b.raw", 2 * 20000**2), width=20000, height=20000, cfa="RGGB")
    assert len(pickle.dumps(huge)) < 3000
    result = l3.demosaic(huge)
    assert isinstance(result, da.Array)
    assert not result[15000:15004, 7000:7004].compute().any()


def test_limits(tmp_path):
    header = struct.pack(">IIBB3x", 60000, 60000, 16, 0)
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + header + bytes(40))
    zarr.create_array(tmp_path / "a.zarr", shape=(10**5,) * 2, chunks=(10**5,) * 2, dtype="u1")
    zarr.create_array(tmp_path / "b.zarr", shape=(10**9, 9), chunks=(9, 9), dtype="u1")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (10**7,) * 2, "u1", chunks=(9, 9))
    (tmp_path / "a.hdr").write_bytes(b"ENVI\n" + b" " * (17 << 20))
    for path in tmp_path.iterdir():
        with pytest.raises(l3.L3Error, match="limit"):
            l3.read(path)
    with pytest.raises(l3.L3Error, match="limit"):
        l3.read_spectra(sparse(tmp_path / "a.csv", 200 << 20))


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=DATA, compression="gzip")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.tif", lambda path: tifffile.imwrite(path, DATA, compression="zlib")),
        ("a.ome.tif", lambda path: tifffile.imwrite(path, DATA)),
        ("a.png", lambda path: path.write_bytes(imagecodecs.png_encode(DATA))),
        ("a.pgm", lambda path: path.write_bytes(b"P5 24 20 999\n" + DATA.astype(">u2").tobytes())),
        ("a.npy", lambda path: np.save(path, DATA)),
        ("a.npz", lambda path: np.savez_compressed(path, DATA)),
        ("a.mat", lambda path: scipy.io.savemat(path, {"a": DATA})),
        ("a.h5", save_hdf5),
    ],
)
def test_a_file_cut_anywhere_is_refused_or_right(name, save, tmp_path):
    save(path := tmp_path / name)
    content = path.read_bytes()
    for length in [*range(12), *range(12, len(content), len(content) // 25)]:
        path.write_bytes(content[:length])
        reading = examine(path)
        assert name in str(reading.problem) or np.array_equal(reading.frame.data, DATA)


def test_camera_raw_needs_no_heavy_library(tmp_path):
    code = "import sys, napari_l3.io.read, napari_l3.io.readers.camera_raw; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"dask", "scipy", "zarr", "h5py", "astropy", "tifffile"} & set(loaded.stdout.split())
