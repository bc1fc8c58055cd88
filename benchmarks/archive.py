"""The size and speed of .l3z archives, beside lossless JPEG XL on the planes of the CFA's sites.

    python benchmarks/archive.py [kodak] [real]

Sizes are those of whole files for .l3z, and of the planes' streams for JPEG XL, at its default
effort. Both run on one thread. Times are the process's processor time, with the kernel compiled.
Decoding counts as the best of three turns.
"""

import logging
import os
import sys
import tempfile
import time
from pathlib import Path

import imagecodecs
import numpy as np
from datasets import DATA, photos

import napari_l3 as l3

REAL = {
    "camera-raw/canon_550d_magiclantern_14bit.dng": {},
    "camera-raw/canon_g2_colorchecker.crw": {},
    "camera-raw/canon_s40_box.crw": {},
    "camera-raw/kodak_dc120_uncompressed.kdc": {},
    "camera-raw/kodak_dc50.kdc": {},
    "camera-raw/rpi_pidng_10bit_dark.dng": {},
    "camera-raw/rpi_pidng_10bit_spot.dng": {},
    "camera-raw/sony_jpeg_xl.dng": {},
    "mosaics/blank_imec.raw": {},
    "mosaics/mastcamz_sol38_bayer.png": {"cfa": "RGGB"},
    "mosaics/polarizer_IMX250MZR.png": {"cfa": "polar"},
    "mosaics/snapshot_4x4_room.tif": {"cfa": "4x4"},
    "mosaics/ximea_5x5_orchard.png": {"cfa": "5x5"},
    "headerless/arducam_1160x800_mipi_raw10_stride1472.raw": {
        "width": 1160,
        "height": 800,
        "packing": "mipi10",
        "stride": 1472,
        "cfa": "BGGR",
    },
    "headerless/infiniteisp_1920x1080_12bit_u16le_bggr.raw": {
        "width": 1920,
        "height": 1080,
        "cfa": "BGGR",
    },
    "instruments/chart1.cine": {},
    "instruments/sample_norpix6.seq": {},
    "multi-lens/micasense/IMG_0001_1.tif": {},
    "multi-lens/sequoia/IMG_180413_080658_0000_GRE.TIF": {},
}


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def compare(mosaic, path):
    """Bits a pixel, and Mpx/s to encode and to decode: a row for .l3z, and one for JPEG XL."""
    values = np.array(mosaic.data)
    mosaic = mosaic.with_data(values, black_removed=False)
    whole = values.astype(np.uint16) if values.dtype.kind == "f" else values
    height, width = mosaic.cfa.period if mosaic.cfa else (1, 1)
    planes = [
        np.ascontiguousarray(frame[y::height, x::width])
        for frame in whole.reshape(-1, *whole.shape[-2:])
        for y, x in np.ndindex(height, width)
    ]
    _, ours_in = timed(lambda: l3.write(path, mosaic, overwrite=True))
    streams, peer_in = timed(
        lambda: [imagecodecs.jpegxl_encode(each, lossless=True, numthreads=1) for each in planes]
    )
    ours_out = peer_out = np.inf
    for _ in range(3):
        back, ours = timed(lambda: l3.read(path, lazy=False))
        _, peer = timed(lambda: [imagecodecs.jpegxl_decode(each, numthreads=1) for each in streams])
        ours_out, peer_out = min(ours_out, ours), min(peer_out, peer)
    assert np.array_equal(back.data, values)
    rows = (path.stat().st_size, ours_in, ours_out), (sum(map(len, streams)), peer_in, peer_out)
    megapixels = values.size / 1e6
    return np.array([(8 * n / values.size, megapixels / a, megapixels / b) for n, a, b in rows])


def show(name, figures):
    cells = [f"{figures[0, 0]:.2f}", f"{figures[1, 0]:.2f}"]
    cells += [f"{speed:.1f}" for speed in figures[:, 1:].T.ravel()]
    print("|", " | ".join([name, *cells]), "|", flush=True)


def main(parts, path):
    print("| Frame | Bits | JPEG XL | Encode, Mpx/s | JPEG XL | Decode, Mpx/s | JPEG XL |")
    print("|---|---|---|---|---|---|---|")
    compare(l3.Mosaic(np.arange(64, dtype=np.uint8).reshape(8, 8) % 7, "RGGB"), path)
    if "kodak" in parts:
        cfa = l3.CFA.parse("GRBG")  # The chapter's phase.
        frames = (cfa.sample(np.rint(255 * photo).astype(np.uint8)) for photo in photos("kodak"))
        figures = np.array([compare(l3.Mosaic(frame, cfa), path) for frame in frames])
        show("Kodak, mean", figures.mean(axis=0))
        show("Kodak, largest", figures[figures[:, 0, 0].argmax()])
        show("Kodak, least gain", figures[(figures[:, 0, 0] / figures[:, 1, 0]).argmax()])
    for name, hints in REAL.items() if "real" in parts else ():
        show(Path(name).name, compare(l3.read(DATA / name, **hints), path))


if __name__ == "__main__":
    logging.getLogger("napari_l3").setLevel(logging.ERROR)
    if hasattr(os, "sched_setaffinity"):  # Reading takes a thread for each core that it may use.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1:] or ["kodak", "real"], Path(folder, "frame.l3z"))
