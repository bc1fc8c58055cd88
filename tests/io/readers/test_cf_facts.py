"""NetCDF, and Zarr from xarray: `reconstruct` gives what xarray decodes."""

import warnings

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


def save(path, values, kind="NETCDF4", **attributes):
    """`values` as they are, whatever the attributes say."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, length in zip(("band", "y", "x"), values.shape, strict=True):
            file.createDimension(name, length)
        fill = attributes.pop("_FillValue", None)
        stored = file.createVariable("a", values.dtype, ("band", "y", "x"), fill_value=fill)
        stored.set_auto_maskandscale(False)
        stored.setncatts(attributes)
        stored[:] = values
    return path


def decoded(path):
    with netCDF4.Dataset(path) as file:
        return np.moveaxis(file["a"][:].astype(float).filled(np.nan), 0, -1)


def true_values(path, **hints):
    return np.asarray(l3.reconstruct(l3.read(path, **hints)).data)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_attributes_decodes_as_in_netcdf4(seed, tmp_path):
    rng = np.random.default_rng(seed)
    kind = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"][seed % 3]
    dtype = np.dtype(rng.choice(["i1", "i2", "i4", "f4", "f8", *["u1", "u2"] * (seed % 3 == 2)]))
    values = rng.integers(0 if dtype.kind == "u" else -100, 100, (2, 5, 7)).astype(dtype)
    low, high = np.sort(rng.choice(values.ravel(), 2))
    ranges = {"valid_range": [low, high]}, {"valid_min": low}, {"valid_max": high}, {}
    others = {
        rng.choice(["_FillValue", "missing_value"]): values[1, 2, 3],
        "scale_factor": rng.uniform(-2, 2),
        "add_offset": rng.uniform(-50, 50),
    }
    attributes = ranges[rng.integers(4)] | {k: v for k, v in others.items() if rng.random() < 0.6}
    path = save(tmp_path / "a.nc", values, kind, **attributes)
    frame = l3.read(path, lazy=bool(seed % 2))
    np.testing.assert_array_equal(frame.data, np.moveaxis(values, 0, -1), strict=True)
    np.testing.assert_allclose(l3.reconstruct(frame).data, decoded(path), 1e-5, 1e-4)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    ("attributes", "low", "high"),
    [
        ({"valid_range": np.int16([100, 30000])}, 100, 30000),
        ({"valid_range": np.int16([100, -5536]), "_Unsigned": "true"}, 100, 60000),
        ({"valid_range": np.int32([0, 60000])}, 0, 60000),
        ({"valid_range": [6.0, 205.0], "scale_factor": 0.01, "add_offset": 5.0}, 100, 20000),
        ({"valid_max": -1.0, "scale_factor": -0.01}, 100, 32767),
    ],
)
def test_a_valid_range_in_each_form(name, attributes, low, high, rng, tmp_path):
    counts = rng.integers(0, 65536, (2, 20, 24), np.uint16)
    counts[0, 0, :4] = max(low - 1, 0), low, high, high + 1
    stored = xr.Dataset({"a": (("band", "y", "x"), counts.view("i2"), attributes)})
    SAVERS[name](stored, path := tmp_path / name)
    true = counts * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    expected = np.where((counts < low) | (counts > high), np.nan, true)
    np.testing.assert_allclose(true_values(path), np.moveaxis(expected, 0, -1), 1e-5)


@pytest.mark.parametrize("target", ["b.tif", "b.hdr", "b.ome.zarr"])
@pytest.mark.parametrize(
    ("dtype", "valid"), [("u1", [5, 255]), ("u1", [0, 200]), ("i2", [0, 200]), ("f4", [5, 200])]
)
def test_samples_out_of_range_stay_missing(target, dtype, valid, rng, tmp_path):
    values = rng.permutation(512).reshape(2, 16, 16) % 256
    path = save(tmp_path / "a.nc", values.astype(dtype), valid_range=np.array(valid, dtype))
    frame = l3.read(path)
    expected = np.moveaxis(
        np.where((values < valid[0]) | (values > valid[1]), np.nan, values), 0, 2
    )
    l3.write(tmp_path / target, frame)
    np.testing.assert_array_equal(true_values(tmp_path / target), expected)
    np.testing.assert_array_equal(l3.correct(l3.Cube.from_xarray(frame.to_xarray())).data, expected)
    table = l3.measure(frame, np.ones((16, 16), int))
    np.testing.assert_allclose(table.mean[0], np.nanmean(expected, axis=(0, 1)))
    assert not np.isnan(true_values(path, valid_range="0,255")).any()


def test_a_range_that_holds_nothing_is_not_applied(rng, tmp_path, caplog):
    values = rng.integers(0, 100, (2, 5, 7), np.int16)
    path = save(tmp_path / "a.nc", values, valid_range=np.int16([90, 10]))
    np.testing.assert_array_equal(true_values(path), np.moveaxis(values, 0, -1))
    assert "holds no value" in caplog.text
    with pytest.raises(l3.L3Error, match="lowest value first"):
        l3.read(path, valid_range=(90, 10))


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_that_were_never_written_are_missing(kind, dtype, rng, tmp_path):
    values = rng.random((2, 5, 7)).astype(dtype)
    values[1, 3:] = netCDF4.default_fillvals[dtype]
    path = save(tmp_path / "a.nc", values, kind)
    assert np.isnan(decoded(path)).sum() == 14
    np.testing.assert_allclose(true_values(path), decoded(path), 1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_senseless_attributes_give_an_error_of_ours_or_the_stored_values(seed, kind, tmp_path):
    rng = np.random.default_rng(seed)
    names = "valid_range valid_min valid_max missing_value scale_factor add_offset _Unsigned"
    names = [*names.split(), "grid_mapping", "wavelength", "units", "axes"]
    odd = "", "true", "a b", "1, 2", np.nan, np.inf, -1e308, 0.0, 1e-320, [3.0, 1.0], [1.0, 2, 3]
    for _ in range(15):
        values = rng.integers(0, 100, (2, 5, 7)).astype(rng.choice(["i1", "i2", "f4"]))
        attributes = {str(name): odd[rng.integers(len(odd))] for name in rng.choice(names, 4)}
        with warnings.catch_warnings(action="ignore"):
            path = save(tmp_path / "a.nc", values, kind, **attributes)
        reading = l3.examine(path)
        assert "damaged" not in str(reading.problem), attributes
        if reading.frame is not None:
            np.testing.assert_array_equal(reading.frame.data, np.moveaxis(values, 0, -1))
