"""Training on images that hold every band at every pixel."""

import math
from collections.abc import Iterable, Iterator, Sized
from itertools import chain
from typing import Any

import numpy as np

from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, silent
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import Pipeline
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.noise import NoiseModel, check_noise
from napari_l3.tiling.sampling import sample_crops
from napari_l3.training.examples import Example, capture, views
from napari_l3.training.fitters import ClassifierFitter
from napari_l3.training.fitting import fit_bank
from napari_l3.training.statistics import Design

_CROP_SIDE = 512
_CROPS_AN_IMAGE = 16
_VIEWS = 8
_PIXELS_AN_IMAGE = 2_000_000


def train(
    cubes: Iterable[Cube | Array] | Cube | Array,
    cfa: CFA | str,
    *,
    quality: str = "fast",
    noise: NoiseModel | None = None,
    linear: bool = True,
    patch: int | None = None,
    classifier: str | ClassifierFitter = "hashed",
    seed: int = 0,
    progress: Progress = silent,
) -> Pipeline:
    """Learn a pipeline for `cfa` from full-band images.

    Parameters
    ----------
    cubes : images ``(..., y, x, band)``, or one
        With the CFA's bands in its order. They are read once, one at a time; of a very large
        one, a spread-out sample of 4 Mpx.
    noise : NoiseModel, optional
        The sensor's noise, in the images' units. The filters learn to remove it.
    linear : bool
        False where the values are gamma-encoded.
    patch : int, optional
        The side of the filters. The default suits the CFA.
    classifier : str
        How patches are sorted: "hashed", or "global" for one filter.
    seed : int
        The same images and seed give the same pipeline.

    Examples
    --------
    >>> photo = np.random.default_rng(0).random((64, 64, 3))
    >>> train([photo], "RGGB").apply(np.ones((4, 6))).shape
    (4, 6, 3)
    """
    cfa = CFA.parse(cfa)
    check_choice("quality", quality, ["fast"])
    check_noise(noise)
    if isinstance(cubes, Cube) or hasattr(cubes, "shape"):
        cubes = [cubes]
    if isinstance(cubes, str) or not isinstance(cubes, Iterable):
        raise L3Error(f"Cannot train on {cubes!r}. Give a list of images; `read` opens files.")
    count = len(cubes) if isinstance(cubes, Sized) else None
    stream = iter(cubes)
    first = next(stream, None)
    if first is None:
        raise L3Error("There is nothing to train on. Give at least one image.")
    rng = np.random.default_rng(seed)
    record: dict[str, Any] = {"method": "cubes", "quality": quality, "seed": int(seed), "images": 0}

    def examples() -> Iterator[Example]:
        for cube in chain([first], stream):
            crops = _crops(cube, cfa)
            repeats = min(max(_PIXELS_AN_IMAGE // math.prod(crops.shape[:3]), 2), _VIEWS)
            for crop in crops:
                yield from (
                    capture(view, cfa, noise, rng) for view in views(crop, cfa, repeats, rng)
                )
            record["images"] += 1
            progress(record["images"] / ((count or record["images"] + 1) + 1))

    bands = len(cfa.bands)
    design = Design(Geometry.default(cfa, bands, patch), bands)
    bank = fit_bank(design, examples(), classifier)
    progress(1)
    wavelengths = getattr(first, "wavelengths", None)
    return Pipeline(
        cfa=cfa,
        bands=cfa.bands,
        wavelengths=None if wavelengths is None else tuple(wavelengths.tolist()),
        noise=noise,
        linear=linear,
        training=record,
        _bank=bank,
    )


def _crops(cube: Cube | Array, cfa: CFA) -> np.ndarray:
    data = cube.data if isinstance(cube, Cube) else as_image(cube, cube=True, name="training image")
    if data.shape[-1] != len(cfa.bands):
        raise L3Error(
            f"A training image has the shape {data.shape}, and the CFA {cfa} has "
            f"{len(cfa.bands)} bands. Give images of shape (y, x, {len(cfa.bands)})."
        )
    crops = sample_crops(data, cube=True, side=_CROP_SIDE, count=_CROPS_AN_IMAGE)
    black = getattr(cube, "black_level", None)
    return crops if black is None else crops - np.float32(black)
