"""What a DNG's own tags say, and the raw frame behind a Raspberry Pi's JPEG."""

import itertools
import struct
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import rawpy
import tifffile
from dng import fractions, write_dng, write_pi_jpeg

import napari_l3 as l3
from napari_l3.io.readers.camera_raw import _white_level
from napari_l3.sensor.srgb import SRGB_TO_XYZ

BAYER = l3.CFA.parse("GRBG")


@pytest.fixture
def samples(rng):
    return rng.integers(300, 4000, (48, 60), np.uint16)


def rationals(code, values, kind="2I"):
    return code, kind, np.size(values), fractions(values)


def black_map(frame):
    return np.tile(frame.black_sites(), frame.data.shape)[: len(frame.data), : frame.data.shape[1]]


@pytest.mark.parametrize("name", ["quad-bayer", "RG/BG/GR/GB", "RGB/GBR/BRG", "xtrans"])
def test_any_pattern(name, samples, tmp_path):
    frame = l3.read(write_dng(tmp_path / "a.dng", samples, cfa := l3.CFA.parse(name)))
    assert frame.cfa == cfa
    np.testing.assert_array_equal(frame.data, samples, strict=True)


def test_gains_follow_the_order_of_the_planes(samples, tmp_path):
    tags = (50710, "B", 4, (6, 2, 1, 0)), (33422, "B", 4, (0, 1, 6, 2))
    tags += (rationals(50728, [1, 0.25, 0.5, 0.2]),)
    frame = l3.read(write_dng(tmp_path / "a.dng", samples, BAYER, tags=tags))
    assert frame.cfa == l3.CFA.parse("rgbw")
    np.testing.assert_allclose(frame.white_balance, [5, 2, 4, 1])


@pytest.mark.parametrize("corner", [(0, 0), (1, 3)])
@pytest.mark.parametrize("period", [(1, 1), (2, 1), (2, 2), (4, 4), (3, 2)])
def test_every_pattern_of_black(period, corner, rng, tmp_path):
    black = rng.integers(200, 300, period) / 4
    light = BAYER.sample(np.ones((48, 60, 3)) * [900, 500, 200])
    whole = np.zeros((48 + corner[0], 60 + corner[1]), np.float32)
    whole[corner[0] :, corner[1] :] = light + np.tile(black, (48, 60))[:48, :60]
    tags = (50713, "H", 2, period), rationals(50714, black)
    path = write_dng(
        tmp_path / "a.dng", whole, BAYER, dtype="f4", active=(*corner, *whole.shape), tags=tags
    )
    frame = l3.read(path)
    np.testing.assert_array_equal(frame.data - black_map(frame), light)
    assert np.abs(l3.demosaic(frame, noise=None)[8:-8, 8:-8] - [900, 500, 200]).max() < 1
    with_margins = l3.read(path, format="tiff")
    visible = np.s_[corner[0] :, corner[1] :]
    np.testing.assert_array_equal((whole - black_map(with_margins))[visible], light)


def test_offsets_of_rows_and_columns_that_repeat(tmp_path):
    rows, columns = np.resize([1, -2], 48), np.resize([0, 3, 0, 5], 1200)
    tags = rationals(50716, rows, "2i"), rationals(50715, columns, "2i")
    dark = 64 + rows[:, None] + columns
    frame = l3.read(write_dng(tmp_path / "a.dng", dark, BAYER, black=64, tags=tags))
    np.testing.assert_array_equal(black_map(frame), dark)


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_floats_stay_as_stored(dtype, samples, tmp_path):
    data = (samples / 1000).astype(dtype)
    frame = l3.read(
        write_dng(tmp_path / "a.dng", data, BAYER, white=None, dtype=dtype, compression="zlib")
    )
    np.testing.assert_array_equal(frame.data, data.astype("f4"), strict=True)
    assert frame.white_level == 1


@pytest.mark.parametrize("format", [None, "tiff"])
@pytest.mark.parametrize("compression", [None, 52546])
def test_interleaved_fields(compression, format, samples, tmp_path):
    samples = samples[:47]
    stored = np.block([[samples[y::2, x::3] for x in range(3)] for y in range(2)])
    options = {"compression": compression, "compressionargs": compression and {"lossless": True}}
    tags = (50975, "H", 1, 2), (52547, "H", 1, 3)
    path = write_dng(tmp_path / "a.dng", stored, BAYER, tags=tags, **options)
    np.testing.assert_array_equal(l3.read(path, format=format).data, samples)


@pytest.mark.parametrize("lossless_jpeg", [False, True])
def test_libraw_agrees_on_a_linearised_file(lossless_jpeg, samples, tmp_path):
    table = (np.arange(3000) ** 1.3).astype(int)
    options = {"compression": "jpeg", "compressionargs": {"lossless": True, "bitspersample": 16}}
    path = write_dng(
        tmp_path / "a.dng",
        samples,
        BAYER,
        white=table[-1],
        neutral=(0.5, 1, 0.7),
        tags=[(50712, "H", len(table), table.tolist())],
        **(options | {"bitspersample": 16} if lossless_jpeg else {}),
    )
    frame = l3.read(path)
    np.testing.assert_array_equal(frame.data, table[samples.clip(0, 2999)])
    with rawpy.imread(str(path)) as raw:
        np.testing.assert_array_equal(frame.data, raw.raw_image_visible)
        np.testing.assert_allclose(frame.color_matrix, raw.color_matrix[:, :3], atol=2e-3)


def test_the_cameras_own_clipping_level(samples, tmp_path):
    path = write_dng(tmp_path / "a.dng", samples, BAYER, black=95, tags=[rationals(50734, 0.8)])
    assert l3.read(path).white_level == 95 + 0.8 * 4000
    for stated, expected in ([13584] * 4, 13584), (None, 16383), ([3600] * 4, 16383):
        raw = SimpleNamespace(white_level=16383, camera_white_level_per_channel=stated)
        assert _white_level(raw) == expected


def test_a_white_point_takes_the_matrix_of_its_light(samples, tmp_path):
    daylight, white = np.linalg.inv(SRGB_TO_XYZ), np.array([0.4476, 0.4074, 0.145])
    tungsten = np.diag([0.7, 1, 1.5]) @ daylight
    tags = (
        (50728,),
        rationals(50729, white[:2]),
        rationals(50722, tungsten, "2i"),
        (50779, "H", 1, 17),
    )
    gains = l3.read(write_dng(tmp_path / "a.dng", samples, BAYER, tags=tags)).white_balance
    np.testing.assert_allclose(gains * (tungsten @ white), (tungsten @ white).max(), rtol=0.01)


def opcode_list(tag, *opcodes):
    content = struct.pack(">I", len(opcodes))
    for code, body in opcodes:
        content += struct.pack(">4I", code, 0x01030000, 0, len(body)) + body
    return tag, "B", len(content), content


def test_offsets_of_rows_and_columns_that_do_not_repeat(rng, tmp_path):
    rows, columns = rng.integers(-9, 9, 48), rng.integers(-9, 9, 60)
    light = BAYER.sample(np.ones((48, 60, 3)) * [900, 500, 200])
    tags = rationals(50716, rows, "2i"), rationals(50715, columns, "2i")
    stored = light + 64 + rows[:, None] + columns
    frame = l3.read(write_dng(tmp_path / "a.dng", stored, BAYER, black=64, tags=tags))
    np.testing.assert_array_equal(frame.data, stored)
    np.testing.assert_allclose(l3.correct(frame).data, light, atol=1e-3)
    assert np.abs(l3.reconstruct(frame).data - [900, 500, 200]).max() < 1


def test_gain_maps_even_out_the_light_once(tmp_path, caplog):
    y, x = (np.indices((48, 60)) + 0.5) / np.reshape([48, 60], (2, 1, 1))
    light = BAYER.sample(np.ones((48, 60, 3)) * [3000, 2000, 1000])
    stored, maps = light.copy(), []
    for top, left in np.ndindex(2, 2):
        down, across = 0.5 + top, 0.2 + 0.4 * left
        stored[top::2, left::2] /= (1 + down * y + across * x)[top::2, left::2]
        gains = 1 + down * np.array([[0], [0.5], [1]]) + across * np.array([0, 1])
        header = struct.pack(">10I4dI", top, left, 48, 60, 0, 1, 2, 2, 3, 2, 0.5, 1, 0, 0, 1)
        maps.append((9, header + gains.astype(">f4").tobytes()))
    tags = [opcode_list(51009, *maps)]
    frame = l3.read(write_dng(tmp_path / "a.dng", stored.round() + 64, BAYER, black=64, tags=tags))
    np.testing.assert_array_equal(frame.data, stored.round() + 64)
    assert not caplog.text
    l3.write(tmp_path / "a.tif", frame)
    for same in frame, l3.read(tmp_path / "a.tif"), l3.correct(frame):
        np.testing.assert_allclose(l3.correct(same).data, light, atol=2)
    assert np.abs(l3.reconstruct(frame).data - [3000, 2000, 1000]).max() < 4
    flattened = l3.correct(frame, flat=frame).data
    assert np.ptp(flattened[::2, ::2]) < 1
    with pytest.warns(UserWarning, match="another size"):
        l3.correct(frame.with_data(frame.data[:24]))


def test_corrections_that_are_left_out_are_named(samples, tmp_path, caplog):
    tags = opcode_list(51008, (4, bytes(8))), opcode_list(51022, (6, bytes(16)), (1, bytes(68)))
    frame = l3.read(write_dng(tmp_path / "a.dng", samples, BAYER, tags=tags))
    np.testing.assert_array_equal(frame.data, samples)
    assert "not applied: a list of bad pixels, a lens distortion correction." in caplog.text


@pytest.mark.parametrize(
    ("sensor", "order", "bits", "phase", "black"),
    [(b"imx219", 1, 10, "GBRG", 64), (b"imx477", 2, 12, "BGGR", 256)],
)
def test_the_raw_frame_behind_a_jpeg(sensor, order, bits, phase, black, samples, tmp_path):
    mosaic = samples[:46] >> 12 - bits
    frame = l3.read(path := write_pi_jpeg(tmp_path / "a.jpg", mosaic, sensor, order, bits))
    np.testing.assert_array_equal(frame.data, mosaic)
    assert (str(frame.cfa), frame.black_level, frame.white_level) == (phase, black, 2**bits - 1)
    assert l3.read(path, format="picture").data.shape == (16, 16, 3)


def test_a_plain_tiff_has_levels_too(samples, tmp_path):
    tags = (33421, "H", 2, (2, 2)), (33422, "B", 4, (1, 0, 2, 1)), (50713, "H", 2, (2, 2))
    tags += (50714, "H", 4, (61, 60, 62, 61)), (50717, "H", 1, 4000)
    tifffile.imwrite(tmp_path / "a.tif", samples, extratags=tags)
    frame = l3.read(tmp_path / "a.tif")
    assert (frame.cfa, frame.black_level.tolist(), frame.white_level) == (BAYER, [60, 61, 62], 4000)


def side_gain_map(gain):
    header = struct.pack(">10I4dI", 0, 0, 48, 60, 0, 1, 1, 1, 1, 3, 1, 0.5, 0, 0, 1)
    return opcode_list(51009, (9, header + np.array([gain, 1, gain], ">f4").tobytes()))


def test_a_gain_map_does_not_darken_a_picture_with_highlights(tmp_path):
    light = np.full((48, 60), 2000.0)
    shaded = light / np.interp((np.arange(60) + 0.5) / 30, [0, 1, 2], [3, 1, 3])
    light[:12] = shaded[:12] = 4095
    plain = l3.render(l3.read(write_dng(tmp_path / "a.dng", light, BAYER)))
    frame = l3.read(write_dng(tmp_path / "b.dng", shaded.round(), BAYER, tags=[side_gain_map(3)]))
    for same in frame, l3.correct(frame), l3.reconstruct(frame):
        picture = l3.render(same)
        np.testing.assert_allclose(picture[24:], plain[24:], atol=0.01)
        assert picture[:6].min() > 0.99


def test_a_pipeline_says_what_it_does_not_apply(samples, rng, tmp_path):
    pipeline = l3.baselines.regularized_pipeline(BAYER)
    for extra in {"tags": [side_gain_map(2)]}, {"black": rng.integers(50, 90, (4, 4))}:
        frame = l3.read(write_dng(tmp_path / "a.dng", samples, BAYER, **extra))
        for call in pipeline.apply, l3.baselines.bilinear:
            with pytest.warns(UserWarning, match="l3.correct"):
                call(frame)
        with warnings.catch_warnings(action="error"):
            pipeline.apply(l3.correct(frame))
            l3.demosaic(frame, noise=None)


@pytest.mark.parametrize("period", [(2, 2), (4, 4), (3, 1)])
def test_black_stays_with_its_sites_under_a_given_cfa(period, rng, tmp_path, caplog):
    black = rng.integers(200, 300, period)
    light = BAYER.sample(np.ones((48, 60, 3)) * [900, 500, 200])
    stored = (light + np.tile(black, (48, 60))[:48, :60]).astype(np.uint16)
    dng = write_dng(tmp_path / "a.dng", stored, BAYER, black=black)
    tags = (50713, "H", 2, period), (50714, "H", black.size, black.ravel().tolist())
    tifffile.imwrite(tiff := tmp_path / "a.tif", stored, extratags=tags)
    for path, cfa in itertools.product((dng, tiff), ("GRBG", "2x2")):
        np.testing.assert_array_equal(stored - black_map(l3.read(path, cfa=cfa)), light)
    assert np.abs(l3.demosaic(l3.read(dng), "GRBG", noise=None) - [900, 500, 200]).max() < 1
    assert l3.read(tiff, cfa="GRBG", black_level=7).black_level == 7
    assert not caplog.text
    assert l3.read(tiff).black_level == pytest.approx(black.mean())
    assert "has a pattern" in caplog.text


def test_a_monochrome_sensor_whose_rows_differ_in_black(samples, tmp_path):
    path = write_dng(tmp_path / "a.dng", samples, BAYER, black=[[60], [70]])
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags[262].overwrite(tifffile.PHOTOMETRIC.LINEAR_RAW)
    expected = samples - np.tile([[60], [70]], (24, 1))
    np.testing.assert_array_equal(l3.correct(l3.read(path)).data, expected)


def test_blocks_within_tiles_are_refused(samples, tmp_path):
    path = write_dng(tmp_path / "a.dng", samples, BAYER, tags=[(50974, "H", 2, (2, 2))])
    with pytest.raises(l3.L3Error, match="blocks"):
        l3.read(path)


def test_regions_are_measured_with_the_gain_map(tmp_path):
    light = BAYER.sample(np.ones((48, 60, 3)) * [3000, 2000, 1000])
    shaded = light / np.interp((np.arange(60) + 0.5) / 30, [0, 1, 2], [2, 1, 2])
    frame = l3.read(write_dng(tmp_path / "a.dng", shaded.round(), BAYER, tags=[side_gain_map(2)]))
    labels = np.zeros((48, 60), int)
    labels[10:30, 2:10], labels[10:30, 26:34] = 1, 2
    table = l3.measure(frame, labels)
    np.testing.assert_allclose(table.mean, [[3000, 2000, 1000]] * 2, atol=2)
    assert table.count.tolist() == [[40, 80, 40]] * 2
