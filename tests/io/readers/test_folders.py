"""Series of frames, sets of bands, and the folders that instruments save."""

import json
import pickle

import numpy as np
import pytest
import tifffile
from dng import write_dng
from PIL import Image
from recordings import write_ser

import napari_l3 as l3
from napari_l3.io.readers import file_stack

BAYER = l3.CFA.parse("GBRG")


@pytest.fixture
def frames(rng):
    return rng.integers(0, 4096, (4, 24, 32), np.uint16)


def save_jpeg(path):
    Image.new("RGB", (40, 30), "green").save(path, "JPEG")


def save_fits(path, frame):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto(path, frame, fits.Header({"BAYERPAT": "GBRG"}))


@pytest.mark.parametrize(
    ("suffix", "save", "hints"),
    [
        (".dng", lambda path, frame: write_dng(path, frame, BAYER), {}),
        (".fits", save_fits, {}),
        (".fits.gz", save_fits, {}),
        (".raw", lambda path, frame: frame.tofile(path), {"width": 32, "height": 24, "cfa": BAYER}),
        (".y16", lambda path, frame: frame.tofile(path), {"width": 32, "height": 24, "cfa": BAYER}),
    ],
)
def test_mosaics_are_a_series_in_the_order_of_time(suffix, save, hints, frames, tmp_path):
    for time, frame in zip(("9-59", "10-00", "10-59", "11-00"), frames, strict=True):
        save(tmp_path / f"dark {time}{suffix}", frame)
    if suffix == ".dng":
        save_jpeg(tmp_path / "dark 9-59.jpg")
    reading = l3.examine(tmp_path, **hints)
    np.testing.assert_array_equal(reading.require_frame().data, frames)
    assert (reading.frame.cfa, reading.frame.axes, reading.question) == (BAYER, ("t",), None)


def test_the_sidecar_of_its_files_serves_a_folder(frames, tmp_path):
    for number, frame in enumerate(frames):
        frame.tofile(tmp_path / f"{number}.raw")
    l3.save_sidecar(tmp_path / "0.raw", folder=True, width=32, height=24, cfa=BAYER)
    np.testing.assert_array_equal(l3.read(tmp_path).data, frames)


def test_numbered_planes_are_bands_until_the_question_is_answered(frames, tmp_path):
    for number, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / f"a_{number}.tif", frame)
    reading = l3.examine(tmp_path)
    np.testing.assert_array_equal(reading.frame.data, np.moveaxis(frames, 0, -1))
    bands, series = (l3.examine(tmp_path, **each) for each in reading.question.candidates)
    np.testing.assert_array_equal(bands.frame.data, reading.frame.data)
    np.testing.assert_array_equal(series.frame.data, frames)
    assert (bands.question, series.question, series.frame.axes) == (None, None, ("t",))


def test_a_long_series_is_decoded_as_it_is_sliced(frames, tmp_path, monkeypatch):
    monkeypatch.setattr(file_stack, "_MOST_HELD", 1)
    for number, frame in enumerate(frames):
        write_dng(tmp_path / f"{number}.dng", frame, BAYER if number < 3 else BAYER.shifted(0, 1))
    data = pickle.loads(pickle.dumps(l3.read(tmp_path, lazy=True).data))
    np.testing.assert_array_equal(data[:3, 5:9], frames[:3, 5:9])
    with pytest.raises(l3.L3Error, match=r"3\.dng is .* CFA BGGR, but 0\.dng"):
        data[3]


def test_frames_that_differ_in_their_levels_are_told(frames, tmp_path, caplog):
    for number, frame in enumerate(frames):
        write_dng(tmp_path / f"{number}.dng", frame, BAYER, black=60 + number)
    assert l3.read(tmp_path).black_level.tolist() == [60] * 3
    assert "differ in black level" in caplog.text


@pytest.mark.parametrize("form", ["DJI_2020_000{}_MS_{}.TIF", "IMG_180413_08065{0}_000{0}_{1}.TIF"])
def test_each_capture_of_a_drone_is_offered(form, frames, tmp_path):
    for capture in range(3):
        save_jpeg(tmp_path / form.format(capture, "RGB").replace("TIF", "JPG"))
        for band, name in enumerate(("G", "NIR", "R", "RE")):
            black = [(50714, "H", 1, 100 * band)]
            tifffile.imwrite(
                tmp_path / form.format(capture, name), frames[band] + capture, extratags=black
            )
    for capture, hints in enumerate(l3.examine(tmp_path).problem.candidates[:3]):
        cube = l3.read(tmp_path, **hints)
        np.testing.assert_array_equal(cube.data, np.moveaxis(frames, 0, -1) + capture)
        assert cube.black_level.tolist() == [0, 100, 200, 300]


@pytest.mark.parametrize("inner", ["", "capture"])
def test_a_line_scanners_folder_is_its_scan(inner, cube, tmp_path):
    (tmp_path / inner).mkdir(exist_ok=True)
    for name, data in ("leaf", cube), ("DARKREF_leaf", cube[:1]), ("whiteReference", cube[:2]):
        l3.write(tmp_path / inner / f"{name}.hdr", l3.Cube(data))
    save_jpeg(tmp_path / "leaf.png")
    frame = l3.read(tmp_path)
    np.testing.assert_array_equal(frame.data, cube)
    assert frame.source == tmp_path / inner / "leaf.hdr"
    l3.write(tmp_path / inner / "stem.hdr", l3.Cube(cube[:9]))
    hints = l3.examine(tmp_path).problem.candidates[1]
    np.testing.assert_array_equal(l3.read(tmp_path, **hints).data, cube[:9])


@pytest.mark.parametrize(
    "form",
    ["img_channel00{c}_position00{p}_time00000000{t}_z000.tif", "img_00000000{t}_{name}_000.tif"],
)
def test_micro_managers_separate_files(form, rng, tmp_path, caplog):
    data, names = rng.integers(0, 4096, (2, 3, 8, 10, 2), np.uint16), ["GFP_2", "DAPI"]
    summary = {"ChNames": names, "BitDepth": 12, "PixelSize_um": 0.65, "Interval_ms": 500}
    for p, t, c in list(np.ndindex(2, 3, 2))[:-1]:
        (folder := tmp_path / f"Pos{p}").mkdir(exist_ok=True)
        (folder / "metadata.txt").write_text(json.dumps({"Summary": summary})[:-1] + ', "Fra')
        tifffile.imwrite(folder / form.format(p=p, t=t, c=c, name=names[c]), data[p, t, ..., c])
    np.testing.assert_array_equal(l3.read(tmp_path / "Pos0").data, data[0])
    cube = l3.read(tmp_path)
    np.testing.assert_array_equal(cube.data, data[:, :2])
    assert "last time point" in caplog.text
    assert (cube.axes, cube.band_names) == (("position", "t"), tuple(names))
    assert (cube.white_level, cube.pixel_size, cube.time_step) == (4095, (0.65, 0.65), 0.5)


def test_stacks_that_do_not_refer_to_each_other_are_all_read(frames, tmp_path):
    stacks = frames.reshape(2, 2, 24, 32)
    for number, stack in enumerate(stacks):
        tifffile.imwrite(
            tmp_path / f"a_MMStack_Pos{number}.ome.tif", stack, metadata={"axes": "CYX"}
        )
        expected = np.moveaxis(stacks[: number + 1], 1, -1).squeeze()
        np.testing.assert_array_equal(l3.read(tmp_path).data, expected)


@pytest.mark.parametrize("suffix", [".tif", ".png", ".npy", ".dng", ".fits", ".ser", ".raw"])
def test_a_folder_of_darks_in_any_format(suffix, frames, tmp_path):
    save = {
        ".tif": tifffile.imwrite,
        ".png": lambda path, frame: Image.fromarray(frame).save(path),
        ".npy": np.save,
        ".dng": lambda path, frame: write_dng(path, frame, BAYER),
        ".fits": save_fits,
        ".ser": lambda path, frame: write_ser(path, np.stack([frame] * 2), 10),
        ".raw": lambda path, frame: frame.tofile(path),
    }[suffix]
    (darks := tmp_path / "darks").mkdir()
    for number, frame in enumerate(frames[1:] // 64):
        save(darks / f"dark_{number}{suffix}", frame)
    if suffix == ".raw":
        l3.save_sidecar(darks / "dark_0.raw", folder=True, width=32, height=24)
    corrected = l3.correct(l3.Mosaic(frames[0], BAYER), dark=darks)
    np.testing.assert_allclose(corrected.data, frames[0] - (frames[1:] // 64).mean(0), atol=1e-3)


def test_stacks_that_refer_to_each_other_are_one_image(frames, tmp_path):
    planes = "".join(
        f'<TiffData FirstT="{t}" PlaneCount="1"><UUID FileName="t{t}.ome.tif">urn:uuid:{t}</UUID>'
        "</TiffData>"
        for t in range(4)
    )
    for t, frame in enumerate(frames):
        description = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{t}"><Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint16" '
            f'SizeX="32" SizeY="24" SizeC="1" SizeZ="1" SizeT="4">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"t{t}.ome.tif", frame, description=description, metadata=None)
    series = l3.read(tmp_path)
    np.testing.assert_array_equal(series.data, frames)
    assert series.axes == ("t",)


def test_a_phantom_4_numbers_capture_and_band_together(frames, tmp_path):
    for capture, band in np.ndindex(2, 4):
        tifffile.imwrite(tmp_path / f"DJI_00{capture}{band + 1}.TIF", frames[band] + capture)
    cube = l3.read(tmp_path, **l3.examine(tmp_path).problem.candidates[1])
    np.testing.assert_array_equal(cube.data, np.moveaxis(frames, 0, -1) + 1)


@pytest.mark.parametrize("ending", [",5nm", "p5nm", "-40nm", "_10nm"])
def test_a_fraction_or_a_width_is_no_wavelength(ending, rng, tmp_path):
    planes = rng.integers(0, 4096, (2, 8, 10), np.uint16)
    for nm, plane in zip((450, 550), planes, strict=True):
        tifffile.imwrite(tmp_path / f"leaf_{nm}{ending}.tif", plane)
    cube = l3.read(tmp_path)
    assert cube.wavelengths is None
    np.testing.assert_array_equal(cube.data, np.moveaxis(planes, 0, -1))


def test_frames_that_differ_in_black_are_named(tmp_path, caplog):
    for number in range(2):
        tags = [(50714, "H", 1, 60 + 10 * number)]
        tifffile.imwrite(tmp_path / f"f{number}.tif", np.eye(8, dtype="u2"), extratags=tags)
    assert l3.read(tmp_path, cfa="RGGB").black_level == 65
    assert "differ in black level" in caplog.text


def test_a_missing_time_point_of_micro_manager_is_named(tmp_path, caplog):
    for time in 0, 1, 3:
        name = f"img_channel000_position000_time{time:09}_z000.tif"
        tifffile.imwrite(tmp_path / name, np.eye(8, dtype="u2") * time)
    assert l3.read(tmp_path).data[:, 0, 0].tolist() == [0, 1, 3]
    assert "time points" in caplog.text


BLACK = np.array([[60, 64], [70, 90]])


def save_with_black(folder, frames, patterns, names="0123"):
    for name, frame, black in zip(names, frames, patterns, strict=True):
        tags = (50713, "H", 2, black.shape), (50714, "H", black.size, black.ravel().tolist())
        tifffile.imwrite(folder / f"frame_{name}.tif", frame, extratags=tags)


@pytest.mark.parametrize("names", ["0123", "abcd"])
def test_a_pattern_of_black_levels_is_kept_with_a_cfa(names, frames, tmp_path, caplog):
    save_with_black(tmp_path, frames, [BLACK] * 4, names)
    frame = l3.read(tmp_path, cfa=BAYER)
    np.testing.assert_array_equal(frame.black_sites(), BLACK)
    assert l3.read(tmp_path, black_level=64).black_level == 64
    assert not caplog.text


@pytest.mark.parametrize(
    ("last", "hints"), [(BLACK, {}), (BLACK, {"band_axis": "none"}), (BLACK.T, {"cfa": BAYER})]
)
def test_a_pattern_of_black_levels_is_not_averaged_unsaid(last, hints, frames, tmp_path, caplog):
    save_with_black(tmp_path, frames, [BLACK, BLACK, BLACK, last])
    assert np.all(l3.read(tmp_path, **hints).black_level == 71)
    assert len(caplog.records) == 1
    assert "mean is used" in caplog.text


def test_bands_that_differ_in_their_no_data_value_are_told(frames, tmp_path, caplog):
    for name, frame, marker in zip(("red", "green"), frames, "07", strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tif", frame, extratags=[(42113, "s", 0, marker)])
    assert l3.read(tmp_path).no_data is None
    assert "differ in no_data" in caplog.text
