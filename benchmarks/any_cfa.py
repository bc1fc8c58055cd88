"""Any CFA without ground truth: ``python benchmarks/any_cfa.py [SECTION ...]``."""

import sys
import time
import timeit
from functools import partial
from itertools import product

import datasets
import numpy as np
from scipy import ndimage

import napari_l3 as l3

SNAPSHOTS = {"4x4": range(400, 701, 20), "5x5": range(430, 671, 10), "3x3": range(420, 661, 30)}
METHODS = {
    "bilinear": l3.baselines.bilinear,
    "panchromatic": l3.baselines.panchromatic,
    "learned": lambda mosaic, cfa: l3.train_from_mosaic(mosaic, cfa, noise=None).apply(mosaic),
    "fast": partial(l3.demosaic, noise=None),
    "best": partial(l3.demosaic, noise=None, quality="best"),
}


def psnr(truth, estimate):
    return datasets.mean_psnr([truth], [estimate])


def report(title, cfa, scenes, *scores, methods=METHODS):
    """Each method's mean, and the least that `fast` and `best` lead both baselines by."""
    cfa = l3.CFA.parse(cfa)
    results = [[run(cfa.sample(scene), cfa) for run in methods.values()] for scene in scenes]
    for score in scores or [psnr]:
        table = np.array(
            [[score(t, each) for each in row] for t, row in zip(scenes, results, strict=True)]
        )
        leads = (table[:, -2:] - table[:, :2].max(axis=1, keepdims=True)).min(axis=0)
        means = ", ".join(
            f"{name} {mean:.2f}" for name, mean in zip(methods, table.mean(0), strict=True)
        )
        print(f"{title}, {score.__name__}: {means}; least leads {leads.round(2)}", flush=True)


def cave():
    """From the mosaic alone, with no wavelengths given."""
    for name, wavelengths in SNAPSHOTS.items():
        cubes = list(datasets.cave(wavelengths).values())
        report(name, name, cubes)
        if name != "3x3":
            order = np.random.default_rng(0).permutation(len(wavelengths))
            shipped = {key: run for key, run in METHODS.items() if key != "learned"}
            report(f"{name} shuffled", name, [cube[..., order] for cube in cubes], methods=shipped)


def real():
    """Fluorescence, which is not clipped, and polarisation with its degree."""

    def unclipped_psnr(truth, estimate):
        return -20 * np.log10(l3.metrics.rmse(truth, estimate, border=10))

    def degree_psnr(truth, estimate):
        return psnr(*(l3.polarization(each).data[..., 3:4] for each in (truth, estimate)))

    report("fluorescence", "2x2", datasets.fluorescence(), unclipped_psnr)
    report("polarisation", "polar", datasets.polarization(l3.CFA.parse("polar")), psnr, degree_psnr)


def named():
    """The other named CFAs, on CAVE through bell-shaped filters. 700 nm stands in for infrared."""
    nm = np.arange(400, 701, 10)
    centres = {"R": 610, "G": 540, "B": 450, "IR": 700}
    curves = {name: np.exp(-0.5 * ((nm - centre) / 30) ** 2) for name, centre in centres.items()}
    curves |= {
        name: sum(map(curves.get, parts))
        for name, parts in {"W": "RGB", "C": "GB", "M": "RB", "Y": "RG"}.items()
    }
    for name in "rgbw", "cmyg", "rgb-ir", "quad-bayer", "rgb-ir-4x4":
        filters = np.float32([curves[band] for band in l3.CFA.parse(name).bands]).T
        report(
            name, name, [cube @ filters / filters.sum(0).max() for cube in datasets.cave().values()]
        )
    # Colour polarisation: each real scene, tinted by the colours of a CAVE scene.
    cfa, rgb = l3.CFA.parse("polar-rgb"), datasets.cave([610, 540, 450]).values()
    angles, scenes = datasets.polarization(l3.CFA.parse("0,45,90,135")), []
    for light, color in zip(angles, rgb, strict=False):
        light = light[: len(color), : len(color)]
        tint = (color + 0.02) / (color + 0.02).max(axis=-1, keepdims=True)
        scenes.append(
            np.dstack(
                [tint[..., "RGB".index(b[0])] * light[..., int(b[1:]) // 45] for b in cfa.bands]
            )
        )
    report("polar-rgb", cfa, scenes)


def coverage(pipeline, mosaic, truth):
    errors = np.abs(pipeline.apply(mosaic) - truth)
    return 100 * np.mean(errors <= 1.96 * pipeline.standard_error(mosaic))


def error_bars():
    photos = datasets.photos("kodak")[::4] + datasets.photos("mcmaster")[::4]
    for name, quality in product(("RGGB", "xtrans"), ("fast", "best")):
        for sigma in 0, 10:
            held = []
            for photo in photos:
                mosaic = l3.NoiseModel(sigma / 255).add_to(l3.CFA.parse(name).sample(photo))
                pipeline = l3.choose_pipeline(mosaic, name, quality=quality, linear=False)
                held.append(coverage(pipeline, mosaic, photo))
            spread = f"{min(held):.1f} to {max(held):.1f}"
            print(f"{name} {quality}, noise {sigma}: {np.mean(held):.1f}% ({spread})")
    for name, quality in product(("4x4", "5x5"), ("fast", "best")):
        cfa, held = l3.CFA.parse(name), []
        for cube in datasets.cave(SNAPSHOTS[name]).values():
            held.append(
                coverage(
                    l3.choose_pipeline(cfa.sample(cube), cfa, quality=quality),
                    cfa.sample(cube),
                    cube,
                )
            )
        print(f"{name} {quality}: {np.mean(held):.1f}% ({min(held):.1f} to {max(held):.1f})")


def fluorescence():
    """Puncta of 20 to 60 photons at the peak, on a background of 3, unrelated between bands."""
    rng = np.random.default_rng(1)
    for name, width in ("RGGB", 1.5), ("2x2", 1.5), ("3x3", 2.0):
        cfa = l3.CFA.parse(name)
        shape = 768, 768, len(cfa.bands)
        points = (rng.random(shape) < 4e-4) * rng.uniform(20, 60, shape) * 2 * np.pi * width**2
        truth = 3 + ndimage.gaussian_filter(points, (width, width, 0))
        mosaic = rng.poisson(cfa.sample(truth))
        ours, plain = l3.demosaic(mosaic, cfa), l3.baselines.bilinear(mosaic, cfa)
        near = ndimage.maximum_filter(points > 0, (int(6 * width) | 1,) * 2 + (1,))
        bias = np.abs(ours.mean((0, 1), float) / truth.mean((0, 1)) - 1).max()
        flux = (ours - 3)[near].sum(dtype=float) / (plain - 3)[near].sum(dtype=float)
        errors = [np.sqrt(np.square(each - truth).mean()) for each in (ours, plain)]
        print(f"{name}: worst band mean {bias:.2%} off, flux {flux:.3f} of bilinear's, ", end="")
        print("RMSE {:.2f} against {:.2f}".format(*errors))


def speed():
    """A 4x4 frame of 2 Mpx in seconds of one core."""
    cfa, cube = l3.CFA.parse("4x4"), next(iter(datasets.cave(SNAPSHOTS["4x4"]).values()))
    frame = np.tile((cfa.sample(cube) * 4095).astype(np.uint16), (2, 4))
    pipeline = l3.train_from_mosaic(frame, cfa)
    works = {
        "fast": lambda: l3.demosaic(frame, cfa, workers=1),
        "best": lambda: l3.demosaic(frame, cfa, workers=1, quality="best"),
        "learning": lambda: l3.train_from_mosaic(frame, cfa),
        "a learned pipeline": lambda: pipeline.apply(frame, workers=1),
        "bilinear in SciPy": lambda: scipy_bilinear(frame, cfa),
    }
    for name, work in works.items():
        print(
            f"{name}: {min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3)):.2f} s"
        )


def scipy_bilinear(mosaic, cfa):
    """The quickest plain form: two separable passes a band, in float32."""
    tent, bands = np.float32([1, 2, 3, 4, 3, 2, 1]) / 4, cfa.band_map(mosaic.shape)
    planes = (np.where(bands == band, mosaic, np.float32(0)) for band in range(len(cfa.bands)))
    return np.dstack([ndimage.convolve1d(ndimage.convolve1d(p, tent, 0), tent, 1) for p in planes])


if __name__ == "__main__":
    sections = {
        each.__name__: each for each in (cave, real, named, error_bars, fluorescence, speed)
    }
    for section in sys.argv[1:] or sections:
        print(f"== {section}")
        sections[section]()
