"""Other demosaickers, each as a function from a 16-bit mosaic to bands in the same units."""

import io
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import rawpy
import tifffile

from napari_l3.sensor.cfa import CFA, find_shift
from napari_l3.sensor.srgb import decode_srgb
from napari_l3.tiling.windows import pad_image

WHITE = 65535
RAWTHERAPEE_PROFILE = """[Version]
Version=349
[White Balance]
Enabled=true
Setting=Camera
[Color Management]
InputProfile=(none)
WorkingProfile=sRGB
OutputProfile=No ICM: sRGB output
[RAW]
CA=false
[RAW Bayer]
Method={method}
Border=0
"""


def as_dng(mosaic, cfa):
    stream = io.BytesIO()
    tags = [
        (33421, "H", 2, cfa.period),
        (33422, "B", cfa.pattern.size, cfa.pattern.ravel().tolist()),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50728, "2I", 3, (1, 1) * 3),
        (50717, "H", 1, WHITE),
    ]
    tifffile.imwrite(stream, mosaic, photometric="cfa", extratags=tags, metadata=None)
    stream.seek(0)
    return stream


def libraw(algorithm):
    """LibRaw with no colour processing. On X-Trans, "AHD" runs Markesteijn's three passes."""

    def prepare(mosaic, cfa):
        height, width = mosaic.shape
        if cfa.period != (2, 2) and min(height, width) < 512:
            # Markesteijn refuses frames smaller than its tile.
            mosaic = pad_image(mosaic, 12, cfa.pattern)[12:, 12:]
        raw = rawpy.imread(as_dng(mosaic, cfa))
        raw.unpack()
        return lambda: raw.postprocess(
            demosaic_algorithm=rawpy.DemosaicAlgorithm[algorithm],
            output_color=rawpy.ColorSpace.raw,
            output_bps=16,
            gamma=(1, 1),
            no_auto_bright=True,
            adjust_maximum_thr=0,
            user_wb=[1, 1, 1, 1],
        )[:height, :width]

    return prepare


def opencv(mosaic, cfa):
    import cv2

    cv2.setNumThreads(1)
    return lambda: cv2.demosaicing(mosaic, getattr(cv2, f"COLOR_Bayer{cfa}2RGB_EA"))


def colour_demosaicing(method):
    def prepare(mosaic, cfa):
        with warnings.catch_warnings(action="ignore"):
            import colour_demosaicing

        function = getattr(colour_demosaicing, f"demosaicing_CFA_Bayer_{method}")
        return lambda: function(mosaic, str(cfa))

    return prepare


def rawtherapee(method):
    """RawTherapee's program, with every step but demosaicking off. `method` is its own name.

    The function has an attribute `overhead`: the same run without demosaicking, to subtract.
    """

    def prepare(mosaic, cfa):
        folder = tempfile.TemporaryDirectory()
        source, target, profile = (
            Path(folder.name, name) for name in ("in.dng", "out.tif", "p.pp3")
        )
        source.write_bytes(as_dng(mosaic, cfa).getvalue())

        def run(method=method, folder=folder):
            profile.write_text(RAWTHERAPEE_PROFILE.format(method=method))
            options = "-o", target, "-p", profile, "-t", "-b16", "-Y", "-q", "-c", source
            subprocess.run(["rawtherapee-cli", *options], check=True, capture_output=True)
            return tifffile.imread(target)

        def encoded():
            # The program writes sRGB, whose curve is undone here.
            return decode_srgb(run() / np.float32(WHITE)) * WHITE

        encoded.timed, encoded.overhead = run, partial(run, "mono")
        return encoded

    return prepare


def demosaicnet(mosaic, cfa):
    """Gharbi et al. 2016, as on PyPI. It takes the phase GRBG, and loses 32 pixels on each side."""
    import torch

    with warnings.catch_warnings(action="ignore"):
        from demosaicnet.modules import BayerDemosaick

    torch.set_num_threads(1)
    network, rim = BayerDemosaick().eval(), 32
    y, x = find_shift(cfa, CFA.parse("GRBG"))
    padded = pad_image(mosaic / np.float32(WHITE), rim + 2, cfa.pattern)[y:, x:]
    padded = padded[: len(padded) // 2 * 2, : padded.shape[1] // 2 * 2]
    planes = padded * (CFA.parse("GRBG").band_map(padded.shape) == np.arange(3)[:, None, None])

    def run():
        with torch.no_grad():
            image = network(torch.from_numpy(planes)[None])[0].permute(1, 2, 0).numpy()
        lost = (len(padded) - len(image)) // 2
        return (
            image[rim + 2 - y - lost :, rim + 2 - x - lost :][: len(mosaic), : mosaic.shape[1]]
            * WHITE
        )

    return run


def to_sixteen_bits(values):
    return np.rint(np.clip(values, 0, 1) * WHITE).astype(np.uint16)
