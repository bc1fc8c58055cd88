"""Any CFA without ground truth: ``python benchmarks/any_cfa.py [SECTION ...]``."""

import sys

import datasets
import numpy as np
from scipy import ndimage

import napari_l3 as l3

SNAPSHOTS = {"4x4": range(400, 701, 20), "5x5": range(430, 671, 10)}


def cave(qualities=("fast",), names=tuple(SNAPSHOTS)):
    """PSNR from the mosaic alone, with no wavelengths given, and how much the error bars hold."""
    for name in names:
        cfa, rows = l3.CFA.parse(name), []
        print(f"{name}: bilinear, panchromatic, {', '.join(qualities)}, coverage")
        for scene, cube in datasets.cave(SNAPSHOTS[name]).items():
            mosaic = cfa.sample(cube)
            pipelines = [l3.train_from_mosaic(mosaic, cfa, quality=each) for each in qualities]
            results = [l3.baselines.bilinear(mosaic, cfa), l3.baselines.panchromatic(mosaic, cfa)]
            results += [pipeline.apply(mosaic) for pipeline in pipelines]
            rows.append([datasets.mean_psnr([cube], [result]) for result in results])
            rows[-1].append(coverage(pipelines[-1], mosaic, cube))
            print(f"  {scene:<28}", np.round(rows[-1], 2))
        print(f"  {'mean':<28}", np.round(np.mean(rows, axis=0), 2))


def cave_best():
    cave(("fast", "best"), ["4x4"])


def coverage(pipeline, mosaic, truth):
    errors = np.abs(pipeline.apply(mosaic) - truth)
    return 100 * np.mean(errors <= 1.96 * pipeline.standard_error(mosaic))


def error_bars():
    photos = datasets.photos("kodak")[::2] + datasets.photos("mcmaster")[::2]
    for name, quality in ("RGGB", "fast"), ("RGGB", "best"), ("xtrans", "fast"):
        for sigma in 0, 10:
            held = []
            for photo in photos:
                mosaic = l3.NoiseModel(sigma / 255).add_to(l3.CFA.parse(name).sample(photo))
                pipeline = l3.choose_pipeline(mosaic, name, quality=quality, linear=False)
                held.append(coverage(pipeline, mosaic, photo))
            spread = f"{min(held):.1f} to {max(held):.1f}"
            print(f"{name} {quality}, noise {sigma}: {np.mean(held):.1f}% ({spread})")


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
    """Learning from 2 Mpx, and filtering it, beside other work. All on the default threads."""
    cfa, cube = l3.CFA.parse("4x4"), next(iter(datasets.cave(SNAPSHOTS["4x4"]).values()))
    frame = np.tile((cfa.sample(cube) * 4095).astype(np.uint16), (2, 4))
    bayer = datasets.large_mosaic(l3.CFA.parse("RGGB"))
    pipeline = l3.train_from_mosaic(frame, cfa)
    seconds = datasets.best_seconds
    learning, unit = (
        seconds(lambda: l3.train_from_mosaic(frame, cfa)),
        seconds(lambda: l3.demosaic(bayer, "RGGB")),
    )
    print(f"learning: {learning:.2f} s, {learning / unit:.1f} times a 24 Mpx Bayer frame")
    ours, peer = (
        seconds(lambda: pipeline.apply(frame, workers=1)),
        seconds(lambda: scipy_bilinear(frame, cfa)),
    )
    print(
        f"filtering, one thread: {frame.size / ours / 1e6:.1f} Mpx/s, {peer / ours:.1f} times SciPy"
    )


def scipy_bilinear(mosaic, cfa):
    """The quickest plain form: two separable passes a band, in float32."""
    tent, bands = np.float32([1, 2, 3, 4, 3, 2, 1]) / 4, cfa.band_map(mosaic.shape)
    planes = (np.where(bands == band, mosaic, np.float32(0)) for band in range(len(cfa.bands)))
    return np.dstack([ndimage.convolve1d(ndimage.convolve1d(p, tent, 0), tent, 1) for p in planes])


if __name__ == "__main__":
    sections = {each.__name__: each for each in (cave, cave_best, error_bars, fluorescence, speed)}
    for section in sys.argv[1:] or sections:
        print(f"== {section}")
        sections[section]()
