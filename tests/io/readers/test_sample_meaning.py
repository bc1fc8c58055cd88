"""Bit depths, signs, colour profiles and YCbCr in TIFF and PNG."""

import json
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_l3 as l3
from napari_l3.io.readers.bit_depth import white_level


@pytest.mark.parametrize(
    "options",
    [
        {"extratags": [(281, "H", 1, 4095)]},
        {"extratags": [(51123, "s", 0, json.dumps({"BitDepth": 12}))]},
        {"ome": True, "metadata": {"SignificantBits": 12}},
    ],
)
@pytest.mark.parametrize(("factor", "white"), [(1, 4095), (16, 65520), (3, None)])
def test_a_stated_depth_is_checked_against_the_samples(options, factor, white, mosaic, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", mosaic * factor, **options)
    assert l3.read(tmp_path / "a.tif").white_level == white


@pytest.mark.parametrize("shape", [(3000, 3000), (40, 500, 500), (2, 2000, 2000, 3)])
def test_dark_samples_at_the_top_of_their_bits(shape, rng):
    dark = np.resize(rng.integers(20, 60, 1001, np.uint16), shape)
    stretched = (dark * (65535 / 4095)).round().astype(np.uint16)
    assert (white_level(dark, 12), white_level(dark << 4, 12)) == (4095, 65520)
    assert white_level(stretched, 12) in (65520, None)


def save_png(path, data, name, content):
    plain, chunk = imagecodecs.png_encode(np.ascontiguousarray(data)), name + content
    extra = struct.pack(">I", len(content)) + chunk + struct.pack(">I", zlib.crc32(chunk))
    path.write_bytes(plain[:33] + extra + plain[33:])
    return path


def profile(gamma):
    return imagecodecs.cms_profile(
        "rgb", whitepoint=(0.3127, 0.329), gamma=gamma, primaries=(0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
    )


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(
    ("name", "content", "linear"),
    [
        (b"sRGB", b"\0", False),
        (b"gAMA", struct.pack(">I", 45455), False),
        (b"gAMA", struct.pack(">I", 100000), True),
        (b"cICP", bytes([1, 8, 0, 1]), True),
        (b"iCCP", b"a\0\0" + zlib.compress(imagecodecs.cms_profile("srgb")), False),
        (b"iCCP", b"a\0\0" + zlib.compress(profile(1.0)), True),
    ],
    ids=["sRGB", "gamma", "no gamma", "cICP", "sRGB profile", "linear profile"],
)
def test_a_pngs_marks_count_over_its_type(name, content, linear, dtype, cube, tmp_path, caplog):
    frame = l3.read(save_png(tmp_path / "a.png", rgb := cube[..., :3].astype(dtype), name, content))
    np.testing.assert_array_equal(frame.data, rgb)
    assert (frame.linear, frame.color_matrix) == (linear, None)
    assert "a.png" not in caplog.text


def test_a_marked_mosaic_stays_linear_with_a_warning(mosaic, tmp_path, caplog):
    path = save_png(tmp_path / "a.png", mosaic, b"sRGB", b"\0")
    assert not l3.read(path, linear=False).linear
    assert not caplog.text
    assert l3.read(path).linear
    assert "Give linear=" in caplog.text


def test_a_tiffs_profile_gives_its_curve_and_primaries(cube, tmp_path, caplog):
    tifffile.imwrite(
        path := tmp_path / "a.tif", cube[..., :3], iccprofile=imagecodecs.cms_profile("adobergb")
    )
    frame = l3.read(path)
    assert not frame.linear
    np.testing.assert_allclose(frame.color_matrix[0], [1.398, -0.398, 0], atol=0.005)
    tifffile.imwrite(path, cube[..., :3], iccprofile=profile(1.8))
    assert not l3.read(path).linear
    assert "another curve" in caplog.text


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_ycbcr_becomes_rgb(compression, cube, tmp_path):
    picture = Image.fromarray(cube[..., :3].astype(np.uint8)).convert("YCbCr")
    picture.save(path := tmp_path / "a.tif", compression=compression)
    expected = np.array(picture.convert("RGB"), int)
    np.testing.assert_allclose(l3.read(path).data, expected, atol=1)
    np.testing.assert_allclose(
        l3.read(path, lazy=True).data[3:9, :, 2], expected[3:9, :, 2], atol=1
    )


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4"])
@pytest.mark.parametrize("name", ["a.tif", "a.fits", "a.fits.gz", "a.npy", "a.raw"])
def test_signed_samples_stay_signed(name, dtype, tmp_path):
    colour, path = [-90, 40, -3], tmp_path / name
    data, hints = l3.CFA.parse("RGGB").sample(np.ones((32, 40, 3)) * colour).astype(dtype), {}
    if "fits" in name:
        pytest.importorskip("astropy.io.fits").writeto(path, data)
    elif "raw" in name:
        data.tofile(path)
        hints = {"width": 40, "height": 32, "dtype": dtype}
    else:
        (np.save if "npy" in name else tifffile.imwrite)(path, data)
    frame = l3.read(path, cfa="RGGB", **hints)
    np.testing.assert_array_equal(frame.data, data, strict=True)
    np.testing.assert_allclose(l3.demosaic(frame, noise=None)[16, 20], colour, atol=0.5)


def test_imagej_stores_signed_samples_with_an_offset(mosaic, tmp_path):
    notes = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite(tmp_path / "a.tif", mosaic + 30000, imagej=True, metadata=notes)
    cube = l3.reconstruct(l3.read(tmp_path / "a.tif", cfa="mono"))
    np.testing.assert_allclose(cube.data[..., 0], mosaic - 2768.0, atol=0.1)


def test_a_profile_counts_for_planes_and_beside_opacity(rng, tmp_path):
    planes, path = rng.integers(0, 65536, (4, 8, 10), np.uint16), tmp_path / "a.tif"
    options = {"photometric": "rgb", "iccprofile": profile(2.2)}
    tifffile.imwrite(path, planes[:3], planarconfig="separate", **options)
    cube = l3.read(path)
    assert (cube.linear, cube.band_names) == (False, ("R", "G", "B"))
    np.testing.assert_array_equal(cube.data, np.moveaxis(planes[:3], 0, -1))
    tifffile.imwrite(path, np.moveaxis(planes, 0, -1), **options)
    assert not l3.read(path).linear


@pytest.mark.parametrize(("mode", "word"), [("P", "palette"), ("CMYK", "CMYK")])
def test_samples_that_are_no_light_are_named(mode, word, rng, tmp_path, caplog):
    pixels, path = rng.integers(0, 256, (8, 10, 3), np.uint8), tmp_path / "a.tif"
    tifffile.imwrite(path, pixels[..., 0], colormap=np.outer([0, 257, 0], range(256)).astype("u2"))
    np.testing.assert_array_equal(l3.read(path).data, pixels[..., 0])
    assert not caplog.text
    Image.fromarray(pixels).convert(mode).save(path)
    l3.read(path)
    assert word in caplog.text
