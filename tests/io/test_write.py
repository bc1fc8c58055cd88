"""Other programs open what we write, and nothing is lost on the way."""

import errno
import json
import shutil
from collections import Counter
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import dask.array as da
import imagecodecs
import numpy as np
import pytest
import spectral
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import napari_l3 as l3
from napari_l3.core.cast import cast
from napari_l3.io.record import record_facts
from napari_l3.io.writers import stores

NAMES = "a{b}", 'c, "d"', "<e> &amp; 'f'", "\u00e9\u03bb\nwavelength = {1}"
WAVELENGTHS = [450.25, 550, 650, 851.123456]
SUFFIXES = ".ome.tif", ".ome.zarr", ".tif", ".hdr", ".png"


@pytest.fixture
def cube(rng):
    data = rng.normal(500, 100, (70, 1100, 4)).astype(np.float32)
    return l3.Cube(data, NAMES, wavelengths=WAVELENGTHS, pixel_size=(3.45, 6.9))


def test_spectral_python_opens_envi(cube, tmp_path):
    for name in "a.hdr", "b.bil", "c.bip", "d.img.hdr":
        l3.write(tmp_path / name, cube)
        image = spectral.open_image(str((tmp_path / name).with_suffix(".hdr")))
        np.testing.assert_array_equal(image.open_memmap(), cube.data)
        assert image.bands.centers == WAVELENGTHS
        assert image.metadata["band names"][:3] == ["a(b)", 'c; "d"', NAMES[2]]
        assert tuple(record_facts(unquote(image.metadata["napari-l3"]))["band_names"]) == NAMES


def test_tifffile_opens_ome_tiff(cube, tmp_path):
    l3.write(tmp_path / "a.ome.tif", cube)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        series, ome = file.series[0], ElementTree.fromstring(file.ome_metadata)
        assert (series.kind, series.axes, series.keyframe.is_tiled) == ("ome", "CYX", True)
        levels = [np.moveaxis(level.asarray(), 0, -1) for level in series.levels]
    np.testing.assert_array_equal(levels[0], cube.data)
    assert [level.shape[:2] for level in levels] == [(70, 1100), (35, 550), (18, 275)]
    means = cube.data[:68].reshape(17, 4, 275, 4, 4).mean(axis=(1, 3))
    np.testing.assert_allclose(levels[2][:17], means, rtol=1e-5)
    channels = ome.findall(".//{*}Channel")
    assert [each.get("Name") for each in channels] == [name.replace("\n", " ") for name in NAMES]
    assert [float(each.get("EmissionWavelength")) for each in channels] == WAVELENGTHS
    assert ome.find(".//{*}Pixels").get("PhysicalSizeX") == "6.9"


def test_ome_zarr_opens_ome_zarr(cube, tmp_path):
    pytest.importorskip("ome_zarr", reason="it needs a newer Zarr than our lowest")
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    l3.write(path := tmp_path / "a.ome.zarr", cube)
    node = next(iter(Reader(parse_url(path))()))
    np.testing.assert_array_equal(np.moveaxis(np.asarray(node.data[0]), 0, -1), cube.data)
    assert node.metadata["channel_names"][:3] == list(NAMES[:3])
    scale, shift = node.metadata["coordinateTransformations"][1]
    assert (scale["scale"], shift["translation"]) == ([1, 6.9, 13.8], [0, 1.725, 3.45])
    assert zarr.open_group(path).attrs["wavelengths"] == WAVELENGTHS
    assert [each.name for each in tmp_path.iterdir()] == [path.name]


def test_four_bands_in_a_tiff_are_not_rgba(cube, tmp_path):
    l3.write(tmp_path / "a.tif", cube)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        page = file.pages.first
        assert page.photometric == tifffile.PHOTOMETRIC.MINISBLACK
        assert not any(page.extrasamples)
        assert page.resolution == pytest.approx((1e4 / 6.9, 1e4 / 3.45))
        np.testing.assert_array_equal(file.asarray(), cube.data)


@pytest.mark.parametrize("suffix", SUFFIXES[:4])
def test_a_cube_reads_back(suffix, cube, tmp_path):
    l3.write(path := tmp_path / f"\u00e9 x{suffix.upper()}", cube)
    back = l3.read(path)
    np.testing.assert_array_equal(back.data, cube.data)
    assert back.wavelengths.tolist() == WAVELENGTHS
    assert back.pixel_size == pytest.approx(cube.pixel_size)
    assert back.band_names[2] == NAMES[2]


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
@pytest.mark.parametrize("axes", [("t", "z"), ("z", "t")])
@pytest.mark.parametrize("bands", [(), (3,)])
def test_stacks_keep_their_axes(suffix, axes, bands, rng, tmp_path):
    data = rng.integers(0, 256, (2, 4, 5, 530, *bands), np.uint8)
    frame = l3.Cube(data, axes=axes, linear=False) if bands else l3.Mosaic(data, axes=axes)
    l3.write(tmp_path / f"a{suffix}", frame)
    back = l3.read(tmp_path / f"a{suffix}")
    assert set(back.axes) == set(axes)
    np.testing.assert_array_equal(
        back.data if back.axes == axes else back.data.swapaxes(0, 1), data
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("shape", [(1, 1), (5, 3), (6, 4, 1), (1, 7, 3)])
def test_small_shapes_and_odd_types(suffix, shape, rng, tmp_path):
    for number, dtype in enumerate([bool, ">u2"]):
        data = rng.integers(0, 9, shape).astype(dtype)
        l3.write(path := tmp_path / f"{number}{suffix}", data)
        np.testing.assert_array_equal(np.reshape(l3.read(path).data, shape), data)


def test_a_png_has_its_pixel_size_and_record(photo, tmp_path):
    l3.write(tmp_path / "a.png", l3.Cube(photo, pixel_size=(5, 10), linear=False))
    with Image.open(tmp_path / "a.png") as image:
        np.testing.assert_array_equal(image, np.rint(photo * 255))
        assert image.info["dpi"] == pytest.approx((2540, 5080))
        assert record_facts(image.info["napari-l3"])["white_level"] == 255


def test_the_stored_record_opens():
    with Image.open(Path(__file__).parents[1] / "stored" / "image-v1.png") as image:
        text = image.info["napari-l3"]
    mosaic = l3.Mosaic(np.zeros((2, 2)), **record_facts(text))
    assert (str(mosaic.cfa), mosaic.black_level, mosaic.pixel_size) == ("GBRG", 64, (2, 3))
    assert (mosaic.no_data, mosaic.value_scale, mosaic.z_step) == (None, None, None)
    with pytest.raises(l3.L3Error, match="Upgrade"):
        record_facts(json.loads(text) | {"version": 3})


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([-0.1, 0.5, 1.2, np.nan], {}, [0, 128, 255, 0]),
        ([-3, 7.6, 260, np.inf], {}, [0, 8, 255, 255]),
        ([-3, 7.6, 4000, 7e4], {}, [0, 8, 4000, 65535]),
        ([0, 0.4, 0.6, 1], {"rescale": False}, [0, 0, 1, 1]),
        ([0, 0.5, 1, 3], {"rescale": True, "dtype": "uint16"}, [0, 32768, 65535, 65535]),
    ],
)
def test_overshoot_does_not_wrap(values, options, expected, tmp_path):
    l3.write(tmp_path / "a.png", np.float32([values]), **options)
    assert imagecodecs.imread(tmp_path / "a.png").tolist() == [expected]


@given(
    st.floats(allow_nan=False, width=32) | st.integers(-(2**63), 2**63 - 1),
    st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"]),
)
def test_casting_gives_the_nearest_value(value, dtype):
    values = np.array([value], np.float32 if isinstance(value, float) else np.int64)
    nearest = round(min(max(value, np.iinfo(dtype).min), np.iinfo(dtype).max))
    assert int(cast(values, dtype)[0]) == pytest.approx(nearest, rel=1e-15)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_only_what_is_asked_for_is_overwritten(suffix, rng, tmp_path):
    old, new = (rng.integers(0, 256, shape, np.uint8) for shape in [(4, 5, 3), (6, 2, 3)])
    l3.write(path := tmp_path / f"a{suffix}", old)
    with pytest.raises(l3.L3Error, match="overwrite=True"):
        l3.write(path, np.zeros((4, 5, 3)))
    with pytest.raises(l3.L3Error, match="input"):
        l3.write(path, l3.read(path), overwrite=True)
    np.testing.assert_array_equal(l3.read(path).data, old)
    l3.write(path, new, overwrite=True)
    np.testing.assert_array_equal(l3.read(path).data, new)
    assert not list(tmp_path.glob(".*"))


def test_no_part_of_the_input_is_touched(cube, tmp_path):
    l3.write(tmp_path / "a.hdr", cube)
    l3.write(tmp_path / "a.zarr", cube)
    (tmp_path / "link.tif").symlink_to(tmp_path / "a.img")
    np.zeros(16, np.uint16).tofile(tmp_path / "b.raw")
    cases = [
        (l3.read(tmp_path / "a.hdr"), "a.img"),
        (l3.read(tmp_path / "a.img"), "a.bil"),
        (l3.read(tmp_path / "a.img"), "link.tif"),
        (l3.read(tmp_path / "a.zarr"), "a.zarr/inner.tif"),
        (l3.read(tmp_path / "b.raw", width=4, height=4), "b.hdr"),
        (da.from_zarr(tmp_path / "a.zarr" / "0") + 1, "a.zarr"),
    ]
    for image, name in cases:
        with pytest.raises(l3.L3Error, match="input"):
            l3.write(tmp_path / name, image, overwrite=True)


def test_a_folder_of_other_things_is_never_replaced(cube, tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "notes.txt").write_text("mine")
    with pytest.raises(l3.L3Error, match="folder"):
        l3.write(tmp_path / "a.zarr", cube, overwrite=True)


@pytest.mark.parametrize(
    ("name", "shape", "options", "message"),
    [
        ("a.jpg", (4, 4), {}, r"\.ome\.zarr"),
        ("a.png", (4, 4, 4), {}, "1 or 3 bands"),
        ("a.png", (4, 4), {"dtype": "float32"}, "uint8, uint16"),
        ("a.tif", (4, 4), {"dtype": "nonsense"}, "nonsense"),
        ("a.hdr", (2, 4, 4, 3), {}, "stack"),
        ("a.ome.zarr", (2, 2, 2, 4, 4, 3), {}, "plain"),
        ("absent/a.tif", (4, 4), {}, "does not exist"),
        ("a.tif", (4,), {}, "axes"),
    ],
)
def test_refusals_name_the_cause(name, shape, options, message, tmp_path):
    with pytest.raises(l3.L3Error, match=message):
        l3.write(tmp_path / name, np.zeros(shape), **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_old_file(suffix, rng, tmp_path):
    l3.write(path := tmp_path / f"a{suffix}", old := rng.integers(0, 256, (4, 6), np.uint8))

    def fail(fraction):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises((l3.L3Error, OSError), match="No space"):
        l3.write(path, np.zeros((8, 1100), np.uint8), overwrite=True, progress=fail)
    np.testing.assert_array_equal(l3.read(path).data, old)


def test_too_little_room_is_told_at_once(cube, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(stores.shutil, "disk_usage", lambda path: usage)
    with pytest.raises(l3.L3Error, match="GB are free"):
        l3.write(tmp_path / "a.ome.tif", cube)


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_each_chunk_of_a_dask_array_is_computed_once(suffix, cube, tmp_path):
    seen, fractions = Counter(), []

    def count(block, block_id=None):
        seen[block_id] += 1
        return block

    lazy = da.from_array(cube.data, (33, 300, 3)).map_blocks(count, meta=cube.data[:0])
    l3.write(tmp_path / f"a{suffix}", lazy, progress=fractions.append)
    assert (len(seen), set(seen.values())) == (lazy.npartitions, {1})
    assert (fractions, fractions[-1]) == (sorted(fractions), 1)
    np.testing.assert_array_equal(l3.read(tmp_path / f"a{suffix}").data, cube.data)


@pytest.mark.parametrize("size", [0.0108333, 0.0649351, 28.49999999e6])
def test_the_resolution_of_a_tiff_is_precise(size, cube, tmp_path):
    l3.write(tmp_path / "a.tif", l3.Cube(cube.data, pixel_size=size))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.pages.first.resolution == pytest.approx([1e4 / size] * 2, rel=1e-9)


@pytest.mark.parametrize(("dtype", "outlier"), [("int16", -3), ("int8", -3), ("uint32", 70_000)])
def test_integers_that_a_png_clips_are_named(dtype, outlier, tmp_path, recwarn):
    values = np.arange(100, dtype=dtype).reshape(10, 10)
    l3.write(tmp_path / "a.png", values)
    np.testing.assert_array_equal(l3.read(tmp_path / "a.png").data, values)
    assert not recwarn
    values[2, 3] = outlier
    with pytest.warns(UserWarning, match="clipped"):
        l3.write(tmp_path / "b.png", values)
