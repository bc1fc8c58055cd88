"""Rebuild the shipped filter banks: ``python scripts/build_pipelines.py PHOTO_FOLDER``.

The shipped files come from the CID22 and GB82 photos; see docs/benchmarks.md.
"""

import argparse
from dataclasses import replace
from itertools import islice, product

import numpy as np
import training_scenes

from napari_l3 import CFA
from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.geometry import Geometry
from napari_l3.pipeline.pipeline import make_pipeline
from napari_l3.pipeline.shipped import shipped_path
from napari_l3.training.error_bars import calibrate_error_bars
from napari_l3.training.fit_bank import fit_bank
from napari_l3.training.statistics import Design

WEIGHT_STEP = 2.0**-9
COVERAGE = 0.975
"""Other photos have grain that these lack, and bars that hold this much here hold 95% there."""


RECIPES = {
    "bayer-fast": {"cfa": "bayer", "radius": 4.6, "clean_share": 0.62, "most_saturation": 1.2},
    "xtrans-fast": {"cfa": "xtrans", "radius": 5, "clean_share": 0.45, "most_saturation": 1.1},
}


def build(photos, *, cfa, radius, crops=5000, **scenes):
    cfa = CFA.parse(cfa)
    taps = Geometry.default(cfa, 3).taps
    design = Design(Geometry(cfa, 2, taps[np.hypot(*(taps - 0.5).T) <= radius]), 3)
    examples = training_scenes.examples(photos, cfa, seed=0, **scenes)
    bank = compact(fit_bank(design, islice(examples, crops), pilot_pixels=8_000_000))
    bank = keeping_samples(bank) if cfa.period == (2, 2) else bank
    bank = calibrate_error_bars(design, bank, islice(examples, 200), coverage=COVERAGE)
    bank = replace(bank, residuals=bank.residuals.astype(np.float16).astype(np.float32))
    record = {"method": "shipped", "photos": len(photos), "crops": crops}
    return make_pipeline(BankModel(bank, widens=True), training=record)


def compact(bank):
    """Round the filters so that they compress well, without changing any band's sum."""
    steps = bank.weights.astype(float) / WEIGHT_STEP
    rounded = np.round(steps)
    for phase, band in product(np.ndindex(bank.geometry.phases), range(bank.outputs)):
        own = bank.geometry.tap_bands[phase] == band
        lost = steps[phase][:, own] - np.floor(steps[phase][:, own])
        rank = np.argsort(np.argsort(-lost, axis=1), axis=1)
        raised = rank < np.round(lost.sum(axis=1, keepdims=True))
        rounded[phase][:, own] = np.floor(steps[phase][:, own]) + raised
    return replace(bank, weights=(rounded * WEIGHT_STEP + 0.0).astype(np.float32))


def keeping_samples(bank):
    """Where noise hardly counts, let the samples through exactly. The kernel then skips them."""
    geometry, families, weights = bank.geometry, bank.classifier.families, bank.weights.copy()
    measured = np.arange(4) * bank.outputs + geometry.cfa.pattern.ravel()
    for label in np.flatnonzero(families == families.max()):
        weights[0, 0, label][:, measured] = geometry.own_taps
    return replace(bank, weights=weights)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos")
    parser.add_argument("--name", nargs="+", default=RECIPES, choices=RECIPES)
    options = parser.parse_args()
    photos = training_scenes.read_photos(options.photos)
    for name in options.name:
        build(photos, **RECIPES[name]).save(path := shipped_path(name))
        print(f"{path.name}: {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
