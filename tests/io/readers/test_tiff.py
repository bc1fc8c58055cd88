import pickle

import numpy as np
import pytest
import tifffile

import napari_l3 as l3
from napari_l3.io.readers.errors import HintNeeded


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bigtiff": True, "byteorder": ">"},
        {"ome": True},
        {"imagej": True},
        {"compression": "lzw", "rowsperstrip": 3},
        {"compression": "zlib", "tile": (16, 16), "predictor": True},
    ],
)
def test_a_mosaic_needs_its_cfa(options, mosaic, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.TIF", mosaic, **options)
    with pytest.raises(l3.L3Error, match="cfa="):
        l3.demosaic(l3.read(path))
    frame = l3.read(path, cfa="GBRG")
    np.testing.assert_array_equal(frame.data, mosaic, strict=True)
    assert (str(frame.cfa), frame.pixel_size) == ("GBRG", None)
    lazy = l3.read(path, lazy=True).data
    for array in lazy, pickle.loads(pickle.dumps(lazy)):
        np.testing.assert_array_equal(array[3:18:2, ::-5], mosaic[3:18:2, ::-5])


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("metadata", [{}, None])
def test_bands_as_samples(planar, metadata, cube, tmp_path):
    stored = cube if planar == "contig" else np.moveaxis(cube, -1, 0)
    options = {"photometric": "minisblack", "planarconfig": planar, "metadata": metadata}
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    np.testing.assert_array_equal(l3.read(tmp_path / "a.tif").data, cube)


@pytest.mark.parametrize("bands", [4, 5])
def test_a_cube_saved_without_options_keeps_every_band(bands, cube, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", cube[..., :bands])
    np.testing.assert_array_equal(l3.read(tmp_path / "a.tif").data, cube[..., :bands])


@pytest.mark.parametrize("appended", [False, True])
def test_unlabelled_pages_are_bands_or_frames_as_told(appended, cube, tmp_path):
    pages, path = np.moveaxis(cube, -1, 0), tmp_path / "a.tif"
    for part in pages if appended else [pages]:
        tifffile.imwrite(path, part, append=True)
    with pytest.raises(HintNeeded) as raised:
        l3.read(path)
    assert raised.value.candidates[:2] == [{"band_axis": 0}, {"band_axis": "none"}]
    np.testing.assert_array_equal(l3.read(path, band_axis=0).data, cube)
    np.testing.assert_array_equal(l3.read(path, wavelengths="400:50:600").data, cube)
    np.testing.assert_array_equal(l3.read(path, cfa="RGGB").data, pages)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True, "photometric": "minisblack"}]
)
def test_a_cfa_outranks_a_default_label(options, cube, tmp_path):
    frames = np.moveaxis(cube, -1, 0)[:3]
    tifffile.imwrite(tmp_path / "a.tif", frames, **options)
    np.testing.assert_array_equal(l3.read(tmp_path / "a.tif", cfa="RGGB").data, frames)


def test_ome_with_a_pyramid(rng, tmp_path):
    data = rng.integers(0, 4096, (2, 3, 4, 32, 48), np.uint16)
    notes = {
        "axes": "TCZYX",
        **{"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5},
        "Channel": {
            "Name": ["a", "b", "c"],
            "EmissionWavelength": [0.45, 0.55, 0.65],
            "EmissionWavelengthUnit": ["µm"] * 3,
        },
    }
    options = {"photometric": "minisblack", "tile": (16, 16), "compression": "zlib"}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(data, subifds=1, metadata=notes, **options)
        file.write(data[..., ::2, ::2], subfiletype=1, **options)
    frame, expected = l3.read(tmp_path / "a.ome.tif", lazy=True), np.moveaxis(data, 1, -1)
    np.testing.assert_array_equal(frame.data, expected)
    np.testing.assert_array_equal(frame.data.levels[0][1, 2], expected[1, 2, ::2, ::2])
    assert (frame.axes, frame.band_names, frame.pixel_size) == (("t", "z"), (*"abc",), (0.5, 0.25))
    assert frame.wavelengths.tolist() == [450, 550, 650]


def test_imagej(cube, tmp_path):
    notes = {"axes": "CYX", "unit": "um", "Labels": [f"{nm} nm" for nm in range(400, 900, 100)]}
    stored = np.moveaxis(cube, -1, 0)
    tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, resolution=(4, 2), metadata=notes)
    frame = l3.read(tmp_path / "a.tif")
    assert (frame.pixel_size, frame.wavelengths[-1]) == ((0.5, 0.25), 800)


def test_gdal(cube, tmp_path):
    items = [("wavelength", 0.4, 0), ("wavelength", 0.5, 1), ("wavelength_units", "Micrometers", 0)]
    items += [("DESCRIPTION", "a &amp;amp; b", 0), ("DESCRIPTION", "c", 1)]
    text = "".join(f'<Item name="{n}" sample="{band}">{v}</Item>' for n, v, band in items)
    tag = 42112, "s", 0, f"<GDALMetadata>{text}</GDALMetadata>"
    tifffile.imwrite(tmp_path / "a.tif", cube[..., :2], planarconfig="contig", extratags=[tag])
    frame = l3.read(tmp_path / "a.tif")
    assert (frame.wavelengths.tolist(), frame.band_names) == ([400, 500], ("a & b", "c"))


def test_several_images_are_chosen_between_but_a_thumbnail_is_not(mosaic, tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for name, data in ("left", mosaic), ("right", mosaic + 1), ("small", mosaic[:4, :4]):
            file.write(data, metadata={"Name": name})
    with pytest.raises(HintNeeded) as raised:
        l3.read(path)
    assert len(raised.value.candidates) == 2
    for variable in "right", 1:
        np.testing.assert_array_equal(l3.read(path, variable=variable).data, mosaic + 1)


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib", "metadata": None}]
)
def test_a_stack_cut_short_is_refused(options, cube, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.moveaxis(cube, -1, 0), **options)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(l3.L3Error, match="whole"):
        l3.read(path, cfa="RGGB", lazy=True)


def test_entities_are_not_expanded(mosaic, tmp_path):
    text = '<?xml version="1.0"?><!DOCTYPE OME [<!ENTITY a "b">]><OME>&a;</OME>'
    tifffile.imwrite(tmp_path / "a.tif", mosaic, description=text, metadata=None)
    with pytest.raises(l3.L3Error, match="entities"):
        l3.read(tmp_path / "a.tif")


def test_real_files(real_file):
    assert l3.read(real_file("cubes/L7_ETMs.tif")).data.shape == (352, 349, 6)
    assert l3.read(real_file("mosaics/snapshot_4x4_room.tif")).data.shape == (1024, 2048)
    frame = l3.read(real_file("cubes/test_ome.tiff"))
    assert (frame.data.shape, frame.axes) == ((4, 72, 70, 2), ("z",))
    assert frame.pixel_size == pytest.approx((0.0775, 0.0775), abs=1e-4)
