"""GDAL, through rasterio, agrees with us on maps and on what values mean."""

import numpy as np
import pyproj
import pytest
import rasterio
import tifffile
from rasterio.transform import Affine

import napari_l3 as l3
from napari_l3.io.readers.envi_map import map_entries, map_facts

NORTH_UP = (500000.5, 30, 0, 4000000.25, 0, -20)
TURNED = (Affine.translation(5e5, 4e6) * Affine.rotation(25) * Affine.scale(3, -3)).to_gdal()
LAEA = "+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80 +type=crs"
MAPS = [
    ("EPSG:32633", NORTH_UP),
    ("EPSG:32719", TURNED),
    ("EPSG:31985", (5e5, 30, 0, 4e6, 0, 30)),
    ("EPSG:4326", (14.5, 0.001, 0, 36.25, 0, -0.002)),
    ("EPSG:2222", NORTH_UP),
    (LAEA, NORTH_UP),
]
DRIVERS = {"a.tif": "GTiff", "a.img": "ENVI"}


@pytest.fixture
def data(rng):
    data = rng.integers(0, 9000, (12, 20, 3)).astype("i2")
    data[2, 5, 1] = -9999
    return data


def save_with_gdal(path, data, crs="EPSG:32633", transform=NORTH_UP, **tags):
    layout = {"height": 12, "width": 20, "count": 3, "dtype": data.dtype, "nodata": -9999}
    with rasterio.open(
        path, "w", DRIVERS[path.name], crs=crs, transform=Affine.from_gdal(*transform), **layout
    ) as file:
        file.write(np.moveaxis(data, -1, 0))
        file.scales, file.offsets = (0.5, 2, 4), (1, 0, -3)
        file.update_tags(**tags)
    path.with_name(f"{path.name}.aux.xml").unlink(missing_ok=True)
    return path


def assert_gdal_reads(path, data, crs, transform):
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(np.moveaxis(file.read(), 0, -1), data)
        np.testing.assert_allclose(file.transform.to_gdal(), transform, rtol=1e-12, atol=1e-12)
        assert (file.nodata, file.scales, file.offsets) == (-9999, (0.5, 2, 4), (1, 0, -3))
        same = pyproj.Transformer.from_crs(file.crs.to_wkt(), crs, always_xy=True)
    corner = transform[0], transform[3]
    assert same.transform(*corner) == pytest.approx(corner, rel=1e-9)


@pytest.mark.parametrize("name", DRIVERS)
@pytest.mark.parametrize(("crs", "transform"), MAPS)
def test_gdal_reads_what_we_write(name, crs, transform, data, tmp_path):
    facts = {"no_data": -9999, "value_scale": [0.5, 2, 4], "value_offset": [1, 0, -3]}
    l3.write(tmp_path / name, l3.Cube(data, crs=crs, map_transform=transform, **facts))
    assert_gdal_reads(tmp_path / name, data, crs, transform)


@pytest.mark.parametrize("name", DRIVERS)
@pytest.mark.parametrize(("crs", "transform"), MAPS)
def test_what_gdal_writes_survives_an_export(name, crs, transform, data, tmp_path):
    frame = l3.read(save_with_gdal(tmp_path / name, data, crs, transform))
    np.testing.assert_array_equal(frame.data, data, strict=True)
    np.testing.assert_allclose(frame.map_transform, transform, rtol=1e-12, atol=1e-12)
    true = np.where(data == -9999, np.nan, data * [0.5, 2, 4] + [1, 0, -3])
    np.testing.assert_allclose(l3.reconstruct(frame).data, true, rtol=1e-6)
    for suffix in ".tif", ".img":
        if crs == LAEA and (name, suffix) == ("a.tif", ".img"):
            with pytest.warns(UserWarning, match="no words for the coordinate system"):
                l3.write(tmp_path / f"b{suffix}", frame)
            assert l3.read(tmp_path / f"b{suffix}").crs == frame.crs
        else:
            l3.write(tmp_path / f"b{suffix}", frame)
            assert_gdal_reads(tmp_path / f"b{suffix}", data, crs, transform)


def test_a_point_is_the_centre_of_its_pixel(data, tmp_path):
    frame = l3.read(save_with_gdal(tmp_path / "a.tif", data, AREA_OR_POINT="Point"))
    assert (frame.map_transform, frame.pixel_size) == (NORTH_UP, (20e6, 30e6))


@pytest.mark.parametrize(
    ("words", "crs"),
    [
        ("UTM, 2.5, 3.5, 5e5, 4e6, 30, 20, 33, North, WGS-84, units=Meters", "EPSG:32633"),
        ("UTM, 1, 1, 5e5, 4e6, 30, 20, 19, South, WGS-84", "EPSG:32719"),
        ("UTM, 1, 1, 5e5, 4e6, 5, 5, 11, North, North America 1983, rotation=-17.5", "EPSG:26911"),
        ("Geographic Lat/Lon, 1, 1, 14.5, 36, 0.1, 0.2, WGS-84, units=Degrees", "EPSG:4326"),
    ],
)
def test_map_info_alone(words, crs, data, tmp_path):
    frame = l3.read(with_map_info(tmp_path, data, words))
    with rasterio.open(tmp_path / "a.img") as file:
        assert frame.map_transform == pytest.approx(file.transform.to_gdal(), rel=1e-12)
    assert frame.crs == crs
    l3.write(tmp_path / "b.hdr", frame)
    assert words in (tmp_path / "b.hdr").read_text()


def test_a_scale_that_another_program_applied_is_not_applied_again(data, tmp_path):
    l3.write(tmp_path / "a.tif", l3.Cube(data, value_scale=4, no_data=-9999, gain=2))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        record = {"napari-l3": file.shaped_metadata[0]["napari-l3"]}
    tifffile.imwrite(tmp_path / "b.tif", data * 4.0, photometric="rgb", metadata=record)
    frame = l3.read(tmp_path / "b.tif")
    assert (frame.value_scale, frame.no_data, frame.gain) == (None, None, 2)


def test_a_real_geotiff_keeps_its_place_through_envi(real_file, tmp_path):
    source = real_file("cubes/L7_ETMs.tif")
    l3.write(tmp_path / "a.img", l3.reconstruct(l3.read(source)))
    with rasterio.open(source) as before, rasterio.open(tmp_path / "a.img") as after:
        assert (after.crs.to_epsg(), after.transform) == (31985, before.transform)
        np.testing.assert_array_equal(after.read(), before.read())


def with_map_info(folder, data, words):
    data.tofile(folder / "a.img")
    layout = "ENVI\nsamples = 20\nlines = 12\nbands = 3\ndata type = 2\ninterleave = bip\n"
    (folder / "a.hdr").write_text(f"{layout}byte order = 0\nmap info = {{{words}}}\n")
    return folder / "a.hdr"


@pytest.mark.parametrize("seed", range(30))
def test_random_map_info_is_read_as_gdal_reads_it(seed, data, tmp_path):
    rng = np.random.default_rng(seed)
    tie, place, sides = rng.uniform(1, 12, 2), rng.uniform(2e5, 8e5, 2), rng.uniform(0.1, 90, 2)
    last = ["units=Meters"] * (seed % 2)
    if seed % 3 == 0:
        # GDAL neither turns about the tie point, nor keeps oblong pixels rectangular.
        tie, sides, last = (1, 1), sides[[0, 0]], [*last, f"rotation={rng.uniform(-179, 179)}"]
    zone = rng.integers(1, 61), rng.choice(["North", "South"]), "WGS-84"
    items = map(str, ["UTM", *tie, *place, *sides, *zone, *last])
    frame = l3.read(with_map_info(tmp_path, data, rng.choice([",", ", ", " , "]).join(items)))
    with rasterio.open(tmp_path / "a.img") as file:
        assert frame.map_transform == pytest.approx(file.transform.to_gdal(), rel=1e-9)
        assert frame.crs == f"EPSG:{file.crs.to_epsg()}"
    assert frame.pixel_size == pytest.approx(sides[::-1] * 1e6)


@pytest.mark.parametrize("seed", range(30))
def test_any_map_without_shear_survives_map_info(seed):
    rng = np.random.default_rng(seed)
    turn = Affine.rotation(rng.choice([0, 90, 180, -90, *rng.uniform(-180, 180, 4)]))
    scale = Affine.scale(*rng.uniform(0.1, 90, 2) * rng.choice([-1, 1], 2))
    transform = (Affine.translation(*rng.uniform(-8e5, 8e5, 2)) * turn * scale).to_gdal()
    crs = f"EPSG:{rng.choice([32600, 32700, 26900]) + rng.integers(1, 23)}"
    entries = map_entries(l3.Cube(np.eye(2)[None], map_transform=transform, crs=crs))
    found = map_facts({"map info": entries["map info"]})
    assert found == {"map_transform": pytest.approx(transform, abs=1e-9), "crs": crs}


def test_senseless_map_info_costs_only_the_map(data, rng, tmp_path):
    odd = "", "0", "-1", "nan", "inf", "1e308", "x", "rotation", "rotation=inf", "units=", "WGS-84"
    for _ in range(150):
        items = ["UTM", "1", "1", "5e5", "4e6", "30", "20", "33", "North", "WGS-84", "units=Meters"]
        for place in rng.integers(len(items), size=rng.integers(1, 4)):
            items[place] = rng.choice(odd)
        words = ", ".join(items[: rng.choice([len(items), rng.integers(len(items))])])
        frame = l3.read(with_map_info(tmp_path, data, words))
        np.testing.assert_array_equal(frame.data, data, words)
