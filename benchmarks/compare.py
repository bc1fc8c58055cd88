"""L3 beside its peers, on one thread each: ``python benchmarks/compare.py [SECTION ...]``.

The sections are bayer, xtrans, phases, avx2 and process. With the first two it draws
docs/images/quality-speed.png. RCD needs the program rawtherapee-cli.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import datasets
import numpy as np
import peers
from datasets import best_seconds

import napari_l3 as l3
from napari_l3.pipeline.kernels.compiler import kernel
from napari_l3.pipeline.kernels.vector import LANES, fma, load, splat, store
from napari_l3.pipeline.pipeline import model_of
from napari_l3.sensor.srgb import encode_srgb

BAYER, XTRANS = l3.CFA.parse("RGGB"), l3.CFA.parse("xtrans")
NOISE = l3.NoiseModel(10 / 255)
SLOW = {
    "L3 best": 1000,
    "Malvar 2004": 1000,
    "Menon 2007": 1000,
    "LibRaw AAHD": 1000,
    "LibRaw Markesteijn": 1000,
    "demosaicnet": 100,
}
"""Slow methods are timed on only this many rows of the large mosaic."""
CLEAN_ONLY = "RawTherapee RCD", "demosaicnet"
"""These take seconds for each photo, and are scored on Kodak and McMaster alone."""
PLOT = Path(__file__).parents[1] / "docs" / "images" / "quality-speed.png"


def ours(quality):
    def prepare(mosaic, cfa, **options):
        return lambda: l3.demosaic(mosaic, cfa, quality=quality, workers=1, **options)

    return prepare


def baseline(panchromatic):
    from napari_l3.baselines.interpolation import baseline_operation
    from napari_l3.tiling.tiles import map_tiles

    def prepare(mosaic, cfa):
        operation = baseline_operation(l3.Mosaic(mosaic, cfa), panchromatic=panchromatic)
        return lambda: map_tiles(operation, mosaic, workers=1)

    return prepare


OURS = {"L3 fast": ours("fast"), "L3 best": ours("best")}
BASELINES = {"bilinear": baseline(False), "panchromatic": baseline(True)}
METHODS = {
    BAYER: {
        **{f"LibRaw {name}": peers.libraw(name) for name in ("AHD", "DCB", "AAHD")},
        "RawTherapee RCD": peers.rawtherapee("rcd"),
        "demosaicnet": peers.demosaicnet,
        "OpenCV edge-aware": peers.opencv,
        "Malvar 2004": peers.colour_demosaicing("Malvar2004"),
        "Menon 2007": peers.colour_demosaicing("Menon2007"),
    },
    XTRANS: {"LibRaw Markesteijn": peers.libraw("AHD")},
}


def encoded(name, prepare, cfa, photo, noise=None):
    mosaic = cfa.sample(photo)
    mosaic = mosaic if noise is None else noise.add_to(mosaic)
    if name in OURS:
        return prepare(mosaic, cfa, linear=False, noise=noise)()
    return prepare(peers.to_sixteen_bits(mosaic), cfa)() / peers.WHITE


def linear(name, prepare, cfa, photo):
    """Peers get the true white balance. L3 gets the counts and nothing else."""
    counts = datasets.to_linear(photo)
    if name in OURS:
        return datasets.from_linear(prepare(cfa.sample(counts), cfa)())
    balanced = cfa.sample(counts / (datasets.LINEAR_GAINS * datasets.TWELVE_BITS))
    return encode_srgb(prepare(peers.to_sixteen_bits(balanced), cfa)() / peers.WHITE)


def scores(cfa):
    """The names of the columns, and each method's row."""
    kodak, mcmaster, histology = map(datasets.photos, ("kodak", "mcmaster", "histology"))
    columns = {"Kodak": (kodak, encoded), "McMaster": (mcmaster, encoded)}
    if cfa == BAYER:
        columns |= {"Histology": (histology, encoded), "Linear Kodak": (kodak, linear)}
        columns["Noisy Kodak"] = kodak, partial(encoded, noise=NOISE)
        columns["Noisy McMaster"] = mcmaster, partial(encoded, noise=NOISE)
    rows = {}
    for name, prepare in (OURS | METHODS[cfa] | BASELINES).items():
        rows[name] = [
            datasets.mean_psnr(photos, (run(name, prepare, cfa, photo) for photo in photos))
            for photos, run in list(columns.values())[: 2 if name in CLEAN_ONLY else None]
        ]
        rows[name] += [np.nan] * (len(columns) - len(rows[name]))
    return list(columns), rows


def megapixels_a_second(cfa):
    """In turns, so that a slow spell of the machine hits all alike. Slow methods run less often."""
    large, methods = datasets.large_mosaic(cfa), OURS | METHODS[cfa] | BASELINES
    works = {name: prepare(large[: SLOW.get(name)], cfa) for name, prepare in methods.items()}
    overheads = {(name, "less"): w.overhead for name, w in works.items() if hasattr(w, "overhead")}
    times = {name: [] for name in works | overheads}
    for turn in range(4):
        for name, work in (works | overheads).items():
            if turn < 2 or min(times[name]) < 2.5:
                times[name].append(best_seconds(getattr(work, "timed", work), 1))
    seconds = {name: min(times[name]) - min(times.get((name, "less"), [0])) for name in works}
    return {name: large[: SLOW.get(name)].size / seconds[name] / 1e6 for name in works}


def table(cfa):
    (columns, rows), speeds = scores(cfa), megapixels_a_second(cfa)
    print("| Method |", " | ".join(columns), "| Mpx/s |")
    for name, row in rows.items():
        print(f"| {name} |", *(f"{each:.2f} |" for each in row), f"{speeds[name]:.3g} |")
        rows[name] = row[0], speeds[name]
    if cfa == BAYER:
        peak = peak_multiply_adds()
        for name in OURS:
            share = multiply_adds_a_pixel(name.split()[1]) * rows[name][1] * 1e6 / peak
            print(f"{name}: {share:.0%} of the peak of {peak / 1e9:.0f} G multiply-adds a second")
    return rows


def multiply_adds_a_pixel(quality):
    """Those that the result needs: no padding, no halo, no square roots."""
    model = model_of(l3.choose_pipeline(np.ones((4, 4)), BAYER, quality=quality))
    if quality == "best":
        return (
            sum(
                m.size
                for name, m in model.weights.items()
                if not name.startswith(("errors", "bars"))
            )
            / 4
        )
    return model.bank.weights[0, 0, 0].size / 4 + model.bank.classifier.guide_weights[0, 0].size


@kernel
def spin(values, rounds):
    x = load(values, 0)
    a, b, c, d, e, f = splat(1), splat(2), splat(3), splat(4), splat(5), splat(6)
    g, h, i, j, k, m = splat(7), splat(8), splat(9), splat(10), splat(11), splat(12)
    for _ in range(rounds):
        a, b, c, d, e, f = (
            fma(a, x, x),
            fma(b, x, x),
            fma(c, x, x),
            fma(d, x, x),
            fma(e, x, x),
            fma(f, x, x),
        )
        g, h, i, j, k, m = (
            fma(g, x, x),
            fma(h, x, x),
            fma(i, x, x),
            fma(j, x, x),
            fma(k, x, x),
            fma(m, x, x),
        )
    store(values, LANES, a + b + c + d + e + f + g + h + i + j + k + m)


def peak_multiply_adds(rounds=30_000_000):
    values = np.full(2 * LANES, 0.5, np.float32)
    return 12 * LANES * rounds / best_seconds(lambda: spin(values, rounds), 4)


def phases():
    """All four phases, and what estimating the noise costs."""
    for name in "kodak", "mcmaster":
        photos = datasets.photos(name)

        def score(cfa, added, photos=photos, **options):
            mosaics = (added.add_to(cfa.sample(photo)) for photo in photos)
            results = (l3.demosaic(mosaic, cfa, linear=False, **options) for mosaic in mosaics)
            return f"{datasets.mean_psnr(photos, results):.2f}"

        clean, cfas = l3.NoiseModel(), map(l3.CFA.parse, ("RGGB", "GRBG", "GBRG", "BGGR"))
        print(name, "by phase:", *(score(cfa, clean, noise=None) for cfa in cfas))
        print(name, "noise='auto': clean", score(BAYER, clean), "noisy", score(BAYER, NOISE))


def speeds():
    large = datasets.large_mosaic(BAYER)
    for name, prepare in (OURS | {"LibRaw AHD": METHODS[BAYER]["LibRaw AHD"]}).items():
        print(f"{name}: {large.size / best_seconds(prepare(large, BAYER), 2) / 1e6:.3g} Mpx/s")


def avx2():
    features = "+avx,+avx2,+fma,+f16c,+bmi,+bmi2,+popcnt,+sse4.2"
    with tempfile.TemporaryDirectory() as cache:
        held = {
            "NUMBA_CPU_NAME": "haswell",
            "NUMBA_CPU_FEATURES": features,
            "NUMBA_CACHE_DIR": cache,
        }
        subprocess.run([sys.executable, __file__, "speeds"], env=os.environ | held, check=True)


def process():
    """A 4 Mpx raw file to TIFF as a whole process, on the default threads."""
    raw = str(datasets.files("camera-raw/canon_s40_box.crw")[0])
    script = (
        "import sys, rawpy, tifffile\n"
        "tifffile.imwrite(sys.argv[2], rawpy.imread(sys.argv[1]).postprocess(use_camera_wb=True))"
    )
    with tempfile.TemporaryDirectory() as folder:
        env = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
        run = partial(
            subprocess.run, env=env | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True
        )
        out, program = f"{folder}/out.tif", Path(sys.executable).with_name("napari-l3")
        render = partial(run, [program, "render", raw, out, "--overwrite"])
        first, warm = best_seconds(render, 1), best_seconds(render, 5)
        peer = best_seconds(partial(run, [sys.executable, "-c", script, raw, out]), 5)
    print(
        f"render: {warm:.2f} s, {warm / peer:.1f} x rawpy's {peer:.2f} s; first use {first:.1f} s"
    )


def plot(tables):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(1, 2, sharey=True), tables.items(), strict=True):
        for name, (psnr, speed) in rows.items():
            axes.plot(speed, psnr, "o", color="#d1495b" if name in OURS else "#55606e")
            left = name == "panchromatic"
            place = {"xytext": (-5 if left else 5, 3), "ha": "right" if left else "left"}
            axes.annotate(name, (speed, psnr), textcoords="offset points", fontsize=8, **place)
        axes.set(
            xscale="log",
            title=title,
            xlabel="Mpx/s on one thread",
            xlim=(0.1, 12_000),
            ylim=(28, 43),
        )
        axes.grid(alpha=0.2)
    figure.axes[0].set_ylabel("Colour PSNR on Kodak, dB")
    figure.savefig(PLOT, dpi=100)


if __name__ == "__main__":
    sections = {"bayer": partial(table, BAYER), "xtrans": partial(table, XTRANS)}
    sections |= {each.__name__: each for each in (phases, avx2, process)}
    results = {}
    for section in sys.argv[1:] or sections:
        print(f"== {section}", flush=True)
        results[section] = {**sections, "speeds": speeds}[section]()
    if {"bayer", "xtrans"} <= set(results):
        plot({"Bayer": results["bayer"], "X-Trans": results["xtrans"]})
