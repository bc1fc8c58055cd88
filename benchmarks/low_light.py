"""Score and time the methods for low light and several frames.

Name sections to run only those: ``python benchmarks/low_light.py fuller burst``. Times are
processor seconds for each megapixel, so they count every thread.
"""

import os
import sys
import time
from functools import partial

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import datasets
import numpy as np
from scipy import ndimage, signal
from skimage import restoration as skimage

import napari_l3 as l3
from napari_l3 import baselines, restoration

SIGMA = 20 / 255
BAYER = l3.CFA.parse("RGGB")
SIXTEEN_BANDS = range(400, 701, 20)


def kodak(step=1):
    return datasets.photos("kodak")[::step]


def psnr(truths, estimates):
    """Not clipped, since clipping alone would count as removing noise."""
    pairs = zip(truths, estimates, strict=True)
    return np.mean([-10 * np.log10(np.mean((a - b)[10:-10, 10:-10] ** 2)) for a, b in pairs])


def noisy(images, sigma):
    return [l3.NoiseModel(sigma).add_to(image, seed) for seed, image in enumerate(images)]


def table(title, truths, inputs, methods, score=psnr, start=None):
    """Each method's score, and its gain on `start` or else on the first method."""
    print(f"\n{title}")
    pixels = sum(np.prod(truth.shape[:2]) for truth in truths) / 1e6
    for name, method in methods.items():
        if len(methods) > 1 and isinstance(inputs[0], np.ndarray):
            method(inputs[0][:64, :64])  # compiles
        began = time.process_time()
        results = [method(each) for each in inputs]
        seconds, value = time.process_time() - began, score(truths, results)
        start = value if start is None else start
        print(f"  {name:36}{value:6.2f} dB {value - start:+6.2f} {seconds / pixels:7.2f} s/Mpx")


def fuller():
    photos = kodak()
    forms = "additive", "multiplicative"
    for form in forms:
        fits = [restoration.fit_color_model(photo, form=form).fitted for photo in photos]
        print(f"Clean fit, Kodak, {form}: {psnr(photos, fits):.2f} dB")
    methods = {form: partial(restoration.denoise_bands, sigma=SIGMA, method=form) for form in forms}
    for name, truths in ("Kodak", photos), ("CAVE", list(datasets.cave(SIXTEEN_BANDS).values())):
        table(f"{name}, noise 20/255", truths, noisy(truths, SIGMA), {"noisy": np.array, **methods})


def cubes():
    ours = partial(restoration.denoise_bands, sigma=SIGMA)
    bands = {"channel_axis": -1}
    scenes = [scene[128:384, 128:384] for scene in datasets.cave(SIXTEEN_BANDS).values()]
    for name, truths in ("Every sixth of Kodak", kodak(6)), ("Centres of CAVE", scenes):
        count = truths[0].shape[-1]
        wavelet = partial(skimage.denoise_wavelet, sigma=SIGMA / count**0.5)
        methods = {
            "noisy": np.array,
            "dct": ours,
            "additive": partial(ours, method="additive"),
            "additive, then wavelets": partial(ours, shared=wavelet),
            "bilateral": partial(ours, method="bilateral"),
            "pca": partial(ours, method="pca"),
            "scikit-image wavelet": partial(
                skimage.denoise_wavelet, sigma=SIGMA, convert2ycbcr=count == 3, **bands
            ),
            "scikit-image total variation": partial(
                skimage.denoise_tv_chambolle, weight=0.8 * SIGMA, **bands
            ),
            "scikit-image non-local means": partial(
                skimage.denoise_nl_means,
                patch_size=5,
                patch_distance=6,
                h=0.6 * SIGMA,
                sigma=SIGMA,
                **bands,
            ),
        }
        table(f"{name}, noise 20/255", truths, noisy(truths, SIGMA), methods)


def panchromatic():
    photos = kodak(6)
    pans = noisy([photo.mean(axis=-1) for photo in photos[::-1]], SIGMA / 4)[::-1]
    inputs = [np.dstack(pair) for pair in zip(noisy(photos, SIGMA), pans, strict=True)]
    methods = {
        "noisy": lambda both: both[..., :3],
        "guided": lambda both: restoration.denoise_bands(
            both[..., :3], SIGMA, method="guided", guide=both[..., 3]
        ),
        "fused": lambda both: restoration.fuse_panchromatic(both[..., :3], both[..., 3]),
    }
    table("Every sixth of Kodak, noise 20/255, panchromatic 5/255", photos, inputs, methods)


def mosaics():
    photos, noise = kodak(6), l3.NoiseModel(SIGMA)
    demosaic = partial(l3.demosaic, cfa=BAYER, linear=False)
    methods = {
        "L3, removing no noise": partial(demosaic, noise=None),
        "L3": partial(demosaic, noise=noise),
        "denoise_mosaic, then L3": lambda mosaic: demosaic(
            restoration.denoise_mosaic(mosaic, BAYER, noise=noise), noise=None
        ),
        "regularized": partial(baselines.regularized, cfa=BAYER, noise=noise),
    }
    inputs = noisy(map(BAYER.sample, photos), SIGMA)
    table("Every sixth of Kodak as Bayer, noise 20/255", photos, inputs, methods)


def regularized():
    photos = [photo for number, photo in enumerate(kodak(), 1) if number not in (3, 4, 14, 23)]
    methods = {
        "quadratic": baselines.regularized_pipeline(BAYER).apply,
        "adaptive": partial(baselines.regularized, cfa=BAYER),
        "L3": partial(l3.demosaic, cfa=BAYER, linear=False),
    }
    inputs = list(map(BAYER.sample, photos))
    table("The 20 Kodak images of Lukac's table 6.1", photos, inputs, methods, datasets.mean_psnr)


def burst():
    photos, noise, rng = kodak(6), l3.NoiseModel(SIGMA / 2), np.random.default_rng(0)
    moves = [np.vstack([(0, 0), rng.uniform(-3, 3, (7, 2))]) for _ in photos]

    def frame(photo, shift):
        planes = [ndimage.shift(plane, shift, mode="mirror") for plane in photo.transpose(2, 0, 1)]
        return noise.add_to(BAYER.sample(np.dstack(planes)), rng)

    bursts = [[frame(p, shift) for shift in m] for p, m in zip(photos, moves, strict=True)]
    found = [restoration.register_frames(frames, BAYER) for frames in bursts]
    print(f"Largest error of a shift: {np.abs(np.subtract(found, moves)).max():.3f} pixels")
    merge = partial(restoration.merge_burst, cfa=BAYER, noise=noise)
    methods = {
        "L3 of one": lambda frames: l3.demosaic(frames[0], BAYER, noise=noise, linear=False),
        "l3": partial(merge, method="l3"),
        "regularized": partial(merge, method="regularized"),
    }
    table("Every sixth of Kodak, 8 Bayer frames, noise 10/255", photos, bursts, methods)


def deblur():
    photos, path = kodak(6), np.linspace(0, 1, 200)
    shake = np.histogram2d(9 * path**2 - 3, 11 * path - 5.5, 15, [(-7.5, 7.5)] * 2)[0] / len(path)
    blurred = [signal.fftconvolve(photo, shake[..., None], "same", (0, 1)) for photo in photos]
    pairs = list(zip(noisy(blurred[::-1], 1 / 255)[::-1], noisy(photos, SIGMA), strict=True))
    methods = {
        "short": lambda pair: pair[1],
        "long": lambda pair: pair[0],
        "short, denoised": lambda pair: restoration.denoise_bands(pair[1], SIGMA, method="pca"),
        "both": lambda pair: restoration.deblur_pair(*pair, SIGMA),
    }
    table("Every sixth of Kodak, noise 20/255 beside a shake of 14 pixels", photos, pairs, methods)


def exposures():
    noise, times, white = l3.NoiseModel(3, 0.5), np.array([1, 4, 16, 64]), 4095
    levels = np.geomspace(0.2, 0.95 * white, 64)
    scene = np.tile(levels.repeat(32), (2048, 1))
    frames = np.array([noise.add_to(scene * t, seed) for seed, t in enumerate(times)])
    frames = np.minimum(frames, white).round()
    began = time.process_time()
    merged = restoration.merge_exposures(frames, times, white_level=white, noise=noise)
    seconds = (time.process_time() - began) / scene.size * 1e6
    columns = merged.reshape(len(scene), -1, 32).swapaxes(0, 1).reshape(len(levels), -1)
    exposed = levels[:, None] * times
    best = np.where(exposed < 0.97 * white, np.sqrt(noise.variance(exposed)) / times, np.inf).min(
        axis=1
    )
    ratios = columns.std(axis=1) / best
    estimated = restoration.estimate_exposures(frames, white_level=white)
    print(f"\nFour exposures two stops apart: {seconds:.2f} s/Mpx")
    print(f"  largest bias {np.abs(columns.mean(axis=1) / levels - 1).max():.2%}")
    print(f"  noise over the best frame's: {np.median(ratios):.2f}, at most {ratios.max():.2f}")
    print(f"  largest error of an estimated exposure {np.abs(estimated / times - 1).max():.2%}")


SECTIONS = fuller, cubes, panchromatic, mosaics, regularized, burst, deblur, exposures

if __name__ == "__main__":
    by_name = {section.__name__: section for section in SECTIONS}
    if unknown := set(sys.argv[1:]) - set(by_name):
        raise SystemExit(f"Unknown section {unknown.pop()!r}. Choose from: {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
