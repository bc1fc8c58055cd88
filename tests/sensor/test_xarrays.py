from dataclasses import fields
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.core.errors import L3Warning

xr = pytest.importorskip("xarray")

STORED = Path(__file__).parents[1] / "stored" / "xarray-v1.nc"
FACTS = {
    "white_level": 4000,
    "wavelengths": [610, 540, 460],
    "band_widths": [30, 20, 10],
    "white_balance": [2, 1, 1.5],
    "color_matrix": np.arange(9).reshape(3, 3),
    "bad_bands": (2,),
    "value_scale": [1, 2, 3],
    "value_offset": 0.5,
    "linear": False,
    "orientation": 6,
    "pixel_size": (0.3, 0.7),
    "translation": (5, 10, 20),
    "z_step": 1.5,
    "time_step": 0.1,
    "map_transform": (100, 2, 0.5, 900, 0.25, -3),
    "crs": "EPSG:32633",
    "no_data": np.nan,
    "exposure": 0.02,
    "axes": ("t", "z"),
    "source": Path("a", "b.tif"),
    "metadata": {"note": ["é", 1, None]},
}


def cube():
    data = np.arange(2 * 4 * 5 * 6 * 3, dtype=np.int16).reshape(2, 4, 5, 6, 3)
    return l3.Cube(data, ("R", "G", "B"), black_level=[1, 2, 3], **FACTS)


def mosaic(cfa="xtrans"):
    cfa = l3.CFA.parse(cfa)
    black = np.arange(cfa.pattern.size).reshape(cfa.period)
    data = np.arange(2 * 3 * 19 * 23).reshape(2, 3, 19, 23)
    return l3.Mosaic(data, cfa, black_level=black, **FACTS)


def assert_same(found, frame):
    for name in (each.name for each in fields(frame)):
        np.testing.assert_equal(getattr(found, name), getattr(frame, name), name)


PLAIN = l3.Cube(np.arange(48.0).reshape(2, 2, 4, 3)), l3.Mosaic(np.arange(6).reshape(2, 3))


@pytest.mark.parametrize("frame", [cube(), mosaic(), *PLAIN], ids=repr)
def test_every_fact_survives_netcdf_in_any_order(frame, tmp_path):
    assert_same(type(frame).from_xarray(frame.to_xarray()), frame)
    array = frame.to_xarray()
    array.transpose("x", ..., "y").to_netcdf(tmp_path / "frame.nc")
    with xr.open_dataarray(tmp_path / "frame.nc") as opened:
        found = type(frame).from_xarray(opened)
        assert isinstance(found.data, da.Array)
        assert_same(found.with_data(found.data.compute(), black_removed=False), frame)


def test_version_1_opens():
    assert_same(l3.Cube.from_xarray(xr.load_dataarray(STORED)), cube())


def test_a_file_is_not_read_until_it_is_needed(tmp_path):
    class Counted:
        shape, dtype, ndim, reads = (3000, 2000), np.dtype(int), 2, 0

        def __getitem__(self, key):
            self.reads += 1
            return np.add.outer(np.arange(3000)[key[0]] * 10, np.arange(2000)[key[1]])

    source = Counted()
    found = l3.Mosaic.from_xarray(l3.Mosaic(source, "RGGB").to_xarray()[2001:2003, 4:6])
    assert source.reads == 0
    assert np.asarray(found).tolist() == [[20014, 20015], [20024, 20025]]
    assert source.reads == 1


def test_selected_bands_keep_their_own_facts():
    array = cube().to_xarray()
    two = l3.Cube.from_xarray(array.sel(band=["B", "R"]))
    assert (two.band_names, two.bad_bands, two.color_matrix) == (("B", "R"), (0,), None)
    assert (two.wavelengths.tolist(), two.black_level.tolist()) == ([460, 610], [3, 1])
    one = l3.Cube.from_xarray(array.isel(band=1))
    assert (one.band_names, one.band_widths.tolist(), one.bad_bands) == (("G",), [20], None)
    np.testing.assert_array_equal(one.data, cube().data[..., 1:2])
    turned = l3.Cube.from_xarray(array.isel(band=[2, 1, 0]))
    np.testing.assert_array_equal(turned.color_matrix, cube().color_matrix[:, ::-1])


slices = st.builds(slice, st.integers(5, 12), st.none(), st.sampled_from([1, 2, 3, 4, -1, -2]))


@given(st.sampled_from(["RGGB", "xtrans", "RGB/GBR"]), slices, slices)
def test_each_pixel_of_a_slice_keeps_its_band_black_level_and_place(cfa, rows, columns):
    def describe(frame):
        shape, (y, x) = frame.data.shape[-2:], np.indices(frame.data.shape[-2:])
        bands, t = frame.cfa.band_map(shape), frame.map_transform
        black = frame.black_sites()[y % frame.cfa.period[0], x % frame.cfa.period[1]]
        east, north = (t[n] + (x + 0.5) * t[n + 1] + (y + 0.5) * t[n + 2] for n in (0, 3))
        return np.array(
            [frame.wavelengths[bands], np.isin(bands, frame.bad_bands or ()), black, east, north]
        )

    whole = mosaic(cfa)
    part = l3.Mosaic.from_xarray(whole.to_xarray().isel(y=rows, x=columns))
    np.testing.assert_allclose(describe(part), describe(whole)[:, rows, columns])
    assert part.pixel_size == pytest.approx((0.3 * abs(rows.step), 0.7 * abs(columns.step)))
    assert part.translation == pytest.approx((5, 10 + 0.3 * rows.start, 20 + 0.7 * columns.start))


def test_steps_follow_planes_and_binning():
    array = cube().to_xarray().isel(t=0, z=slice(1, None, 2)).coarsen(x=2).mean()
    found = l3.Cube.from_xarray(array)
    assert (found.axes, found.z_step, found.pixel_size) == (("z",), 3, (0.3, 1.4))
    assert found.translation == pytest.approx((6.5, 10, 20.35))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda array: array.isel(x=[0, 1, 3]),
        lambda array: array.coarsen(x=2, boundary="trim").mean(),
        lambda array: array.coarsen(x=3, boundary="trim").mean(),
        lambda array: array.drop_vars("y_index"),
    ],
)
def test_a_lost_pattern_is_refused(spoil):
    with pytest.raises(l3.L3Error, match="pattern is lost"):
        l3.Mosaic.from_xarray(spoil(mosaic("RGGB").to_xarray()))


def test_uneven_rows_lose_the_pixel_size_with_a_warning():
    with pytest.warns(L3Warning, match="pixel_size"):
        assert l3.Cube.from_xarray(cube().to_xarray().isel(y=[0, 1, 4])).pixel_size is None


def test_a_foreign_array(rng):
    values = rng.random((4, 2, 5, 3))
    coordinates = {
        "wavelength": ("wavelength", [0.5, 0.65], {"units": "µm"}),
        "X": ("X", 1 + np.arange(4) * 0.002, {"units": "mm"}),
        "Y": ("Y", np.arange(3) * 3, {"units": "micrometers"}),
    }
    array = xr.DataArray(values, coordinates, ("X", "wavelength", "time", "Y"), attrs={"id": 7})
    found = l3.Cube.from_xarray(array, white_level=1)
    np.testing.assert_array_equal(found.data, values.transpose(2, 3, 0, 1))
    assert (found.axes, found.metadata, found.white_level) == (("time",), {"id": 7}, 1)
    assert (*found.wavelengths, *found.pixel_size) == pytest.approx((500, 650, 3, 2))
    raw = l3.Mosaic.from_xarray(array.isel(wavelength=0, time=0), "GRBG")
    assert (str(raw.cfa), raw.data.tolist()) == ("GRBG", values[:, 0, 0].T.tolist())
    with pytest.warns(L3Warning, match="unclear"):
        assert l3.Cube.from_xarray(array.assign_coords(wavelength=[1, 2])).wavelengths is None


@pytest.mark.parametrize(
    ("kind", "array", "message"),
    [
        (l3.Cube, np.ones((2, 2, 2)), "DataArray"),
        (l3.Cube, xr.DataArray(np.ones((2, 2, 2))), "rename"),
        (l3.Cube, mosaic().to_xarray(), "'band'"),
        (l3.Mosaic, cube().to_xarray(), "Cube.from_xarray"),
        (l3.Mosaic, mosaic().to_xarray().isel(x=slice(0)), "one pixel"),
        (l3.Cube, cube().to_xarray().assign_attrs(napari_l3="{"), "damaged"),
    ],
)
def test_mistakes_name_their_cure(kind, array, message):
    with pytest.raises(l3.L3Error, match=message):
        kind.from_xarray(array)


def test_standard_errors_follow_their_values(rng, tmp_path):
    values = rng.random((4, 5, 3))
    array = l3.Cube(values, standard_error=da.from_array(values / 10)).to_xarray()
    assert isinstance(array.standard_error.data, da.Array)
    assert str(values[0, 0, 0]) not in array.attrs["napari_l3"]
    array.to_netcdf(tmp_path / "cube.nc")
    with xr.open_dataarray(tmp_path / "cube.nc") as opened:
        for whole in array, opened:
            found = l3.Cube.from_xarray(whole.isel(x=slice(1, 3), band=2).T)
            assert isinstance(found.standard_error, da.Array)
            np.testing.assert_array_equal(found.standard_error, values[:, 1:3, 2:] / 10)
