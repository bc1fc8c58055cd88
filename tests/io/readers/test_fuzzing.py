"""Damaged files give an `L3Error` or a result, in bounded memory.

`L3_FUZZ_ROUNDS` sets how many are tried for each format.
"""

import json
import os
import re
import tracemalloc
import warnings
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from dng import write_dng, write_pi_jpeg
from recordings import write_avi, write_cine, write_seq, write_ser
from scipy.io import netcdf_file

import napari_l3 as l3

ROUNDS = int(os.environ.get("L3_FUZZ_ROUNDS", 40))
MOST_BYTES = 256 << 20
FRAMES = np.random.default_rng(0).integers(0, 4096, (2, 24, 32), np.uint16)
WORDS = "0", "-1", "1e308", "nan", "inf", "4294967295", "9" * 20, "<a>", *'{},=\n"é'
NUMBERS = 0, 1, 2, 255, 0x7FFF, 0xFFFF, 0x7FFFFFFF, 0xFFFFFFFF
AS_BYTES = [frame.tobytes() for frame in FRAMES]


def envi(path):
    FRAMES.tofile(path.with_suffix(".img"))
    path.write_text(
        "ENVI\nsamples = 32\nlines = 24\nbands = 2\nheader offset = 0\ndata type = 12\n"
        "interleave = bsq\nbyte order = 0\nwavelength = {450, 550}\nfwhm = {10, 12}\nbbl = {1, 0}\n"
        "band names = {a, b}\ndata gain values = {2, 3}\ndata ignore value = 7\n"
        "reflectance scale factor = 100\nmap info = {UTM, 1, 1, 5, 4, 30, 30, 33, North, WGS-84}\n"
    )


def imec_description(path):
    FRAMES[0].tofile(path.with_suffix(""))
    path.write_text(
        '<array><data_format data_type="uint" byte_depth="2" nr_rows="24" nr_cols="32" '
        'nr_bands="1" saturation_value="1023" offset_sensor_y="2"/>'
        '<data_info integration_time_ms="3"/></array>'
    )


def imec_calibration(path):
    bands = "".join(
        f'<band index="{n}"><peaks><peak order="1"><wavelength_nm>{500 + 20 * n}</wavelength_nm>'
        f'<fwhm_nm>9</fwhm_nm></peak></peaks><response values="0.1 0.{n} 0.3"/></band>'
        for n in range(2)
    )
    sizes = {"pattern_width": 2, "pattern_height": 1, "filter_width": 1, "filter_height": 1}
    sizes |= {"spectral_range_start_nm": 490, "spectral_range_end_nm": 570}
    area = {"offset_x": 0, "offset_y": 0, "width": 32, "height": 24}
    zone, area = ("".join(f"<{k}>{v}</{k}>" for k, v in each.items()) for each in (sizes, area))
    path.write_text(
        '<sensor_calibration version="3"><sensor_info><width_px>32</width_px><height_px>24'
        "</height_px></sensor_info><filter_info><calibration_info><sample_points_nm values="
        '"490 520 570"/></calibration_info><filter_zones><filter_zone layout="MOSAIC">'
        f"<filter_area>{area}</filter_area>{zone}<bands>{bands}</bands></filter_zone>"
        "</filter_zones></filter_info><system_info><spectral_correction_info><correction_matrices>"
        "<correction_matrix><name>a</name><type>reflectance</type><virtual_bands><virtual_band>"
        '<wavelength_nm>510</wavelength_nm><coefficients values="0.6 0.4"/></virtual_band>'
        "</virtual_bands></correction_matrix></correction_matrices></spectral_correction_info>"
        "</system_info></sensor_calibration>"
    )


def dng(path):
    opcodes = bytes([0, 0, 0, 1, 0, 0, 0, 9, *bytes(11), 80])
    opcodes += np.array([0, 0, 24, 32, 0, 1, 1, 1, 1, 1], ">u4").tobytes()
    opcodes += np.array([1, 1, 0, 0], ">f8").tobytes() + bytes([0, 0, 0, 1, 64, 0, 0, 0])
    tags = (50975, "H", 1, 2), (50716, "2i", 24, [1, 2] * 24), (51009, "B", len(opcodes), opcodes)
    write_dng(
        path, FRAMES[0], l3.CFA.parse("RGGB"), black=[[1, 2]], active=(1, 1, 24, 32), tags=tags
    )


def tiff(path):
    notes = json.dumps({"BitDepth": 12, "PixelSizeUm": 2})
    tags = (51123, "s", 0, notes), (50714, "H", 1, 5), (281, "H", 1, 4095)
    rgb, profile = np.dstack([*FRAMES, FRAMES[0] // 2]), imagecodecs.cms_profile("adobergb")
    tifffile.imwrite(path, rgb, extratags=tags, iccprofile=profile, metadata=None)


def png(path):
    plain = imagecodecs.png_encode(FRAMES[0])
    chunks = (b"gAMA\0\0\xb1\x8f", b"sBIT\x0c")
    extra = (len(c[4:]).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    path.write_bytes(plain[:33] + b"".join(extra) + plain[33:])


def fits(path):
    library = pytest.importorskip("astropy.io.fits")
    cards = {"CTYPE3": "WAVE", "CUNIT3": "nm", "CRVAL3": 500, "CDELT3": 10, "BAYERPAT": "RGGB"}
    library.writeto(path, FRAMES, library.Header(cards))


def netcdf(path):
    with netcdf_file(path, "w") as file:
        for name, length in zip(("wavelength", "y", "x"), FRAMES.shape, strict=True):
            file.createDimension(name, length)
            axis = file.createVariable(name, "f", (name,))
            axis[:], axis.units = 400 + 10 * np.arange(length), "nm"
        image = file.createVariable("a", "h", tuple(file.dimensions))
        image[:], image.valid_range, image.scale_factor = FRAMES, np.int16([1, 4000]), 0.5


def sidecar(path):
    FRAMES.tofile(dump := path.with_name("a.raw"))
    l3.save_sidecar(
        dump, width=30, height=24, stride=64, offset=0, cfa="RG/GB", black_level=[1, 2, 3]
    )


def text(content):
    return lambda path: path.write_text(content)


def pixels(path):
    """A lazy array may be as large as it likes, so only its corner is read."""
    data = l3.read(path, lazy=True).data
    return data[(slice(32),) * len(data.shape)]


FILES = {
    "a.avi": (lambda path: write_avi(path, AS_BYTES, 32, 24, b"Y16 ", 16, extended=1), pixels),
    "a.seq": (lambda path: write_seq(path, FRAMES, bits=12, version=3), pixels),
    "a.cine": (lambda path: write_cine(path, AS_BYTES, 32, 24, 16, cfa=3), pixels),
    "a.ser": (lambda path: write_ser(path, FRAMES, 8), pixels),
    "a.pgm": (lambda path: path.write_bytes(b"P5 32 24 4095\n" + AS_BYTES[0]), pixels),
    "a.npy": (lambda path: np.save(path, FRAMES[0]), pixels),
    "a.jpg": (lambda path: write_pi_jpeg(path, FRAMES[0], b"imx477", 2, 12), pixels),
    "a.dng": (dng, pixels),
    "a.tif": (tiff, pixels),
    "a.png": (png, pixels),
    "a.fits": (fits, pixels),
    "a.nc": (netcdf, pixels),
    "a.hdr": (envi, pixels),
    "a.raw.xml": (imec_description, pixels),
    "a.raw.l3.json": (sidecar, lambda path: pixels(path.with_name("a.raw"))),
    "a.xml": (imec_calibration, l3.read_calibration),
    "stacked.csv": (text("R\nnm,a\n400,0.1\n500,0.3\nG\nnm,a\n410,5\n600,0.6\n"), l3.read_spectra),
    "pairs.csv": (text("R;;G;\nx;y;x;y\n400;0,1;510;0,5\n500;0,3;600;6\n"), l3.read_spectra),
    "rows.csv": (text("nm,400,500\nR,0.1,0.3\nnm,510,600\nG,0.5,0.6\n"), l3.read_spectra),
    "long.csv": (text("band,wl,v\nR,400,1\nG,400,4\nR,500,3\nG,500,5\n"), l3.read_spectra),
}


def damage(content, rng):
    """A few changes, to words in a text, and otherwise to bytes near those that are not zero."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        if content[:400].isascii() and b"\0" not in content[:400]:
            words = list(re.finditer(rb"[\w.]+|\S", content[:2880]))
            start, stop = words[rng.integers(len(words))].span()
            word = rng.choice([*WORDS, ""]).encode()
            # FITS cards keep their length.
            content[start:stop] = (
                word.rjust(stop - start)[: stop - start] if b"SIMPLE" in content else word
            )
        else:
            start = max(rng.choice(np.flatnonzero(content[:1200])) - rng.integers(4), 0)
            size, order = int(rng.choice([1, 2, 4])), rng.choice(["little", "big"])
            value = int(rng.choice([*NUMBERS, rng.integers(1 << 32)])) % 256**size
            content[start : start + size] = value.to_bytes(size, str(order))
    return content[: rng.integers(len(content))] if rng.random() < 0.1 else content


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_an_error_of_ours_or_a_result(name, tmp_path):
    write, read = FILES[name]
    write(path := tmp_path / name)
    content = path.read_bytes()
    assert read(path) is not None
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            path.write_bytes(damage(content, np.random.default_rng(seed)))
            try:
                with warnings.catch_warnings(action="ignore"):
                    read(path)
            except l3.L3Error:
                pass
            assert tracemalloc.get_traced_memory()[1] < MOST_BYTES, f"seed {seed}"
    finally:
        tracemalloc.stop()


def test_a_netcdf_header_cannot_claim_more_than_its_file(tmp_path):
    netcdf(path := tmp_path / "a.nc")
    path.write_bytes(path.read_bytes().replace(b"\0\0\0\x05units", b"\x7f\0\0\0units"))
    with pytest.raises(l3.L3Error, match="claims an entry"):
        l3.read(path)
