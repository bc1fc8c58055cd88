"""Calibrating error bars, so that 1.96 standard errors hold 95% of the true values."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from napari_l3.pipeline.bank import FilterBank
from napari_l3.pipeline.tone import Tone
from napari_l3.training.examples import Example
from napari_l3.training.statistics import Design

_WIDTH = 1.96
_FEWEST_VALUES = 2000
_VALUES_AN_EXAMPLE = 60_000
_LEAST_RESIDUAL = 1e-5
"""Covers rounding where a filter only passes its own sample on."""


def calibrate_error_bars(
    design: Design, bank: FilterBank, examples: Iterable[Example], coverage: float = 0.95
) -> FilterBank:
    """Scale the residuals of each family of classes to what `examples` show.

    Least squares gives mean squared errors, which a few strong edges dominate.
    """
    families, rng = bank.classifier.families, np.random.default_rng(0)
    bank = replace(bank, residuals=np.maximum(bank.residuals, np.float32(_LEAST_RESIDUAL)))
    groups, needs = [], []
    for example in examples:
        tile = design.tile(example, bank.halo)
        classes = bank.classify(tile)
        values = tile.unpack(bank.filter_blocks(tile, classes), Tone.plain(bank.outputs))
        errors = values - bank.output_tone(tile).compress(example.target)
        residual, noise = bank.error_parts(tile, classes)
        usable = np.isfinite(errors) & (residual > 0) & (np.atleast_3d(example.weight) > 0)
        usable[: bank.halo] = usable[-bank.halo :] = False
        usable[:, : bank.halo] = usable[:, -bank.halo :] = False
        at = np.flatnonzero(usable)
        at = np.unravel_index(rng.choice(at, min(len(at), _VALUES_AN_EXAMPLE)), usable.shape)
        needs.append(((errors[at] / _WIDTH) ** 2 - noise[at]) / residual[at])
        groups.append(
            families[classes[at[0] // design.geometry.block, at[1] // design.geometry.block]]
        )
    need, group = np.concatenate(needs), np.concatenate(groups)
    factors = np.ones(bank.residuals.shape[2], np.float32)
    for family in np.unique(families):
        if len(own := need[group == family]) >= _FEWEST_VALUES:
            factors[: len(families)][families == family] = max(np.quantile(own, coverage), 0.1)
    return replace(bank, residuals=bank.residuals * factors[:, None])
