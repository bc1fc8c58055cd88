import numpy as np
import pytest
import tifffile
from dng import write_dng

import napari_l3 as l3


@pytest.mark.parametrize("phase", ["RGGB", "GRBG", "GBRG", "BGGR"])
def test_a_dng_gives_its_facts(phase, tmp_path, rng):
    cfa, data = l3.CFA.parse(phase), rng.integers(100, 4000, (40, 60))
    black = np.array([60, 64, 68])
    path = write_dng(
        tmp_path / "é 1.DNG", data, cfa, black=black[cfa.pattern], neutral=(0.5, 1, 0.8)
    )
    frame = l3.read(path)
    np.testing.assert_array_equal(frame.data, data)
    np.testing.assert_array_equal(frame.black_level, black)
    np.testing.assert_allclose(frame.white_balance, [2, 1, 1.25], rtol=1e-3)
    assert (frame.cfa, frame.white_level) == (cfa, 4095)


@pytest.mark.parametrize(
    ("name", "shape", "black", "white"),
    [
        ("canon_g2_colorchecker.crw", (1720, 2312), 32, 1023),
        ("canon_550d_magiclantern_14bit.dng", (1156, 1734), 2048.8, 15000),
    ],
)
def test_real_files(name, shape, black, white, real_file):
    frame = l3.read(real_file(f"camera-raw/{name}"))
    assert (frame.data.shape, frame.black_level[0], frame.white_level) == (shape, black, white)


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "cut.cr2").write_bytes(b"II*\0" + bytes(100))
    with pytest.raises(l3.L3Error, match=r"cut\.cr2"):
        l3.read(tmp_path / "cut.cr2")


@pytest.mark.parametrize(("top", "left"), [(0, 0), (1, 0), (2, 3), (7, 9), (8, 14)])
@pytest.mark.parametrize("name", ["GRBG", "xtrans"])
def test_each_sample_keeps_its_band_wherever_the_visible_area_starts(name, top, left, tmp_path):
    cfa, levels = l3.CFA.parse(name), np.array([1000, 2000, 3000])
    # A DNG counts its pattern from the active area. The width is no multiple of 6.
    data = levels[cfa.band_map((60, 76), origin=(-top, -left))]
    frame = l3.read(write_dng(tmp_path / "a.dng", data, cfa, active=(top, left, 59, 75)))
    np.testing.assert_array_equal(frame.data, levels[frame.cfa.band_map(frame.data.shape)])


def write_other_dng(path, data, photometric, *tags):
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Simulated camera"), *tags]
    tifffile.imwrite(path, data, photometric=photometric, extratags=tags, metadata=None)
    return path


def test_four_colours(tmp_path, rng):
    data = rng.integers(0, 4000, (40, 60), np.uint16)
    tags = (33421, "H", 2, (2, 2)), (33422, "B", 4, (3, 4, 5, 1)), (50710, "B", 4, (1, 4, 3, 5))
    frame = l3.read(write_other_dng(tmp_path / "a.dng", data, "cfa", *tags))
    assert frame.cfa == l3.CFA.parse("CM/YG")
    np.testing.assert_array_equal(frame.data, data)


def test_monochrome(tmp_path, rng):
    data = rng.integers(0, 4000, (40, 60), np.uint16)
    with tifffile.TiffFile(write_other_dng(tmp_path / "a.dng", data, None), mode="r+") as file:
        file.pages.first.tags["PhotometricInterpretation"].overwrite(
            tifffile.PHOTOMETRIC.LINEAR_RAW
        )
    frame = l3.read(tmp_path / "a.dng")
    assert frame.cfa == l3.CFA.parse("mono")
    np.testing.assert_array_equal(frame.data, data)


def test_a_sensor_with_diagonal_rows_comes_as_linear_bands(tmp_path):
    cfa = l3.CFA.parse("RGGB")
    tags = (33421, "H", 2, (2, 2)), (33422, "B", 4, cfa.pattern.ravel().tolist())
    data = np.full((64, 64), 1000, np.uint16)
    white, staggered = (50717, "H", 1, 4000), (50711, "H", 1, 2)
    frame = l3.read(write_other_dng(tmp_path / "a.dng", data, "cfa", *tags, white, staggered))
    height, width, _ = frame.data.shape
    np.testing.assert_allclose(frame.data[height // 2, width // 2] / frame.white_level, 0.25, 0.01)


@pytest.mark.parametrize("name", ["a.raw", "a.TIF", "a"])
def test_a_camera_file_is_known_under_any_name(name, tmp_path, rng):
    path = write_dng(tmp_path / name, rng.integers(0, 4000, (40, 60)), l3.CFA.parse("GBRG"))
    assert str(l3.read(path).cfa) == "GBRG"
    with pytest.raises(l3.L3Error, match="camera raw, where width="):
        l3.read(path, width=60, height=40)


def test_a_dump_as_long_as_an_old_cameras_is_not_taken_for_one(tmp_path):
    (tmp_path / "a.raw").write_bytes(bytes(1024 * 768))
    with pytest.raises(l3.L3Error, match="width=1024, height=768") as raised:
        l3.read(tmp_path / "a.raw")
    assert {"format": "camera_raw"} in raised.value.candidates


def test_hints_override_the_file(tmp_path):
    path = write_dng(tmp_path / "a.dng", np.full((40, 60), 300), l3.CFA.parse("RGGB"), black=256)
    np.testing.assert_allclose(l3.demosaic(l3.read(path, black_level=100)), 200, rtol=1e-4)
    other = l3.read(path, cfa="4x4")
    assert (len(other.cfa.bands), other.black_level, other.color_matrix) == (16, 256, None)
