"""Training on images that hold every band at every pixel."""

import math
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from napari_l3.core.arguments import checked
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.bank.blend import Blend
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import QUALITIES, Pipeline, make_pipeline
from napari_l3.sensor.cfa import CFA
from napari_l3.sensor.frames import Cube
from napari_l3.sensor.noise_model import NoiseModel, check_noise
from napari_l3.tiling.crops import sample_crops
from napari_l3.training.error_bars import calibrate_error_bars
from napari_l3.training.examples import Example, capture, turned, views
from napari_l3.training.fit_bank import fit_bank
from napari_l3.training.fit_blends import BlendRecipe, fit_blends
from napari_l3.training.fit_own_part import with_own_part
from napari_l3.training.fitters.registry import ClassifierFitter
from napari_l3.training.from_pairs import learn_from_pairs
from napari_l3.training.held_out import held_out_rows, held_out_scores
from napari_l3.training.statistics import Design

_CROP_SIDE = 512
"""Wide enough that few patches are lost at the edges of a crop."""
_CROPS_AN_IMAGE = 16
"""A large image gives 4 Mpx, which bounds the reading and its weight among the others."""
_VIEWS = 8
"""The flips and transposes of an image."""
_PIXELS_AN_IMAGE = 2_000_000
"""A small image is seen in more views, up to about this many pixels. More takes longer."""
_KEPT_VALUES = 60_000_000
"""Bounds the images that are kept for blends and error bars, to 240 MB as float32."""
_PIECE = 200
"""The side of a replayed piece. Smaller ones mix images better, and lose more to their rims."""
_CHECKS = 8
"""The examples that score a pipeline and calibrate its error bars. Each must be filtered."""


@checked
def train(
    cubes: Iterable[Cube | Array | tuple] | Cube | Array,
    cfa: CFA | str,
    *,
    quality: str = "fast",
    noise: NoiseModel | None = None,
    linear: bool = True,
    patch: int | None = None,
    classifier: str | ClassifierFitter = "hashed",
    seed: int = 0,
    progress: Progress | None = silent,
) -> Pipeline:
    """Learn a pipeline for `cfa` from full-band images, or from pairs of mosaic and target.

    ``training["held_out"]`` of the result has its error beside that of bilinear interpolation.

    Parameters
    ----------
    cubes : images ``(..., y, x, band)``, or one
        With the CFA's bands in its order. They are read once, one at a time; of a very large
        one, a spread-out sample of 4 Mpx. Tuples ``(mosaic, target)`` teach it any other
        output, such as a reference instrument's or an edited picture.
    cfa : CFA or str
        The filter pattern of the sensor.
    quality : "fast" or "best"
        "best" trains for a minute or two.
    noise : NoiseModel, optional
        The sensor's noise, in the images' units. The filters learn to remove it.
    linear : bool
        False where the values are gamma-encoded.
    patch : int, optional
        The side of the filters. The default suits the CFA.
    classifier : str
        How patches are sorted: "hashed", "thesis", "color", or "global" for one filter.
    seed : int
        The same images and seed give the same pipeline.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Pipeline
        Its outputs are the bands of the CFA, or those of the targets.

    References
    ----------
    Lansel (2011). Local Linear Learned Method for Image and Reflectance Estimation. Sections 3.3
    and 3.4.

    Examples
    --------
    >>> photo = np.random.default_rng(0).random((64, 64, 3))
    >>> l3.train([photo], "RGGB").apply(np.tile([[8, 4], [4, 2]], (4, 4)))[0, 0].round().tolist()
    [8.0, 4.0, 2.0]
    """
    progress = as_progress(progress)
    cfa = CFA.parse(cfa)
    check_choice("quality", quality, QUALITIES)
    check_noise(noise)
    if isinstance(cubes, Cube) or hasattr(cubes, "shape"):
        cubes = [cubes]
    if isinstance(cubes, str) or not isinstance(cubes, Iterable):
        raise L3Error(f"Cannot train on {cubes!r}. Give a list of images; `read` opens files.")
    count = len(cubes) if isinstance(cubes, Sized) else None
    rest: Iterator[Any] = iter(cubes)
    first = next(rest, None)
    if first is None:
        raise L3Error("There is nothing to train on. Give at least one image.")
    if isinstance(first, tuple) and len(first) == 2:
        if quality != "fast":
            raise L3Error("Pairs can be learned only with quality='fast'.")
        options: dict[str, Any] = {"patch": patch, "classifier": classifier, "progress": progress}
        return learn_from_pairs(chain([first], rest), cfa, noise=noise, linear=linear, **options)

    share = 0.15 if quality == "best" else 1
    images = _Images(cfa, noise, np.random.default_rng(seed))
    bands = len(cfa.bands)
    design = Design(Geometry.default(cfa, bands, patch), bands)
    stream = images.stream(chain([first], rest), count, stage(progress, 0, share))
    bank = fit_bank(design, stream, classifier)
    blends: tuple[Blend, ...] = ()
    if quality == "best":
        report = stage(progress, share, 1)
        blends = fit_blends(design, bank, images.replay(), BlendRecipe(), images.rng, report)
    checks = [*images.held, *islice(images.replay(), _CHECKS)]
    wavelengths = getattr(first, "wavelengths", None)
    model = BankModel(calibrate_error_bars(design, bank, checks, blends), blends)
    pipeline = make_pipeline(
        with_own_part(model, [each.mosaic for each in checks]),
        wavelengths=None if wavelengths is None else tuple(wavelengths.tolist()),
        noise=noise,
        linear=linear and getattr(first, "linear", True),
    )
    record = {"method": "cubes", "quality": quality, "seed": int(seed), "images": images.count}
    scores = held_out_scores(pipeline, images.held)
    progress(1)
    return replace(pipeline, training={**record, "held_out": scores})


@dataclass
class _Images:
    """Turns images into examples as they stream by, and keeps a bounded sample of them."""

    cfa: CFA
    noise: NoiseModel | None
    rng: np.random.Generator
    count: int = 0
    crops_seen: int = 0
    kept: list[np.ndarray] = field(default_factory=list)
    held: list[Example] = field(default_factory=list)

    def stream(
        self, cubes: Iterable[Any], total: int | None, progress: Progress
    ) -> Iterator[Example]:
        for cube in cubes:
            crops = _crops(cube, self.cfa)
            repeats = min(max(_PIXELS_AN_IMAGE // math.prod(crops.shape[:3]), 2), _VIEWS)
            for crop in crops:
                for view in views(self._keep(crop), self.cfa, repeats, self.rng):
                    yield capture(view, self.cfa, self.noise, self.rng)
            self.count += 1
            progress(self.count / ((total or self.count + 1) + 1))

    def replay(self) -> Iterator[Example]:
        """Random pieces of the kept images, without end."""
        while True:
            crop = turned(self.kept[self.rng.integers(len(self.kept))], int(self.rng.integers(8)))
            y, x = (self.rng.integers(max(n - _PIECE, min(n // 8, 8)) + 1) for n in crop.shape[:2])
            yield capture(crop[y : y + _PIECE, x : x + _PIECE], self.cfa, self.noise, self.rng)

    def _keep(self, crop: np.ndarray) -> np.ndarray:
        """The part of `crop` to learn from. The first few lose a strip to the held-out score."""
        split = held_out_rows(len(crop), 1) if len(self.held) < _CHECKS else len(crop)
        if split < len(crop):
            self.held.append(capture(crop[split:, :1024].copy(), self.cfa, self.noise, self.rng))
        crop = crop[:split]
        self.crops_seen += 1
        if sum(each.size for each in self.kept) < _KEPT_VALUES:
            self.kept.append(crop)
        elif (index := self.rng.integers(self.crops_seen)) < len(self.kept):
            self.kept[index] = crop
        return crop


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
