"""FITS and SER."""

import numpy as np
import pytest
from recordings import write_ser

import napari_l3 as l3
from napari_l3.io.readers.errors import HintNeeded


@pytest.fixture
def fits():
    return pytest.importorskip("astropy.io.fits")


@pytest.mark.parametrize("order", [None, "TOP-DOWN", "BOTTOM-UP"])
@pytest.mark.parametrize(("height", "y", "x"), [(20, 0, 0), (21, 0, 0), (20, 1, 0), (21, 1, 1)])
def test_each_sample_keeps_its_band(order, height, y, x, fits, tmp_path):
    levels = np.array([100, 30000, 65535], np.uint16)
    upright = levels[l3.CFA.parse("GRBG").band_map((height, 24), origin=(y, x))]
    stored = upright[::-1] if order == "BOTTOM-UP" else upright
    cards = {"BAYERPAT": "GRBG", "XBAYROFF": x, "YBAYROFF": y, "XPIXSZ": 3.76, "ROWORDER": order}
    fits.writeto(tmp_path / "a.FIT", stored, fits.Header(cards))
    frame = l3.read(tmp_path / "a.FIT")
    np.testing.assert_array_equal(frame.data, stored, strict=True)
    np.testing.assert_array_equal(levels[frame.cfa.band_map(stored.shape)], stored)
    assert (frame.orientation, frame.pixel_size) == (4 if order == "BOTTOM-UP" else 1, (3.76, 3.76))


def test_scaled_values_and_blanks(fits, tmp_path):
    unit = fits.PrimaryHDU(np.array([[0, 10], [-1, 4]], np.int16))
    unit.header.update(BZERO=5, BSCALE=0.5, BLANK=-1)
    unit.writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(l3.read(tmp_path / "a.fits").data, [[5, 10], [np.nan, 7]])


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
def test_a_spectral_cube_in_an_extension(kind, cube, fits, tmp_path):
    cards = {"CTYPE3": "WAVE", "CUNIT3": "Angstrom", "CRVAL3": 5000, "CRPIX3": 2, "CDELT3": 100}
    unit = getattr(fits, kind)(np.moveaxis(cube, -1, 0), fits.Header(cards))
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(tmp_path / "a.fits")
    frame = l3.read(tmp_path / "a.fits")
    np.testing.assert_array_equal(frame.data, cube)
    assert frame.wavelengths.tolist() == [490, 500, 510, 520, 530]


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("dtype", ["<u2", ">u2"])
@pytest.mark.parametrize("depth", [12, 16])
def test_the_byte_order_follows_the_samples(flag, dtype, depth, mosaic, tmp_path):
    frames = np.stack([mosaic, mosaic // 2])
    frame = l3.read(write_ser(tmp_path / "a.ser", frames.astype(dtype), 10, flag=flag, depth=depth))
    np.testing.assert_array_equal(frame.data, frames, strict=True)
    assert (str(frame.cfa), frame.white_level) == ("GBRG", 4095 if depth == 12 else None)


def test_bgr(rng, tmp_path):
    frames = rng.integers(0, 256, (2, 6, 8, 3), np.uint8)
    frame = l3.read(write_ser(tmp_path / "a.ser", frames, 101, depth=8))
    np.testing.assert_array_equal(frame.data, frames[..., ::-1])


@pytest.mark.parametrize("count", [0, 9])
def test_an_interrupted_recording_can_be_rescued(count, mosaic, tmp_path):
    path = write_ser(tmp_path / "a.ser", frames := np.stack([mosaic, mosaic // 2]), 0, count=count)
    with pytest.raises(HintNeeded, match="frames=2"):
        l3.read(path)
    np.testing.assert_array_equal(l3.read(path, frames=2).data, frames)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"CUNIT3": "m", "CRVAL3": 5e-7, "CRPIX3": 1, "CDELT3": 2.0, "PC3_3": 1e-8}, [500, 520]),
        ({"CUNIT3": "Angstroms", "CRVAL3": 5000, "CD3_3": 50}, [505, 510]),
        ({"CRVAL3": 500, "CRPIX3": 1, "CDELT3": 10, "CTYPE1": "RA---BAD"}, [500, 510]),
        (
            {"CTYPE3": "WAVE-LOG", "CUNIT3": "um", "CRVAL3": 0.5, "CRPIX3": 1, "CDELT3": 0.05},
            [500, 552.585],
        ),
        (
            {"CTYPE3": "FREQ", "CUNIT3": "THz", "CRVAL3": 600, "CRPIX3": 1, "CDELT3": -100},
            [499.654, 599.585],
        ),
    ],
)
def test_wavelengths_follow_the_world_coordinates(cards, expected, cube, fits, tmp_path):
    path = tmp_path / "a.fits.gz"
    fits.writeto(path, np.moveaxis(cube, -1, 0), fits.Header({"CTYPE3": "WAVE"} | cards))
    frame = l3.read(path)
    np.testing.assert_array_equal(frame.data, cube)
    np.testing.assert_allclose(frame.wavelengths[:2], expected, atol=1e-3)


def test_the_spectral_axis_may_be_the_first(cube, fits, tmp_path):
    cards = {"CTYPE1": "AWAV", "CUNIT1": "nm", "CRVAL1": 400, "CDELT1": 10, "EXPTIME": 2.5}
    fits.writeto(tmp_path / "a.fits", cube, fits.Header(cards))
    frame = l3.read(tmp_path / "a.fits")
    np.testing.assert_array_equal(frame.data, cube)
    assert (frame.wavelengths.tolist(), frame.exposure) == ([410, 420, 430, 440, 450], 2.5)


def test_a_dark_video_at_the_top_of_its_bits(mosaic, tmp_path):
    frames = np.stack([mosaic >> 6 << 4] * 2)
    assert l3.read(write_ser(tmp_path / "a.ser", frames, 8)).white_level == 4095 << 4


def test_ffmpeg_agrees_on_a_ser(rng, tmp_path):
    cv2 = pytest.importorskip("cv2")
    path = write_ser(tmp_path / "a.ser", rng.integers(0, 256, (3, 16, 24), np.uint8), 0, depth=8)
    video = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    np.testing.assert_array_equal(l3.read(path).data, [video.read()[1][..., 0] for _ in range(3)])


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"CTYPE3": "LINEAR", "CRVAL3": 5000.0, "CDELT3": 250.0}, [500, 525, 550]),
        ({"CRVAL3": 5000.0, "CD3_3": -250.0}, [500, 475, 450]),
        ({"CTYPE3": "LINEAR", "CRVAL3": 3.0, "CDELT3": 0.5, "DC-FLAG": 1}, [100, 316.228, 1000]),
    ],
)
def test_the_spectral_axes_of_iraf(cards, expected, fits, rng, tmp_path):
    unit = fits.PrimaryHDU(planes := rng.random((3, 8, 10)))
    unit.header.update(cards | {"CUNIT3": "Angstroms", "CRPIX3": 1})
    unit.writeto(tmp_path / "a.fits")
    cube = l3.read(tmp_path / "a.fits")
    np.testing.assert_allclose(cube.wavelengths, expected, rtol=1e-5)
    np.testing.assert_array_equal(cube.data, np.moveaxis(planes, 0, -1))
