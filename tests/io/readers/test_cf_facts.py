"""NetCDF, and Zarr from xarray: `reconstruct` gives what xarray decodes."""

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import napari_l3 as l3

SAVERS = {
    "4.nc": lambda dataset, path: dataset.to_netcdf(path, engine="netcdf4"),
    "3.nc": lambda dataset, path: dataset.to_netcdf(path, engine="scipy"),
    "2.zarr": lambda dataset, path: dataset.to_zarr(path, zarr_format=2, consolidated=False),
    "3.zarr": lambda dataset, path: dataset.to_zarr(path, zarr_format=3, consolidated=False),
}


def axis(name, start, step, count, unit):
    return name, start + step * np.arange(count), {"units": unit}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_a_packed_scene_on_a_map(name, dtype, rng, tmp_path):
    values = rng.uniform(0, 1, (3, 20, 24))
    values[1, 4, 5] = np.nan
    scene = xr.Dataset(
        {
            "reflectance": (("wavelength", "y", "x"), values, {"grid_mapping": "crs"}),
            "fwhm": ("wavelength", [0.01, 0.012, 0.02], {"units": "um"}),
            "good_wavelengths": ("wavelength", np.int8([1, 0, 1])),
            "crs": ((), np.int32(0), pyproj.CRS(32633).to_cf()),
        },
        {
            "wavelength": axis("wavelength", 450.0, 100, 3, "nm"),
            "y": axis("y", 3999990.0, -20, 20, "m"),
            "x": axis("x", 500.015, 0.03, 24, "km"),
        },
    )
    packing = {"scale_factor": 1e-4, "add_offset": -0.5, "_FillValue": -9999, "dtype": dtype}
    scene.reflectance.encoding = packing
    SAVERS[name](scene, path := tmp_path / name)
    frame = l3.read(path)
    assert (frame.data.dtype, frame.data[4, 5, 1], frame.no_data) == (dtype, -9999, -9999)
    with xr.open_dataset(path, **({"consolidated": False} if path.is_dir() else {})) as decoded:
        expected = decoded.reflectance.transpose("y", "x", ...).values
    np.testing.assert_allclose(l3.reconstruct(frame).data, expected, atol=1e-6)
    assert frame.map_transform == pytest.approx((5e5, 30, 0, 4e6, 0, -20))
    assert pyproj.CRS(frame.crs).to_epsg() == 32633
    assert (frame.wavelengths.tolist(), frame.bad_bands) == ([450, 550, 650], (1,))
    assert frame.band_widths.tolist() == [10, 12, 20]


@pytest.mark.parametrize("name", SAVERS)
def test_a_stack_with_its_steps(name, rng, tmp_path):
    values = rng.uniform(0, 1, (2, 3, 20, 24))
    axes = {
        "time": axis("time", 0.0, 1.5, 2, "minutes since 2020-01-01"),
        "z": axis("z", 7.0, 3.5, 3, "um"),
        "y": axis("y", -100.0, 500, 20, "nm"),
        "x": axis("x", 2.0, 0.25, 24, "micrometer"),
    }
    SAVERS[name](xr.Dataset({"cells": (tuple(axes), values)}, axes), tmp_path / name)
    frame = l3.read(tmp_path / name, lazy=True)
    np.testing.assert_array_equal(frame.data[1, :, 3:9], values[1, :, 3:9])
    assert (frame.time_step, frame.z_step, frame.pixel_size) == (90, 3.5, (0.5, 0.25))
    assert (frame.translation, frame.map_transform) == ((7, -0.1, 2), None)


def test_latitude_and_longitude_are_a_map_only_if_evenly_spaced(rng, tmp_path):
    axes = {
        "lat": axis("lat", 10.25, 0.5, 20, "degrees_north"),
        "lon": axis("lon", -3.5, 1, 24, "degrees_east"),
    }
    grid = xr.Dataset({"a": (("lon", "lat"), values := rng.random((24, 20)))}, axes)
    grid.to_netcdf(tmp_path / "a.nc")
    frame = l3.read(tmp_path / "a.nc")
    np.testing.assert_array_equal(frame.data, values.T)
    assert frame.map_transform == (-4, 1, 0, 10, 0, 0.5)
    grid.drop_isel(lon=5).to_netcdf(tmp_path / "b.nc")
    assert l3.read(tmp_path / "b.nc").map_transform is None


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4_CLASSIC"])
def test_samples_marked_unsigned(kind, rng, tmp_path):
    values = rng.integers(0, 65535, (20, 24), np.uint16)
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind) as file:
        file.createDimension("y", 20)
        file.createDimension("x", 24)
        stored = file.createVariable("counts", "i2", ("y", "x"), fill_value=-1)
        stored[:] = values.view("i2")
        stored.setncattr("_Unsigned", "true")
    frame = l3.read(tmp_path / "a.nc")
    np.testing.assert_array_equal(frame.data, values, strict=True)
    assert frame.no_data == 65535
