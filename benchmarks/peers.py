"""Other demosaickers, each as a function from a 16-bit mosaic to bands in the same units."""

import io
import warnings

import numpy as np
import rawpy
import tifffile

from napari_l3.tiling.windows import pad_image

WHITE = 65535


def as_dng(mosaic, cfa):
    stream = io.BytesIO()
    tags = [
        (33421, "H", 2, cfa.period),
        (33422, "B", cfa.pattern.size, cfa.pattern.ravel().tolist()),
        (50706, "B", 4, (1, 4, 0, 0)),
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


def to_sixteen_bits(values):
    return np.rint(np.clip(values, 0, 1) * WHITE).astype(np.uint16)
