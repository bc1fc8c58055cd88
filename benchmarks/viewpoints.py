"""The figures of docs/viewpoints.md: ``python benchmarks/viewpoints.py [PART ...]``.

The parts are motorcycle, depth, views, brightness and time. The constants of the methods were
chosen on scenes with seeds from 100 up, which ``--seed 100`` shows.
"""

import argparse
import itertools
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import skimage.data
from scipy import ndimage

import napari_l3 as l3
from napari_l3.core.errors import L3Warning
from napari_l3.multiview.viewpoints.reproject import fill_from_behind
from napari_l3.sensor.srgb import decode_srgb, encode_srgb
from napari_l3.simulation.layered_scene import Layer, random_layers, view_of

SHAPE = 200, 300
PHOTOS = [
    "astronaut",
    "coffee",
    "chelsea",
    "rocket",
    "immunohistochemistry",
    "brick",
    "grass",
    "gravel",
    "camera",
]


@cache
def photo(name):
    image = decode_srgb(getattr(skimage.data, name)() / 255).astype(np.float32)
    image = image if image.ndim == 3 else image[..., None] * np.float32([1, 0.8, 0.6])
    return ndimage.gaussian_filter(image, (0.5, 0.5, 0))


def scene(seed, far, near, objects=6, shape=SHAPE):
    names = np.random.default_rng(seed).permutation(PHOTOS)[: objects + 1]
    return random_layers([photo(name) for name in names], shape, far, near, seed)


def noisy(image, rng, electrons=5000):
    """Shot noise with so many `electrons` at white, and a read noise of 3."""
    counts = rng.poisson(np.maximum(image, 0) * electrons) + rng.normal(0, 3, image.shape)
    return np.float32(counts / electrons)


def sgbm_maps(left, right, truth):
    """SGBM at 18 settings, each told the true range, with NaN in its holes."""
    low = int(np.floor(truth[np.isfinite(truth)].min())) - 1
    count = -(-(int(truth[np.isfinite(truth)].max()) + 2 - low) // 16) * 16
    # Without the padding it leaves a strip at the left unmatched.
    rim = max(low + count, 0)
    pair = [np.pad(each, ((0, 0), (rim, 0), (0, 0)), "edge") for each in (left, right)]
    modes = cv2.STEREO_SGBM_MODE_HH, cv2.STEREO_SGBM_MODE_SGBM_3WAY
    for block, smooth, mode in itertools.product((3, 5, 7), (0.5, 1, 2), modes):
        unit = int(smooth * 3 * block**2)
        matcher = cv2.StereoSGBM_create(
            low, count, block, 8 * unit, 32 * unit, 1, 63, 10, 100, 2, mode
        )
        found = matcher.compute(*pair)[:, rim:] / np.float32(16)
        yield np.where(found < low, np.nan, found)


def scores(found, truth, where):
    error = np.abs(found - truth)[where]
    return np.array([100 * np.mean(error > 1), 100 * np.mean(error > 2), error.mean()])


def against_sgbm(ours, left, right, truth):
    """Ours and SGBM's best, on all pixels and on those that this SGBM itself keeps."""
    known, maps = np.isfinite(truth), list(sgbm_maps(left, right, truth))
    whole = [scores(fill_from_behind(each, [1], 0), truth, known) for each in maps]
    best = maps[np.argmin([each[1] for each in whole])]
    kept = known & np.isfinite(best)
    return {
        "all pixels, ours": scores(ours, truth, known),
        "all pixels, SGBM with its holes filled": np.min(whole, axis=0),
        "pixels that SGBM keeps, ours": scores(ours, truth, kept),
        "pixels that SGBM keeps, SGBM": scores(best, truth, kept),
    }


def show(name, values):
    print(f"  {name:52}", *(f"{each:7.3f}" for each in np.ravel(values)), flush=True)


def motorcycle(seed):
    print("Motorcycle: % off by over 1 px, % off by over 2 px, mean error in px")
    left, right, truth = skimage.data.stereo_motorcycle()
    l3.multiview.estimate_depth([left[:99, :200], right[:99, :200]], rectify=False)
    start = time.thread_time()
    depth = l3.multiview.estimate_depth([left, right])
    show("seconds of one core", time.thread_time() - start)
    for row in against_sgbm(depth.disparity, left, right, truth).items():
        show(*row)
    show("not filled, ours", scores(depth.disparity, truth, np.isfinite(truth) & ~depth.filled))
    show("% filled", 100 * depth.filled.mean())
    turned = ndimage.shift(ndimage.rotate(right, 1, reshape=False), (4, 0, 0))
    found = l3.multiview.estimate_depth([left, turned]).disparity
    show("right view turned by 1 degree and 4 px lower", scores(found, truth, np.isfinite(truth)))


def depth(seed):
    print("Simulated pairs: the same three scores, as the mean and the worst of 8 scenes")
    rows = []
    for number in range(seed, seed + 8):
        layers, rng = scene(number, 4, 28), np.random.default_rng(number)
        (left, truth), (right, _) = (view_of(layers, SHAPE, (0, x)) for x in (0, 1))
        electrons = (500, 5000)[number % 2]
        pair = [
            np.uint8(255 * encode_srgb(noisy(each, rng, electrons)) + 0.5)
            for each in (left, 0.95 * right)
        ]
        rows.append(against_sgbm(l3.multiview.estimate_depth(pair).disparity, *pair, truth))
    for name in rows[0]:
        show(name, [each([row[name] for row in rows], axis=0) for each in (np.mean, np.max)])


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2))


def views(seed):
    print("A held-out view, over 6 scenes: mean dB of ours and of a blend; mean and least gain")
    rigs = {
        "2 views, 4 to 28 px apart": ([(0, 0), (0, 1)], (0, 0.5), 4, 28),
        "2 views, 1 to 5 px apart": ([(0, 0), (0, 1)], (0, 0.5), 1, 5),
        "2 x 2 views, -6 to 14 px apart": (list(np.ndindex(2, 2)), (0.4, 0.5), -6, 14),
        "2 views, 0 to 2 px apart": ([(0, 0), (0, 1)], (0, 0.5), 0, 2),
    }
    for name, (positions, place, far, near) in rigs.items():
        rows = []
        for number in range(seed, seed + 6):
            layers, rng = scene(number, far, near), np.random.default_rng(number)
            seen = [noisy(view_of(layers, SHAPE, each)[0], rng) for each in positions]
            truth = view_of(layers, SHAPE, place)[0]
            made = l3.multiview.estimate_depth(seen, positions).render(place)
            weights = np.prod(1 - np.abs(np.subtract(positions, place)), axis=1)
            rows.append([psnr(made, truth), psnr(np.average(seen, 0, weights), truth)])
        gains = np.subtract(*np.transpose(rows))
        show(name, [*np.mean(rows, axis=0), gains.mean(), gains.min()])


def brightness(seed):
    print("Brightness: RMS error in % of the mean, as the mean and the worst of 8 scenes")
    for name, strength in {"gain and offset": 0, "also vignetting of 40%": 0.4}.items():
        rows = []
        for number in range(seed, seed + 8):
            layers, rng = scene(number, 4, 28), np.random.default_rng(number)
            left, right = (view_of(layers, SHAPE, (0, x))[0] for x in (0, 1))
            y, x = np.indices(SHAPE) - (rng.uniform(0.3, 0.7, 2) * SHAPE)[:, None, None]
            field = 1 - strength * (y**2 + x**2) / (y**2 + x**2).max()
            seen = right * field[..., None] * rng.uniform(0.6, 1.4, 3) + rng.uniform(0, 0.03, 3)
            left, noise = noisy(left, rng), noisy(seen, rng) - seen
            ours = l3.multiview.match_views([left, seen + noise])[1]
            # The fitted correction is scored without the noise that it passes on.
            errors = [ndimage.gaussian_filter(ours - right, (4, 4, 0)), seen - right]
            plain = (seen - seen.mean((0, 1))) / seen.std((0, 1)) * left.std((0, 1))
            errors.append(plain + left.mean((0, 1)) - right)
            errors[1:] = [ndimage.gaussian_filter(each, (4, 4, 0)) for each in errors[1:]]
            rows.append([100 * np.sqrt(np.mean(each**2)) / right.mean() for each in errors])
        for column, method in enumerate(("ours", "uncorrected", "equal mean and SD")):
            show(f"{name}: {method}", [np.mean(rows, 0)[column], np.max(rows, 0)[column]])


def path_of(kind, rng):
    """From a time to an object's shift (y, x) and its gain in disparity."""
    rates, phases = rng.uniform(0.05, 0.3, (2, 3)), rng.uniform(0, 6.3, (2, 3))
    speed = rng.uniform(0.6, 2, 3) * rng.choice([-1, 1], 3) * [1, 1, 0.05]
    if kind == "periodic":
        return lambda t: np.sin(0.6 * t + phases[0]) * [6, 6, 0]
    axes = {"sideways": [0, 1, 0], "still": 0}.get(kind, 1)
    if kind in ("straight", "sideways"):
        return lambda t: speed * axes * (t - 15)
    return lambda t: np.sin(rates * t + phases).sum(axis=0) * [12, 12, 1] * axes


@cache
def films(seed, kind, shape=(120, 160)):
    """Two series of 30 frames with three objects, and their offset."""
    rng = np.random.default_rng(seed)
    wall, *objects = scene(seed, 3, 14, 3, shape)
    for number, layer in enumerate(objects):
        path, (y, x) = path_of(kind, rng), np.array(layer.texture.shape[:2]) // 2
        middle = layer.texture[y - 40 : y + 40, x - 40 : x + 40, 1:2]
        radii = np.maximum(layer.radii, 14)
        if kind == "plain discs":
            middle, radii = np.full((4, 4, 1), rng.uniform(0.3, 1)), np.full(2, rng.uniform(4, 14))
            layer = replace(layer, power=2)
        objects[number] = replace(layer, texture=middle, radii=radii, path=path)
    offset, series = 60 if kind == "no overlap" else rng.uniform(-8, 8), []
    for x in 0, 1:
        behind = Layer(view_of([wall], shape, (0, x))[0][..., 1:2], 0, np.divide(shape, 2))
        series.append(
            [view_of([behind, *objects], shape, (0, x), t + x * offset)[0] for t in range(30)]
        )
    return *np.array(series), offset


def time_offset(seed):
    print("Time offset within 8 frames, 5 scenes: mean and worst error in frames; number refused")
    cases = [(kind, 2000, 0) for kind in ("wandering", "straight", "plain discs")]
    cases += [("wandering", 100, 0), ("wandering", 2000, 2)]
    cases += [(kind, 2000, 0) for kind in ("still", "periodic", "sideways", "no overlap")]
    for kind, electrons, roll in cases:
        errors = []
        for number in range(seed, seed + 5):
            (first, second, offset), rng = films(number, kind), np.random.default_rng(number)
            if roll:
                second = ndimage.rotate(second, roll, (1, 2), False, order=1, mode="nearest")
                second = np.roll(second, 3, axis=1)
            pair = noisy(first, rng, electrons), noisy(0.8 * second, rng, electrons)
            with suppress(l3.L3Error):
                errors.append(abs(l3.multiview.find_time_offset(*pair) - offset))
        name = f"{kind}, {electrons} electrons" + f", rolled by {roll} degrees" * bool(roll)
        found = errors or [np.nan]
        show(name, [np.mean(found), np.max(found), 5 - len(errors)])


PARTS = {each.__name__: each for each in (motorcycle, depth, views, brightness)}
PARTS["time"] = time_offset

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    warnings.simplefilter("ignore", L3Warning)
    for part in arguments.parts:
        PARTS[part](arguments.seed)
