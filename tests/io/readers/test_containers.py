"""NumPy, MATLAB, HDF5 and Zarr: named arrays that may not say which axis is which."""

import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import zarr

import napari_l3 as l3
from napari_l3.io.readers.errors import HintNeeded

MICROMETRES = np.array([0.4, 0.5, 0.6, 0.7, 0.8])


def save_hdf5(path, arrays, **options):
    with h5py.File(path, "w", **options) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="gzip" if "." in name else None)


def save_matlab73(path, arrays):
    save_hdf5(path, {name: np.atleast_2d(a).T for name, a in arrays.items()}, userblock_size=512)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_zarr(path, arrays, version):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    for name, array in arrays.items():
        group.create_array(name, shape=array.shape, dtype=array.dtype)[...] = array


SAVERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": scipy.io.savemat,
    "struct.mat": lambda path, arrays: scipy.io.savemat(path, {"scene": arrays}),
    "new.mat": save_matlab73,
    "a.h5": save_hdf5,
    "packed.h5": lambda path, arrays: save_hdf5(path, {f"a.b/{n}": a for n, a in arrays.items()}),
    "2.zarr": lambda path, arrays: save_zarr(path, arrays, 2),
    "3.zarr": lambda path, arrays: save_zarr(path, arrays, 3),
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_cube_and_its_wavelengths_are_found(name, cube, tmp_path):
    arrays = {"cube": np.moveaxis(cube, -1, 0), "wavelength": MICROMETRES, "matrix": np.eye(30)}
    SAVERS[name](tmp_path / name, arrays)
    frame = l3.read(tmp_path / name)
    np.testing.assert_array_equal(frame.data, cube, strict=True)
    assert frame.wavelengths.tolist() == [400, 500, 600, 700, 800]
    sent = pickle.loads(pickle.dumps(l3.read(tmp_path / name, lazy=True).data))
    np.testing.assert_array_equal(sent[::3, 4:9, ::-1], cube[::3, 4:9, ::-1])


@pytest.mark.parametrize("name", SAVERS)
def test_two_cubes_are_chosen_between(name, cube, tmp_path):
    SAVERS[name](path := tmp_path / name, {"dark": cube * 0, "light": cube})
    with pytest.raises(HintNeeded, match=r"dark.*light") as raised:
        l3.read(path)
    np.testing.assert_array_equal(l3.read(path, **raised.value.candidates[1]).data, cube)
    with pytest.raises(HintNeeded, match="no array 'other'"):
        l3.read(path, variable="other")


@pytest.mark.parametrize(
    ("shape", "hints", "expected"),
    [
        ((20, 24), {}, "Mosaic (20, 24)"),
        ((20, 24, 1), {"cfa": "RGGB"}, "Mosaic (20, 24)"),
        ((20, 24, 5), {}, "Cube (20, 24, 5)"),
        ((20, 20, 50), {}, "Cube (20, 20, 50)"),
        ((2, 20, 24, 5), {}, "Cube (2, 20, 24, 5)"),
        ((30, 24, 20), {"cfa": "RGGB"}, "Mosaic (30, 24, 20)"),
        ((5, 20, 24), {"band_axis": "none"}, "Mosaic (5, 20, 24)"),
        ((20, 5, 24), {"band_axis": -2}, "Cube (20, 24, 5)"),
        ((5, 20, 24), {}, "which axis"),
        ((8, 8, 8), {}, "which axis"),
        ((20, 24, 3), {"cfa": "RGGB"}, "3 bands at every pixel"),
        ((20, 24), {"band_axis": 0}, "cannot hold bands"),
        ((20,), {}, "needs y and x"),
    ],
)
def test_axes(shape, hints, expected, tmp_path):
    np.save(tmp_path / "a.npy", data := np.arange(np.prod(shape)).reshape(shape))
    reading = l3.examine(tmp_path / "a.npy", **hints)
    assert expected in str(reading.problem or reading.frame)
    if reading.frame is not None:
        moved = (np.moveaxis(data, axis, -1).squeeze() for axis in range(data.ndim))
        assert any(np.array_equal(reading.frame.data, each) for each in moved)


def test_fortran_order_and_big_endian(cube, tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(cube.astype(">u2")))
    np.testing.assert_array_equal(l3.read(tmp_path / "a.npy").data, cube, strict=True)


@pytest.mark.parametrize("dtype", [object, complex])
def test_only_real_numbers_are_loaded(dtype, tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((4, 4), dtype))
    with pytest.raises(l3.L3Error, match="real numbers"):
        l3.read(tmp_path / "a.npy")


def test_hdf5_labels_and_attributes(cube, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        stored = file.create_dataset("a", data=cube.transpose(1, 2, 0))
        stored.attrs.update({"Wavelengths": MICROMETRES * 1e4, "wavelength units": "Angstroms"})
        for axis, label in zip(stored.dims, ("x", "band", "y"), strict=True):
            axis.label = label
    frame = l3.read(tmp_path / "a.h5")
    np.testing.assert_array_equal(frame.data, cube)
    assert frame.wavelengths[0] == 400


def test_a_plain_zarr_array(mosaic, tmp_path):
    zarr.save_array(tmp_path / "store", mosaic)
    np.testing.assert_array_equal(l3.read(tmp_path / "store", cfa="4x4").data, mosaic)


@pytest.mark.parametrize(("version", "inner"), [(2, ""), (3, ""), (2, "A/1/0")])
def test_ome_zarr(version, inner, cube, tmp_path):
    stored = np.moveaxis(cube, -1, 0)[None, :, None]
    levels = {f"{inner}/{n}".strip("/"): stored[..., :: n + 1, :: n + 1] for n in (0, 1)}
    save_zarr(path := tmp_path / "a.ome.zarr", levels, version)
    space = [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    scale = [{"type": "scale", "scale": [1, 1, 1, 500, 250]}]
    image = {
        "axes": [{"name": "t", "type": "time"}, {"name": "ch", "type": "channel"}, *space],
        "datasets": [{"path": name, "coordinateTransformations": scale} for name in "01"],
    }
    channels = [{"label": f"{um} µm"} for um in MICROMETRES]
    notes = {"multiscales": [image], "omero": {"channels": channels}}
    zarr.open_group(path, path=inner).attrs.update({"ome": notes} if version == 3 else notes)
    frame = l3.read(path, lazy=True)
    np.testing.assert_array_equal(frame.data, cube)
    np.testing.assert_array_equal(frame.data.levels[0], cube[::2, ::2])
    assert (frame.pixel_size, frame.wavelengths[0], frame.axes) == ((0.5, 0.25), 400, None)


def test_a_real_matlab_cube(real_file):
    assert l3.read(real_file("cubes/ColorChecker25.mat")).data.shape == (105, 220, 25)
    with pytest.raises(l3.L3Error, match="read_spectra"):
        l3.read(real_file("spectra/reflectances/macbethChart.mat"))
