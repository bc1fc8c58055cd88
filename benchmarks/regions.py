"""How often the 95% interval of `l3.measure` holds a region's true mean, beside se/sqrt(n).

Run: python benchmarks/regions.py [--tune] [--seeds N] [CFA ...]. The constants of the error were
chosen with --tune, which uses the scenes of ``tune/``. docs/measuring.md has the figures.
"""

import argparse
from collections import defaultdict

import numpy as np
import skimage.data
import tifffile
from datasets import cave, files
from scipy import ndimage

import napari_l3 as l3

SIDE = 192
SQUARES = 1, 3, 8, 24
SPOT_STEP, SPOT_SIGMA, SPOT_PEAK = 16, 1.2, 500


def backgrounds(tune):
    """Scenes ``(y, x, channel)`` in photons."""
    glow = tifffile.imread(files(f"{'tune' if tune else 'test'}/fluorescence/*.tif")[0])
    glow = np.moveaxis(glow, 0, -1)[160 : 160 + SIDE, 160 : 160 + SIDE].astype(float)
    if tune:
        cube = np.moveaxis(tifffile.imread(files("tune/cave/*.tif")[0]), 0, -1) / 65535
    else:
        cube = cave()["chart_and_stuffed_toy"][128:, 128:]
    start = 300 if tune else 0
    tissue = skimage.data.immunohistochemistry()[start : start + SIDE, start : start + SIDE]
    tissue = ndimage.gaussian_filter(255 - tissue.mean(axis=-1), 0.7)[..., None]
    return {
        "flat": np.full((SIDE, SIDE, 1), 300.0),
        "spectral scene": cube[:SIDE, :SIDE] * 3000 + 20,
        "fluorescence": glow / np.percentile(glow, 99.9, axis=(0, 1)) * 2000,
        "puncta": 10 + 3 * tissue,
    }


def square_labels(side, rng):
    """Squares in every phase of the CFA."""
    step = side + (side < 8) * (7 - side)
    y, x = np.indices((SIDE, SIDE)) + rng.integers(step, size=(2, 1, 1))
    labels = (y // step * SIDE + x // step + 1) * ((y % step < side) & (x % step < side))
    return labels * (np.bincount(labels.ravel())[labels] == side**2)


def trial(name, background, bands, rng):
    """A true cube, and for each kind of region its labels and the bands that count in each."""
    truth = background[..., np.linspace(0, background.shape[-1] - 1, bands).round().astype(int)]
    regions = {f"{side} px squares": (square_labels(side, rng), None) for side in SQUARES}
    if name == "puncta":
        line = np.arange(SPOT_STEP, SIDE - SPOT_STEP / 2, SPOT_STEP)
        centres = np.dstack(np.meshgrid(line, line)).reshape(-1, 2)
        centres = centres + rng.uniform(-3, 3, centres.shape)
        own, (y, x) = rng.integers(bands, size=len(centres)), np.indices((SIDE, SIDE))
        squares = (y - centres[:, :1, None]) ** 2 + (x - centres[:, 1:, None]) ** 2
        spots = SPOT_PEAK * np.exp(-squares / 2 / SPOT_SIGMA**2)
        truth = truth + np.tensordot(spots, np.eye(bands)[own], (0, 0))
        for radius in 2, 4:
            labels = (squares.argmin(axis=0) + 1) * (squares.min(axis=0) <= radius**2)
            regions[f"apertures of radius {radius}"] = labels, np.eye(bands, dtype=bool)[own]
    elif name != "flat":
        bright = truth.mean(axis=-1)
        regions["segmented objects"] = ndimage.label(bright > np.percentile(bright, 75))[0], None
    return truth, regions


def means(cube, labels):
    found = np.unique(labels[labels > 0])
    return np.column_stack([ndimage.mean(band, labels, found) for band in np.moveaxis(cube, -1, 0)])


def score(cfa, scenes, seeds):
    """The errors and standard errors of all regions, by scene, kind of region and method."""
    found = defaultdict(list)
    for seed in range(seeds):
        for name, background in scenes.items():
            rng = np.random.default_rng(seed)
            truth, regions = trial(name, background, len(cfa.bands), rng)
            raw = rng.poisson(cfa.sample(truth)) + 2 * rng.standard_normal((SIDE, SIDE))
            frames = {"mosaic": l3.Mosaic(raw.astype(np.float32), cfa)}
            for mixing in "none", "adaptive":
                frames[mixing] = l3.reconstruct(frames["mosaic"], mixing=mixing, errors=True)
            for kind, (labels, counted) in regions.items():
                true, counted = means(truth, labels), ... if counted is None else counted
                for method, frame in frames.items():
                    table = l3.measure(frame, labels, workers=1)
                    pair = table.mean - true, table.standard_error
                    found[name, kind, method].append([each[counted].ravel() for each in pair])
                naive = np.sqrt(means(frame.standard_error**2, labels) / table.count)
                pair = pair[0], naive
                found[name, kind, "naive"].append([each[counted].ravel() for each in pair])
    return {key: np.hstack(pairs) for key, pairs in found.items()}


def cell(error, bar):
    """Coverage, and the mean bar over the mean error, scaled so that a normal error gives 1."""
    width = bar.mean() / np.abs(error).mean() * (2 / np.pi) ** 0.5
    return f"{(np.abs(error) <= 1.96 * bar).mean():.0%} ({width:.1f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cfas", nargs="*", default=["RGGB", "xtrans", "2x2", "3x3", "4x4"])
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    scenes, methods = backgrounds(options.tune), ("mosaic", "none", "adaptive", "naive")
    print("| CFA | scene | regions | mosaic | no mixing | adaptive | adaptive, se/sqrt(n) |")
    print("|---" * 7 + "|")
    for name in options.cfas:
        found = score(l3.CFA.parse(name), scenes, options.seeds)
        for scene, kind in dict.fromkeys(key[:2] for key in found):
            cells = (cell(*found[scene, kind, method]) for method in methods)
            print("|", " | ".join([name, scene, kind, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
