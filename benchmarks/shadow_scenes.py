"""Simulated series with known masks: objects and their shadows move over a photo or a cube."""

from functools import cache
from typing import NamedTuple

import imagecodecs
import numpy as np
import tifffile
from datasets import files
from scipy import ndimage

import napari_l3 as l3
from napari_l3.sensor.srgb import decode_srgb

SHAPE, FRAMES, BLACK, WHITE = (120, 160), 30, 64, 4095
UNSCORED = 3
KINDS = "colour", "one band", "Bayer", "8 bands"
OBJECTS = "textured", "flat", "grey", "dark", "like a shadow"


class Scene(NamedTuple):
    """`truth` is `UNSCORED` where a penumbra takes between 2% and 10% of the light."""

    series: l3.Mosaic | l3.Cube
    truth: np.ndarray
    traits: dict[str, str]


@cache
def sources(split):
    """The files of photos and of cubes. Those of "tune" and "test" have nothing in common."""
    if split == "tune":
        return files("train/cid22/*.png"), files("tune/cave/*")
    cubes = [path for path in files("test/cave/*") if path.is_dir()]
    return files("test/kodak/*.png"), cubes


def texture(split, bands, rng):
    """A crop of linear reflectances, ``(y, x, band)``."""
    paths = sources(split)[bands == 8]
    path = paths[rng.integers(len(paths))]
    if bands != 8:
        image = decode_srgb(imagecodecs.imread(path)[..., :3] / np.float32(255))
        image = np.atleast_3d(image)
    elif path.is_dir():
        image = np.dstack([imagecodecs.imread(p) for p in sorted(path.glob("*_ms_*.png"))[2::4]])
    else:
        image = tifffile.imread(path)
        image = np.moveaxis(image, np.argmin(image.shape), -1)[..., 2::4]
    step = 2 if min(image.shape[:2]) > 400 and rng.random() < 0.5 else 1
    image = ndimage.uniform_filter(image.astype(np.float32), step, axes=(0, 1))[::step, ::step]
    y, x = (rng.integers(have - want + 1) for have, want in zip(image.shape, SHAPE, strict=False))
    crop = image[y : y + SHAPE[0], x : x + SHAPE[1]]
    crop = crop.mean(axis=-1, keepdims=True) if bands == 1 else crop
    return 0.03 + 0.8 * np.minimum(crop / (np.quantile(crop, 0.99) + 1e-6), 1.1)


def surface(kind, split, shaded, rng):
    bands = len(shaded)
    if kind == "textured":
        return texture(split, bands, rng)
    color = {
        "flat": ndimage.gaussian_filter1d(rng.uniform(0.03, 0.8, bands), bands / 8),
        "grey": np.full(bands, rng.uniform(0.08, 0.5)),
        "dark": rng.uniform(0.02, 0.06) * rng.uniform(0.8, 1.2, bands),
        "like a shadow": shaded * rng.uniform(0.8, 1.25) * rng.uniform(0.93, 1.07, bands),
    }[kind]
    shading = ndimage.gaussian_filter(rng.normal(size=SHAPE), 6)
    return color * np.exp(rng.choice([0, 0.1]) * shading / shading.std())[..., None]


def outline(centre, radii, angle, power):
    y, x = np.ogrid[: SHAPE[0], : SHAPE[1]]
    y, x = y - centre[0], x - centre[1]
    along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    return np.abs(along / radii[0]) ** power + np.abs(across / radii[1]) ** power < 1


def scene(split, number):
    rng = np.random.default_rng([split == "test", number])
    kind = KINDS[number % 4]
    bands = {"one band": 1, "8 bands": 8}.get(kind, 3)
    ground = texture(split, bands, rng)
    if plain := rng.random() < 0.2:
        ground = ground.mean(axis=(0, 1)) * (ground / ground.mean(axis=(0, 1))) ** 0.05
    tint = rng.choice([0, rng.uniform(-0.25, 0.4)], p=[0.3, 0.7])
    ambient = rng.uniform(0.1, 0.7) * np.exp(tint * np.linspace(-1, 1, bands) * (bands > 1))
    penumbra, drift = rng.choice([0, 1.5, 3, 5]), rng.uniform(-0.2, 0.2)
    electrons, blur = rng.choice([300, 2000, 15000]), rng.choice([0, 0.5, 0.8])
    offset = rng.uniform(12, 30) * np.array([np.sin(turn := rng.uniform(0, 7)), np.cos(turn)])
    # Some of the series that set the constants have no shadows, so that none are expected.
    casts = split == "test" or rng.random() > 0.1
    things = [
        (
            surface(OBJECTS[(number // 4 + n) % 5], split, ground.mean(axis=(0, 1)) * ambient, rng),
            rng.uniform(0, 1, 2) * SHAPE,
            rng.uniform(3, 8, 2) * rng.choice([-1, 1], 2),
            (rng.uniform(7, 22, 2), rng.uniform(0, 3), rng.choice([2, 6])),
        )
        for n in range(rng.integers(2, 5))
    ]
    uneven = ndimage.gaussian_filter(rng.normal(size=SHAPE), 25)
    ambient = np.minimum(ambient * np.exp(0.06 * uneven / uneven.std())[..., None], 0.9)
    frames, truth = [], []
    for time in range(FRAMES):
        blocked, covered, image = np.zeros(SHAPE), np.zeros(SHAPE, bool), ground.copy()
        for color, start, speed, (radii, *form) in things:
            centre = (start + time * speed) % SHAPE
            blocked = np.maximum(blocked, outline(centre + offset, 1.15 * radii, *form))
            inside = outline(centre, radii, *form)
            image[inside] = np.roll(color, (centre + np.divide(SHAPE, 2)).astype(int), (0, 1))[
                inside
            ]
            covered |= inside
        blocked = ndimage.gaussian_filter(blocked, penumbra) * ~covered * casts
        left = 1 - blocked[..., None] * (1 - ambient)
        slope = 1 + 0.3 * np.linspace(-1, 1, SHAPE[1])[:, None] + 0.2 * np.linspace(-1, 1, bands)
        light = left * (1 + drift * (time / FRAMES - 0.5) * slope)
        mean = ndimage.gaussian_filter(image * light, blur, axes=(0, 1)) * electrons
        counts = (rng.poisson(mean) + rng.normal(0, 3, mean.shape)) * (WHITE / electrons)
        frames.append(np.clip(np.rint(counts + BLACK), 0, WHITE).astype(np.uint16))
        loss = 1 - left.mean(axis=-1)
        truth.append(np.select([covered, loss > 0.1, loss > 0.02], [2, 1, UNSCORED], 0))
    data, levels = np.array(frames), {"black_level": BLACK, "white_level": WHITE}
    if kind == "Bayer":
        series = l3.Mosaic(l3.CFA.parse("RGGB").sample(data), "RGGB", **levels)
    else:
        series = l3.Mosaic(data[..., 0], **levels) if bands == 1 else l3.Cube(data, **levels)
    traits = {
        "kind": kind,
        "ground": "plain ground" if plain else "textured ground",
        "light": f"{electrons} electrons",
    }
    return Scene(series, np.array(truth, np.uint8), traits)
