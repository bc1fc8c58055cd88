"""Calibrating error bars, so that 1.96 standard errors hold 95% of the true values."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from napari_l3.pipeline.bank.blend import Blend
from napari_l3.pipeline.bank.filter_bank import FilterBank
from napari_l3.training.examples import Example
from napari_l3.training.fit_blends import drafted
from napari_l3.training.statistics import Design

_WIDTH = 1.96
"""The standard deviations that hold 95% of a normal distribution."""
_FEWEST_VALUES = 2000
"""A family with fewer errors than this has too thin a tail to be calibrated by itself."""
_VALUES_AN_EXAMPLE = 60_000
"""Bounds time and memory, and keeps one large example from outweighing the rest."""
_LEAST_RESIDUAL = 1e-5
"""Covers rounding where a filter only passes its own sample on."""
_SHARE_LEFT = 1e-3
"""Blends spread a little error onto samples that the bank passes on exactly."""


def calibrate_error_bars(
    design: Design,
    bank: FilterBank,
    examples: Iterable[Example],
    blends: Sequence[Blend] = (),
    coverage: float = 0.95,
) -> FilterBank:
    """Scale the residuals of each family of classes to what `examples` show.

    Least squares gives mean squared errors, which a few strong edges dominate.
    """
    families, rng = bank.classifier.families, np.random.default_rng(0)
    least = _LEAST_RESIDUAL + _SHARE_LEFT * bank.residuals.max(axis=-1, keepdims=True)
    bank = replace(bank, residuals=np.maximum(bank.residuals, least, dtype=np.float32))
    groups, needs = [np.zeros(0, int)], [np.zeros(0)]
    for example in examples:
        draft, errors = drafted(design, bank, blends, example)
        tile = design.tile(example, bank.halo)
        classes = bank.classify(tile)
        residual, noise = bank.error_parts(tile, classes)
        rim, edge = draft.origin[0], max(bank.halo, draft.origin[0])
        usable = (residual > 0) & (np.atleast_3d(example.weight) > 0)
        at = np.flatnonzero(inside := usable[edge:-edge, edge:-edge])
        if not len(at):
            continue
        y, x, band = np.unravel_index(
            rng.choice(at, min(len(at), _VALUES_AN_EXAMPLE)), inside.shape
        )
        y, x = y + edge, x + edge
        squares = (errors[y - rim, x - rim, band] / _WIDTH) ** 2
        needs.append((squares - noise[y, x, band]) / residual[y, x, band])
        groups.append(families[classes[y // design.geometry.block, x // design.geometry.block]])
    need, group = np.concatenate(needs), np.concatenate(groups)
    factors = np.ones(bank.residuals.shape[2], np.float32)
    for family in np.unique(families):
        if len(own := need[(group == family) & np.isfinite(need)]) >= _FEWEST_VALUES:
            factors[: len(families)][families == family] = max(np.quantile(own, coverage), 0.1)
    return replace(bank, residuals=bank.residuals * factors[:, None])
