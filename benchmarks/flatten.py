"""How true `flatten_rectangle` and `flatten_page` are on simulated captures.

``python benchmarks/flatten.py [rectangles | pages | charts] [COUNT] [SEED]`` prints the figures of
docs/flatten.md. `page_captures.py` renders the photos and scores the results.
"""

import os
import sys
import time
from collections import defaultdict

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import datasets
import numpy as np
from page_captures import SLOPES, Camera, Page, capture, printed, score
from scipy import ndimage

import napari_l3 as l3
from napari_l3.core.errors import collecting_warnings

SHAPE = 750, 1000
CHARTS = {
    "camera-raw/canon_g2_colorchecker.crw": {},
    "camera-raw/canon_550d*.dng": {},
    "headerless/infiniteisp*.raw": {
        "width": 1920,
        "height": 1080,
        "dtype": "uint16",
        "cfa": "BGGR",
    },
}


def random_camera(rng, page, tilt, azimuth, focal):
    """One from which the whole page is in the frame."""
    roll, target = rng.uniform(-20, 20), tuple(rng.uniform(-0.06, 0.06, 2))
    for fill in np.arange(rng.uniform(0.7, 0.9), 0.2, -0.04):
        camera = Camera(tilt, azimuth, roll, focal, fill, target, SHAPE)
        if (np.abs(camera.corners(page) / SHAPE - 0.5) < 0.47).all():
            break
    return camera


def random_capture(rng, page, camera, table):
    blur, photons = rng.uniform(0.5, 1.4), rng.choice([300, 1000, 4000])
    return capture(page, camera, rng.integers(1 << 30), blur=blur, photons=photons, table=table)


def rectangle_case(seed):
    """A page, a camera and its photo. Every fourth is tilted about one side only."""
    rng = np.random.default_rng(seed)
    page = Page(printed(("text", "photo")[seed % 2], rng.choice([0.707, 1.0, 1.5]), seed // 2 % 4))
    focal, tilt = np.exp(rng.uniform(np.log(0.55), np.log(2.5))), rng.uniform(0, 50)
    camera = random_camera(rng, page, tilt, rng.uniform(0, 360), focal)
    if seed % 8 in (3, 6):
        camera = Camera(tilt, 270, 0, focal, 0.85 * camera.fill, shape=SHAPE)
    return page, camera, random_capture(rng, page, camera, rng.choice([0.03, 0.1, 0.3]))


def page_case(seed):
    """A bent page, and two cameras 15 to 30 degrees apart with their photos."""
    rng, curl = np.random.default_rng(seed), list(SLOPES)[seed % len(SLOPES)]
    kind = ("text", "photo")[seed // len(SLOPES) % 2]
    ink = printed(kind, 1.414 if curl == "open book" else 0.707, int(rng.integers(4)))
    lean = rng.uniform(-20, 20) if curl == "curl" else 0
    page = Page(ink, curl, rng.uniform(0.6, 1), lean)
    focal, table = np.exp(rng.uniform(np.log(0.6), np.log(2))), rng.choice([0.03, 0.1, 0.3])
    middle = rng.uniform(0, 12) * np.exp(2j * np.pi * rng.random())
    apart = rng.uniform(15, 30) * np.exp(2j * np.pi * rng.random())
    cameras = [
        random_camera(rng, page, abs(lean), np.angle(lean, deg=True), focal)
        for lean in (middle - apart / 2, middle + apart / 2)
    ]
    return page, cameras, [random_capture(rng, page, camera, table) for camera in cameras]


def attempt(page, function, *images, **options):
    """The two scores, whether it warned, and the seconds; None for a refusal."""
    start = time.process_time()
    try:
        with collecting_warnings(warnings := []):
            flat = function(*images, **options)
    except l3.L3Error:
        return None
    seconds = time.process_time() - start
    return *score(flat, page), bool(warnings), seconds


def print_table(results):
    print("| | Cases | Refused | Warned | Aspect, % | Lines, px | Aspect if warned, % | Seconds |")
    print("|---" * 8 + "|")
    for name, cases in results.items():
        done = np.array([case for case in cases if case], float).reshape(-1, 4)
        warned = done[:, 2] > 0
        cells = [
            f"{values.mean():.2f} ({values.max():.2f})" if values.size else ""
            for values in (100 * done[~warned, 0], done[:, 1], 100 * done[warned, 0])
        ]
        counts = len(cases), len(cases) - len(done), warned.sum()
        print("|", " | ".join(map(str, [name, *counts, *cells, f"{done[:, 3].mean():.1f}"])), "|")


def rectangles(count=24, seed=1000):
    results, misses, flatten = defaultdict(list), [], l3.multiview.flatten_rectangle
    for number in range(seed, seed + count):
        page, camera, photo = rectangle_case(number)
        corners = camera.corners(page)
        marks = corners + np.random.default_rng(number).normal(0, 0.5, (4, 2))
        sides = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
        methods = {
            "Corners found": {},
            "Corners found, focal length given": {"focal_length": camera.focal_length},
            "Corners marked to 0.5 px": {"corners": marks},
        }
        for name, options in methods.items():
            results[name].append(attempt(page, flatten, photo, **options))
        plain = sides[::2].sum() / sides[1::2].sum()
        results["Baseline: ratio of the sides"].append((abs(plain / page.aspect - 1), 0, 0, 0))
        if results["Corners found"][-1]:
            with collecting_warnings([]):
                found = flatten(photo, width=200).metadata["l3"]["flatten"]["corners"]
            misses += list(np.linalg.norm(corners[:, None] - found, axis=-1).min(axis=1))
    print_table(results)
    print(f"\nFound corners are off by {np.mean(misses):.2f} px, at worst {max(misses):.2f}.\n")


def pages(count=12, seed=2400):
    results = defaultdict(list)
    for number in range(seed, seed + count):
        page, cameras, photos = page_case(number)
        case = attempt(page, l3.multiview.flatten_page, *photos)
        results[page.curl.capitalize()].append(case)
        results["All"].append(case)
        options = {"corners": cameras[0].corners(page), "focal_length": cameras[0].focal_length}
        plain = attempt(page, l3.multiview.flatten_rectangle, photos[0], **options)
        results["Baseline: as a rectangle"].append(plain and (*plain[:2], False, plain[3]))
    last = "All", "Baseline: as a rectangle"
    print_table(dict(sorted(results.items(), key=lambda item: item[0] in last)))


def pitch(image, axis, counts):
    """The distance between a chart's patches, of which `counts` may lie along the image."""
    edges = np.abs(np.diff(ndimage.gaussian_filter(image, 2), axis=axis)).mean(axis=1 - axis)
    waves = np.abs(np.fft.rfft((edges - edges.mean()) * np.hanning(len(edges)), 200 * len(edges)))
    low, high = 200 * np.array(counts)
    return 200 * len(edges) / (low + waves[low:high].argmax())


def charts():
    """A ColorChecker's patches lie on a square grid, so the ratio of its pitches should be 1."""
    for name, hints in CHARTS.items():
        for path in datasets.files(name):
            cube = l3.reconstruct(l3.read(path, **hints))
            try:
                with collecting_warnings(warnings := []):
                    flat = l3.multiview.flatten_rectangle(cube)
            except l3.L3Error as error:
                print(f"{path.name}: {error}")
                continue
            grey = np.sqrt(np.nan_to_num(np.asarray(flat.data)).sum(axis=-1).clip(0))
            ratio = pitch(grey, 1, (5, 8)) / pitch(grey, 0, (4, 6))
            print(f"{path.name}: the grid's width over its height is {ratio:.3f}.", *warnings)


if __name__ == "__main__":
    for part in (rectangles, pages, charts):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(*map(int, sys.argv[2:]))
