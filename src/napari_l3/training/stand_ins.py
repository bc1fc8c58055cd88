"""Full-band images made from a mosaic, to stand in for the ground truth that it lacks.

Scenes look alike across scales. Interpolated and shrunk, a mosaic has every band at every pixel,
and keeps its own spectra and the way in which its bands vary together.
"""

import math
from itertools import product

import numpy as np
from scipy import ndimage

from napari_l3.baselines.interpolation import bilinear
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.noise_model import NoiseModel

_BLURS = 0.4, 0.6, 0.85, 1.2, 1.7
"""The sigmas to try, in pixels. Each is about 1.4 times the last, and costs one trial."""
_UNRELATED = 0.3
"""Bands that share less of their detail than this count as independent, as dyes often are."""
_MATCH_SIDE = 6
"""The least side of the patches that compare sharpness. Larger ones need more samples."""
_MATCH_PATCHES = 12_000
"""Only the strongest tenth is used, and must far outnumber the samples in a patch."""


def shrink_factors(cfa: CFA) -> tuple[int, ...]:
    first = max(cfa.spacing - 2, min(cfa.spacing + 1, 3))
    return first, first + 1, 2 * first


def make_stand_ins(
    crops: list[np.ndarray], cfa: CFA, noise: NoiseModel | None, grain: NoiseModel, smallest: int
) -> list[np.ndarray]:
    """Stand-ins at least `smallest` pixels wide, free of `noise` and as sharp as `crops` are.

    Shrinking also averages away the `grain` that each band has for itself.
    """
    factors, rng = shrink_factors(cfa), np.random.default_rng(0)
    crops = [crop for crop in crops if min(crop.shape) >= smallest * factors[0]]
    if not crops:
        return []
    white = bilinear(rng.standard_normal((40 * factors[-1],) * 2, np.float32), cfa)
    fulls = [bilinear(crop, cfa) for crop in crops]

    def shrunk(fulls: list[np.ndarray], factors: tuple[int, ...]) -> list[np.ndarray]:
        cubes = []
        for full, factor in product(fulls, factors):
            cube = _shrink(full, factor)
            if min(cube.shape[:2]) >= smallest and np.isfinite(cube).mean() > 0.5:
                cubes.append(_denoise(cube, noise, _shrink(white, factor)) if noise else cube)
        return cubes

    cubes = shrunk(fulls, factors)
    if cubes and _kinship(cubes) < _UNRELATED:
        # No band can fill another's gaps, so shrinking gains nothing and makes puncta too fine.
        cubes = shrunk(fulls[::3], (1, 2))
    removed = noise or NoiseModel()
    both = NoiseModel(math.hypot(removed.read_sigma, grain.read_sigma), removed.gain + grain.gain)
    blur = _matching_blur(crops, cubes, cfa, both) if cubes else 0
    return [_blurred(cube, blur) for cube in cubes]


def collage(below: np.ndarray, above: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random shapes of one stand-in laid over another: new edges between the frame's spectra."""
    height, width = map(min, below.shape[:2], above.shape[:2])
    field = ndimage.gaussian_filter(rng.standard_normal((height, width)), rng.uniform(4, 12))
    distance = (field - 0.3 * field.std()) / (np.hypot(*np.gradient(field)) + 1e-9)
    cover = (0.5 + 0.5 * np.tanh(distance / rng.uniform(0.6, 1.3)))[..., None].astype(np.float32)
    return below[:height, :width] * (1 - cover) + cover * above[-height:, -width:] * rng.uniform(
        0.5, 1.3
    )


def _kinship(cubes: list[np.ndarray]) -> float:
    """How much of the bands' detail is shared, from 0 to 1."""
    bands = cubes[0].shape[-1]
    steps = np.vstack([(c[::2, 2:] - c[::2, :-2]).reshape(-1, bands) for c in cubes]).astype(float)
    steps = np.nan_to_num(steps, posinf=0, neginf=0)
    lengths = np.linalg.norm(steps, axis=0)
    if (live := np.count_nonzero(lengths)) < 2:
        return 1.0
    steps /= np.where(lengths > 0, lengths, 1)
    return float(np.linalg.eigvalsh(steps.T @ steps)[-1] - 1) / (live - 1)


def _blurred(cube: np.ndarray, blur: float) -> np.ndarray:
    return ndimage.gaussian_filter(cube, (blur, blur, 0), truncate=3)


def _shrink(cube: np.ndarray, factor: int) -> np.ndarray:
    height, width = cube.shape[0] // factor * factor, cube.shape[1] // factor * factor
    rows = cube[:height, :width].reshape(height // factor, factor, -1).mean(axis=1)
    cells = rows.reshape(len(rows), width // factor, factor, -1)
    return np.asarray(sum(cells[:, :, x] for x in range(factor)) / factor)


def _denoise(cube: np.ndarray, noise: NoiseModel, white: np.ndarray) -> np.ndarray:
    """Wiener shrinkage of each scale's principal components, lest filters learn to keep noise.

    `white` is what interpolating and shrinking leave of noise with variance 1.
    """
    missing = ~np.isfinite(cube)
    cube = np.where(missing, cube[~missing].mean(), cube)
    level = ndimage.uniform_filter(cube, (7, 7, 1))
    sigma = np.sqrt(noise.variance(np.maximum(level, 0.1 * np.abs(level).mean()))) + 1e-20
    kept = np.zeros_like(cube)
    for width in 3, 5, 9:
        smooth, calm = (ndimage.uniform_filter(each, (width, width, 1)) for each in (cube, white))
        detail = (cube - smooth) / (unit := sigma * (white - calm).std(axis=(0, 1)))
        flat = detail.reshape(-1, detail.shape[-1])
        axes = np.linalg.eigh(flat.T @ flat)[1]
        components = (flat @ axes).reshape(detail.shape)
        energy = ndimage.uniform_filter(components**2, (width + 2, width + 2, 1))
        components *= np.sqrt(1 - 1.5 / np.maximum(energy, 1.5))
        kept += (components.reshape(flat.shape) @ axes.T).reshape(detail.shape) * unit
        cube, white = smooth, calm
    return np.where(missing, np.nan, cube + kept).astype(np.float32)


def _matching_blur(
    crops: list[np.ndarray], cubes: list[np.ndarray], cfa: CFA, noise: NoiseModel
) -> float:
    """The blur of `cubes` under whose statistics the real patches are the most likely."""
    side, rng = max(_MATCH_SIDE, min(2 * cfa.spacing, 12)), np.random.default_rng(0)
    bands = cfa.band_map((side, side)).ravel()
    membership = (bands[:, None] == np.unique(bands)).astype(float)
    basis = np.linalg.svd(membership)[0][:, membership.shape[1] :]
    real = np.concatenate([_patches(crop, side, cfa.period, len(crops), rng) for crop in crops])
    real = _strongest(real.reshape(len(real), -1) @ basis)
    pieces = [cube[:96, :96] for cube in cubes[:: 1 + len(cubes) // 8]]
    scores = []
    for blur in _BLURS:
        rng = np.random.default_rng(0)
        blurred = (_blurred(each, blur) for each in pieces)
        made = np.concatenate(
            [_patches(cfa.sample(c[y:, x:]), side, cfa.period, 4 * len(pieces), rng)
             for c in blurred for y, x in np.ndindex(2, 2)]
        ).reshape(-1, side * side)  # fmt: skip
        made = _strongest(noise.add_to(made, rng) @ basis)
        if min(len(made), len(real)) < 2 * basis.shape[1] or not basis.size:
            return _BLURS[0]
        covariance = made.T @ made / len(made) + 1e-4 * np.eye(basis.shape[1]) / basis.shape[1]
        distances = (real @ np.linalg.inv(covariance) * real).sum(axis=1)
        scores.append(np.linalg.slogdet(covariance)[1] + len(covariance) * np.log(distances).mean())
    # Expecting too little detail costs far more than expecting too much.
    return _BLURS[max(int(np.argmin(scores)) - 1, 0)]


def _patches(
    mosaic: np.ndarray, side: int, period: tuple[int, int], shared: int, rng: np.random.Generator
) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(mosaic, (side, side))
    windows = windows[:: period[0], :: period[1]]
    rows, columns = (rng.integers(n, size=_MATCH_PATCHES // shared + 1) for n in windows.shape[:2])
    return windows[rows, columns]


def _strongest(patches: np.ndarray) -> np.ndarray:
    """The tenth of `patches` with the most contrast, where errors arise, at unit length."""
    lengths = np.nan_to_num(np.linalg.norm(patches, axis=1), posinf=0)
    strong = lengths > np.quantile(lengths, 0.9)
    return patches[strong] / lengths[strong, None]
