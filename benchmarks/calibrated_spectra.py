"""How well snapshot cameras give reflectance: the figures of docs/calibration.md.

Run: python benchmarks/calibrated_spectra.py [patches] [scenes]
"""

import sys

import numpy as np
from datasets import cave, files

import napari_l3 as l3
from napari_l3.metrics.rmse_snr_psnr import color_psnr

CAVE_NM = np.arange(400, 701, 10)
WHITE = 10_000
"""Electrons in the strongest band, near the sensor's full well."""
NOISE = l3.NoiseModel(read_sigma=13, gain=1)


def resampling(wavelengths):
    return l3.Spectra(CAVE_NM, np.eye(len(CAVE_NM))).at(wavelengths)


def scenes():
    """The CAVE scenes through the real 4x4 curves, against reflectance at the stated centres."""
    camera = l3.read_calibration(files("spectra/sensors/*460_600*.xml")[0])
    nm, centres = camera.spectra.wavelengths, camera.corrections[0].wavelengths
    corrections = {
        "the XML's matrix": camera.corrections[0],
        "estimated": l3.spectral.estimate_correction(camera),
        "estimated, noise=0.02": l3.spectral.estimate_correction(camera, noise=0.02),
    }
    nearest = [np.abs(camera.wavelengths - centre).argmin() for centre in centres]
    conditions = {"clean": (0, None), "noise": (0, NOISE), "+2 nm": (2, None), "-2 nm": (-2, None)}
    scores = {}
    for scene in cave().values():
        truth = scene @ resampling(centres)
        for condition, (shift, noise) in conditions.items():
            curves = camera.spectra.at(nm - shift)
            seen = resampling(nm) @ curves.T * WHITE / curves.sum(axis=1).max()
            raw = camera.cfa.sample(scene @ seen)
            white = camera.cfa.sample(np.ones_like(scene) @ seen)
            frame = l3.Mosaic(noise.add_to(raw) if noise else raw, camera.cfa)
            options = {"white_reference": white, "correction": "none", "workers": 1}
            bands = l3.reconstruct(frame, calibration=camera, **options)
            results = {"no correction": bands.data[..., nearest]}
            for name, correction in corrections.items():
                results[name] = l3.reconstruct(bands, correction=correction).data
            for name, result in results.items():
                score = color_psnr(truth, result, border=10)
                scores.setdefault(name, {}).setdefault(condition, []).append(score)
    print("| PSNR in dB: mean (worst scene) |", " | ".join(conditions), "| noise gain |")
    for name, row in scores.items():
        cells = [f"{np.mean(each):.1f} ({min(each):.1f})" for each in row.values()]
        gain = corrections[name].noise_gain.mean() if name in corrections else 1
        print(f"| {name} |", " | ".join(cells), f"| {gain:.2f} |")


def surfaces_for(centres):
    """Measured surfaces where a set covers the bands; otherwise the ColorChecker, stretched."""
    chart = l3.read_spectra(files("spectra/reflectances/macbethChart.mat")[0])
    if centres.max() < 700:
        return "ColorChecker", chart
    if centres.max() < 1000:
        return "skin", l3.read_spectra(files("spectra/reflectances/HyspexSkin*")[0])
    return "stretched ColorChecker", l3.Spectra(chart.wavelengths * 2.5, chart.values)


def patch_errors(camera, surfaces, lamp, correction):
    """Each flat patch's RMS error, through `reconstruct` with a dark and a white frame."""
    curves = camera.spectra.values * lamp
    curves *= 900 / curves.sum(axis=1).max()
    sites = camera.cfa.band_map((20, 20))
    raw = (surfaces.at(camera.spectra.wavelengths) @ curves.T)[:, sites] + 64
    options = {"dark": np.full(sites.shape, 64), "white_reference": curves.sum(axis=1)[sites] + 64}
    options |= {"calibration": camera, "correction": correction, "mixing": "none"}
    cube = l3.reconstruct(raw, camera.cfa, **options)
    return np.sqrt(np.mean((cube.data[:, 10, 10] - surfaces.at(cube.wavelengths)) ** 2, axis=1))


def patches():
    """The mean and the worst over the surfaces, in flat light and under a 3000 K lamp."""
    print("| file | matrix | surfaces | flat light | 3000 K | 3000 K, estimated |")
    for path in files("spectra/sensors/*.xml"):
        offered = l3.read_calibration(path).corrections
        for each in [one for one in offered if one.kind == "reflectance"] or offered:
            camera = l3.read_calibration(path, correction=each.name)
            nm, (name, surfaces) = camera.spectra.wavelengths, surfaces_for(each.wavelengths)
            photons = 1 / nm**4 / np.expm1(1.4388e7 / (3000 * nm))
            cases = (1, None), (photons, None), (photons, "estimated")
            errors = [patch_errors(camera, surfaces, *case) for case in cases]
            cells = [f"{rms.mean():.3f} ({rms.max():.3f})" for rms in errors]
            print(f"| {path.stem} | {each.name} | {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    for part in patches, scenes:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
