"""Small, rare and faint things, beside bilinear: ``python benchmarks/trust.py [SECTION ...]``.

Scenes are in photons, with shot noise and two electrons of read noise. A figure is the mean over
backgrounds, sizes and seeds, and then in brackets the worst of them.
"""

import argparse
from collections import defaultdict
from itertools import product

import datasets
import numpy as np
from scipy import ndimage

import napari_l3 as l3

SIDE = 240


class Encoded:
    """`best` on the root of a frame, as a camera with a gamma curve would store it."""

    def __init__(self, raw, cfa):
        options = {"noise": None, "quality": "best", "linear": False}
        self.pipeline = l3.choose_pipeline(np.sqrt(raw.clip(0)), cfa, **options)

    def apply(self, raw):
        return self.pipeline.apply(np.sqrt(raw.clip(0))) ** 2

    def standard_error(self, raw):
        return 2 * np.sqrt(self.apply(raw)) * self.pipeline.standard_error(np.sqrt(raw.clip(0)))


METHODS = {
    "fast": lambda raw, cfa: l3.choose_pipeline(raw, cfa, noise=None),
    "best": lambda raw, cfa: l3.choose_pipeline(raw, cfa, noise=None, quality="best"),
    "fast, auto": lambda raw, cfa: l3.choose_pipeline(raw, cfa),
    "best, auto": lambda raw, cfa: l3.choose_pipeline(raw, cfa, quality="best"),
    "best, encoded": Encoded,
    "learned": lambda raw, cfa: l3.train_from_mosaic(raw, cfa, noise=None),
    "no mixing": lambda raw, cfa: l3.choose_pipeline(raw, cfa, noise=None, mixing="none"),
}
CFAS = "RGGB", "2x2", "3x3", "4x4", "5x5"
Y, X = np.mgrid[:SIDE, :SIDE]


def backgrounds(bands):
    """Stained tissue that all bands share, real fluorescence, and a real spectral scene."""
    tissue = ndimage.gaussian_filter(datasets.tissue()[:SIDE, :SIDE], 0.7)
    stains = ndimage.gaussian_filter(datasets.fluorescence()[0][:SIDE, :SIDE], (0.7, 0.7, 0))
    bleed = np.exp(-np.square(np.linspace(0, 3, bands) - np.arange(4)[:, None]) / 0.5)
    cube = list(datasets.cave().values())[1][..., np.linspace(3, 27, bands).round().astype(int)]
    top = (len(cube) - SIDE) // 2
    cube = ndimage.gaussian_filter(cube[top : top + SIDE, top : top + SIDE], (0.5, 0.5, 0))
    return [
        10 + 600 * tissue[..., None] * np.linspace(1, 0.6, bands),
        10 + 600 * stains @ (bleed / bleed.sum(0)),
        100 + 2000 * cube,
    ]


def lattice(step, rng):
    line = np.arange(20, SIDE - 19, step)
    return np.array(list(product(line, line))) + rng.uniform(-2.5, 2.5, (len(line) ** 2, 2))


def spots(points, sigma):
    down, across = (np.exp(-0.5 * ((X[0] - points[:, axis, None]) / sigma) ** 2) for axis in (0, 1))
    return down.T @ across


def shoot(scene, cfa, rng):
    return (rng.poisson(cfa.sample(scene)) + rng.normal(0, 2, scene.shape[:2])).astype(np.float32)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


class Table:
    """`columns` maps a title to the function that picks the worst of its values."""

    def __init__(self, **columns):
        self.columns, self.rows = columns, defaultdict(list)

    def add(self, cfa, method, *values):
        self.rows[str(cfa), method].append(values)

    def show(self):
        print(
            "| CFA | Method |", " | ".join(title.replace("_", " ") for title in self.columns), "|"
        )
        for (cfa, method), rows in self.rows.items():
            pairs = zip(np.transpose(rows), self.columns.values(), strict=True)
            print(
                f"| {cfa} | {method} |",
                " | ".join(f"{v.mean():.3f} ({worst(v):.3f})" for v, worst in pairs),
                "|",
                flush=True,
            )


def largest(values):
    return values[np.abs(values).argmax()]


def puncta(cfas, methods):
    """Puncta in one band each, with a sigma of 1.2 and 1.8 px and 500 photons at the peak."""
    table = Table(
        ghost=largest,
        kept_of_bilinear=min,
        RMSE_of_bilinear=max,
        bars_on_puncta=min,
        bars_overall=min,
    )
    for cfa in cfas:
        count = len(cfa.bands)
        for seed, (back, sigma) in enumerate(product(backgrounds(count), (1.2, 1.8))):
            rng = np.random.default_rng(seed)
            points = lattice(20, rng)
            own = np.eye(count, dtype=bool)[rng.integers(count, size=len(points))]
            truth = back + 500 * np.dstack([spots(points[mine], sigma) for mine in own.T])
            raw, at = shoot(truth, cfa, rng), tuple(points.round().astype(int).T)
            plain = l3.baselines.bilinear(raw, cfa)
            kept = ndimage.uniform_filter(plain - back, (3, 3, 1))[at][own].mean()
            for name, choose in methods.items():
                pipeline = choose(raw, cfa)
                image = pipeline.apply(raw)
                found = ndimage.uniform_filter(image - back, (3, 3, 1))[at]
                held = np.abs(image - truth) < 1.96 * pipeline.standard_error(raw)
                ghost, error = (
                    found[~own].mean() / found[own].mean(),
                    rms(image - truth) / rms(plain - truth),
                )
                table.add(
                    cfa,
                    name,
                    ghost,
                    found[own].mean() / kept,
                    error,
                    held[at][own].mean(),
                    held.mean(),
                )
    table.show()


def dips(cfas, methods):
    """Discs of 6, 10 and 16 px that absorb half of one band."""
    table = Table(depth_of_bilinear=min, bars_on_dips=min)
    for cfa in (each for each in cfas if len(each.bands) > 4):
        count = len(cfa.bands)
        for seed, (back, size) in enumerate(product(backgrounds(count), (6, 10, 16))):
            rng, back = np.random.default_rng(seed), back + 200
            distance = np.min([np.hypot(Y - y, X - x) for y, x in lattice(33, rng)], axis=0)
            truth, band, core = back.copy(), rng.integers(1, count - 1), distance <= size / 4
            truth[distance <= size / 2, band] /= 2
            raw = shoot(truth, cfa, rng)

            def depth(image, back=back, band=band, core=core):
                left = image[core].mean(axis=0) / back[core].mean(axis=0)
                return 1 - left[band] / left[[band - 1, band + 1]].mean()

            plain = depth(l3.baselines.bilinear(raw, cfa))
            for name, choose in methods.items():
                pipeline = choose(raw, cfa)
                image = pipeline.apply(raw)
                held = np.abs(image - truth) < 1.96 * pipeline.standard_error(raw)
                table.add(cfa, name, depth(image) / plain, held[core, band].mean())
    table.show()


def stars(cfas, methods):
    """White stars with a sigma of 0.8 px, from 4 to 100 times the sky's noise, in a 2 px aperture.

    The sky's own noise is taken off by running the same frame without its stars.
    """
    table = Table(faintest=min, brightest=min, spread=max)
    for cfa, seed in product(cfas, range(2)):
        rng = np.random.default_rng(seed)
        points, fluxes = lattice(10, rng).reshape(21, 21, 2)[::2].reshape(-1, 2), defaultdict(list)
        light, sky = spots(points, 0.8), shoot(np.full((SIDE, SIDE, len(cfa.bands)), 100), cfa, rng)
        aperture = np.min([np.hypot(Y - y, X - x) for y, x in points.round()], axis=0) <= 2
        for peak in 40, 100, 300, 1000:
            raw = sky + rng.poisson(peak * light).astype(np.float32)
            runs = {name: choose(raw, cfa).apply for name, choose in methods.items()}
            for name, run in (
                runs | {"bilinear": lambda each, cfa=cfa: l3.baselines.bilinear(each, cfa)}
            ).items():
                fluxes[name].append(
                    (run(raw) - run(sky))[aperture].mean() / (peak * light[aperture].mean())
                )
        for name, shares in fluxes.items():
            table.add(cfa, name, shares[0], shares[-1], np.ptp(shares) / max(shares))
    table.show()


def context(cfas, methods):
    """The RMS change of interior values, in percent of the mean, in a crop and in a stack."""
    table = Table(crop=max, stack=max, less_three_rows=max)
    for cfa in cfas:
        for seed, back in enumerate(backgrounds(len(cfa.bands))):
            rng = np.random.default_rng(seed)
            stack = np.stack([shoot(each, cfa, rng) for each in (back, back / 20, back[::-1] * 5)])
            for name, choose in methods.items():
                whole, crop, among = (
                    choose(each, cfa).apply(each)
                    for each in (stack[0], stack[0, 60:180, 60:180], stack)
                )
                changes = (crop - whole[60:180, 60:180])[16:-16, 16:-16], among[0] - whole
                lower = choose(stack[0, 3:], cfa.shifted(3, 0)).apply(stack[0, 3:])
                changes += ((lower - whole[3:])[30:-30, 30:-30],)
                table.add(cfa, name, *(100 * rms(each) / back.mean() for each in changes))
    table.show()


def hot_pixels(cfas, methods):
    """The largest change in another band, over a hot pixel's height of seven times the mean."""
    table = Table(median_pixel=max, worst_pixel=max)
    for cfa in cfas:
        for seed, back in enumerate(backgrounds(len(cfa.bands))):
            rng = np.random.default_rng(seed)
            raw, points, height = (
                shoot(back, cfa, rng),
                lattice(33, rng).astype(int),
                7 * back.mean(),
            )
            hot, bands = raw.copy(), cfa.band_map(raw.shape)
            hot[tuple(points.T)] += height
            for name, choose in methods.items():
                pipeline = choose(raw, cfa)
                change = np.abs(pipeline.apply(hot) - pipeline.apply(raw)) / height
                leaks = [
                    np.delete(change[y - 12 : y + 13, x - 12 : x + 13], bands[y, x], -1).max()
                    for y, x in points
                ]
                table.add(cfa, name, np.median(leaks), max(leaks))
    table.show()


def dim_band(cfas, methods):
    """The RMSE of the first band over bilinear's, where it gets a tenth of its light."""
    table = Table(with_shot_noise=max, noise_free=max)
    for cfa in cfas:
        for seed, truth in enumerate(backgrounds(len(cfa.bands))):
            truth[..., 0] /= 10
            raws = shoot(truth, cfa, np.random.default_rng(seed)), np.float32(cfa.sample(truth))
            plain = [rms((l3.baselines.bilinear(raw, cfa) - truth)[..., 0]) for raw in raws]
            for name, choose in methods.items():
                errors = [rms((choose(raw, cfa).apply(raw) - truth)[..., 0]) for raw in raws]
                table.add(cfa, name, *np.divide(errors, plain))
    table.show()


if __name__ == "__main__":
    sections = {
        each.__name__: each for each in (puncta, dips, stars, context, hot_pixels, dim_band)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=sections)
    parser.add_argument("--cfa", nargs="+", default=CFAS)
    parser.add_argument("--method", nargs="+", default=METHODS, choices=METHODS)
    options = parser.parse_args()
    for section in options.sections:
        print(f"== {section}")
        sections[section](
            list(map(l3.CFA.parse, options.cfa)), {name: METHODS[name] for name in options.method}
        )
