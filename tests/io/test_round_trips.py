"""Random frames with all their facts, through each format that we write."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.sensor.orientation import upright

STORED = Path(__file__).parents[1] / "stored"
TYPES = "u1", "u2", "i2", "i4", "f4", "f8"
LAEA = "+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80 +type=crs"


def random_frame(seed, *, types=TYPES, stacks=True, bands=(1, 3, 4, 7)):
    """Each fact is known in two frames of three."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def size(*shape):
        return 10 ** rng.uniform(-2, 3, shape or None)

    axes = pick((), ("t",), ("z",), ("t", "z"), ("z", "t"), ("well", "z")) if stacks else ()
    cfa = pick(None, None, l3.CFA.parse("GBRG"), l3.CFA.parse("3x3"))
    count = len(cfa.bands) if cfa else pick(*bands)
    shape = *rng.integers(1, 4, len(axes)), *rng.integers(1, 40, 2), *[count] * (cfa is None)
    dtype = np.dtype(pick(*types))
    low, high = (-1e4, 1e4) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    turn, side = pick(0, rng.uniform(-3, 3)), size()
    cos, sin = side * np.cos(turn), side * np.sin(turn)
    facts = {
        "black_level": pick(size() / 100, size(count) / 100),
        "white_level": 200 + size(),
        "wavelengths": rng.uniform(350, 2500, count),
        "linear": pick(True, False),
        "white_balance": size(count),
        "color_matrix": rng.normal(size=(3, count)),
        "orientation": int(rng.integers(1, 9)),
        "pixel_aspect": size(),
        "pixel_size": size(2),
        "z_step": size(),
        "time_step": size(),
        "translation": rng.normal(0, 1e4, pick(2, 3)),
        "map_transform": (
            size() * 500,
            cos,
            sin,
            size() * -900,
            sin,
            pick(-cos, -cos, cos * (not turn) or -cos),
        ),
        "crs": pick("EPSG:32633", "EPSG:32719", "EPSG:4326", "EPSG:31985", "EPSG:2263", LAEA),
        "no_data": pick(0, low, np.nan, -3.4028235e38),
        "value_scale": pick(size(), size(count)),
        "value_offset": pick(-size(), size(count)),
        "reflectance_scale": size(),
        "band_widths": size(count),
        "bad_bands": rng.choice(count, pick(1, count), replace=False),
        "exposure": size() / 1e3,
        "gain": size(),
        "axes": axes or None,
        "metadata": {"lens": "{50%} \u00e9", "steps": [1, 2.5, None]},
    }
    if cfa is None:
        facts["band_names"] = [
            pick("a, {b}", "<\u03bb>", "x = y", "") + str(n) for n in range(count)
        ]
    known = {name: value for name, value in facts.items() if rng.random() < 2 / 3}
    data = rng.uniform(low, high, shape).astype(dtype)
    return l3.Mosaic(data, cfa, **known) if cfa else l3.Cube(data, **known)


def assert_same(found, frame):
    assert type(found) is type(frame)
    np.testing.assert_array_equal(np.asarray(found.data), frame.data, strict=True)
    for name in {each.name for each in fields(frame)} - {"data", "source", "metadata"}:
        np.testing.assert_equal(getattr(found, name), getattr(frame, name), name)
    assert frame.metadata.items() <= found.metadata.items()


@pytest.mark.parametrize(
    ("suffix", "options", "limits"),
    [
        (".ome.tif", {}, {}),
        (".ome.tif", {"compression": "zlib"}, {}),
        (".ome.zarr", {}, {}),
        (".tif", {}, {}),
        (".hdr", {}, {"stacks": False}),
        (".bil", {}, {"stacks": False}),
        (".png", {}, {"stacks": False, "types": ("u1", "u2"), "bands": (1, 3)}),
    ],
)
@given(seed=st.integers(0, 2**32))
@settings(max_examples=25)
def test_a_random_frame_comes_back_whole(suffix, options, limits, seed, tmp_path):
    frame = random_frame(seed, **limits)
    l3.write(path := tmp_path / f"{seed}{suffix}", frame, overwrite=True, **options)
    assert_same(l3.read(path, lazy=bool(seed % 2)), frame)


def test_version_2_of_the_record_opens():
    frame = l3.read(STORED / "image-v2.tif")
    assert frame.data[1, 1, 2].tolist() == [22, 23]
    assert (frame.z_step, frame.time_step, frame.translation) == (3.5, 0.25, (1, 2, 3))
    assert (frame.map_transform, frame.crs) == ((5e5, 30, 0, 4e6, 0, -30), "EPSG:32633")
    assert (frame.no_data, frame.reflectance_scale, frame.bad_bands) == (-9999, 1e4, (1,))
    assert (frame.value_scale.tolist(), frame.value_offset) == ([2, 4], -1)
    assert (frame.band_widths.tolist(), frame.exposure, frame.gain) == ([10, 12], 0.01, 2)


@pytest.mark.parametrize(("facts", "version"), [({"pixel_size": 2}, 1), ({"z_step": 2}, 2)])
def test_the_record_has_the_lowest_version_that_holds_it(facts, version, tmp_path):
    l3.write(tmp_path / "a.tif", l3.Mosaic(np.eye(4), **facts))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert json.loads(file.pages.first.description)["napari-l3"]["version"] == version


@pytest.mark.parametrize(
    ("no_data", "dtype", "marker", "expected"),
    [
        (-9999, "int16", -9999, [-9999, -9998, 0, 700]),
        (-9999, "uint8", 255, [255, 0, 0, 254]),
        (np.nan, "int16", -32768, [-32768, -9999, 0, 700]),
        (-1e300, "float32", np.nan, [np.nan, -9999.25, 0, 700]),
    ],
)
def test_another_type_keeps_missing_samples_apart(no_data, dtype, marker, expected, tmp_path):
    frame = l3.Mosaic([[no_data, -9999.25, 0, 700]], no_data=no_data)
    l3.write(tmp_path / "a.tif", frame, dtype=dtype)
    found = l3.read(tmp_path / "a.tif")
    np.testing.assert_equal((found.no_data, found.data[0].tolist()), (marker, expected))


def test_rescaling_keeps_the_true_values(rng, tmp_path):
    cube = l3.Cube(rng.uniform(0.1, 0.9, (5, 6, 2)), value_scale=[3, 5], value_offset=1)
    l3.write(tmp_path / "a.hdr", cube, dtype="uint16")
    found = l3.reconstruct(l3.read(tmp_path / "a.hdr"))
    np.testing.assert_allclose(found.data, cube.data * [3, 5] + 1, atol=1e-4)


def test_a_pyramid_leaves_out_missing_samples(rng, tmp_path):
    data = rng.integers(100, 200, (2, 600)).astype("i2")
    data[:, :3] = -9999
    l3.write(tmp_path / "a.ome.tif", l3.Mosaic(data, no_data=-9999))
    half = tifffile.imread(tmp_path / "a.ome.tif", level=1).ravel()
    assert half[:3].tolist() == [-9999, round(data[:, 3].mean()), round(data[:, 4:6].mean())]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_turning_a_picture_keeps_each_pixel_on_its_place(orientation):
    def centres(cube):
        rows, columns = np.indices(cube.data.shape[:2]) + 0.5
        return (
            np.dstack([np.ones_like(rows), columns, rows])
            @ np.reshape(cube.map_transform, (2, 3)).T
        )

    cube = l3.Cube(np.empty((3, 5, 2)), map_transform=(100, 2, 0.5, 900, 0.25, -3))
    turned = upright(
        l3.Cube(centres(cube), map_transform=cube.map_transform, orientation=orientation)
    )
    np.testing.assert_allclose(centres(turned), turned.data)
