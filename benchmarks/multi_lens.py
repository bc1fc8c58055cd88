"""Scores `align_bands` on simulated captures with known depth, and on real ones.

    python benchmarks/multi_lens.py simulated
    python benchmarks/multi_lens.py real FOLDER [PICTURES]

FOLDER holds the captures `micasense` and `sequoia`. OpenCV's homography is the baseline.
"""

import sys
import time
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import napari_l3 as l3
from napari_l3.core.progress import silent
from napari_l3.multiview.bands.register import register
from napari_l3.multiview.bands.visibility import landing
from napari_l3.simulation.multi_lens import Layer, Lens, capture

SHAPE = 384, 512
RIGS = {
    "2 in a row": ([660, 840], [(0, 0), (0, 1)]),
    "3 in a row": ([660, 550, 840], [(0, 0), (-0.5, 0), (1, 0)]),
    "2x2": ([660, 550, 735, 790], [(0, 0), (0.7, 0), (0, 0.7), (0.7, 0.7)]),
    "5 in a cross": (
        [668, 475, 560, 717, 840],
        [(0, 0), (0.5, 0.85), (-0.5, 0.85), (0.5, -0.85), (-0.5, -0.85)],
    ),
}
LEAF = [450, 550, 670, 700, 750, 900], [0.04, 0.14, 0.04, 0.12, 0.5, 0.55]
SOIL = [450, 900], [0.15, 0.3]


def grain(rng, *widths):
    """Noise with a deviation of about 1, with equal parts at each of `widths` pixels."""
    parts = [ndimage.gaussian_filter(rng.normal(size=SHAPE), width) for width in widths]
    return sum(part / part.std() for part in parts) / np.sqrt(len(parts))


def surface(rng, spectrum, nm, roughness):
    """Shading that all bands share, and a weaker mottle of each band's own."""
    own = np.stack([grain(rng, 2) for _ in nm], -1)
    return np.interp(nm, *spectrum) * np.exp(
        roughness * (grain(rng, 1, 3, 12)[..., None] + own / 3)
    )


def ellipse(rng, length, width):
    y, x = np.indices(SHAPE) - (rng.uniform(0.1, 0.9, 2) * SHAPE)[:, None, None]
    z = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
    return np.clip((1 - np.hypot(z.real / length, z.imag / width)) * width + 0.5, 0, 1)


def discs(rng, nm):
    scene = l3.simulation.textured_scene(max(SHAPE), seed=rng.integers(1000), wavelengths=nm)
    return scene.data[: SHAPE[0], : SHAPE[1]]


def aerial(rng, nm):
    green = np.clip(4 * grain(rng, 4, 8), 0, 1)[..., None]
    values = green * surface(rng, LEAF, nm, 0.25) + (1 - green) * surface(rng, SOIL, nm, 0.15)
    return [Layer(values, np.ones(SHAPE))]


def cards(rng, nm):
    back = Layer(discs(rng, nm), np.ones(SHAPE), 0, (0.02, -0.01))
    return [back] + [Layer(discs(rng, nm), ellipse(rng, 90, 60), near) for near in (18, 32, 48)]


def leaves(rng, nm, roughness=0.15):
    layers = [Layer(surface(rng, SOIL, nm, roughness), np.ones(SHAPE))]
    for near in np.linspace(10, 45, 14):
        values = surface(rng, LEAF, nm, roughness) * rng.uniform(0.6, 1.3)
        layers.append(
            Layer(values, ellipse(rng, 60, 22), near, tuple(rng.uniform(-0.004, 0.004, 2)))
        )
    return layers


def smooth_leaves(rng, nm):
    return leaves(rng, nm, 0.03)


def simulate(scene, rig, seed):
    rng, (nm, baselines) = np.random.default_rng(seed), RIGS[rig]
    lenses = [Lens()] + [
        Lens(each, tuple(rng.uniform(-12, 12, 2)), *rng.uniform([-2, 0.98, -0.01], [2, 1.02, 0.01]))
        for each in baselines[1:]
    ]
    shot = capture(scene(rng, nm), lenses)
    return shot._replace(cube=rng.poisson(shot.cube.clip(0) * 10000).astype(np.float32))


def homography_shifts(shifts, visible):
    """The homography that suits the most true shifts. No matcher could find a better one."""
    grid = np.indices(SHAPE, np.float32)[::-1].reshape(2, -1).T
    there = grid + shifts[::-1].reshape(2, -1).T
    chosen = np.flatnonzero(visible)[::97]
    matrix = cv2.findHomography(grid[chosen], there[chosen], cv2.RANSAC, 1.0)[0]
    return (cv2.perspectiveTransform(grid[None], matrix)[0] - grid).T[::-1].reshape(shifts.shape)


def simulated():
    print("| Scene | Lenses | Median, px | Over 1 px | Homography over 1 px | Precision | Recall |")
    for number, scene in enumerate((aerial, cards, leaves, smooth_leaves)):
        for seed, (rig, (nm, _)) in enumerate(RIGS.items(), 10 * number):
            shot = simulate(scene, rig, seed)
            found = register(shot.cube, 0, np.argsort(nm).tolist(), silent)
            errors, plain, counts = [], [], np.zeros(3)
            for band in range(1, len(nm)):
                (shifts, marked), true = found.view(band, SHAPE), shot.shifts[band]
                visible, inside = ~shot.hidden[..., band], landing(true)[1]
                errors.append(np.hypot(*(shifts - true))[visible])
                plain.append(np.hypot(*(homography_shifts(true, visible) - true))[visible])
                # The rim outside a lens's field is easy, and would flatter the marks.
                marked, hidden = (marked | ~landing(shifts)[1])[inside], ~visible[inside]
                counts += (marked & hidden).sum(), marked.sum(), hidden.sum()
            errors, plain = np.concatenate(errors), np.concatenate(plain)
            marks = "{:.2f} | {:.2f}".format(*counts[0] / counts[1:]) if counts[2] > 99 else " | "
            print(
                f"| {scene.__name__} | {rig} | {np.median(errors):.2f} | {np.mean(errors > 1):.1%} "
                f"| {np.mean(plain > 1):.0%} | {marks} |",
                *found.unmatched,
                flush=True,
            )


def block_offsets(first, second, side=128):
    """The offset in each block, by scikit-image's correlation of the gradients' sizes.

    Blocks that are over a fifth missing are left out, and so are those with no detail in common.
    """
    edges = [ndimage.gaussian_gradient_magnitude(np.sqrt(p.clip(0)), 1) for p in (first, second)]
    window, offsets = np.outer(np.hanning(side), np.hanning(side)), []
    for y, x in np.ndindex(first.shape[0] // side, first.shape[1] // side):
        pair = np.array([each[y * side :, x * side :][:side, :side] for each in edges])
        known = np.isfinite(pair).all(0)
        if known.mean() < 0.8:
            continue
        pair = np.where(known, pair - pair[:, known].mean(1)[:, None, None], 0)
        pair = (pair - ndimage.gaussian_filter(pair, (0, 4, 4))) * window * known
        shift = phase_cross_correlation(*pair, upsample_factor=50, normalization=None)[0]
        moved = ndimage.shift(pair[1], shift, order=1)
        if np.corrcoef(pair[0].ravel(), moved.ravel())[0, 1] > 0.2:
            offsets.append(np.hypot(*shift))
    return np.array(offsets)


def by_homography(values, reference, side=256):
    """One homography for each band, by RANSAC on OpenCV's phase correlation of blocks of edges."""
    result, size = values.copy(), values.shape[1::-1]
    planes = np.moveaxis(np.sqrt(values.clip(0) / values.mean()), -1, 0)
    edges = [ndimage.gaussian_gradient_magnitude(plane, 1.5) for plane in planes]
    corners = np.mgrid[: size[0] - side + 1 : 96, : size[1] - side + 1 : 88].reshape(2, -1).T
    window, middles = cv2.createHanningWindow((side, side), cv2.CV_32F), corners + side / 2
    for band in set(range(values.shape[-1])) - {reference}:
        pair = np.array([edges[reference], edges[band]])
        blocks = (pair[:, y : y + side, x : x + side].copy() for x, y in corners)
        shifts = [cv2.phaseCorrelate(*block, window)[0] for block in blocks]
        matrix = cv2.findHomography(middles, middles + shifts, cv2.RANSAC, 3.0)[0]
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        result[..., band] = cv2.warpPerspective(
            values[..., band], matrix, size, flags=flags, borderValue=np.nan
        )
    return result


def false_color(values, wavelengths):
    """Infrared, red and green as red, green and blue. What is missing is yellow."""
    shown = values[..., [np.abs(wavelengths - nm).argmin() for nm in (820, 660, 550)]]
    picture = np.sqrt((shown / np.nanquantile(shown, 0.995, (0, 1))).clip(0, 1))
    picture[np.isnan(shown).any(-1)] = 1, 1, 0
    return Image.fromarray((255 * picture).astype(np.uint8))


def real(folder, pictures=None):
    print("| Capture | Method | Blocks | Median, px | Worst band | 90% within | Worst block |")
    for name in ("micasense", "sequoia"):
        cube = l3.reconstruct(l3.read(Path(folder) / name))
        cube = cube.with_data(np.asarray(cube.data))
        tracemalloc.start()
        start = time.process_time()
        aligned = l3.multiview.align_bands(cube)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        notes = aligned.metadata["l3"]["aligned"]
        reference = notes["reference"]
        methods = {"none": cube.data, "homography": by_homography(cube.data, reference)}
        for method, values in (methods | {"align_bands": aligned.data}).items():
            others = np.moveaxis(np.delete(values, reference, -1), -1, 0)
            bands = [block_offsets(values[..., reference], band) for band in others]
            every = np.concatenate(bands)
            figures = np.median(every), max(map(np.median, bands)), *np.quantile(every, [0.9, 1])
            print(f"| {name} | {method} | {len(every)} |", *(f"{each:.2f} |" for each in figures))
            if pictures:
                false_color(values, cube.wavelengths).save(Path(pictures) / f"{name}-{method}.png")
        missing = np.isnan(aligned.data).any(-1).mean()
        print(f"{seconds:.1f} s, {peak / 1e6:.0f} MB, {missing:.1%} marked in some band, {notes}")


if __name__ == "__main__":
    {"simulated": simulated, "real": real}[sys.argv[1]](*sys.argv[2:])
