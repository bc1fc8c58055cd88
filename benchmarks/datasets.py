"""The test images. Set L3_DATA to the folder that holds ``test/kodak`` and the others.

Set L3_SPLIT=tune to choose between attempts on other spectral scenes than those that are scored.
"""

import os
import timeit
from pathlib import Path

import imagecodecs
import numpy as np
import skimage.data
import tifffile

from napari_l3.metrics.rmse_snr_psnr import color_psnr
from napari_l3.sensor.srgb import decode_srgb, encode_srgb

DATA = Path(os.environ.get("L3_DATA", Path(__file__).parents[2] / "shared" / "data"))
SPLIT = os.environ.get("L3_SPLIT", "test")
LINEAR_GAINS = np.array([0.5, 1, 0.65], np.float32)
TWELVE_BITS = 4095


def files(pattern):
    paths = sorted(DATA.glob(pattern))
    if not paths:
        raise SystemExit(f"Nothing matches {DATA / pattern}. Set L3_DATA; see docs/benchmarks.md.")
    return paths


def photos(name):
    """The photos of "kodak", "mcmaster" or "histology", encoded, in 0..1."""
    paths = [path for path in files(f"test/{name}/*") if path.suffix in (".png", ".tif")]
    return [imagecodecs.imread(path)[..., :3].astype(np.float32) / 255 for path in paths]


def cave(wavelengths=range(400, 701, 10)):
    """The CAVE scenes by name, at `wavelengths`, in 0..1."""
    if SPLIT == "tune":
        wanted = [(nm - 400) // 10 for nm in wavelengths]
        return {path.stem: _bands_last(path)[..., wanted] / 65535 for path in files("tune/cave/*")}
    scenes = {}
    for folder in (path for path in files("test/cave/*") if path.is_dir()):
        paths = sorted(folder.glob("*_ms_*.png"))
        bands = [imagecodecs.imread(paths[(nm - 400) // 10]) for nm in wavelengths]
        scenes[folder.name] = np.stack(bands, axis=-1).astype(np.float32) / 65535
    return scenes


def fluorescence():
    """Channels 1, 2, 3 and 5 of each Cell Painting field, each over its 99.9th percentile."""
    fields = [_bands_last(path)[..., [0, 1, 2, 4]] for path in files(f"{SPLIT}/fluorescence/*")]
    return [each / np.percentile(each, 99.9, axis=(0, 1)).astype(np.float32) for each in fields]


def polarization(cfa):
    """Each scene at the angles of `cfa`, in 0..1."""
    order = [int(band) // 45 for band in cfa.bands]
    return [_bands_last(path)[..., order] / 65535 for path in files(f"{SPLIT}/polarization/*")]


def tissue():
    """The density of a stained section that scikit-image ships, in 0..1."""
    grey = skimage.data.immunohistochemistry().mean(axis=-1)
    return (grey.max() - grey) / np.ptp(grey)


def _bands_last(path):
    planes = tifffile.imread(path).astype(np.float32)
    return np.moveaxis(planes, np.argmin(planes.shape), -1)


def to_linear(photo):
    """What a 12-bit sensor with unequal bands would hold."""
    return np.rint(decode_srgb(photo) * LINEAR_GAINS * TWELVE_BITS).astype(np.uint16)


def from_linear(bands):
    return encode_srgb(bands / (LINEAR_GAINS * TWELVE_BITS))


def mean_psnr(truths, estimates):
    """Colour PSNR without a border of 10 pixels, averaged over the images."""
    pairs = zip(truths, estimates, strict=True)
    return float(np.mean([color_psnr(truth, estimate, border=10) for truth, estimate in pairs]))


def large_mosaic(cfa, shape=(4000, 6000)):
    """24 Mpx of 16-bit linear samples, pieced together from the Kodak photos."""
    wide = [photo for photo in photos("kodak") if photo.shape[1] > photo.shape[0]]
    pieces = [np.rint(decode_srgb(photo) * 65535).astype(np.uint16) for photo in wide]
    rows = [np.hstack([pieces[(8 * y + x) % len(wide)] for x in range(8)]) for y in range(8)]
    return cfa.sample(np.vstack(rows)[: shape[0], : shape[1]])


def best_seconds(work, repeats=3):
    return min(timeit.repeat(work, number=1, repeat=repeats))
