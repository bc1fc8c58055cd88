"""The figures of docs/light.md: angular errors of the light's colour, and errors of its spectrum.

Run ``python benchmarks/light.py [scenes] [generated] [charts] [skin]``. With L3_SPLIT=tune,
the CAVE scenes are those on which the default was chosen.
"""

import sys
import warnings
from functools import partial

import datasets
import numpy as np
import tifffile
from scipy import ndimage
from skimage.draw import polygon2mask
from skimage.transform import estimate_transform

import napari_l3 as l3
from napari_l3.calibration.survey import Survey
from napari_l3.color.light_estimators import ESTIMATORS
from napari_l3.color.white_balance import with_white_balance
from napari_l3.core.errors import L3Warning
from napari_l3.metrics.spectral_scores import angles_between
from napari_l3.sensor.cells import cell_means
from napari_l3.simulation.scenes import color_samples
from napari_l3.spectral import estimate_light, estimate_light_spectrum
from napari_l3.spectral.band_model import USUAL_LIGHTS
from napari_l3.spectral.known_lights import SCORES
from napari_l3.spectral.relighting import band_powers

NM = np.arange(400, 701, 10.0)
LIGHTS = "A", "D65", "FL2", "FL11", "LED-B3"
BLACK, WHITE = 64, 4095
CHARTS = {
    "Canon G2": [(315, 320), (305, 1975), (1295, 1975), (1300, 330)],
    "Canon 550D": [(627, 718), (617, 1255), (925, 1262), (930, 705)],
    "Infinite-ISP": [(380, 575), (405, 1280), (890, 1265), (865, 595)],
    "7 bands": [(57, 78), (57, 358), (215, 329), (217, 74)],
}
"""The centres (y, x) of the corner patches, clockwise from dark skin."""
PASSPORT_GREYS = np.s_[125:420, 610:1300]
"""The 550D's chart has a second page, with more greys."""


def camera():
    curves = l3.read_spectra(datasets.DATA / "spectra/sensors/NikonD100.mat")
    return l3.Spectra(curves.wavelengths, curves.values, tuple("RGB"))


def others(light):
    """The usual lights without the true one, which a real lamp would not match either."""
    return [each for each in USUAL_LIGHTS if each != light]


def rendered(frame, name):
    return 1 / with_white_balance(frame, name).white_balance


def methods(**known):
    found = {
        "nothing": lambda frame: np.ones(Survey(frame).colors.shape[1]),
        "render, legacy": partial(rendered, name="legacy"),
        "render, auto": partial(rendered, name="auto"),
    }
    for name in ESTIMATORS:
        found[name] = partial(estimate_light, method=name)
    for name in SCORES:
        found[name] = partial(estimate_light, method=name, **known)
    for name in "combined", "grey-world", "white-patch", "correlation":
        found[f"{name}, block 8"] = partial(found[name], block=8)
    return found


def record(signal, rng, clipped):
    """Twelve bits with shot and read noise. A share of `clipped` of the samples is."""
    peak = np.quantile(signal, 1 - clipped) if clipped else 1.1 * signal.max()
    counts = rng.poisson(signal * (WHITE - BLACK) / peak) + rng.normal(BLACK, 2, signal.shape)
    return np.rint(counts).clip(0, WHITE).astype(np.uint16)


def print_table(columns, rows):
    print(f"\n| | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def summary(errors):
    return f"{np.mean(errors):.1f} / {np.median(errors):.1f} / {np.max(errors):.1f}"


def scenes():
    score_scenes("CAVE", datasets.cave().values())


def generated():
    """Matte scenes: heaps of discs of few or many surfaces, and a few discs on grey or white."""
    rng, samples, (y, x) = np.random.default_rng(0), color_samples().at(NM), np.indices((96, 96))
    found = []
    for seed, count in enumerate((6, 12, 24, 60)):
        some = l3.Spectra(NM, rng.choice(samples, count))
        found.append(l3.simulation.textured_scene(128, seed=seed, reflectances=some).data)
    for level in 0.3, 0.5, 0.7, 0.9:
        wall = np.full((96, 96, len(NM)), level)
        for surface in rng.choice(samples, 3):
            row, column = rng.uniform(0, 96, 2)
            wall[np.hypot(y - row, x - column) < rng.uniform(8, 28)] = surface
        found.append(ndimage.gaussian_filter(wall, 1, axes=(0, 1)) * (1 - y / 300)[..., None])
    score_scenes("Generated scenes", found)


def score_scenes(title, reflectances):
    rng, curves, bayer = np.random.default_rng(0), camera(), l3.CFA.parse("RGGB")
    levels, errors = {"black_level": BLACK, "white_level": WHITE}, {}
    columns = "Bayer", "Bayer, 2% clipped", "8 bands"
    for scene in reflectances:
        for light, power in zip(LIGHTS, band_powers(LIGHTS, NM), strict=True):
            response = curves.at(NM) * power * NM
            raw, some = bayer.sample(scene @ response.T), np.s_[1::4]
            cube = record(scene[::2, ::2, some] * power[some], rng, 0)
            cases = [
                (l3.Mosaic(record(raw, rng, share), bayer, **levels), response.sum(axis=1), curves)
                for share in (0, 0.02)
            ]
            narrow = l3.Spectra(NM, np.eye(len(NM))[some] / NM)
            cases.append((l3.Cube(cube, **levels), power[some], narrow))
            for column, (frame, truth, known) in zip(columns, cases, strict=True):
                for name, run in methods(sensitivities=known, lights=others(light)).items():
                    error = angles_between(run(frame), truth)
                    errors.setdefault(name, {}).setdefault(column, []).append(error)
    print(f"\n{title} under CIE illuminants, degrees: mean / median / worst")
    print_table(columns, {name: map(summary, each.values()) for name, each in errors.items()})


def chart_frames():
    (isp,) = datasets.files("headerless/infiniteisp_*.raw")
    bands = np.stack([tifffile.imread(path) for path in datasets.files("aberration/d2_*")], -1)
    return (
        l3.read(datasets.DATA / "camera-raw/canon_g2_colorchecker.crw"),
        l3.read(datasets.DATA / "camera-raw/canon_550d_magiclantern_14bit.dng"),
        l3.read(isp, width=1920, height=1080, dtype="<u2", cfa="BGGR"),
        l3.Cube(bands, wavelengths=range(400, 701, 50), white_level=255),
    )


def chart_area(frame, corners, rows, columns):
    """The mask of an area of the chart, whose patches have their centres at whole numbers."""
    place = estimate_transform("projective", np.array([(0, 0), (0, 5), (3, 5), (3, 0)]), corners)
    ring = [(rows[y], columns[x]) for y, x in ((0, 0), (0, 1), (1, 1), (1, 0))]
    return polygon2mask(frame.data.shape[:2], place(np.array(ring)))


def charts():
    """The truth is the three greys next to white. No estimate sees any of the row of greys."""
    errors = {}
    for (chart, corners), frame in zip(CHARTS.items(), chart_frames(), strict=True):
        area = partial(chart_area, frame, np.array(corners))
        values = np.array(frame.data, np.float32)
        greys = np.any([area((2.8, 3.2), (x - 0.2, x + 0.2)) for x in (1, 2, 3)], axis=0)
        if frame.cfa is None:
            truth = values[greys].mean(axis=0)
        else:
            cells = cell_means(np.where(greys, values, np.nan), frame.cfa)
            truth = np.nanmean(cells, axis=(0, 1)) - frame.black_sites().mean()
        values[area((2.45, 3.6), (-0.6, 5.6))] = np.nan
        if chart == "Canon 550D":
            values[PASSPORT_GREYS] = np.nan
        hidden = frame.with_data(values, black_removed=False)
        found = {name: run(hidden) for name, run in methods().items()}
        skin = area((-0.2, 0.2), (0.8, 1.2))
        found["the patch of light skin"] = estimate_light(frame, region=skin, surface="skin")
        for name, light in found.items():
            errors.setdefault(name, []).append(angles_between(light, truth))
        if frame.white_balance is not None:
            print(f"{chart}, as shot: {angles_between(1 / frame.white_balance, truth):.1f}")
    print("\nReal charts, degrees")
    rows = {name: [*(f"{e:.1f}" for e in each), summary(each)] for name, each in errors.items()}
    print_table([*CHARTS, "mean / median / worst"], rows)


def skin():
    """Each measured skin under one light after another, with 1% of noise in each band."""
    rng, curves, nm = np.random.default_rng(0), camera(), NM[2:]
    folder, errors = datasets.DATA / "spectra/reflectances", {}
    sets = {
        "Hyspex": l3.read_spectra(folder / "HyspexSkinReflectance.mat"),
        "Vhrel": l3.read_spectra(folder / "Skin_Reflectance_Vhrel.mat"),
    }
    fine = np.arange(400, 701, 5.0)
    for name, other in zip(sets, reversed(sets.values()), strict=True):
        for number, (narrow, broad) in enumerate(
            zip(sets[name].at(nm), sets[name].at(fine), strict=True)
        ):
            light = LIGHTS[number % len(LIGHTS)]
            power, response = band_powers([light], nm)[0], curves.at(fine) * fine
            response = response * band_powers([light], fine)
            bands, rgb = (
                np.tile(each * rng.normal(1, 0.01, len(each)), (4, 4, 1))
                for each in (narrow * power, response @ broad)
            )
            bands = l3.Cube(bands, wavelengths=nm)
            rows = {"nothing": (np.ones(len(nm)), np.ones(len(nm)), np.ones(3))}
            for label, surface in {"grey": "grey", "skin": "skin", "the other set": other}.items():
                options = {"region": None, "surface": surface, "lights": others(light)}
                from_rgb = estimate_light_spectrum(rgb, sensitivities=curves, **options)
                rows[label] = (
                    estimate_light_spectrum(bands, **options).values[0],
                    band_powers([from_rgb], nm)[0],
                    (curves.at(from_rgb.wavelengths) * from_rgb.wavelengths) @ from_rgb.values[0],
                )
            for label, found in rows.items():
                angles = map(angles_between, found, (power, power, response.sum(axis=1)))
                errors.setdefault(f"{name}, {label}", []).append(list(angles))
    print("\nThe light from measured skin, degrees: mean / median / worst")
    columns = "spectrum from 29 bands", "spectrum from RGB", "colour from RGB"
    print_table(columns, {name: map(summary, np.transpose(each)) for name, each in errors.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", L3Warning)
    parts = {part.__name__: part for part in (scenes, generated, charts, skin)}
    for name in sys.argv[1:] or parts:
        parts[name]()
