"""PNG, Netpbm, BMP, and folders of them."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_l3 as l3
from napari_l3.io.readers.errors import HintNeeded


def save_png(path, data):
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
    return path


@pytest.mark.parametrize(("copies", "opaque"), [(1, False), (1, True), (3, False), (3, True)])
def test_a_mosaic_in_equal_channels(copies, opaque, mosaic, tmp_path):
    channels = [mosaic] * copies + [np.full_like(mosaic, 65535)] * opaque
    frame = l3.read(save_png(tmp_path / "a.PNG", np.dstack(channels).squeeze()))
    assert isinstance(frame, l3.Mosaic)
    np.testing.assert_array_equal(frame.data, mosaic, strict=True)


def test_one_coloured_pixel_makes_a_picture(tmp_path):
    data = np.zeros((300, 300, 3), np.uint8)
    data[0, 0, 2] = 1
    frame = l3.read(path := save_png(tmp_path / "a.png", data))
    assert (frame.data.shape, frame.linear, frame.band_names) == (data.shape, False, (*"RGB",))
    with pytest.raises(l3.L3Error, match="3 bands at every pixel"):
        l3.read(path, cfa="RGGB")


def test_a_fourth_channel_that_varies_is_a_band(cube, tmp_path):
    assert l3.read(save_png(tmp_path / "a.png", cube[..., :4])).data.shape[-1] == 4


@pytest.mark.parametrize("header", [b"P5 24 20 4095\n", b"P5\r\n# 3 4\r\n24 20\r\n4095\r\n", None])
def test_pgm(header, mosaic, tmp_path):
    plain = b"P2\n# note\n24 20 4095\n" + " ".join(map(str, mosaic.flat)).encode()
    (tmp_path / "a.pgm").write_bytes(header + mosaic.astype(">u2").tobytes() if header else plain)
    frame = l3.read(tmp_path / "a.pgm")
    np.testing.assert_array_equal(frame.data, mosaic, strict=True)
    assert frame.white_level == 4095


def test_bmp(mosaic, tmp_path):
    Image.fromarray(mosaic.astype(np.uint8)).save(tmp_path / "a.bmp")
    np.testing.assert_array_equal(l3.read(tmp_path / "a.bmp").data, mosaic.astype(np.uint8))


@pytest.mark.parametrize(
    ("names", "wavelengths"),
    [
        (["b1", "b2", "b9", "b10", "b11"], None),
        (["blue", "green", "nir", "red", "swir"], None),
        (["x_950nm", "x_1000nm", "x_1050nm", "x_1100nm", "x_1150.5nm"], [950, 1150.5]),
        (["e_0.4um", "d_0.5um", "c_0.6um", "b_0.7um", "a_0.8um"], [400, 800]),
    ],
)
def test_a_folder_of_bands(names, wavelengths, cube, tmp_path):
    for band, name in enumerate(names):
        tifffile.imwrite(tmp_path / f"{name}.tif", cube[..., band])
    (tmp_path / "._b1.tif").write_text("from a Mac")
    (tmp_path / "notes.txt").write_text("notes")
    frame = l3.read(tmp_path)
    np.testing.assert_array_equal(frame.data, cube)
    assert wavelengths == (wavelengths and frame.wavelengths[[0, -1]].tolist())
    assert (frame.wavelengths is None) == (wavelengths is None)
    np.testing.assert_array_equal(
        l3.read(tmp_path, lazy=True).data[2:5, 3, 1::2], cube[2:5, 3, 1::2]
    )


@pytest.mark.parametrize("form", ["IMG_000{}_{}.png", "scene{}_4{}0nm_16bit.png"])
def test_scenes_in_one_folder_are_chosen_between(form, cube, tmp_path):
    for scene, band in np.ndindex(2, 5):
        save_png(tmp_path / form.format(scene, band), cube[..., band] + scene)
    with pytest.raises(HintNeeded) as raised:
        l3.read(tmp_path)
    np.testing.assert_array_equal(l3.read(tmp_path, **raised.value.candidates[1]).data, cube + 1)


def test_a_folder_with_a_gap_or_a_misfit(mosaic, tmp_path, caplog):
    for number in 1, 2, 4:
        save_png(tmp_path / f"b_{number}.png", mosaic + number)
    np.testing.assert_array_equal(
        l3.read(tmp_path, cfa="RGGB").data, [mosaic + n for n in (1, 2, 4)]
    )
    assert "gaps" in caplog.text
    save_png(tmp_path / "b_3.png", mosaic[1:])
    with pytest.raises(l3.L3Error, match=r"b_3\.png is \(19, 24\)"):
        l3.read(tmp_path)


@pytest.mark.parametrize(("name", "dtype"), [("a.png", "u2"), ("a.pgm", "u2"), ("a.pgm", "u1")])
def test_what_pillow_saved(name, dtype, mosaic, tmp_path):
    data = mosaic.astype(dtype)
    # Our lowest Pillow writes a 16-bit PGM only from 32-bit samples.
    wide = (name, dtype) == ("a.pgm", "u2")
    Image.fromarray(data.astype("i4") if wide else data).save(tmp_path / name)
    np.testing.assert_array_equal(l3.read(tmp_path / name).data, data, strict=True)
