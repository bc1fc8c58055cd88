"""Training on raw frames and the images that they should give."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_l3.baselines.interpolation import bilinear
from napari_l3.core.arrays import Array, as_image
from napari_l3.core.errors import L3Error
from napari_l3.core.progress import Progress
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import Pipeline, make_pipeline
from napari_l3.pipeline.tone import Tone
from napari_l3.sensor.cfa import CFA, repeat_pattern
from napari_l3.sensor.frames import Cube, Mosaic, as_mosaic
from napari_l3.sensor.noise_model import NoiseModel
from napari_l3.tiling.crops import sample_crops
from napari_l3.training.error_bars import calibrate_error_bars
from napari_l3.training.examples import Example
from napari_l3.training.fit_bank import fit_bank
from napari_l3.training.fitters.hashed import HashedFitter, Level
from napari_l3.training.fitters.registry import ClassifierFitter
from napari_l3.training.held_out import held_out_rows, held_out_scores
from napari_l3.training.statistics import Design

_CROP_SIDE, _CROPS_AN_IMAGE = 512, 16
"""A large pair gives a spread-out sample of 4 Mpx, which bounds the reading."""
_MOST_VALUES = 200_000_000
"""Bounds the targets that are held, to 800 MB as float32."""
_KNEES = 1, 0.1, 0.01
"""Curves to try, as shares of the mean level. Edited pictures are seldom linear in the light."""
_FITTER = HashedFitter((Level(0, True, 2, 1),), brightnesses=10)
"""Many brightnesses let linear filters follow a tone curve piece by piece."""
_FITTER_FOR_MANY_BANDS = HashedFitter((Level(0, False, 1, 1),), brightnesses=4)
"""Fewer classes, since larger filters need more examples each."""


def learn_from_pairs(
    pairs: Iterable[tuple[Mosaic | Array, Cube | Array]],
    cfa: CFA,
    *,
    noise: NoiseModel | None,
    linear: bool,
    patch: int | None,
    classifier: str | ClassifierFitter,
    progress: Progress,
) -> Pipeline:
    """Affine filters for classes of brightness and structure. `linear` is about the targets."""
    examples: list[Example] = []
    held: list[Example] = []
    record: dict[str, Any] = {"method": "pairs", "quality": "fast", "images": 0}
    for raw, wanted in pairs:
        if not record["images"]:
            mosaic, first = as_mosaic(raw, cfa), wanted
        for both in _crops(as_mosaic(raw, cfa), wanted):
            split = held_out_rows(len(both), cfa.period[0])
            for part, kept in (both[:split], examples), (both[split:], held):
                if len(part):
                    kept.append(Example(part[..., 0], part[..., 1:], noise))
        if len({each.target.shape[-1] for each in examples}) > 1:
            raise L3Error("The targets have different numbers of bands. Give them all the same.")
        while sum(each.target.size for each in examples) > _MOST_VALUES and len(examples) > 1:
            del examples[len(examples) // 2 :: 2], held[::2]
        record["images"] += 1
    progress(0.2)
    outputs = examples[0].target.shape[-1]
    tone, matrix = _fit_colors(examples, cfa)
    geometry = Geometry.default(cfa, outputs, patch)
    design = Design(geometry, outputs, sensor_bands=False, affine=True, tone=tone)
    if classifier == "hashed":
        classifier = _FITTER if len(cfa.bands) <= 8 else _FITTER_FOR_MANY_BANDS
    bank = fit_bank(design, examples, classifier)
    progress(0.8)
    wavelengths = getattr(first, "wavelengths", None)
    plain = tuple("RGB" if outputs == 3 else map(str, range(outputs)))
    bank = calibrate_error_bars(design, bank, held[:16] or examples[:4])
    encoded = not (linear and getattr(first, "linear", True))
    pipeline = make_pipeline(
        BankModel(bank, tone=tone, encoded_output=encoded),
        cfa=cfa,
        bands=getattr(first, "band_names", None) or plain,
        wavelengths=None if wavelengths is None else tuple(wavelengths.tolist()),
        noise=noise,
        linear=mosaic.linear,
    )
    record["held_out"] = held_out_scores(pipeline, held[:16], matrix)
    progress(1)
    return replace(pipeline, training=record)


def _crops(mosaic: Mosaic, wanted: Cube | Array) -> np.ndarray:
    """The same places of both, ``(crop, y, x, 1 + output)``, less the mosaic's black level."""
    target = wanted.data if isinstance(wanted, Cube) else as_image(wanted, name="target")
    if target.shape == mosaic.data.shape:
        target = target[..., None]
    if target.shape[:-1] != mosaic.data.shape:
        raise L3Error(
            f"A mosaic has shape {mosaic.data.shape} and its target {target.shape}. Give a target "
            "of shape (y, x, band) that lines up with the mosaic pixel for pixel."
        )
    period = mosaic.require_cfa().period
    raw = sample_crops(mosaic.data, period, side=_CROP_SIDE, count=_CROPS_AN_IMAGE)
    raw = raw - repeat_pattern(mosaic.black_sites(), raw.shape[1:], (0, 0))
    crops = sample_crops(target, period, cube=True, side=_CROP_SIDE, count=_CROPS_AN_IMAGE)
    return np.concatenate([raw[..., None], crops], axis=-1)


def _fit_colors(examples: list[Example], cfa: CFA) -> tuple[Tone, np.ndarray]:
    """The curve after which a colour matrix fits best, and the baseline's matrix with no curve."""
    chosen = examples[:: 1 + len(examples) // 8]
    bands = len(cfa.bands)
    parts = [np.dstack([bilinear(each.mosaic, cfa), each.target])[::5, ::5] for each in chosen]
    table = np.vstack([part.reshape(-1, part.shape[-1]) for part in parts]).astype(float)
    table = table[np.isfinite(table).all(axis=1)]
    level = float(np.abs(table[:, :bands]).mean()) if len(table) else 0
    tones = [Tone(np.ones(bands), 1 / (knee * level)) for knee in _KNEES if level]
    fits = []
    for tone in Tone.plain(bands), *tones:
        terms = np.column_stack([tone.compress(table[:, :bands]), np.ones(len(table))])
        matrix = np.linalg.lstsq(terms, table[:, bands:])[0]
        # A curve must clearly earn its place.
        error = np.square(terms @ matrix - table[:, bands:]).sum() * (1.2 if tone.bend else 1)
        fits.append((error, tone, matrix))
    return min(fits, key=lambda fit: fit[0])[1], fits[0][2]
