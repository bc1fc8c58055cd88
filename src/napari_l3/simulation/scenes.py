"""Spectral scenes: cubes of reflectance, given or generated."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from string import ascii_letters, digits

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import expit, logit

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.sensor.colorimetry import color_checker, colour_science
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.spectra import Spectra

VISIBLE = range(400, 701, 10)
"""The 31 wavelengths in nm that most spectral data sets use."""
_FINER = 4
"""Shapes are drawn this much finer and averaged. More gives smoother edges, and is slower."""
_FONTS = "DejaVuSans", "DejaVuSerif", "DejaVuSansMono", "DejaVuSerif-Italic", "DejaVuSans-Bold"
_INK, _PAPER = 0.05, 0.8
"""Reflectances like those of print on paper."""
_BRIGHTEST_MEAN = 1.5
"""Highlights may exceed white, but a mean above this shows that the values are counts."""


@checked
def chart_scene(
    reflectances: Spectra | None = None,
    *,
    columns: int = 6,
    patch: int = 32,
    wavelengths: ArrayLike = VISIBLE,
) -> Cube:
    """A spectral scene of square patches on a dark ground.

    Parameters
    ----------
    reflectances : Spectra, optional
        One curve for each patch. The default is the ColorChecker.
    columns : int
        The patches in a row.
    patch : int
        The side of a patch in pixels.
    wavelengths : (band,) array
        In nm. The default is 400 to 700 in steps of 10.

    Returns
    -------
    Cube
        Reflectances ``(y, x, band)`` from 0 to 1, with their wavelengths.

    Examples
    --------
    >>> l3.simulation.chart_scene()
    <Cube (148, 220, 31) float32>
    """
    _check_sizes(columns, patch)
    curves = (reflectances or color_checker()).at(wavelengths)
    gap, rows = max(patch // 8, 1), -(-len(curves) // columns)
    data = np.full(
        (rows * (patch + gap) + gap, columns * (patch + gap) + gap, curves.shape[1]), _INK
    )
    for number, curve in enumerate(curves):
        y, x = (gap + place * (patch + gap) for place in divmod(number, columns))
        data[y : y + patch, x : x + patch] = curve
    return Cube(data.astype(np.float32), wavelengths=wavelengths)


@checked
def edge_scene(side: int = 96, *, angle: float = 5.0, wavelengths: ArrayLike = VISIBLE) -> Cube:
    """A spectral scene of one slanted grey edge, with the 4:1 contrast of ISO 12233.

    Parameters
    ----------
    side : int
        The height and width in pixels.
    angle : float
        The degrees by which the edge is off the vertical.
    wavelengths : (band,) array
        In nm. The default is 400 to 700 in steps of 10.

    Returns
    -------
    Cube
        Reflectances ``(y, x, band)`` from 0 to 1, with their wavelengths.

    Examples
    --------
    >>> edge = l3.simulation.edge_scene(32).data
    >>> float(edge[0, -1, 0] / edge[0, 0, 0])
    4.0
    """
    _check_sizes(side)
    y, x = np.indices((side, side)) - (side - 1) / 2
    covered = np.clip(x - y * np.tan(np.radians(angle)) + 0.5, 0, 1)
    return _grey(_PAPER * (1 + 3 * covered) / 4, wavelengths)


@checked
def text_scene(side: int = 256, *, seed: int = 0, wavelengths: ArrayLike = VISIBLE) -> Cube:
    """A spectral scene of random black letters on white, 8 to 24 pixels high.

    Parameters
    ----------
    side : int
        The height and width in pixels.
    seed : int
        Chooses the letters and the font.
    wavelengths : (band,) array
        In nm. The default is 400 to 700 in steps of 10.

    Returns
    -------
    Cube
        Reflectances ``(y, x, band)`` from 0 to 1, with their wavelengths.

    Examples
    --------
    >>> l3.simulation.text_scene(32)
    <Cube (32, 32, 31) float32>
    """
    from matplotlib import get_data_path
    from PIL import Image, ImageDraw, ImageFont

    _check_sizes(side)
    rng, letters = np.random.default_rng(seed), list(ascii_letters + digits + " " * 12)
    font = Path(get_data_path(), "fonts", "ttf", f"{_FONTS[seed % len(_FONTS)]}.ttf")
    page, top = Image.new("L", (side * _FINER,) * 2), 0
    while top < page.height:
        size = int(rng.integers(8 * _FINER, 24 * _FINER))
        line = "".join(rng.choice(letters, 3 * page.width // size + 1))
        ImageDraw.Draw(page).text((0, top), line, 255, ImageFont.truetype(str(font), size))
        top += round(1.3 * size)
    return _grey(_PAPER + (_INK - _PAPER) * np.asarray(page.reduce(_FINER)) / 255, wavelengths)


@checked
def textured_scene(
    side: int = 256,
    *,
    reflectances: Spectra | None = None,
    seed: int = 0,
    wavelengths: ArrayLike = VISIBLE,
) -> Cube:
    """A spectral scene of overlapping shaded discs of all sizes (a dead leaves model).

    Its edges and textures resemble those of a photograph.

    Parameters
    ----------
    side : int
        The height and width in pixels.
    reflectances : Spectra, optional
        The surfaces to draw from. By default they are the CIE's 99 colour samples, which go on past
        780 nm as smooth random curves.
    seed : int
        The same seed gives the same result.
    wavelengths : (band,) array
        In nm. The default is 400 to 700 in steps of 10.

    Returns
    -------
    Cube
        Reflectances ``(y, x, band)`` from 0 to 1, with their wavelengths.

    Examples
    --------
    >>> l3.simulation.textured_scene(32)
    <Cube (32, 32, 31) float32>
    """
    _check_sizes(side)
    rng, grid = np.random.default_rng(seed), np.asarray(wavelengths, float)
    surfaces = reflectances.at(grid) if reflectances else _extended_samples(grid, rng)
    count, fine = max(side**2 // 200, 8), side * _FINER
    discs = surfaces[rng.integers(len(surfaces), size=count)] * rng.uniform(0.3, 1, (count, 1))
    roughness = (0.25 * rng.random(count) ** 3).astype(np.float32)
    # The number of discs falls with the square of their radius, from 4 pixels to a quarter side.
    radii = _FINER / rng.uniform(min(4 / side, 0.25), 0.25, count)
    top = np.zeros((fine, fine), np.int64)
    for disc, radius in enumerate(radii):
        centre = rng.uniform(0, fine, 2)
        box = tuple(slice(max(int(c - radius), 0), min(int(c + radius) + 1, fine)) for c in centre)
        y, x = np.ogrid[box]
        top[box][(y - centre[0]) ** 2 + (x - centre[1]) ** 2 < radius**2] = disc
    discs, parts = discs.astype(np.float32), list(np.ndindex(_FINER, _FINER))
    data = sum(discs[top[y::_FINER, x::_FINER]] for y, x in parts) / len(parts)
    grain, light = (_smooth_noise(rng, side, sigma) for sigma in (0.8, 16))
    shading = np.exp(roughness[top[::_FINER, ::_FINER]] * grain + 0.25 * light - 0.2)
    return Cube(np.minimum(data * shading[..., None], 1, dtype=np.float32), wavelengths=grid)


def as_scene(scene: Cube | Array) -> Cube:
    """`scene` in memory, as finite float32 reflectances with their wavelengths."""
    cube = scene if isinstance(scene, Cube) else Cube(as_image(scene, cube=True, name="scene"))
    wavelengths = cube.wavelengths
    if wavelengths is None and cube.data.shape[-1] == len(VISIBLE):
        wavelengths = np.array(VISIBLE)
    if wavelengths is None or len(cube.data.shape) != 3:
        raise L3Error(
            f"A scene of shape {cube.data.shape} cannot be simulated. Give one spectral image "
            "with its wavelengths, as Cube(data, wavelengths=...)."
        )
    black = np.asarray(0 if cube.black_level is None else cube.black_level, np.float32)
    data = np.asarray(cube.data, np.float32) - black
    if cube.white_level is not None:
        data /= cube.white_level - black
    if not (np.isfinite(data).all() and data.mean() <= _BRIGHTEST_MEAN):
        raise L3Error(
            "A scene must hold finite reflectances, where white is 1. "
            "Scale it, or give the value of white as its white_level (--white-level)."
        )
    return Cube(data, wavelengths=wavelengths)


def as_scenes(scenes: Iterable[Cube | Array] | Cube | Array) -> list[Cube]:
    """One or several scenes, all at the wavelengths of the first."""
    single = isinstance(scenes, Cube) or len(getattr(scenes, "shape", ())) == 3
    if isinstance(scenes, str) or not (single or isinstance(scenes, Iterable)):
        raise L3Error(f"The scenes are {scenes!r}. Give a list of cubes; `read` opens files.")
    several: Array = [scenes] if single else scenes
    cubes = [as_scene(scene) for scene in several]
    grids = [np.asarray(cube.wavelengths) for cube in cubes]
    if not grids or not all(np.array_equal(grid, grids[0]) for grid in grids):
        raise L3Error("Give at least one scene, and the same wavelengths in all.")
    return cubes


def covering_wavelengths(*curves: Spectra) -> range:
    """Steps of 10 nm over the visible, and over wherever else `curves` are strong."""
    strong = np.concatenate(
        [
            each.wavelengths[(np.abs(values) > 0.2 * np.abs(values).max())]
            for each in curves
            for values in each.at(each.wavelengths)
        ]
        + [VISIBLE]
    )
    return range(int(strong.min() // 10 * 10), int(strong.max()) + 10, 10)


@cache
def color_samples() -> Spectra:
    """The 99 real surfaces of CIE 224:2017."""
    colour = colour_science()
    samples = colour.quality.cfi2017.load_TCS_CIE2017(colour.SpectralShape(380, 780, 5))
    return Spectra(samples.wavelengths, samples.values.T)


def _extended_samples(grid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    samples = color_samples()
    knots = np.arange(samples.wavelengths[-1], max(grid.max(), 780) + 100, 50)
    walks = rng.normal(0, 0.4, (len(samples.names), len(knots))).cumsum(axis=1)
    drift = Spectra(knots, walks - walks[:, :1]).at(grid)
    return expit(logit(np.clip(samples.at(grid), 1e-3, 0.999)) + drift)


def _smooth_noise(rng: np.random.Generator, side: int, sigma: float) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.standard_normal((side, side)), sigma, mode="wrap")
    return noise * 2 * np.sqrt(np.pi) * sigma


def _grey(plane: np.ndarray, wavelengths: ArrayLike) -> Cube:
    data = np.repeat(plane[..., None].astype(np.float32), np.size(wavelengths), axis=-1)
    return Cube(data, wavelengths=wavelengths)


def _check_sizes(*sizes: int) -> None:
    if not all(isinstance(size, int | np.integer) and size > 0 for size in sizes):
        raise L3Error(f"A scene cannot have the sizes {sizes}. Give whole numbers above 0.")
