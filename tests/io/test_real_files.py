"""Each public data file opens as its README says, with the values that another reader gives."""

import zlib

import numpy as np
import pytest
import rawpy
import scipy.io
import tifffile
from PIL import Image

import napari_l3 as l3


def siblings(real_file, pattern):
    first = real_file(pattern)
    return sorted(first.parents[pattern.count("/")].glob(pattern))


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("canon_g2*", {"shape": (1720, 2312), "black_level": 32, "white_level": 1023}),
        ("canon_s40*", {"shape": (1720, 2312), "black_level": 32, "white_level": 1023}),
        ("canon_550d*", {"shape": (1156, 1734), "black_level": 2049, "white_level": 15000}),
        ("kodak_dc120*", {"cfa": "GRBG", "pixel_aspect": 1.535}),
        ("kodak_dc50*", {"cfa": "GRBG"}),
        ("rpi*dark*", {"cfa": "BGGR", "black_level": 60, "white_level": 1023}),
        ("rpi*spot*", {"cfa": "BGGR", "black_level": 60, "white_level": 1023}),
        ("nikon_d500*", {"cfa": "None", "shape": (400, 600, 3)}),
        ("iphone*", {"cfa": "None", "orientation": 6}),
    ],
)
def test_camera_raw(name, facts, real_file):
    frame = l3.read(path := real_file(f"camera-raw/{name}"))
    found = vars(frame) | {"shape": frame.data.shape}
    assert str(frame.cfa) == facts.get("cfa", "RGGB")
    for fact in facts.keys() - {"cfa"}:
        np.testing.assert_allclose(found[fact], facts[fact], rtol=4e-4)
    with rawpy.imread(str(path)) as raw:
        expected = raw.raw_image_visible
        np.testing.assert_array_equal(frame.data, expected if frame.cfa else expected[..., :3])
        if raw.color_matrix.any():
            np.testing.assert_allclose(frame.color_matrix, raw.color_matrix[:, :3], atol=2e-3)


def test_a_jpeg_xl_mosaic_in_quadrants(real_file):
    frame = l3.read(path := real_file("camera-raw/sony_jpeg_xl.dng"))
    with tifffile.TiffFile(path) as file:
        stored = file.pages.first.pages[0].asarray()
    np.testing.assert_array_equal(frame.data[::2, 1::2], stored[:2012, 3024:])
    assert (str(frame.cfa), frame.black_level.tolist()) == ("RGGB", [512] * 3)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("polarizer*", (2048, 2448)),
        ("mastcamz*", (1200, 1648)),
        ("snapshot*", (1024, 2048)),
        ("ximea*", (1088, 2048)),
    ],
)
def test_mosaics(name, shape, real_file):
    frame = l3.read(path := real_file(f"mosaics/{name}"))
    assert (type(frame), frame.data.shape) == (l3.Mosaic, shape)
    np.testing.assert_array_equal(frame.data, np.atleast_3d(Image.open(path))[..., 0], strict=True)


def test_an_imec_frame(real_file):
    path = real_file("mosaics/blank_imec.raw")
    np.testing.assert_array_equal(l3.read(path).data, np.fromfile(path, "<f4").reshape(512, 640))


@pytest.mark.parametrize(
    ("pattern", "hints", "wavelengths"),
    [
        ("multi-lens/micasense/*.tif", {}, [475, 560, 668, 840, 717]),
        ("multi-lens/sequoia/*.TIF", {}, [550, 790, 660, 735]),
        ("aberration/d1_*", {"variable": "d1_*"}, list(range(400, 701, 50))),
        ("aberration/d2_*", {"variable": "d2_*"}, list(range(400, 701, 50))),
        ("test/cave/balloons/*.png", {}, None),
    ],
)
def test_folders_of_bands(pattern, hints, wavelengths, real_file):
    files = siblings(real_file, pattern)
    cube = l3.read(files[0].parent, **hints)
    read = tifffile.imread if wavelengths else Image.open
    np.testing.assert_array_equal(cube.data, np.dstack([read(file) for file in files]))
    assert wavelengths is None or cube.wavelengths.tolist() == wavelengths


@pytest.mark.parametrize(
    ("pattern", "bands"),
    [
        ("test/kodak/*", 3),
        ("test/mcmaster/*", 3),
        ("test/histology/*", 3),
        ("train/gb82/*", 3),
        ("train/cid22/*", 3),
        ("train/clic/*", 3),
        ("*/fluorescence/*", 5),
        ("*/polarization/*", 4),
        ("tune/cave/*", 31),
        ("cubes/L7*", 6),
    ],
)
def test_photos_and_cubes(pattern, bands, real_file):
    for path in siblings(real_file, pattern):
        if path.suffix not in (".png", ".tif"):
            continue
        data = l3.read(path).data
        stored = tifffile.imread(path) if path.suffix == ".tif" else np.array(Image.open(path))
        if stored.ndim == 3 and len(stored) == bands:
            stored = np.moveaxis(stored, 0, -1)
        assert data.ndim == 2 or data.shape[-1] == bands, path.name
        assert (np.atleast_3d(data) == np.atleast_3d(stored)[..., :bands]).all(), path.name


def test_matlab_and_ome_cubes(real_file):
    path = real_file("cubes/ColorChecker25.mat")
    (expected,) = (each for each in scipy.io.loadmat(path).values() if np.ndim(each) == 3)
    np.testing.assert_array_equal(l3.read(path).data, expected)
    with tifffile.TiffFile(path := real_file("cubes/test_ome.tiff")) as file:
        expected = np.moveaxis(file.asarray(), file.series[0].axes.index("C"), -1)
    np.testing.assert_array_equal(l3.read(path).data, expected)


def test_an_envi_cube_without_a_byte_order(real_file):
    path = real_file("cubes/envi/corn*.raw")
    lines = np.fromfile(path, "<u2").reshape(31, 580, 43)
    np.testing.assert_array_equal(l3.read(path).data, lines.transpose(0, 2, 1))
    assert lines.max() == 2887


def test_every_file_of_spectra(real_file):
    holed = "AptinaMT9M031.mat", "Skin_Reflectance_Vhrel.mat"
    for path in siblings(real_file, "spectra/*/*"):
        if path.suffix != ".xsd":
            spectra = l3.read_spectra(path)
            assert 200 < spectra.wavelengths[0] < spectra.wavelengths[-1] < 3000, path.name
            assert np.nanmax(spectra.values) > np.nanmin(spectra.values), path.name
            assert np.isnan(spectra.values).any() or path.name not in holed


def test_a_micro_manager_folder(real_file):
    folder = real_file("instruments/micro-manager-12bit")
    cube = l3.read(folder)
    assert (cube.axes, cube.band_names, cube.white_level) == (("t",), ("DAPI", "FITC"), 4095)
    with tifffile.TiffFile(next(folder.glob("*.tif"))) as file:
        for number, page in enumerate(file.pages):
            np.testing.assert_array_equal(cube.data[number // 2, ..., number % 2], page.asarray())


@pytest.mark.parametrize(
    ("name", "library", "checksum"),
    [("RGB-8bit.czi", "pylibCZIrw", 2445452135), ("sample_norpix6.seq", "numpy", 307513394)],
)
def test_checksums_of_what_czifile_and_pims_read(name, library, checksum, real_file):
    pytest.importorskip(library)
    data = l3.read(real_file(f"instruments/{name}")).data
    assert zlib.crc32(np.ascontiguousarray(data)) == checksum


def test_a_packed_cine_is_near_what_pycine_reads(real_file):
    frame = l3.read(real_file("instruments/chart1.cine"))
    assert (str(frame.cfa), frame.black_level, frame.white_level) == ("GBRG", 64, 4064)
    expected = [[352, 2385, 543, 3233], [443, 824, 719, 3347], [299, 1978, 1234, 1861]]
    np.testing.assert_allclose(frame.data[100:900:301, 77::601], expected, atol=2)
