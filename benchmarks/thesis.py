"""Reproduce the experiments of Lansel 2011. docs/thesis.md discusses the results.

python benchmarks/thesis.py [SECTION...] [--plots FOLDER]
"""

import argparse
import os
import time
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import dask.array as da
import datasets
import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

import napari_l3 as l3
from napari_l3 import metrics, simulation
from napari_l3.processing.compare_sensors import Comparison, basic_image, compare_sensors
from napari_l3.sensor.colorimetry import color_checker, to_lab, xyz_matrix
from napari_l3.sensor.srgb import SRGB_TO_XYZ, encode_srgb
from napari_l3.simulation.camera import MIDDLE_GREY, SceneView
from napari_l3.spectral.reflectance import METHODS
from napari_l3.training.fitters.thesis import ThesisFitter
from napari_l3.training.for_sensor import Lesson, train_for_sensor

NM = np.arange(400, 701, 10)
LEVELS = 2, 20, 200


def d100(cfa="RGGB", **options):
    """The thesis's sensor: each Nikon D100 curve peaks at 0.4."""
    curves = l3.read_spectra(datasets.files("spectra/sensors/NikonD100.mat")[0])
    values = 0.4 * curves.values / curves.values.max(axis=1, keepdims=True)
    return simulation.Sensor(cfa, l3.Spectra(curves.wavelengths, values, "RGB"), **options)


@cache
def simon_fraser():
    return l3.read_spectra(datasets.files("spectra/reflectances/*SimonFraser.mat")[0]).at(NM)


@cache
def cave():
    """At half size, and scaled so that a luminance is the scene's mean, as in the thesis."""
    scenes = [s.reshape(256, 2, 256, 2, -1).mean(axis=(1, 3)) for s in datasets.cave().values()]
    return [s * np.float32(MIDDLE_GREY / (s @ xyz_matrix(NM)[1]).mean()) for s in scenes]


def leave_one_scene_out(sensors, levels, **options):
    folds = [
        compare_sensors(
            sensors, levels, scenes=cave()[:i] + cave()[i + 1 :], test_scenes=[held], **options
        ).rows
        for i, held in enumerate(cave())
    ]
    rows = []
    for same in zip(*folds, strict=True):
        scores = {key: [row[key] for row in same] for key in list(same[0])[3:]}
        rows.append(same[0] | {key: np.mean(values) for key, values in scores.items()})
        shown = (f"{key} {np.mean(v):.4g} {np.round(v, 3).tolist()}" for key, v in scores.items())
        print(*list(same[0].values())[:3], *shown)
    return Comparison(rows)


def edge_mtf(pipeline, sensor, luminance):
    raw = simulation.capture(simulation.edge_scene(), sensor, luminance=luminance, noise=False)
    return metrics.slanted_edge_mtf(pipeline.apply(raw)[8:-8, 8:-8, 1])


def draw_mtfs(axes, mtfs):
    for label, mtf in mtfs.items():
        axes.plot(mtf.frequencies[:51], mtf.values[:51], label=label)
        print(f"{label}: MTF50 {mtf.mtf50:.3f} cycles a pixel")
    axes.set(xlabel="Cycles a pixel", ylabel="MTF")
    axes.legend(fontsize="small")


def draw_xyz(axes, xyz, title):
    axes.imshow(encode_srgb(xyz @ np.linalg.inv(SRGB_TO_XYZ).T), interpolation="nearest")
    axes.set_title(title, fontsize="medium")
    axes.axis("off")


def checks():
    sensor, count = d100(), 1_000_000
    for electrons in 0, 10, 1000, 9000:
        errors = sensor.read_out(np.full(count, electrons), np.random.default_rng(electrons))
        ratio = np.mean((errors - electrons) ** 2) / sensor.noise_power(electrons)
        print(f"{electrons} e: noise over equation 3.3 {ratio:.4f} +- {(2 / count) ** 0.5:.4f}")
    y, x = np.indices((96, 96)) - 48
    for sigma in 0.5, 0.7, 1.0:
        mtf = metrics.slanted_edge_mtf(ndtr((x - 0.09 * y) / np.hypot(1, 0.09) / sigma))
        ratios = (mtf.values * np.exp(2 * (np.pi * sigma * mtf.frequencies) ** 2))[:51]
        print(f"blur of {sigma} px: the MTF is {np.abs(ratios - 1).max():.2%} off at most")
    fields = np.full((64, 64, 3), [0.3, 0.4, 0.2]), np.full((64, 64, 3), [0.33, 0.38, 0.3])
    print(f"S-CIELAB {metrics.s_cielab(*fields):.9f}, delta E {metrics.delta_e(*fields):.9f}")


def light():
    sensors = {"Bayer": d100(), "RGBW": d100("rgbw")}
    methods = "basic", "global", "thesis", "hashed"
    return leave_one_scene_out(sensors, LEVELS, methods=methods).plot()


def filters():
    sensor, figure, mtfs = d100(), Figure((9, 2.4), layout="constrained"), {}
    *training, held = (SceneView(l3.Cube(scene, wavelengths=NM), sensor) for scene in cave())
    lesson, panels = Lesson.of(training), figure.subplots(1, 4)
    for level, axes in zip(LEVELS, panels, strict=False):
        pipeline = lesson.learn(level, "global")
        weights = pipeline.filter_at(np.ones((32, 32)), (16, 16)).weights[..., 1]
        squares = np.square(np.indices(weights.shape) - len(weights) // 2).sum(axis=0)
        radius = np.average(squares, weights=weights**2) ** 0.5
        print(f"{level} cd/m2: the filter for Y has an RMS radius of {radius:.2f} px")
        axes.imshow(weights, cmap="RdBu_r", vmin=-weights.max(), vmax=weights.max())
        axes.set(title=f"{level} cd/m²", xticks=[], yticks=[])
        mtfs[f"{level} cd/m²"] = edge_mtf(lesson.learn(level, "thesis"), sensor, level)
    draw_mtfs(panels[-1], mtfs)
    truth, raw = held.ideal("xyz", "D65", 200), held.capture("D65", 200, np.random.default_rng(1))
    variants = [{}, {"patch": 5}, {"patch": 13}, {"affine": True}, {"noise_term": "analytic"}]
    variants += [{"classifier": ThesisFitter(tree_height=3)}, {"classifier": "color"}]
    for options in variants:
        image = lesson.learn(200, **{"classifier": "thesis", **options}).apply(raw)
        scores = (score(truth, image, border=6) for score in (metrics.snr, metrics.s_cielab))
        print(options or "thesis", "SNR {:.2f}, S-CIELAB {:.2f}".format(*scores))
    return figure


def illuminant():
    sensor, chart, rng = d100(), simulation.chart_scene(), np.random.default_rng(0)
    # The set holds the ColorChecker, which is the test, so whatever resembles a patch stays out.
    distances = np.mean((simon_fraser()[:, None] - color_checker().at(NM)) ** 2, axis=2) ** 0.5
    surfaces = simon_fraser()[distances.min(axis=1) > 0.05]
    charts = [simulation.chart_scene(l3.Spectra(NM, rng.choice(surfaces, 24))) for _ in range(6)]
    truth = simulation.ideal_image(chart, sensor).data
    raw = simulation.capture(chart, sensor, illuminant=2600, luminance=2000)
    figure = Figure((9, 2.3), layout="constrained")
    panels = figure.subplots(1, 3)
    draw_xyz(panels[0], truth, "Truth in D65")
    for lamp, axes in zip(("D65", "2600K"), panels[1:], strict=True):
        options = {"illuminant": lamp, "target_illuminant": "D65", "luminance": 2000}
        image = train_for_sensor(sensor, charts, classifier="thesis", **options).apply(raw)
        print(f"trained for {lamp}: S-CIELAB {metrics.s_cielab(truth, image, border=4):.2f}")
        draw_xyz(axes, image, f"At 2600 K, trained for {lamp}")
    return figure


def text():
    *pages, page = (simulation.text_scene(seed=seed) for seed in (1, 2, 3, 4, 0))
    sensor, figure = d100(), Figure((9, 3.6), layout="constrained")
    panels = figure.subplot_mosaic("abm;cdm")
    raw, white = simulation.capture(page, sensor), xyz_matrix(NM).sum(axis=1)
    images = {
        "basic": basic_image(raw, SceneView(page, sensor), xyz_matrix(NM), "D65", 200),
        "L3": train_for_sensor(sensor, pages, classifier="thesis", target_f_number=0).apply(raw),
        "L3 with the lens's blur": train_for_sensor(sensor, pages, classifier="thesis").apply(raw),
        "the lens alone": simulation.ideal_image(page, sensor).data,
    }
    for name, image in images.items():
        chroma = np.hypot(*to_lab(image, white)[..., 1:].T)
        print(f"{name}: chroma {chroma.mean():.2g} on average, {chroma.max():.2g} at most")
    for name, key in ("basic", "a"), ("L3", "b"):
        draw_xyz(panels[key], images[name][:72, :128], f"f/4, {name}")
    # The luminance at which the samples have an SNR of 40 dB.
    slow, mtfs = replace(sensor, f_number=32), {}
    level = 1e4 / (simulation.response(slow, NM, luminance=1).sum(axis=1).mean() * page.data.mean())
    for f_number, key in zip((32, 4), "cd", strict=True):
        options = {"luminance": level, "target_f_number": f_number, "classifier": "thesis"}
        pipeline = train_for_sensor(slow, pages, **options)
        image = pipeline.apply(simulation.capture(page, slow, luminance=level))
        draw_xyz(panels[key], image[:72, :128], f"f/32, trained to f/{f_number}")
        mtfs[f"trained to f/{f_number}"] = edge_mtf(pipeline, slow, level)
        error = metrics.snr(simulation.ideal_image(page, sensor), image, border=6)
        print(f"trained to f/{f_number}: SNR against the f/4 image {error:.1f} dB")
    draw_mtfs(panels["m"], mtfs)
    return figure


def six_bands():
    sensors = {"Bayer": d100(), "six-band": d100("six-band")}
    leave_one_scene_out(sensors, [5000], methods=["thesis", "hashed"], output="reflectance")


def measure(decibels, cfa="RGGB"):
    """Noisy measurements of Simon Fraser and their response. R, G and B set the SNR (4.2)."""
    response = simulation.response(d100(cfa), NM)
    rgb = simon_fraser() @ response[:3].T
    response *= 10 ** (decibels / 10) * rgb.mean() / np.mean(rgb**2)
    clean = simon_fraser() @ response.T
    return np.random.default_rng(0).normal(clean, np.sqrt(clean)), response


def mean_rmse(estimates):
    return np.sqrt(np.mean((estimates - simon_fraser()) ** 2, axis=1)).mean()


def left_out_rmse(decibels, method, cfa="RGGB", **options):
    measured, response = measure(decibels, cfa)
    options = {"leave_out": True, **options}
    known = simon_fraser()
    return mean_rmse(l3.spectral.estimate_reflectance(measured, known, response, method, **options))


def reflectance():
    figure, snrs = Figure((9, 3.2), layout="constrained"), (10, 20, 30, 45)
    left, right = figure.subplots(1, 2)
    errors = {m: [left_out_rmse(snr, m) for snr in snrs] for m in METHODS}
    errors["bayes, not left out"] = [left_out_rmse(s, "bayes", leave_out=False) for s in snrs]
    for method, values in errors.items():
        print(method, f"at {snrs} dB:", np.round(values, 4))
        left.plot(snrs, values, ".-", label=method)
    print("wiener over local:", np.divide(errors["wiener"], errors["local"]).round(2))
    left.set(xlabel="SNR (dB)", ylabel="RMSE")
    left.legend(fontsize="small")
    counts = 2, 5, 10, 32, 128
    by_count = [left_out_rmse(45, "local", neighbors=count) for count in counts]
    print(f"{counts} neighbours at 45 dB:", np.round(by_count, 4))
    right.semilogx(counts, by_count, ".-")
    right.set(xlabel="Neighbours", ylabel="RMSE at 45 dB")
    for method in "pseudoinverse", "wiener", "local":
        ratios = [left_out_rmse(snrs[i], method, "rgbw") / errors[method][i] for i in (1, 3)]
        print(f"{method}, RGBW over RGB at 20 and 45 dB:", np.round(ratios, 2))
    return figure


def table():
    (measured, response), known = measure(45), simon_fraser()
    folds, estimate = np.arange(len(known)) % 20, l3.spectral.estimate_reflectance
    for precomputed, side in (False, 256), (True, 2048):
        estimates = np.empty_like(known)
        for held in (folds == fold for fold in range(20)):
            estimates[held] = estimate(
                measured[held], known[~held], response, precomputed=precomputed
            )
        print(f"{precomputed=}: RMSE {mean_rmse(estimates):.5f}")
        image = np.random.default_rng(0).choice(measured.astype(np.float32), (side, side))
        for name, data in ("tile by tile", da.from_array(image, 256, name=False)), ("whole", image):
            run = partial(estimate, reflectances=known, response=response, precomputed=precomputed)
            seconds = min(cpu_seconds(run, data) for _ in range(2))
            print(f"  {name}: {side**2 / 1e6 / seconds:.3f} Mpx a CPU second")


def cpu_seconds(function, data):
    start = time.process_time()
    if isinstance(result := function(data), da.Array):
        # Every tile is computed in full, and dropped but for one value.
        result.map_blocks(lambda tile: tile[:1, :1, :1].copy(), meta=result._meta).compute()
    return time.process_time() - start


SECTIONS = checks, light, filters, illuminant, text, six_bands, reflectance, table


def main():
    sections = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"Any of: {', '.join(sections)}.")
    parser.add_argument("--plots", type=Path, help="An existing folder for the plots.")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"there is no section {unknown.pop()}")
    for name in arguments.sections or sections:
        start = time.process_time()
        print(f"\n# {name}", flush=True)
        figure = sections[name]()
        print(f"({time.process_time() - start:.0f} CPU seconds)", flush=True)
        if figure and arguments.plots:
            figure.savefig(arguments.plots / f"thesis-{name}.png", dpi=100)


if __name__ == "__main__":
    main()
