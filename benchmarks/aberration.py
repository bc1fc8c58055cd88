"""Measure chromatic aberration's calibration and correction, on one thread.

Name the sections to run: calibration, real, bayer, eight, sixteen, criteria, speed.
"""

import os
import sys
import time
import tracemalloc
from functools import cache, partial

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import dask.array as da
import datasets
import numpy as np
import skimage.data
import tifffile
from scipy import ndimage

import napari_l3 as l3
from napari_l3.metrics.edges import edge_error
from napari_l3.metrics.spectral_scores import goodness_of_fit, relative_error
from napari_l3.restoration.aberration.calibrate_dispersion import calibrate_dispersion
from napari_l3.restoration.aberration.correct_aberration import correct_aberration
from napari_l3.restoration.aberration.dispersion import Dispersion
from napari_l3.restoration.aberration.fields import node_points
from napari_l3.restoration.aberration.joint_solver import CRITERIA, JointSolver
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.spectra import Spectra
from napari_l3.simulation.aberration import DispersiveLens, aberrated_beads

SHAPE = 512, 512
CAVE = np.arange(400, 701, 10)
LENS = DispersiveLens(SHAPE, CAVE, 5)
NOISE = l3.NoiseModel(read_sigma=0.002)
BORDER = 10
BROAD = np.exp(-0.5 * ((CAVE - np.array([[605], [535], [460]])) / 30) ** 2)
SENSORS = {
    "bayer": ("RGGB", BROAD / BROAD.sum(axis=1, keepdims=True)),
    "eight": ("0 1 2 3/4 5 6 7/2 3 0 1/6 7 4 5", np.eye(31)[0:29:4]),
    "sixteen": ("4x4", np.eye(31)[::2]),
}


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def calibration():
    """The distance from the true field over the whole frame, in the worst band."""
    lens = DispersiveLens(SHAPE, (450, 520, 590, 670), 5)
    grid = np.indices((12, 12)).reshape(2, -1).T * 42.3 + 22
    light = 1 - 0.6 * np.square(np.indices(SHAPE) - 256).sum(axis=0)[..., None] / 2**17
    dots = l3.NoiseModel(0.01).add_to((1 - lens.spots(grid, 0.9, radius=8, blur=1)) * light)
    beads, cfa = aberrated_beads(), l3.CFA.parse("2x2")
    rgb = DispersiveLens(SHAPE, (610, 540, 460), 5)
    cases = {
        "dots": (lens, dots, {}),
        "dots, mosaic": (lens, cfa.sample(dots), {"cfa": cfa}),
        "beads, 600 photons": (lens, beads, {}),
        "beads, 600 photons, spline": (lens, beads, {"model": "spline"}),
        "beads, 600 photons, mosaic": (lens, cfa.sample(beads), {"cfa": cfa}),
        "beads, 100 photons": (lens, aberrated_beads(photons=100), {}),
        "beads, 40 photons": (lens, aberrated_beads(photons=40), {}),
        "histology": (rgb, rgb.image(skimage.data.immunohistochemistry() / 255), {}),
        "portrait": (rgb, rgb.image(skimage.data.astronaut() / 255), {}),
    }
    points = node_points(SHAPE)
    for name, (truth, image, options) in cases.items():
        found, seconds = timed(calibrate_dispersion, image, **options)
        squares = np.square(found.shifts(points) - truth.shifts(points)).sum(axis=-1)
        error = np.sqrt(squares.mean(axis=(0, 1))).max()
        print(f"{name:28} {error:.3f} px {seconds:4.1f} s  {found.description}")


def real():
    """Each fifth of the dots is hidden from the calibration, and then measured by its centroid."""
    paths = datasets.files("aberration/d1_*.tif")
    cube = np.stack([tifffile.imread(path) for path in paths], axis=-1).astype(np.float32)
    dark = ndimage.binary_opening(cube[..., 4] < 100, iterations=2)
    centers = np.rint(
        ndimage.center_of_mass(dark, (n := ndimage.label(dark))[0], 1 + np.arange(n[1]))
    )
    inside = ((centers >= 17) & (centers < np.subtract(dark.shape, 17))).all(axis=1)
    boxes = [
        np.s_[max(y - 22, 0) : y + 23, max(x - 22, 0) : x + 23]
        for y, x in centers[inside].astype(int)
    ]

    def offsets(patch):
        ink = np.clip((0.75 - patch / np.quantile(patch, 0.75, axis=(0, 1))) / 0.5, 0, 1)
        ink = [ndimage.median_filter(band, 3) for band in np.moveaxis(ink, -1, 0)]
        places = np.array([ndimage.center_of_mass(band) for band in ink])
        return np.square(places - places[4]).sum(axis=1)

    after = []
    for fold in range(5):
        hidden = cube.copy()
        for box in boxes[fold::5]:
            hidden[box] = np.quantile(cube[box], 0.6, axis=(0, 1))
        corrected = calibrate_dispersion(hidden, reference=4).correct(cube)
        after += [offsets(corrected[box]) for box in boxes[fold::5]]
    print(f"{len(boxes)} dots, RMS px from 600 nm, at 400 to 700 nm")
    print("before  ", np.sqrt(np.mean([offsets(cube[box]) for box in boxes], axis=0)).round(3))
    print("after   ", np.sqrt(np.mean(after, axis=0)).round(3))
    print("reported", calibrate_dispersion(cube, reference=4).residuals.round(3))


@cache
def measured_lens():
    return calibrate_dispersion(aberrated_beads(wavelengths=CAVE))


@cache
def scenes():
    return [(scene, LENS.image(scene)) for scene in datasets.cave().values()]


def record(sensor, light):
    cfa, curves = l3.CFA.parse(SENSORS[sensor][0]), SENSORS[sensor][1]
    return Mosaic(NOISE.add_to(cfa.sample(light @ curves.T)), cfa, wavelengths=curves @ CAVE)


def correcting(**options):
    return partial(correct_aberration, dispersion=measured_lens(), workers=1, **options)


def table(sensor, methods):
    print(f"{sensor}: edge error x 1000 (mean, scenes), relative error, fit, seconds a scene")
    for name, method in methods.items():
        rows = []
        for scene, seen in scenes():
            mosaic = record(sensor, scene if name == "L3, perfect lens" else seen)
            result, seconds = timed(method, mosaic)
            truth = scene if result.shape == scene.shape else scene @ SENSORS[sensor][1].T
            scores = edge_error, relative_error, goodness_of_fit
            rows.append([*(score(truth, result, border=BORDER) for score in scores), seconds])
        edges, (_, relative, fit, seconds) = 1000 * np.array(rows)[:, 0], np.mean(rows, axis=0)
        print(
            f"{name:24} {edges.mean():5.1f} {edges.round(1)}",
            f"{relative:.3f} {fit:.4f} {seconds:.1f}",
            flush=True,
        )


def methods(sensor):
    plain = partial(l3.demosaic, workers=1)
    rows = {"no correction": plain}
    rows |= {method: correcting(method=method) for method in ("warp", "zones", "joint")}
    if sensor == "bayer":
        spectral = partial(
            correcting, method="joint", sensitivities=Spectra(CAVE, SENSORS[sensor][1])
        )
        rows |= {"joint, sensitivities": spectral(), "joint, 31 bands": spectral(wavelengths=CAVE)}
    table(sensor, rows | {"L3, perfect lens": plain})


def criteria():
    usable = (name for name in CRITERIA if name != "truth")
    table("bayer", {name: correcting(method=JointSolver(weights=name)) for name in usable})


def speed():
    """A megapixel of eight bands, and then the memory that lazy frames of two sizes take."""
    shape, (scene, _) = (1024, 1024), scenes()[0]
    cube = DispersiveLens(shape, CAVE[0:29:4]).image(np.tile(scene[..., 0:29:4], (2, 2, 1)))
    cfa = l3.CFA.parse(SENSORS["eight"][0])
    mosaic, eight = NOISE.add_to(cfa.sample(cube)), measured_lens().at(CAVE[0:29:4])
    lens = Dispersion(eight.grid, shape)
    lens.correct(cube)
    print(f"correct: {timed(lens.correct, cube, workers=1)[1]:.2f} s")
    shifts, pixels = lens.shifts(np.moveaxis(np.indices(shape), 0, -1)), np.indices(shape)
    places = [pixels + np.moveaxis(shifts[..., band, :], -1, 0) for band in range(8)]
    seconds = sum(timed(ndimage.map_coordinates, cube[..., b], places[b])[1] for b in range(8))
    print(f"scipy.ndimage.map_coordinates, cubic: {seconds:.2f} s")
    for method in "warp", "zones", "joint":
        seconds = timed(correct_aberration, mosaic, lens, cfa, method=method, workers=1)[1]
        print(f"{method}: {seconds:.1f} s")
    for repeats in 4, 32:
        frame = da.tile(da.from_array(mosaic, 256), (repeats, repeats))
        wide, solver = Dispersion(lens.grid, frame.shape), JointSolver(weights=(0.002, 0.02))
        result = correct_aberration(frame, wide, cfa, method=solver)
        tracemalloc.start()
        result[512:768, 512:1024].compute(scheduler="synchronous")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"two joint tiles of {frame.size / 1e6:.0f} Mpx: {peak:.0f} MB at the peak")


SECTIONS = {
    "calibration": calibration,
    "real": real,
    **{sensor: partial(methods, sensor) for sensor in SENSORS},
    "criteria": criteria,
    "speed": speed,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SECTIONS):
        raise SystemExit(__doc__)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
