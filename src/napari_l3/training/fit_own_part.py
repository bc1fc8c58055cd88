"""Fitting the predictor with which a pipeline finds one-band objects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_l3.pipeline.bank.bank_model import BankModel
from napari_l3.pipeline.bank.own_part import OwnPart
from napari_l3.pipeline.bank.split_model import SplitModel
from napari_l3.pipeline.model import Model
from napari_l3.sensor.cfa import CFA

_WIDEST_SPACING = 8
"""Past this the predictor would cost more than the bank's filters, and one is not fitted."""
_PATCHES = 2500
"""For each site: some tens for each weight."""
_LIMITS, _SPARSE_LIMITS = np.array([5.5, 2.0, 1.0]), np.array([4.5, 2.0, 1.0])
"""Lower limits keep fainter objects, and take more of the detail that bands share for their own.
Where a band's samples lie 3 or more apart, a dip has few, and 5.5 would read it a fifth too
shallow. On Bayer, 4.5 would keep no more, and cost 1 dB on sharp photos."""
_RIDGE = 1e-4
_TRIMMED = 4
"""Patches that the first fit misses by this many median misses are the objects, and are dropped."""


def with_own_part(model: BankModel, mosaics: Sequence[np.ndarray]) -> Model:
    """`model` behind a predictor for `mosaics`, which start on its phase and count from black."""
    cfa, reach = model.cfa, model.cfa.spacing
    side = 2 * reach + 1
    usable = [each for each in mosaics if min(each.shape) >= side + max(cfa.period)]
    if len(cfa.bands) == 1 or reach > _WIDEST_SPACING or not usable:
        return model
    predictor, typical = np.zeros((*cfa.period, side * side), np.float32), np.zeros(cfa.period)
    for site in np.ndindex(cfa.period):
        patches = _patches(usable, cfa, site)
        bands = cfa.band_map((side, side), origin=(site[0] - reach, site[1] - reach)).ravel()
        predictor[site], typical[site] = _fit_site(patches, bands)
    scales = (
        typical.mean() / np.maximum(typical, 0.1 * typical.mean()) if typical.any() else typical + 1
    )
    limits = _LIMITS if reach < 3 else _SPARSE_LIMITS
    return SplitModel(
        replace(model, widens=True),
        OwnPart(cfa, predictor.reshape(*cfa.period, side, side), scales.astype(np.float32), limits),
    )


def _patches(mosaics: Sequence[np.ndarray], cfa: CFA, site: tuple[int, ...]) -> np.ndarray:
    side, (down, across), rng = 2 * cfa.spacing + 1, cfa.period, np.random.default_rng(0)
    top, left = (site[0] - cfa.spacing) % down, (site[1] - cfa.spacing) % across
    found = []
    for mosaic in mosaics:
        windows = sliding_window_view(mosaic, (side, side))[top::down, left::across]
        count = windows.shape[0] * windows.shape[1]
        chosen = rng.choice(count, min(count, -(-_PATCHES // len(mosaics))), replace=False)
        found.append(windows[np.divmod(chosen, windows.shape[1])].reshape(-1, side * side))
    patches = np.concatenate(found, dtype=float)
    return patches[np.isfinite(patches).all(axis=1)]


def _fit_site(patches: np.ndarray, bands: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights that give the centre of `patches`, and their median relative miss."""
    centre = len(bands) // 2
    others = (bands[:, None] == np.unique(bands)) & (np.arange(len(bands)) != centre)[:, None]
    means = (others / others.sum(axis=0)) @ (bands == np.unique(bands)[:, None])
    centring = np.eye(len(bands)) - means
    detail = patches @ centring
    # Busy patches would otherwise decide every weight.
    sizes = np.sqrt(np.square(detail).mean(axis=1, keepdims=True))
    if not sizes.any():
        return means[:, centre], 0.0
    detail /= sizes + 0.1 * sizes.mean()
    wanted, detail[:, centre] = detail[:, centre].copy(), 0
    kept = np.ones(len(wanted), bool)
    for _ in range(2):
        products = detail[kept].T @ detail[kept]
        ridge = (_RIDGE * np.trace(products) + len(bands) * 1e-3) / len(bands) * np.eye(len(bands))
        weights = np.linalg.solve(products + ridge, detail[kept].T @ wanted[kept])
        misses = np.abs(wanted - detail @ weights)
        kept = misses <= _TRIMMED * np.median(misses)
    return means[:, centre] + centring @ weights, float(np.median(misses))
