import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from spectral.io import envi

import napari_l3 as l3
from napari_l3.io.readers.envi_header import DATA_TYPES, read_header
from napari_l3.io.readers.errors import HintNeeded

HEADER = """ENVI
description = {Zürich, {nested}
 a = b}
; samples = 99
samples = 24
lines   = 20
bands = 5
sensor type =
data type = 12
interleave = bip
byte order = 0
wavelength units = Nanometers
wavelength = {450, 550
,650, 750,
 850,}
band names = {blau, grün, rot, a, b}
pixel size = {2e-6, 3e-6, units=Meters}
"""
WAVELENGTHS = [450, 550, 650, 750, 850]


@pytest.fixture
def save(tmp_path, cube):
    def save(text=HEADER, encoding="utf-8", header="a.hdr", data="a.img"):
        (tmp_path / header).write_bytes(text.encode(encoding))
        cube.tofile(tmp_path / data)
        return tmp_path / header

    return save


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", [0, 1])
def test_what_spectral_python_writes(interleave, order, cube, tmp_path):
    for dtype in DATA_TYPES.values():
        data, path = cube.astype(dtype), tmp_path / f"{dtype}.hdr"
        envi.save_image(str(path), data, interleave=interleave, byteorder=order)
        np.testing.assert_array_equal(l3.read(path).data, data, strict=True)
        lazy = l3.read(path.with_suffix(".img"), lazy=True).data
        np.testing.assert_array_equal(lazy[3:17:2, 5:, 1:4], data[3:17:2, 5:, 1:4])


def micrometres(unit):
    text = HEADER.replace("Nanometers", unit)
    for nm in WAVELENGTHS:
        text = text.replace(str(nm), str(nm / 1000))
    return text


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"text": HEADER.replace("byte order = 0\n", "")},
        {"text": HEADER.upper().replace("BLAU, GRÜN", "blau, grün")},
        {"text": HEADER.replace("\n", "\r\n")},
        {"text": HEADER.replace("wavelength = {", "wavelength =\n{")},
        {"text": micrometres("Micrometers")},
        {"text": micrometres("µm"), "encoding": "latin-1"},
        {"text": micrometres("Unknown")},
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16"},
        {"header": "é [1].v2.HDR", "data": "é [1].v2.RAW"},
        {"header": "a.bip.hdr", "data": "a.bip"},
        {"data": "a"},
    ],
)
def test_ordinary_variations(options, save, cube, tmp_path, caplog):
    for path in save(**options), tmp_path / options.get("data", "a.img"):
        frame = l3.read(path)
        np.testing.assert_array_equal(frame.data, cube)
        assert frame.wavelengths.tolist() == WAVELENGTHS
        assert (frame.band_names[:2], frame.pixel_size) == (("blau", "grün"), (3, 2))
    assert not caplog.text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("lines   = 20", "lines = 21", "4800 bytes, but its header describes 5040"),
        ("lines   = 20", "", "does not give 'lines'"),
        ("lines   = 20", "lines = -3", "'-3' for 'lines'"),
        ("lines   = 20", "lines = 99999999999", "limit"),
        ("type = 12", "type = 6", "complex"),
        ("interleave = bip", "", "interleave='bil'"),
        ("Meters}", "", "never close"),
        ("sensor type =", "major frame offsets = {4, 0}", "frame offsets"),
    ],
)
def test_a_bad_header_names_the_cause(old, new, words, save):
    with pytest.raises(l3.L3Error, match=words):
        l3.read(save(HEADER.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("450, ", "", "4 wavelengths for 5 bands"),
        ("450", "blue", "make no sense"),
        ("Nanometers", "Micrometers", "450000 nm"),
        ("lines   = 20", "lines = 10", "4800 bytes"),
    ],
)
def test_a_doubtful_header_warns(old, new, words, save, caplog):
    l3.read(save(HEADER.replace(old, new)))
    assert words in caplog.text


def test_hints_correct_a_header(save, cube):
    path = save(HEADER.replace("bip", "?").replace("order = 0", "order = 1"))
    with pytest.raises(HintNeeded):
        l3.read(path)
    frame = l3.read(path, interleave="bip", byte_order="little", wavelengths="400:100:800")
    np.testing.assert_array_equal(frame.data, cube)
    assert frame.wavelengths.tolist() == [400, 500, 600, 700, 800]


def test_compressed_with_an_offset(save, cube):
    path = save(HEADER + "file compression = 1\nheader offset = 6")
    path.with_suffix(".img").write_bytes(gzip.compress(bytes(6) + cube.tobytes()))
    np.testing.assert_array_equal(l3.read(path).data, cube)


def test_esri(save, cube):
    text = "BYTEORDER I\nLAYOUT BIP\nNROWS 20\nNCOLS 24\nNBANDS 5\nNBITS 16\n"
    frame = l3.read(save(text + "WAVELENGTHS\n450\n550\n650\n750\n850\nWAVELENGTHS_END\n"))
    np.testing.assert_array_equal(frame.data, cube)
    assert frame.wavelengths.tolist() == WAVELENGTHS


def test_two_data_files_are_not_guessed_between(save):
    save(data="a.raw")
    with pytest.raises(l3.L3Error, match=r"a\.img and a\.raw"):
        l3.read(save())


@given(st.lists(st.sampled_from([*HEADER.split("\n"), "}", "{", "=", "bands = 0", "nrows 4"])))
def test_any_header_opens_or_is_refused(save, lines):
    try:
        assert l3.read(save("\n".join(["ENVI", *lines]))).data.size
    except l3.L3Error as error:
        assert "a." in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("corn-kernel-hyperspectral.raw", (31, 43, 580)),
        ("whiteReference", (1, 320, 70)),
        ("WTC_ENDMEMBERS.hdr", (30, 1, 224)),
    ],
)
def test_real_cubes(name, shape, real_file):
    frame = l3.read(real_file(f"cubes/envi/{name}"))
    assert (frame.data.shape, frame.wavelengths.shape) == (shape, shape[-1:])
    assert "corn" not in name or frame.data.max() == 2887


@pytest.mark.parametrize(
    ("name", "bands", "listed"),
    [
        ("1_RT_New", 24, 24),
        ("arcgis", 636, 636),
        ("darkReference2", 978, 35),
        ("nested*", 110, 110),
    ],
)
def test_real_headers(name, bands, listed, real_file):
    path = real_file(f"cubes/envi-headers/{name}.hdr")
    assert len(read_header(path)["wavelength"].split(",")) == listed
    with pytest.raises(l3.L3Error, match=f"in {bands} bands, but its data file is missing"):
        l3.read(path)


@pytest.mark.parametrize("data", ["a.cal", "a.REF", "a.001", "a.cap"])
def test_data_under_any_suffix(data, save, cube, tmp_path):
    for other in "a.png", "a.dat", "a.sta":
        (tmp_path / other).write_bytes(b"something else")
    for path in save(data=data), tmp_path / data:
        np.testing.assert_array_equal(l3.read(path).data, cube)


@pytest.mark.parametrize("unit", ["Micrometers", "Unknown"])
def test_what_the_values_mean_survives_an_export(unit, save, cube, tmp_path):
    more = (
        "fwhm = {0.01, 0.012, 0.014, 0.016, 0.02}\nbbl = {1, 0, 1, 1.0, 0}\ntint = 5.00\n"
        "data gain values = {1, 2, 3, 4, 5}\ndata offset values = {7, 7, 7, 7, 7}\n"
        "data ignore value = 0\nreflectance scale factor = 1e4\n"
    )
    frame = l3.read(save(micrometres(unit) + more))
    np.testing.assert_array_equal(frame.data, cube)
    assert (frame.bad_bands, frame.value_offset, frame.exposure) == ((1, 4), 7, 0.005)
    l3.write(tmp_path / "b.hdr", frame)
    image = envi.open(tmp_path / "b.hdr")
    assert (image.bands.bandwidths, image.scale_factor) == ([10, 12, 14, 16, 20], 1e4)
    assert (image.metadata["bbl"], image.metadata["data ignore value"]) == ([1, 0, 1, 1, 0], "0")
    assert image.metadata["data gain values"] == list("12345")


def test_gains_of_the_wrong_length_are_not_applied_silently(save, caplog):
    assert l3.read(save(HEADER + "data gain values = {1, 2}\n")).value_scale is None
    assert "'data gain values' of a.hdr does not hold 5 numbers" in caplog.text


RADIANCE = "data gain values = {1, 2, 3, 4, 5}\ndata offset values = {-1, 0, 1, 2, 3}\n"
REFLECTANCE = (
    "data reflectance gain values = {2e-5, 3e-5, 4e-5, 5e-5, 6e-5}\n"
    "data reflectance offset values = {-0.1, -0.1, -0.1, -0.1, -0.2}\n"
)


@pytest.mark.parametrize(
    ("others", "hints"),
    [
        ("", {}),
        ("data gain values = {1, 1, 1, 1, 1}\n", {}),
        (RADIANCE, {"variable": "reflectance"}),
    ],
)
def test_reflectance_gains(others, hints, save, cube, tmp_path, caplog):
    frame = l3.read(save(HEADER + others + REFLECTANCE), **hints)
    np.testing.assert_array_equal(frame.data, cube)
    l3.write(tmp_path / "b.hdr", frame)
    true = cube * np.arange(2, 7) * 1e-5 - [0.1, 0.1, 0.1, 0.1, 0.2]
    for each in frame, l3.read(tmp_path / "b.hdr"):
        np.testing.assert_allclose(l3.reconstruct(each).data, true, atol=1e-6)
    assert "gains" not in caplog.text


def test_of_two_kinds_of_gains_the_one_that_counts_is_named(save, cube, caplog):
    frame = l3.read(save(HEADER + RADIANCE + REFLECTANCE))
    np.testing.assert_array_equal(l3.reconstruct(frame).data, cube * np.arange(1, 6) + range(-1, 4))
    assert "variable='reflectance'" in caplog.text
    with pytest.raises(HintNeeded, match="no gains for 'reflectance'"):
        l3.read(save(HEADER + RADIANCE), variable="reflectance")
