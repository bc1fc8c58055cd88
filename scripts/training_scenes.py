"""The endless stream of examples from which the shipped pipelines learn."""

from pathlib import Path

import imagecodecs
import numpy as np
import skimage.data
from scipy import ndimage

from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.srgb import decode_srgb
from napari_l3.training.examples import Example, capture, turned

SIDE = 252
GENERATED_SHARE = 0.06
LINEAR_SHARE = 0.1


def read_photos(folder):
    """The PNG photos under `folder`, and two that scikit-image ships, as encoded 0..1."""
    photos = [imagecodecs.imread(path) for path in sorted(Path(folder).rglob("*.png"))]
    if not photos:
        raise SystemExit(f"There are no PNG photos under {folder}.")
    photos += [skimage.data.chelsea(), skimage.data.stereo_motorcycle()[0]]
    return [photo[..., :3].astype(np.float32) / 255 for photo in photos if photo.ndim == 3]


def examples(photos, cfa, *, seed, clean_share, most_saturation, side=SIDE):
    """Encoded photos, which also stand for linear data on the root scale of a `Tone`."""
    rng = np.random.default_rng(seed)
    while True:
        kind = rng.random()
        if kind < GENERATED_SHARE:
            scene, photon = fluorescence(rng, side), np.exp(rng.uniform(np.log(3e-4), np.log(0.05)))
            counts = rng.poisson(cfa.sample(scene) / photon).astype(np.float32)
            weight = 1 / np.hypot(np.sqrt(photon * scene.mean()), 0.02)
            yield Example(counts * np.float32(photon), scene, NoiseModel(0, photon), weight)
            continue
        scene = varied(photos[rng.integers(len(photos))], rng, side, most_saturation)
        if kind > 1 - LINEAR_SHARE:
            scene = decode_srgb(scene)
        sigma = (
            0 if rng.random() < clean_share else np.exp(rng.uniform(np.log(1), np.log(40))) / 255
        )
        # Without the weight, the noisiest examples would decide every filter.
        yield capture(
            scene, cfa, NoiseModel(sigma) if sigma else None, rng, 1 / np.hypot(sigma, 0.02)
        )


def varied(photo, rng, side, most_saturation):
    """A random crop, turned, with its colours faded and sometimes swapped."""
    y, x = (rng.integers(n - side + 1) for n in photo.shape[:2])
    crop = turned(photo[y : y + side, x : x + side], rng.integers(8))
    mix = np.eye(3) * (saturation := rng.uniform(0.15, most_saturation)) + (1 - saturation) / 3
    if rng.random() < 0.25:
        mix = mix[rng.permutation(3)]
    return np.clip(np.ascontiguousarray(crop) @ mix.astype(np.float32), 0, 1)


def fluorescence(rng, side):
    """Puncta on a faint haze, in bands that have nothing in common."""
    points = (rng.random((side, side, 3)) < rng.uniform(0.001, 0.01)) * rng.random((side, side, 3))
    width = rng.uniform(1, 2.5)
    puncta = ndimage.gaussian_filter(points, (width, width, 0)) * 2 * np.pi * width**2
    haze = ndimage.gaussian_filter(rng.standard_normal((side, side, 3)), (6, 6, 0))
    return (puncta + 0.03 * np.exp(10 * haze)).astype(np.float32)
