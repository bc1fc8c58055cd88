"""The lossless archive: round trips, sizes, damage, and the stored format."""

import hashlib
import pickle
import re
import struct
import zlib
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path

import dask.array as da
import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_l3 as l3
from napari_l3.io.l3z.layout import read_layout, with_checksum
from napari_l3.io.l3z.tile import decode_tile, encode_tile
from napari_l3.io.readers import l3z as reader
from napari_l3.sensor.pending_corrections import CORRECTIONS, listed_corrections

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"
BAYER = (0, 1), (1, 2)
CFAS = None, "mono", "GRBG", "xtrans", "4x4", "5x5", "polar", "polar-rgb", "1x3", "17x17"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frame.l3z"


@pytest.fixture(scope="module")
def bayer(photo):
    return l3.CFA.parse("RGGB").sample(np.rint(255 * photo).astype(np.uint16))


@pytest.fixture(scope="module")
def documented():
    """The decoder that the format's page spells out."""
    page, names = (ROOT / "docs" / "archive-format.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), names)
    return names["decode_file"]


def bits(path, values, cfa="RGGB"):
    """Bits a pixel, of a file that gives `values` back."""
    l3.write(path, l3.Mosaic(values, cfa), overwrite=True)
    back = l3.read(path).data
    assert back.dtype == values.dtype.newbyteorder("=")
    np.testing.assert_array_equal(back, values, strict=values.dtype.isnative)
    return 8 * path.stat().st_size / values.size


def scene(rng, shape, top, noise):
    """Slopes, noise, clipped parts and a few samples far off, in 0..`top`."""
    y, x = np.indices(shape[-2:])
    values = top * (0.5 + 0.6 * np.sin(y / 7 + x / 11) + rng.normal(0, noise, shape))
    values[rng.random(shape) < 0.01] = rng.choice([0, top])
    return np.rint(values.clip(0, top))


@settings(max_examples=40)
@given(
    st.sampled_from(CFAS),
    st.sampled_from(["u1", "i1", "u2", ">u2", "i2", "i4", "u8", "f4", "f8", "?"]),
    st.sampled_from([(), (), (1,), (2, 1), (2, 3)]),
    st.tuples(st.integers(1, 60), st.integers(1, 60)) | st.sampled_from([(2, 1031), (513, 3)]),
    st.sampled_from([0, 0.001, 0.02, 5]),
    st.integers(0, 1 << 30),
)
def test_any_mosaic_comes_back(tmp_path_factory, cfa, dtype, leading, plane, noise, seed):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    top = 1 if dtype.kind == "b" else (1 << min(8 * dtype.itemsize, rng.choice([10, 16]))) - 1
    values = scene(rng, leading + plane, top, noise) - (top + 1) // 2 * (dtype.kind == "i")
    bits(tmp_path_factory.getbasetemp() / "any.l3z", values.astype(dtype), cfa)


def test_every_fact_comes_back(path, rng):
    frame = l3.Mosaic(
        rng.integers(0, 4096, (1, 2, 6, 8), np.uint16),
        l3.CFA([[2, 0], [1, 2]], ["far red", "b", "µ"]),
        black_level=[[60, 61.5], [62, 63]],
        white_level=4000,
        wavelengths=[730.1, 450, 550],
        linear=False,
        white_balance=[1 / 3, 1, 2],
        color_matrix=rng.random((3, 3)),
        orientation=6,
        pixel_aspect=1.5,
        pixel_size=(2.2, 3.3),
        z_step=0.7,
        time_step=0.1,
        translation=(1, 2, 3),
        map_transform=(5, 1, 0, 9, 0, -1),
        crs="EPSG:32633",
        no_data=7,
        valid_range=(100, 3000),
        value_scale=[1, 2, 3],
        value_offset=0.1,
        reflectance_scale=1e4,
        band_widths=[10, 20, 30],
        bad_bands=(1,),
        exposure=1 / 60,
        gain=4,
        axes=("z", "t"),
        metadata={CORRECTIONS: {"shape": [6, 8]}, "calibration": {"path": "camera.xml"}},
    )
    l3.write(path, frame)
    back = l3.read(path)
    for name in {each.name for each in fields(frame)} - {"source", "metadata"}:
        assert getattr(frame, name) is not None
        np.testing.assert_equal(getattr(back, name), getattr(frame, name), name)
    assert back.metadata.items() >= frame.metadata.items()
    assert listed_corrections(back)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.array([[1, 2.5]]), {}, "whole numbers.* 2.5"),
        (np.array([[1, np.nan]]), {}, "whole numbers.* nan"),
        (np.array([[1, np.inf]]), {}, "whole numbers.* inf"),
        (np.array([[1, 65536]]), {}, "16 bits.* 65536"),
        (np.array([[1, (1 << 32) + 5]]), {}, "16 bits"),
        (np.array([[-1] * 512 + [40000]]), {}, "16 bits.* -1 and 40000"),
        (np.ones((4, 4, 3), np.uint8), {}, "raw mosaics"),
        (np.ones((4, 4), np.uint16), {"dtype": "uint8"}, "as they are"),
        (np.ones((4, 4), np.uint16), {"rescale": True}, "as they are"),
        (np.ones((4, 4), np.uint16), {"compression": "zlib"}, "no choice"),
    ],
)
def test_what_would_change_is_refused(path, image, options, message):
    with pytest.raises(l3.L3Error, match=message):
        l3.write(path, image, **options)
    assert not list(path.parent.iterdir())


def test_it_is_smaller_than_jpeg_xl_with_or_without_the_cfa(path, bayer):
    planes = (bayer[y::2, x::2].astype(np.uint8) for y, x in np.ndindex(2, 2))
    peer = sum(len(imagecodecs.jpegxl_encode(plane, lossless=True)) for plane in planes)
    assert (known := bits(path, bayer)) < 0.93 * 8 * peer / bayer.size
    assert bits(path, bayer, None) < known + 0.01


def test_unused_levels_cost_little(path, bayer):
    plain, gains = bits(path, bayer), np.tile([[2.37, 1], [1, 1.61]], (128, 128))
    assert bits(path, bayer << 4) < plain + 0.01
    assert bits(path, bayer * bayer // 4 + bayer) < plain + 0.06
    assert bits(path, np.rint(bayer * gains).astype(np.uint16)) < plain + 0.1


def test_noise_hardly_grows_and_a_blank_frame_vanishes(path, rng):
    assert bits(path, rng.integers(0, 1 << 16, (256, 256), np.uint16)) < 16.04
    assert bits(path, rng.integers(0, 1 << 8, (256, 256), np.uint8)) < 8.04
    assert bits(path, rng.integers(0, 1 << 12, (256, 256), np.uint16)) < 12.4
    assert bits(path, np.full((600, 600), 900, np.uint16)) < 0.01


def test_lazy_data_goes_in_and_out_in_parts(path, rng, monkeypatch):
    values, asked = scene(rng, (2, 520, 530), 255, 0).astype(np.uint8), []

    class Source:
        shape, dtype = values.shape, values.dtype

        def __getitem__(self, index):
            asked.append(values[index].size)
            return values[index]

    l3.write(path, l3.Mosaic(Source(), "RGGB"), workers=2)
    assert sum(asked) == values.size
    assert max(asked) == 512 * 530
    l3.write(other := path.with_stem("dask"), l3.Mosaic(da.from_array(values, 300), "RGGB"))
    assert other.read_bytes() == path.read_bytes()

    lazy, decoded = pickle.loads(pickle.dumps(l3.read(path, lazy=True).data)), []
    monkeypatch.setattr(reader, "decode_tile", lambda *a: decoded.append(1) or decode_tile(*a))
    for index in np.s_[1, 3:9, 515:], np.s_[1, 20, -1]:
        np.testing.assert_array_equal(lazy[index], values[index])
    assert len(decoded) == 1
    for index in np.s_[:, 5::7, ::-3], np.s_[0, ::515, 511:513], np.s_[..., [519, 2], 4]:
        np.testing.assert_array_equal(lazy[index], values[index])
    with pytest.raises(l3.L3Error, match="is the input"):
        l3.write(path, l3.Mosaic(lazy), overwrite=True)


@pytest.mark.parametrize("cause", ["fails its checksum", "is cut off"])
def test_a_damaged_tile_is_named_and_the_others_read(path, rng, cause):
    values = scene(rng, (2, 9, 1100), 4095, 0.01).astype(np.uint16)
    bits(path, values)
    whole = path.read_bytes()
    path.write_bytes(whole[:-9] + (b"" if "cut" in cause else bytes([whole[-9] ^ 4]) + whole[-8:]))
    named = rf"frame.l3z is damaged: tile 5 \(frame 1, rows 0:9, columns 1024:1100\) {cause}"
    with pytest.raises(l3.L3Error, match=f"{named}.*lazy=True"):
        l3.read(path)
    lazy = l3.read(path, lazy=True).data
    np.testing.assert_array_equal(lazy[0], values[0])
    np.testing.assert_array_equal(lazy[1, :, :1024], values[1, :, :1024])
    with pytest.raises(l3.L3Error, match=named):
        lazy[1, 3, 1024]


def test_no_flipped_bit_and_no_cut_goes_unnoticed(path, rng):
    whole = (STORED / "archive-v1.l3z").read_bytes()
    for at in [*range(14), *rng.integers(0, 400, 20), *rng.integers(0, len(whole), 8)]:
        flipped = whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :]
        for broken in flipped, whole[:at]:
            path.write_bytes(broken)
            with pytest.raises(l3.L3Error, match=r"damaged|empty"):
                l3.read(path)


def test_a_tile_of_any_bytes_decodes_in_bounds_or_raises(rng):
    whole = (STORED / "archive-v1.l3z").read_bytes()
    _, index, start = read_layout(STORED / "archive-v1.l3z")
    ends, survived = start + index["length"].cumsum(dtype=int), 0
    for number in rng.integers(0, len(index), 300):
        tile = bytearray(whole[ends[number] - index["length"][number] : ends[number]])
        at = rng.integers(0, rng.choice([12, len(tile)]))
        tile[at : at + rng.choice([1, 9999])] = rng.choice([b"\xff" * 40, rng.bytes(1), b""])
        with suppress(ValueError):
            assert decode_tile(bytes(tile), (19, 41), ((1, 0), (2, 1))).shape == (19, 41)
            survived += 1
    assert 0 < survived < 300


def test_a_wrong_decoding_is_noticed(path, bayer, monkeypatch):
    bits(path, bayer[:20, :30])
    monkeypatch.setattr(reader, "decode_tile", lambda *a: decode_tile(*a) + 1)
    with pytest.raises(l3.L3Error, match="decodes to other values"):
        l3.read(path)


@pytest.mark.parametrize(
    "change",
    [
        {"shape": (1 << 40, 1 << 20, 1 << 20)},
        {"shape": (7, -19, 41)},
        {"shape": (7, 1 << 20, 1 << 20), "tile": (1 << 20, 1 << 20)},
        {"shape": (7, 19.0, 41)},
        {"tile": (0, 512)},
        {"pattern": ((0, 1), (1,))},
        {"pattern": ((0, 1 << 40),)},
        {"pattern": ((0,) * 17,)},
        {"pattern": ()},
        {"dtype": "object"},
        {"record": []},
    ],
)
def test_an_impossible_header_is_damage(path, change):
    header, index, start = read_layout(source := STORED / "archive-v1.l3z")
    rest = with_checksum(index.tobytes()) + source.read_bytes()[start:]
    path.write_bytes(replace(header, **change).pack() + rest)
    with pytest.raises(l3.L3Error, match="damaged"):
        l3.read(path, lazy=True)


def test_a_newer_version_asks_for_an_upgrade(path):
    packed = zlib.compress(b'{"format": "napari-l3 archive", "version": 2}', wbits=-15)
    path.write_bytes(b"\x89L3Z\r\n\x1a\n" + with_checksum(struct.pack("<I", len(packed)) + packed))
    with pytest.raises(l3.L3Error, match="Upgrade"):
        l3.read(path)


@pytest.mark.parametrize(
    ("name", "digest", "at_7_9"),
    [
        ("archive-v1", "c8c797bf0c73fccc", [208, 65535, 900, 333, 9980, 77, 25086]),  # Each mode.
        ("archive-v1-mono", "e26f995a8d226f06", -7),  # Long enough for the slowest learning.
    ],
)
def test_version_1_opens_here_and_by_its_description(documented, name, digest, at_7_9):
    frame = l3.read(source := STORED / f"{name}.l3z")
    assert frame.data[..., 7, 9].tolist() == at_7_9
    assert hashlib.sha256(frame.data.astype("<i4").tobytes()).hexdigest().startswith(digest)
    assert (
        documented(source.read_bytes())[1]
        == frame.data.reshape(-1, *frame.data.shape[-2:]).tolist()
    )
    if frame.axes:
        assert (str(frame.cfa), frame.black_level.tolist()) == ("GRBG", [60, 64, 62])


@pytest.mark.parametrize("cfa", ["xtrans", "5x5", "1x3"])
def test_the_description_holds_for_other_patterns_and_extreme_values(documented, path, rng, cfa):
    values = scene(rng, (21, 53), 65535, 0.001).astype(np.uint16)
    assert bits(path, values, cfa) < 16
    assert documented(path.read_bytes())[1] == [values.tolist()]


@pytest.mark.parametrize("name", ["rpi_pidng_10bit_dark.dng", "kodak_dc50.kdc"])
def test_real_frames_are_smaller_than_as_jpeg_xl(real_file, name):
    values = np.array(l3.read(real_file(f"camera-raw/{name}")).data[:512, :512])
    planes = (values[y::2, x::2].copy() for y, x in np.ndindex(2, 2))
    peer = sum(len(imagecodecs.jpegxl_encode(plane, lossless=True)) for plane in planes)
    assert len(encode_tile(values.astype(np.int32), BAYER)) < peer
