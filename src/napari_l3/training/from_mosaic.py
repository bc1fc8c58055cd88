"""Learning a pipeline from mosaics alone."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from napari_l3.calibration.estimate_noise import NoiseChoice, resolve_noise
from napari_l3.calibration.suggest_cfa import named_mosaic
from napari_l3.calibration.survey import Survey
from napari_l3.core.arguments import checked
from napari_l3.core.errors import L3Error, check_choice
from napari_l3.core.progress import Progress, as_progress, silent, stage
from napari_l3.io.open_frames import Frames, open_frames
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.bank.blend import Blend
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.missing import fill_missing
from napari_l3.pipeline.pipeline import QUALITIES, Pipeline, make_pipeline
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.band_names import curves_for
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import Mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.sensor.spectra import Spectra
from napari_l3.tiling.crops import sample_crops
from napari_l3.tiling.windows import pad_image
from napari_l3.training.error_bars import calibrate_error_bars
from napari_l3.training.examples import Example, capture, views
from napari_l3.training.fit_bank import fit_bank
from napari_l3.training.fit_blends import BlendRecipe, fit_blends
from napari_l3.training.fit_own_part import with_own_part
from napari_l3.training.held_out import held_out_rows, held_out_scores
from napari_l3.training.prior import band_correlation, dead_leaves
from napari_l3.training.remembered import learned_once
from napari_l3.training.stand_ins import collage, make_stand_ins, shrink_factors
from napari_l3.training.statistics import Design

_CROPS = 10
"""More crops show more of the frame, and each must be made into stand-ins."""
_MOST_FRAMES = 16
"""A longer series is sampled evenly, which bounds the reading."""
_TRAINING_BLOCKS = 400_000
"""More steadies the filters of rare classes, and delays the first result."""
_PRIOR_PIXELS = 1500
"""The prior weighs as much as this many pixels of stand-ins."""
_LEAST_PRIOR = 0.01
"""The prior always keeps this share, for structures that the sampled crops lack."""
_PRIOR_TURN = 6
"""At least one pixel in this many is the prior's, at a lower weight, so it reaches every class."""
_PRIOR_SCENES = 4
"""More scenes vary the prior's colours, and each takes time to draw."""
_RECIPE = BlendRecipe(steps=800)
"""Few steps, since the user waits for them and the stand-ins are soon learned by heart."""
_COLLAGES, _TRUST = 0.6, 0.65
"""Blends can learn a few stand-ins by heart, so they see collages, and are trusted in part."""
_NOISY = 0.02
"""Past this share of the level, noise makes most of the error, and stand-ins have it too."""
_CHECKS = 10
"""The examples that calibrate error bars. More steadies them, and each must be filtered."""
_COVERAGE = 0.99
"""Stand-ins are easier than real scenes: bars that hold this much of them hold 95% of those."""

_logger = logging.getLogger(__name__)


@checked
def train_from_mosaic(
    frames: Frames,
    cfa: CFA | str | None = None,
    *,
    quality: str = "fast",
    noise: NoiseChoice = "auto",
    linear: bool | None = None,
    sensitivities: Spectra | None = None,
    seed: int = 0,
    progress: Progress | None = silent,
) -> Pipeline:
    """Learn a pipeline from raw frames, with no ground truth.

    It learns from shrunken copies of a bounded sample, and from a general prior that takes over
    where the frames are small or blank. The prior uses the frame's `wavelengths`, if known.

    Parameters
    ----------
    frames : Mosaic, array or path; a list of them; or a folder
        Of one camera, at similar exposure.
    cfa : CFA or str, optional
        The filter pattern. It is needed unless the frame knows it.
    quality, noise, linear
        As for `demosaic`. "best" trains for a minute or two.
    sensitivities : Spectra, optional
        One curve for each band of the CFA.
    seed : int
        The same seed gives the same result.
    progress : callable, optional
        Receives the fraction done.

    Returns
    -------
    Pipeline
        Its outputs are the bands of the CFA.

    Examples
    --------
    >>> l3.train_from_mosaic(np.tile([[8, 4], [9, 2]], (4, 4)), "RG/WB").bands
    ('R', 'G', 'B', 'W')
    """
    progress = as_progress(progress)
    check_choice("quality", quality, QUALITIES)
    mosaics = [named_mosaic(each, cfa, linear=linear) for each in open_frames(frames)]
    if len({mosaic.cfa for mosaic in mosaics}) > 1:
        raise L3Error("The frames have different CFAs. Train on the frames of one camera.")
    survey = Survey(mosaics[0])
    return learn_from_mosaics(
        mosaics,
        survey,
        noise=resolve_noise(noise, survey),
        sensitivities=sensitivities,
        quality=quality,
        seed=seed,
        progress=progress,
    )


def learn_from_mosaics(
    mosaics: Sequence[Mosaic],
    survey: Survey,
    *,
    noise: NoiseModel | None,
    sensitivities: Spectra | None = None,
    quality: str = "fast",
    seed: int = 0,
    progress: Progress = silent,
) -> Pipeline:
    """A pipeline for `mosaics`, which share a CFA. `survey` is that of the first."""
    options = noise, sensitivities, quality, int(seed)
    pipeline = learned_once(mosaics, options, partial(_learn, mosaics, survey, *options, progress))
    progress(1)
    return pipeline


def _learn(
    mosaics: Sequence[Mosaic],
    survey: Survey,
    noise: NoiseModel | None,
    sensitivities: Spectra | None,
    quality: str,
    seed: int,
    progress: Progress,
) -> Pipeline:
    first = mosaics[0]
    whole, progress = progress, stage(progress, 0, 0.1 if quality == "best" else 1)
    cfa, rng = first.require_cfa(), np.random.default_rng(seed)
    bands = len(cfa.bands)
    design = Design(Geometry.default(cfa, bands), bands, tone=Tone(survey.gains))
    smallest = 2 * design.geometry.reach + 3 * max(design.geometry.lattice)
    crops = _crops(mosaics, max(100, 3 * smallest) * shrink_factors(cfa)[0])
    grain = survey.grain(noise)
    stand_ins = make_stand_ins(crops, cfa, noise, grain, smallest)
    split = held_out_rows(len(stand_ins[0]), 1) if stand_ins else 0
    held = []
    if stand_ins and smallest <= split < len(stand_ins[0]):
        held.append(capture(grain.add_to(stand_ins[0][split:], rng), cfa, noise, rng))
        stand_ins[0] = stand_ins[0][:split]
    progress(0.2)
    correlation = _correlation(first, sensitivities)
    level = np.float32(np.abs(survey.colors * survey.gains).mean() or 1)
    prior = [
        dead_leaves(correlation, rng, max(128, 2 * smallest)) * (level / survey.gains)
        for _ in range(_PRIOR_SCENES)
    ]
    scenes = _Scenes(cfa, stand_ins, prior, noise, grain)
    effort = min(max(math.prod(design.geometry.phases) / 14, 1), 2)
    pixels = _TRAINING_BLOCKS * effort * design.geometry.block**2 * 1.3

    def examples() -> Iterator[Example]:
        done = 0
        for example in scenes.examples(rng):
            yield example
            if (done := done + example.mosaic.size) >= pixels:
                return
            progress(0.2 + 0.7 * done / pixels)

    bank = fit_bank(design, examples(), pilot_pixels=int(pixels / 8))
    blends: tuple[Blend, ...] = ()
    if quality == "best":
        report = stage(whole, 0.1, 1)
        blends = fit_blends(design, bank, scenes.examples(rng, _COLLAGES), _RECIPE, rng, report)
        blends = tuple(replace(each, outputs=each.outputs * _TRUST) for each in blends)
    own = islice((each for each in scenes.examples(rng) if each.weight == 1), _CHECKS)
    checks = (capture(each.target[:112, :112], cfa, noise, rng) for each in own)
    noisy = noise is not None and noise.variance(survey.level) > (_NOISY * survey.level) ** 2
    bank = calibrate_error_bars(design, bank, checks, blends, 0.95 if noisy else _COVERAGE)
    pipeline = make_pipeline(
        with_own_part(BankModel(bank, blends, design.tone), crops),
        wavelengths=None if first.wavelengths is None else tuple(first.wavelengths.tolist()),
        noise=noise,
        linear=first.linear,
        training={
            "method": "mosaic",
            "quality": quality,
            "seed": seed,
            "frames": len(mosaics),
            "prior_share": round(scenes.prior_share, 3),
        },
    )
    pipeline.training["held_out"] = held_out_scores(pipeline, held)
    _logger.info("Learned a %s pipeline from the frame.", quality)
    return pipeline


@dataclass(frozen=True)
class _Scenes:
    """The frame's stand-ins and the general prior, weighed against each other."""

    cfa: CFA
    stand_ins: list[np.ndarray]
    prior: list[np.ndarray]
    noise: NoiseModel | None
    grain: NoiseModel

    @property
    def prior_share(self) -> float:
        pixels = sum(math.prod(cube.shape[:2]) for cube in self.stand_ins)
        if not pixels or not _contrast(self.stand_ins):
            return 1.0
        return max(_PRIOR_PIXELS / (_PRIOR_PIXELS + pixels), _LEAST_PRIOR)

    def examples(self, rng: np.random.Generator, collages: float = 0) -> Iterator[Example]:
        """An endless stream. Weights give the prior its share of the squared error."""
        share = self.prior_share
        prior = self._stream(self.prior, rng)
        if share == 1:
            yield from (capture(view, self.cfa, self.noise, rng) for view in prior)
        own, seen = self._stream(self.stand_ins, rng), [0.0, 0.0]
        turn = max(share, 1 / _PRIOR_TURN)
        weight = share / (1 - share) * (1 - turn) / turn
        # The prior's contrast is arbitrary, and must not outweigh a faint frame's.
        weight *= min(_contrast(self.stand_ins) / _contrast(self.prior), 1)
        while True:
            general = seen[1] < turn * sum(seen)
            view = next(prior if general else own)
            if collages and not general and rng.random() < collages:
                view = collage(view, next(own), rng)
            seen[general] += math.prod(view.shape[:2])
            yield capture(view, self.cfa, self.noise, rng, weight if general else 1.0)

    def _stream(self, cubes: list[np.ndarray], rng: np.random.Generator) -> Iterator[np.ndarray]:
        turns = [views(cubes[index], self.cfa, 2**31, rng) for index in rng.permutation(len(cubes))]
        # Each view gets new grain, or filters would learn a small frame's by heart.
        return (self.grain.add_to(next(turn), rng) for turn in cycle(turns))


def _contrast(cubes: list[np.ndarray]) -> float:
    steps = [np.nan_to_num(np.diff(cube[::4], axis=1)).astype(float) for cube in cubes]
    return float(np.mean([np.square(each).mean() for each in steps]))


def _crops(mosaics: Sequence[Mosaic], side: int) -> list[np.ndarray]:
    """A bounded sample of the frames less their black level. Clipped samples stay as they are."""
    chosen = mosaics[:: math.ceil(len(mosaics) / _MOST_FRAMES)]
    crops = []
    for mosaic in chosen:
        cfa = mosaic.require_cfa()
        count = math.ceil(_CROPS / len(chosen))
        for crop in sample_crops(mosaic.data, cfa.period, side=side, count=count):
            if not np.isfinite(crop).all():
                reach = cfa.spacing
                crop = fill_missing(
                    pad_image(crop, reach, cfa.pattern), cfa, (-reach, -reach), reach
                )
            crops.append(crop - repeat_pattern(mosaic.black_sites(), crop.shape, (0, 0)))
    return crops


def _correlation(mosaic: Mosaic, sensitivities: Spectra | None) -> np.ndarray:
    cfa = mosaic.require_cfa()
    if sensitivities is None:
        return band_correlation(cfa, mosaic.wavelengths)
    sensitivities = curves_for(cfa.bands, sensitivities)
    grid = np.linspace(sensitivities.wavelengths[0], sensitivities.wavelengths[-1], 200)
    return band_correlation(cfa, grid, sensitivities.at(grid, outside=0))
