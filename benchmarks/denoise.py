"""The default of `denoise_bands` beside scikit-image's non-local means.

``python benchmarks/denoise.py`` scores noise removal, and what happens to objects in one band.
Values run from 0 to about 255. The peer gets the true noise, and for each image the best of
several settings, judged against the truth.
"""

import os
from itertools import product

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import datasets
import numpy as np
import tifffile
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_l3 as l3
from napari_l3.restoration import denoise_bands

SIDE = 128
NOISES = {
    "5": l3.NoiseModel(5),
    "15": l3.NoiseModel(15),
    "40": l3.NoiseModel(40),
    "Poisson": l3.NoiseModel(gain=4),
}
PEER_SETTINGS = list(product((3, 5, 7), (0.4, 0.6, 0.85)))


def centre(image, side=SIDE):
    top, left = ((length - side) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def fluorescence():
    fields = [tifffile.imread(path) for path in datasets.files("test/fluorescence/*.tif")]
    fields = [np.moveaxis(field, np.argmin(field.shape), -1) for field in fields]
    return [200 * field / np.percentile(field, 99.8, axis=(0, 1)) for field in fields]


def scenes():
    photos = [255 * centre(photo) for photo in datasets.photos("kodak")[::6]]
    cells = [part for field in fluorescence() for part in (centre(field), field[:SIDE, :SIDE])]
    spectra = [centre(scene, 96) for scene in datasets.cave(range(400, 701, 20)).values()]
    return {
        "Kodak, 1 band": [photo[..., 1:2] for photo in photos],
        "Kodak, 3 bands": photos,
        "Fluorescence, 1 band": [part[..., band : band + 1] for band, part in enumerate(cells)],
        "Fluorescence, 5 bands": cells,
        "CAVE, 16 bands": [255 * scene / scene.max() for scene in spectra],
    }


def record(truth, noise, seed):
    rng = np.random.default_rng(seed)
    if noise.gain:
        return (noise.gain * rng.poisson(truth / noise.gain)).astype(np.float32)
    return (truth + rng.normal(0, noise.read_sigma, truth.shape)).astype(np.float32)


def peer(noisy, noise, patch=5, strength=0.6):
    """Non-local means. Poisson noise goes through Anscombe's transform and its unbiased inverse."""
    sigma = noise.read_sigma or 1
    image = 2 * np.sqrt(noisy / noise.gain + 3 / 8) if noise.gain else noisy
    out = denoise_nl_means(image, patch, 6, strength * sigma, sigma=sigma, channel_axis=-1)
    out = out.reshape(noisy.shape)
    return noise.gain * (out**2 / 4 - 1 / 8) if noise.gain else out


def psnr(truth, estimate):
    return 10 * np.log10(255**2 / np.mean((truth - estimate) ** 2))


def quality():
    print("dB over the peer, mean (worst), at each noise:", *NOISES)
    for name, truths in scenes().items():
        cells = []
        for level, noise in enumerate(NOISES.values()):
            leads = []
            for number, truth in enumerate(truths):
                noisy = record(truth, noise, (level, number))
                best = max(psnr(truth, peer(noisy, noise, *each)) for each in PEER_SETTINGS)
                leads.append(psnr(truth, denoise_bands(noisy, noise)) - best)
            cells.append(f"{np.mean(leads):+.1f} ({min(leads):+.1f})")
        print(f"  {name:24}", *cells, sep=" | ", flush=True)


def puncta(bands, seed, side=192):
    """Spots of height 1 that are each in one band, and the index of their peaks."""
    rng = np.random.default_rng(seed)
    points = np.mgrid[8:side:16, 8:side:16].reshape(2, -1)
    peaks = *(points + rng.integers(-3, 4, points.shape)), rng.integers(bands, size=points.shape[1])
    image = np.zeros((side, side, bands))
    image[peaks] = 1
    return ndimage.gaussian_filter(image, (1.5, 1.5, 0)) * 2 * np.pi * 1.5**2, peaks


def correlation(image):
    return np.corrcoef(image[..., 0].ravel(), image[..., 1].ravel())[0, 1]


def leaks():
    methods = {
        "default": denoise_bands,
        "additive": lambda noisy, noise: denoise_bands(noisy, noise, method="additive"),
        "non-local means": peer,
    }
    tissue, noise = 20 + 0.6 * centre(fluorescence()[0], 192)[..., 2:3], NOISES["15"]
    print("Largest change of Pearson's r; then share kept/share in other bands at 2 and 4 sigma")
    for name, method in methods.items():
        changes, shares = [], {30: [], 60: []}
        for bands in 3, 5, 16:
            spots, peaks = puncta(bands, seed=bands)
            for each in noise, NOISES["Poisson"]:
                result = method(record(30 + 150 * spots, each, bands), each)
                changes.append(abs(correlation(result) - correlation(spots)))
            empty = method(record(tissue + 0 * spots, noise, bands), noise)
            for height, found in shares.items():
                result = method(record(tissue + height * spots, noise, bands), noise)
                added = (result - empty) / height
                own = added[peaks].mean()
                found.append((own, (added[peaks[:2]].sum(axis=-1).mean() - own) / (bands - 1)))
        cells = ["{:.2f}/{:.3f}".format(*np.mean(found, axis=0)) for found in shares.values()]
        print(f"  {name:24}{max(changes):.3f}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    leaks()
    quality()
